"""The sizes past which a run is refused at once, rather than left to run out of time or memory."""

from onehop.protocols.errors import InputError

MAX_FILE_BYTES = 1_000_000_000  # also once unpacked
MAX_FILES = 10_000  # of one table
MAX_ROWS = 30_000_000
MAX_CELLS = 200_000_000
MAX_COLUMNS = 20_000
MAX_PADDING = 20_000_000  # empty cells that a file implies and does not hold
MAX_ID_LENGTH = 255
MAX_MAGNITUDE = 1e12  # of a number in a table, in metres or seconds
MAX_PROJECTED = 300_000.0  # m from the origin; there the plane is 0.1% short
MAX_SENSORS = 2_000_000
MAX_TARGETS = 1_000_000
MAX_STEPS = 10_000_000
MAX_ENTITIES = 1_000_000  # in a drawing, with its blocks unpacked
MAX_WALLS = 50_000  # straight segments

YEAR = 365.25 * 86_400
STRAY_GAP = YEAR  # between a few of a table's times and the rest
MAX_GAP = 10 * YEAR  # between any two parts of a table


def check_steps(span: float, step: float, place: str) -> None:
    if span / step > MAX_STEPS:
        raise InputError(
            f"{place}: {span:,.0f} s in steps of {step:g} s is {span / step:,.0f} steps, and the "
            f"limit is {MAX_STEPS:,}; shorten the run or set a longer step"
        )
