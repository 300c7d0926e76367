"""Opens a file by what it holds, not by its extension."""

import dataclasses
import gzip
import io
import re
import stat
import zlib
from collections.abc import Sequence
from pathlib import Path

from onehop.world.files.delimited import read_delimited
from onehop.world.files.encoding import as_utf8
from onehop.world.files.grid import Fit, Grid
from onehop.world.files.parquet import read_parquet
from onehop.world.files.request import TableRequest
from onehop.world.files.sumo import read_sumo
from onehop.world.files.workbook import read_workbook
from onehop.world.limits import MAX_FILE_BYTES

FORMATS = "save it as CSV, .xlsx or Parquet"
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"%PDF": "a PDF",
    b"SQLite format 3": "an SQLite database",
    b"\xfd7zXZ": "an xz archive",
    b"BZh9": "a bzip2 archive",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
}


@dataclasses.dataclass(frozen=True)
class Expected:
    """What the caller knows of the table, which settles what the file leaves open."""

    fit: Fit
    ids: Sequence[str]
    states: bool


def open_grid(request: TableRequest, path: Path, expected: Expected) -> Grid:
    data = contents(request, path)
    request.bytes_read += len(data)
    if request.bytes_read > MAX_FILE_BYTES:
        raise request.error(f"brings the table past {MAX_FILE_BYTES:,} bytes, which is the limit")
    if data.startswith(b"PAR1"):
        return read_parquet(request, data)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(request, data, expected.fit)
    for mark, what in _UNREAD.items():
        if data.startswith(mark):
            raise request.error(f"is {what}; {FORMATS}")
    data = as_utf8(request, data, expected.ids)
    if re.match(rb"\s*<(\?xml|!|instantE1|fcd-export|html)", data):
        return read_sumo(request, data, expected.states)
    if re.match(rb'[\s\[]*\{\s*"', data):
        raise request.error(f"is JSON; {FORMATS}")
    return read_delimited(request, data, expected.fit)


def contents(request: TableRequest, path: Path) -> bytes:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise request.error("is a pipe or a device, where a file is needed")
        if status.st_size > MAX_FILE_BYTES:
            raise request.error(
                f"is {status.st_size:,} bytes, and the limit is {MAX_FILE_BYTES:,}; split it"
            )
        data = path.read_bytes()
    except OSError as error:
        raise request.error(f"cannot be read ({error.strerror})") from None
    return _unzipped(request, data) if data.startswith(b"\x1f\x8b") else data


def _unzipped(request: TableRequest, data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            # Seeking unpacks without keeping anything, so a file past the limit costs no memory.
            if file.seek(MAX_FILE_BYTES + 1) > MAX_FILE_BYTES:
                raise request.error(
                    f"unpacks to more than {MAX_FILE_BYTES:,} bytes, which is the limit; split it"
                )
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error) as error:
        raise request.error(f"is a damaged gzip file ({error})") from None
