"""The sizes past which a run is refused at once, rather than left to run out of time or memory."""

from onehop.protocols.errors import InputError

MAX_FILE_BYTES = 2_000_000_000
MAX_SENSORS = 2_000_000
MAX_TARGETS = 1_000_000
MAX_STEPS = 10_000_000


def check_steps(span: float, step: float, place: str) -> None:
    if span / step > MAX_STEPS:
        raise InputError(
            f"{place}: {span:,.0f} s in steps of {step:g} s is {span / step:,.0f} steps, and the "
            f"limit is {MAX_STEPS:,}; shorten the run or set a longer step"
        )
