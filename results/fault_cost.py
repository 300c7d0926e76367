"""What each fault cost, and how long the network took to recover from it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from onehop.results.scores import ErrorRow

CALM_ROWS = 3  # the error must stay normal for this many rows of errors.csv
BASELINE_ROWS = 10


def fault_effect(
    errors: Sequence[ErrorRow], start: float, end: float, next_start: float = math.inf
) -> dict[str, Any]:
    """The error before and during a fault, and the time until it was back to normal.

    A fault that never ends is blamed only until the next one starts.
    Recovery is timed from the fault's end, or from its start if it never ends. Normal is the
    median error over the ten rows before the fault, plus half of that, or if it is more, plus
    three of their median deviations. `recovery_s` is None if the error never came back, or if the
    fault left no rows before it to compare with.
    """
    times = np.array([row.time for row in errors])
    values = np.array([row.error for row in errors])
    before = values[times < start][-BASELINE_ROWS:]
    blamed_until = end if math.isfinite(end) else next_start
    during = (times >= start) & (times < blamed_until)
    effect: dict[str, Any] = {
        "error_before": float(np.median(before)) if len(before) else None,
        "error_during": float(values[during].mean()) if during.any() else None,
        "error_peak": float(values[during].max()) if during.any() else None,
        "missed_during": sum(row.missed for row in errors if start <= row.time < blamed_until),
        "recovery_s": None,
    }
    if len(before):
        usual = np.median(before)
        normal = usual + max(usual / 2, 3 * np.median(np.abs(before - usual))) + 1e-9
        origin = end if math.isfinite(end) else start
        for row in np.flatnonzero(times >= origin):
            if (values[row : row + CALM_ROWS] <= normal).all():
                effect["recovery_s"] = round(float(times[row] - origin), 6)
                break
    return effect
