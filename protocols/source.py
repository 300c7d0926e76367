"""How a scenario names a table and says how to read it."""

from typing import Annotated, Literal

from onehop.protocols.settings import Settings, doc

Words = tuple[str | int | bool, ...]
TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "excel"]
LengthUnit = Literal["m", "cm", "mm", "km", "in", "ft", "yd", "mi"]
Quantity = Literal["range", "bearing", "rssi", "state", "time"]
Policy = Literal["refuse", "skip"]


class Format(Settings, frozen=True):
    """Options for what a file does not say about itself."""

    columns: (
        Annotated[dict[str, str | int], doc("which is which: a header, a number from 1, or none")]
        | None
    ) = None
    names: (
        Annotated[tuple[str, ...], doc("the columns in order, if there is no header; _ skips one")]
        | None
    ) = None
    where: Annotated[dict[str, str], doc("only rows with this text under this header")] | None = (
        None
    )
    sheet: Annotated[str, doc("the sheet of a workbook")] | None = None
    skip_lines: Annotated[int, doc("lines to pass over at the top", ge=0, le=10**9)] | None = None
    encoding: Annotated[str, doc("such as cp1250 or shift_jis")] | None = None
    separator: Annotated[str, doc("one character, tab or space")] | None = None
    decimal: Annotated[Literal[".", ","], doc("the decimal mark")] | None = None
    time_unit: Annotated[TimeUnit, doc("excel is a spreadsheet's count of days")] | None = None
    frame_rate: Annotated[float, doc("frames a second, if times are frames", gt=0)] | None = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], doc("day, month, year")] | None = None
    date_format: Annotated[str, doc("a strptime pattern, such as %Y%m%d%H%M%S")] | None = None
    time_zone: Annotated[str, doc("such as Europe/Berlin, UTC or +02:00")] | None = None
    length_unit: Annotated[LengthUnit | float, doc("a name, or the metres in one")] | None = None
    angle_unit: Annotated[Literal["rad", "deg"], doc("of every angle in the table")] | None = None
    compass: Annotated[bool, doc("angles run clockwise from north, which is +y")] | None = None
    clockwise: Annotated[bool, doc("angles run clockwise from +x or the heading")] | None = None
    origin: Annotated[tuple[float, float], doc("latitude and longitude of x = y = 0")] | None = None
    on: Annotated[Words, doc("the values that mean on", min_length=1)] | None = None
    off: Annotated[Words, doc("the values that mean off", min_length=1)] | None = None
    forward: Annotated[Words, doc("the directions toward higher x", min_length=1)] | None = None
    backward: Annotated[Words, doc("the directions toward lower x", min_length=1)] | None = None
    on_above: Annotated[float, doc("a number above this means on, any other off")] | None = None
    unavailable: (
        Annotated[Literal["skip", "off"], doc("an unavailable sensor keeps its state, or is off")]
        | None
    ) = None
    target: Annotated[str, doc("the id of the one target, if no column has it")] | None = None
    cells: Annotated[Quantity, doc("what a column for each sensor holds")] | None = None
    missing: Annotated[Words, doc("what such a column has for no reading")] | None = None
    homography: (
        Annotated[tuple[float, ...], doc("pixels to metres, by rows", min_length=9, max_length=9)]
        | None
    ) = None
    repeats: Annotated[Literal["skip", "keep"], doc("rows that equal another")] | None = None
    other_sensors: Annotated[Policy, doc("rows of sensors not in the sensors table")] | None = None
    bad_rows: Annotated[Policy, doc("rows with a missing or impossible value")] | None = None


class Source(Settings, frozen=True):
    """A table of a scenario that can come from a file."""

    file: Annotated[str, doc("a file, folder or pattern, relative to the scenario")] | None = None
    format: Format = Format()
