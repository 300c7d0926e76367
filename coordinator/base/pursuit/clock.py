"""The base station keeps time by the robots' step numbers, since its own clock may be wrong."""

import math

from onehop.algorithms.steps import step_time

_ROUNDS_BEFORE_YIELDING = 3


class StepClock:
    def __init__(self, step: float) -> None:
        self._step = step
        self._ahead = 0.0  # s by which the node's own clock is taken to be ahead
        self._least_lag = math.inf
        self._late_rounds = 0

    def since(self, now: float, step: int) -> float:
        """The seconds since the robots sensed for a step."""
        return now - self._ahead - step_time(step, self._step)

    def hear(self, now: float, step: int) -> bool:
        """Notes a report's arrival. True if it came from the future, and so set the clock."""
        lag = self.since(now, step)
        self._ahead += min(lag, 0.0)
        self._least_lag = min(self._least_lag, max(lag, 0.0))
        return lag < 0

    def end_round(self, any_in_time: bool) -> None:
        """If every report is late, round after round, it is the base station that is early."""
        all_late = not any_in_time and math.isfinite(self._least_lag)
        self._late_rounds = self._late_rounds + 1 if all_late else 0
        if self._late_rounds == _ROUNDS_BEFORE_YIELDING:
            self._ahead += self._least_lag
            self._late_rounds = 0
        self._least_lag = math.inf
