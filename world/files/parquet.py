"""Parquet files. Only the columns that are wanted are unpacked."""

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
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
    except _FAILURES as error:
        raise request.error(f"is a damaged Parquet file ({quoted(str(error))})") from None
    check_size(request, about.num_rows)
    if size > MAX_FILE_BYTES:
        raise request.error(f"unpacks to more than {MAX_FILE_BYTES:,} bytes, which is the limit")
    request.row_word = "row"

    def column(index: int) -> Texts:
        try:
            values = file.read([names[index]], use_threads=False).column(0)
            return trimmed(_as_text(values.combine_chunks()).fill_null(""))
        except _FAILURES as error:
            name, cause = quoted(names[index]), quoted(str(error))
            raise request.error(f"column {name} cannot be read ({cause})") from None

    def row(index: int) -> list[str]:
        return [column(number)[index].as_py() for number in range(len(names))]

    widths = np.full(about.num_rows, len(names))
    return Grid(np.arange(about.num_rows) + 1, widths, widths, column, row, names)


def _as_text(values: Any) -> Texts:
    kind = values.type
    if pa.types.is_dictionary(kind):
        return _as_text(values.dictionary_decode())
    if pa.types.is_duration(kind):
        nanoseconds = values.cast(pa.duration("ns")).cast(pa.int64())
        values = pc.divide(nanoseconds.cast(pa.float64(), safe=False), 1e9)
    elif pa.types.is_timestamp(kind) and kind.tz:
        in_utc = values.cast(pa.timestamp(kind.unit)).cast(pa.large_string())
        return pc.replace_substring_regex(in_utc, "$", "Z", max_replacements=1)
    return values.cast(pa.large_string())
