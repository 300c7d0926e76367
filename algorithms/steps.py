"""The grid of instants at multiples of `step`, robust to the rounding of times in files."""

import math

import numpy as np

_SLACK = 1e-6  # s; result files keep six decimals


def step_time(index: int, step: float) -> float:
    return round(index * step, 6)


def step_at_or_before(time: float, step: float) -> int:
    return math.floor((time + _SLACK) / step)


def step_at_or_after(time: float, step: float) -> int:
    return math.ceil((time - _SLACK) / step)


def steps_between(start: float, end: float, step: float) -> range:
    return range(step_at_or_after(start, step), step_at_or_before(end, step) + 1)


def common_step(times: np.ndarray) -> float | None:
    """The period of a sampled log, or None if its times lie on no grid.

    Gaps may be any multiple of the period, since a log has no rows while nothing happens.
    """
    gaps = np.diff(np.unique(np.round(times, 6)))
    if not len(gaps):
        return None
    for divisor in (1, 2, 3, 4, 5):
        multiples = np.round(gaps / (gaps.min() / divisor))
        step = float(gaps.sum() / multiples.sum())
        if step >= 0.005 and np.abs(gaps - multiples * step).max() <= 0.02 * step:
            short = round(step, 3)
            return short if abs(short - step) * multiples.sum() <= 0.02 * step else round(step, 9)
    return None
