"""Parquet files. Only the columns that are wanted are unpacked."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onehop.world.files.grid import Grid, Texts, check_size, trimmed
from onehop.world.files.request import Request, quoted
from onehop.world.limits import MAX_FILE_BYTES

_FAILURES = (pa.ArrowException, OSError, ValueError)


def read_parquet(request: Request, data: bytes) -> Grid:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about, names = file.metadata, file.schema_arrow.names
        groups = [about.row_group(n) for n in range(about.num_row_groups)]
        size = sum(group.total_byte_size for group in groups)
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=_in_dictionaries(groups))
    except _FAILURES as error:
        raise request.error(f"is a damaged Parquet file ({quoted(str(error))})") from None
    check_size(request, about.num_rows)
    if size > MAX_FILE_BYTES:
        raise request.error(f"unpacks to more than {MAX_FILE_BYTES:,} bytes, which is the limit")
    request.row_word = "row"

    def column(index: int) -> Texts:
        try:
            if pa.types.is_nested(file.schema_arrow.types[index]):
                raise ValueError("it holds lists or records")
            values = file.read([names[index]], use_threads=False).column(0).combine_chunks()
            if len(values) != about.num_rows:
                raise ValueError("it is not as long as the table")
            return trimmed(_as_text(values).fill_null(""))
        except _FAILURES as error:
            name, cause = quoted(names[index]), quoted(str(error))
            raise request.error(f"column {name} cannot be read ({cause})") from None

    def row(index: int) -> list[str]:
        return [column(number)[index].as_py() for number in range(len(names))]

    widths = np.full(about.num_rows, len(names))
    return Grid(np.arange(about.num_rows) + 1, widths, widths, column, row, names)


def _in_dictionaries(groups: list[Any]) -> list[str]:
    """The columns whose rows point into a list of texts. Their size is checked before unpacking."""
    encodings = defaultdict(set)
    for group in groups:
        for chunk in map(group.column, range(group.num_columns)):
            encodings[chunk.path_in_schema].update(chunk.encodings)
    return [
        name
        for name, used in encodings.items()
        if "DICTIONARY" in str(used) and "DELTA" not in str(used)
    ]


def _as_text(values: Any) -> Texts:
    kind = values.type
    if pa.types.is_dictionary(kind):
        words = _as_text(values.dictionary)
        if (pc.sum(pc.binary_length(words).take(values.indices)).as_py() or 0) > MAX_FILE_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES:,} bytes")
        return words.take(values.indices)
    if pa.types.is_duration(kind):
        nanoseconds = values.cast(pa.duration("ns")).cast(pa.int64())
        values = pc.divide(nanoseconds.cast(pa.float64(), safe=False), 1e9)
    elif pa.types.is_timestamp(kind) and kind.tz:
        in_utc = values.cast(pa.timestamp(kind.unit)).cast(pa.large_string())
        return pc.replace_substring_regex(in_utc, "$", "Z", max_replacements=1)
    return values.cast(pa.large_string())
