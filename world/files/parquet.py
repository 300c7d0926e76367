"""Parquet files. Only the columns that are wanted are unpacked."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from onehop.world.files.grid import Grid, Texts, check_size, trimmed
from onehop.world.files.request import TableRequest, quoted
from onehop.world.limits import MAX_FILE_BYTES

_FAILURES = (pa.ArrowException, OSError, ValueError, LookupError)


def read_parquet(request: TableRequest, data: bytes) -> Grid:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        about, names = file.metadata, file.schema_arrow.names
        if about.num_rows < 0:
            raise ValueError("it has fewer than no rows")
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        # Texts that repeat stay in their dictionary until their size has been checked.
        leaves = list(range(about.num_columns))
        packed = pq.ParquetFile(pa.BufferReader(data), read_dictionary=leaves)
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
            values = _read(packed, file, names[index]).column(0).combine_chunks()
            values.validate(full=True)  # or texts that are not UTF-8 would fail later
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


def _read(packed: Any, plain: Any, name: str) -> Any:
    """Arrow cannot read every encoding into a dictionary.

    It must be tried, since asking a damaged file for its encodings can abort the process.
    """
    try:
        return packed.read([name], use_threads=False)
    except (OSError, NotImplementedError) as error:
        if "implemented" not in str(error):
            raise
        return plain.read([name], use_threads=False)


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
