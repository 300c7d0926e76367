"""When an online sensor may simply give each crossing to the target that has waited longest.

In a platoon every awaited target fits every crossing about as well, so likelihood says little.
Order says all, if nobody overtakes. A sensor goes by order while that keeps each target's pace
steady, and also where the gap holds more targets than it could weigh.
"""

from collections.abc import Iterable, Sequence

from onehop.actors.corridor.query import NeighbourView
from onehop.actors.corridor.state import SLACK, Awaited, Pending

CROWD = 24  # targets in one gap
_STEADY = 0.005  # share of its travel time by which a target may be early or late
_AS_GOOD = 10.0  # times the error of the target that fits best
_TESTED = 3  # targets at the head of the line


class PlatoonTest:
    """It passes when the targets were steady at this crossing and at the last."""

    def __init__(self) -> None:
        self._was_steady = True

    def holds(self, line: Sequence[Awaited], pending: Sequence[Pending]) -> bool:
        return self._twice(is_steady(line, pending))

    def holds_at_entry(
        self,
        line: Sequence[Awaited],
        pending: Sequence[Pending],
        ahead: NeighbourView | None,
        gap: float,
    ) -> bool:
        """The same for targets with no pace yet, by what the sensor one `gap` ahead has seen.

        If its reply does not reach as far as them, things are taken to be as they were.
        """
        steady = self._was_steady and (ahead is None or len(line) > 1)
        if ahead:
            for target, crossing in zip(line[:_TESTED], pending, strict=False):
                due = crossing.time + (crossing.time - target.time) * gap / target.distance
                if due < ahead.until:
                    steady = any(_on_time(crossing.time, due, time) for time in ahead.crossings)
                    if not steady:
                        break
        return self._twice(steady)

    def _twice(self, steady: bool) -> bool:
        was_steady, self._was_steady = self._was_steady, steady
        return was_steady and steady


def is_steady(line: Sequence[Awaited], pending: Sequence[Pending]) -> bool:
    """Whether the first of the `line`, and those behind it, come when their paces say."""
    pairs = zip(line[:_TESTED], pending, strict=False)
    steady = all(_on_time(t.time, t.predicted, c.time) for t, c in pairs if t.pace)
    errors = [abs(t.predicted - pending[0].time) for t in line[:CROWD] if t.pace]
    return steady and bool(errors) and errors[0] <= _AS_GOOD * min(errors) + SLACK


def line_of(coming: Iterable[Awaited], crossing: Pending) -> list[Awaited]:
    """The targets that could have made a crossing, oldest first; none if they go both ways."""
    line = [t for t in coming if t.chance > 0.3 and t.direction != -crossing.direction]
    balance = sum(target.direction for target in line)
    if abs(balance) < 0.9 * len(line):
        return []
    return sorted((t for t in line if t.direction * balance > 0), key=lambda target: target.time)


def _on_time(start: float, due: float, time: float) -> bool:
    return abs(time - due) <= _STEADY * (due - start)
