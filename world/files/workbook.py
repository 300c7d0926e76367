"""Excel workbooks (.xlsx)."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import timedelta
from itertools import islice
from typing import Any

from onehop.protocols.errors import InputError
from onehop.world.files.grid import HEAD_ROWS, Fit, Grid, grid_of
from onehop.world.files.request import TableRequest, listed, quoted
from onehop.world.limits import MAX_FILE_BYTES, MAX_PADDING

_ROW_COST = 4  # cells; a sheet's million rows are allowed even if empty


def read_workbook(request: TableRequest, data: bytes, fit: Fit) -> Grid:
    import openpyxl  # slow to import, and most runs have no workbook

    try:
        rows_of = _Sheets(request, _check_archive(request, data)).rows
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _chosen_sheet(request, book.worksheets, fit, rows_of)
            request.place += f", sheet {quoted(sheet.title)}"
            request.row_word, request.facts["sheet"] = "row", sheet.title
            skipped = request.option("skip_lines") or 0
            request.count("above the header", skipped)
            return grid_of(request, islice(enumerate(rows_of(sheet), 1), skipped, None))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise request.error(f"is a damaged workbook ({quoted(str(error))})") from None


def _check_archive(request: TableRequest, data: bytes) -> int:
    """Returns its size once unpacked."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", member.filename) for member in members):
        raise request.error(
            "is a zip archive but not an .xlsx workbook; unpack it, or save it as CSV or .xlsx"
        )
    # zipfile never unpacks more than the size that a member declares.
    if (size := sum(member.file_size for member in members)) > MAX_FILE_BYTES:
        raise request.error(
            f"unpacks to more than {MAX_FILE_BYTES:,} bytes, which is the limit; save it as CSV"
        )
    return size


def _chosen_sheet(
    request: TableRequest,
    sheets: list[Any],
    fit: Fit,
    rows_of: Callable[[Any], Iterator[list[str]]],
) -> Any:
    key, wanted = request.key("sheet"), request.option("sheet")
    titles = {sheet.title.strip().casefold(): sheet for sheet in sheets}
    if wanted is not None:
        if wanted.strip().casefold() not in titles:
            known = listed(sheet.title for sheet in sheets)
            raise request.error(f"has no sheet {quoted(wanted)}; set {key} to one of {known}")
        return titles[wanted.strip().casefold()]
    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    heads = [(sheet, list(islice(filter(any, rows_of(sheet)), HEAD_ROWS))) for sheet in shown]
    choices = [sheet for sheet, head in heads if fit(head) == 1]
    choices = choices or [sheet for sheet, head in heads if head] or shown[:1]
    if titles.get(request.section) in choices:
        return titles[request.section]
    if len(choices) > 1:
        known = listed(sheet.title for sheet in choices)
        raise request.error(f"the table could be on several sheets; set {key} to one of {known}")
    return choices[0]


class _Sheets:
    """A cell far from the others takes a few bytes in the file, and millions once read as rows."""

    def __init__(self, request: TableRequest, size: int) -> None:
        self._request, self._allowed = request, size + MAX_PADDING

    def rows(self, sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # some programs declare too few rows
        for row in sheet.iter_rows():
            self._allowed -= len(row) + _ROW_COST
            if self._allowed < 0:
                raise self._request.error(
                    f"the sheet {quoted(sheet.title)} has cells very far from its table; clear "
                    "them, or save it as CSV"
                )
            cells = [_text(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            yield cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if type(value) in (int, float) and value % 1 == 0 and abs(value) < 1e20:
        shown = cell.number_format  # with the format 000, the 7 in a cell reads 007
        return str(int(value)).zfill(len(shown) if set(shown) == {"0"} else 0)
    return str(value)
