"""When an online sensor may simply give each crossing to the target that has waited longest.

In a bunch every awaited target fits every crossing about as well, so likelihood says little. Order
says all, if nobody overtakes. A sensor goes by order while that keeps each target's pace steady,
and also where the gap holds more targets than it could weigh.
"""

from collections.abc import Sequence

from onehop.actors.corridor.node import SLACK, Awaited, Pending, View

CROWD = 24  # targets in one gap
_STEADY = 0.005  # share of its travel time by which a target may be early or late
_AS_GOOD = 10.0  # times the error of the target that fits best
_TESTED = 3  # targets at the head of the line


class PlatoonTest:
    def __init__(self) -> None:
        self._holds = True  # it did for the last crossing

    def head(self, line: Sequence[Awaited], pending: Sequence[Pending]) -> Awaited | None:
        """The first of the `line`, if it and those behind it come when their paces say."""
        pairs = list(zip(line[:_TESTED], pending, strict=False))
        steady = [_on_time(t.time, t.predicted, c.time) for t, c in pairs if t.pace]
        errors = [abs(t.predicted - pending[0].time) for t in line[:CROWD] if t.pace]
        fits_best = bool(errors) and errors[0] <= _AS_GOOD * min(errors) + SLACK
        return self._if(fits_best and all(steady), line)

    def unpaced_head(
        self, line: Sequence[Awaited], pending: Sequence[Pending], ahead: View | None, gap: float
    ) -> Awaited | None:
        """The same for targets with no pace yet, by what the sensor one `gap` ahead has seen.

        If its answer does not reach as far as them, things are taken to be as they were.
        """
        steady = self._holds and (ahead is None or len(line) > 1)
        if ahead:
            for target, crossing in zip(line[:_TESTED], pending, strict=False):
                due = crossing.time + (crossing.time - target.time) * gap / target.distance
                if due < ahead.until:
                    steady = any(_on_time(crossing.time, due, time) for time in ahead.crossings)
                    if not steady:
                        break
        return self._if(steady, line)

    def _if(self, steady: bool, line: Sequence[Awaited]) -> Awaited | None:
        held, self._holds = self._holds, steady
        return line[0] if held and steady else None


def line_of(coming: Sequence[Awaited], crossing: Pending) -> list[Awaited]:
    """The targets that could have made a crossing, oldest first; none if they go both ways."""
    line = [t for t in coming if t.chance > 0.3 and t.direction != -crossing.direction]
    balance = sum(target.direction for target in line)
    if abs(balance) < 0.9 * len(line):
        return []
    return sorted((t for t in line if t.direction * balance > 0), key=lambda target: target.time)


def _on_time(start: float, due: float, time: float) -> bool:
    return abs(time - due) <= _STEADY * (due - start)
