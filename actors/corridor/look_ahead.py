"""Looking ahead: what an online sensor makes of its neighbours' replies.

It builds one window (algorithms/corridor/window/) from all that it and they have yet to settle, and
that serves its next few decisions. The window names a crossing's maker either as a target that was
awaited then, or by the time of a neighbour's crossing that was not yet settled. The handoff for
that crossing has come by the time it is needed, and is found by that time.
"""

import math
import statistics
from collections import deque
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from onehop.actors.corridor.query import NeighbourView
from onehop.actors.corridor.state import (
    MAX_LISTED,
    Adjacent,
    Attribution,
    Awaited,
    Pending,
    Wait,
    directions_of,
)
from onehop.algorithms.corridor.learning import LocalModel
from onehop.algorithms.corridor.motion import LEAST_RATE, LEAST_SPREAD
from onehop.algorithms.corridor.window.causes import Cause, explain
from onehop.algorithms.corridor.window.graph import WindowGraph
from onehop.algorithms.corridor.window.inputs import Background, Inbound, SensorWindow
from onehop.protocols.corridor import MILLI, CrossingReply

_DECISIONS = 12  # that one window serves
_SERVES = 0.25  # of the time that it covers
_FEWEST, _REACH = 16, 5.0  # a window has this many own crossings, or lasts this many travel times
_STILL_HOLDS = 0.6  # share of a crossing's causes that must still be possible
_LISTED = 0.3  # chance of a target that is worth telling the neighbours of
_SIDE_DOOR = 0.002  # share of a neighbour's triggers that are taken to start a track


class _ListedModel(NamedTuple):
    """`CrossingReply.learned`, in its own units."""

    spread: float  # 0 while it is a guess
    miss: float
    drift_up: float
    drift_down: float

    @classmethod
    def of(cls, view: NeighbourView) -> "_ListedModel":
        return cls(*(value / MILLI for value in view.learned))


def with_knowledge(
    reply: CrossingReply, now: float, awaited: Iterable[Awaited], model: LocalModel
) -> CrossingReply:
    """Adds to a sensor's reply the targets that it awaits, and what it has learned."""
    listed = [t for t in awaited if t.chance >= _LISTED and t.state is Wait.EXPECTED][:MAX_LISTED]
    paces = [n for t in listed for n in (t.direction * t.gaps, round(MILLI * (t.pace or 0)))]
    learned = _ListedModel(model.spread * model.has_spread, model.miss, *model.drift.values())
    return reply._replace(
        times=tuple(now - t.time for t in listed),
        paces=tuple(paces),
        learned=tuple(round(MILLI * value) for value in learned),
    )


def listed_miss(view: NeighbourView) -> float:
    return _ListedModel.of(view).miss


class LocalPicture(NamedTuple):
    """All that a sensor knows at one moment."""

    now: float
    pending: Sequence[Pending]
    targets: Sequence[Awaited]  # that it awaits
    sent: Sequence[Awaited]  # that it has handed on, and that could turn back
    sides: Mapping[int, Sequence[Adjacent]]
    views: Mapping[int, NeighbourView | None]
    model: LocalModel
    new: Mapping[int, float]  # share of its triggers that start a track, by direction
    tolerance: float  # s by which two messages may disagree on one time


class LookAhead:
    def __init__(self, around: LocalPicture) -> None:
        around = _trimmed(around)
        own, model = around.pending, around.model
        rate = _rate(own, model)
        flow = (rate * model.share(1), rate * model.share(-1))
        rate = min(rate, _through(around))
        background = Background(flow, rate * model.false, model.pace)
        inbound = [_inbound(target, own, model) for target in around.targets]
        elsewhere = list(_awaited_elsewhere(around))
        self._targets = [*around.targets, *(_turned(target, around) for target in elsewhere)]
        graph = WindowGraph(_sensor_windows(around, rate), inbound + elsewhere, background)
        horizon = own[0].time + _SERVES * (around.now - own[0].time)
        served = sum(crossing.time <= horizon for crossing in own[:_DECISIONS])
        self._explained = deque(zip(own, explain(graph, served), strict=False))
        self._is_end = not all(around.sides.values())
        self._tolerance, self._is_fresh = around.tolerance, True

    def attribution(self, crossing: Pending, awaited: Sequence[Awaited]) -> Attribution | None:
        """None if the window does not cover the crossing, or events have overtaken it."""
        while self._explained:
            explained, (causes, trust) = self._explained.popleft()
            if explained == crossing:
                break
        else:
            return None
        makers: dict[Awaited, float] = {}
        starts, false = {}, 0.0
        for cause in causes:
            if not cause.direction:
                false = cause.chance
            elif cause.inbound is None and cause.last is None:
                starts[cause.direction] = cause.chance
            elif target := self._maker(cause, awaited, makers):
                makers[target] = makers.get(target, 0.0) + cause.chance
        # Inside, a track that starts may be a turn, which only a fresh window can show.
        possible = sum(makers.values()) + (sum(starts.values()) + false) * self._is_end
        holds, self._is_fresh = self._is_fresh or possible > _STILL_HOLDS, False
        return Attribution(makers, starts, false, trust) if holds else None

    def _maker(
        self, cause: Cause, awaited: Sequence[Awaited], taken: Container[Awaited]
    ) -> Awaited | None:
        """The target that a cause stands for, if that is awaited now."""
        if cause.inbound is not None:
            target = self._targets[cause.inbound]
            is_turn = target and not target.distance
            return target if target in awaited or (is_turn and self._is_fresh) else None
        last = cause.last or 0.0
        near = (t for t in awaited if t.direction == cause.direction and t not in taken)
        target = min(near, key=lambda t: abs(t.time - last), default=None)
        return target if target and abs(target.time - last) < self._tolerance else None


def _trimmed(around: LocalPicture) -> LocalPicture:
    """Without the crossings that lie too far ahead to matter, where the delay is long."""
    first, pending = around.pending[0].time, around.pending
    waited = max((first - t.time for t in around.targets if not t.stalled), default=0.0)
    horizon = first + _REACH * waited
    if len(pending) > _FEWEST:
        horizon = max(horizon, pending[_FEWEST].time)
    if len(pending) <= _FEWEST or horizon > around.now:
        horizon = max(around.now, first)
    views: dict[int, NeighbourView | None] = {
        address: view._replace(
            crossings=[time for time in view.crossings if time <= horizon],
            until=min(view.until, horizon),
        )
        for address, view in around.views.items()
        if view
    }
    own = [crossing for crossing in pending[:MAX_LISTED] if crossing.time <= horizon]
    until = own[-1].time if len(own) == MAX_LISTED else horizon
    return around._replace(now=until, pending=own, views=views)


def _rate(own: Sequence[Pending], model: LocalModel) -> float:
    """Triggers a second. A platoon may be the first that a sensor has ever seen."""
    span = own[-1].time - own[0].time
    return max(model.rate, (len(own) - 4) / span if span else 0.0)


def _through(around: LocalPicture) -> float:
    """A bound on the targets a second, over a whole travel time. False triggers do not bunch."""
    waits = [around.pending[0].time - t.time for t in around.targets if not t.stalled]
    return 3 * len(waits) / max(waits) if len(waits) > 3 else math.inf


def _answers(around: LocalPicture) -> Iterator[tuple[int, float, NeighbourView]]:
    """Each neighbour's gaps and distance from here, with a sign, and its answer."""
    for direction, side in around.sides.items():
        for gaps, neighbour in enumerate(side, 1):
            if view := around.views.get(neighbour.address):
                yield direction * gaps, direction * neighbour.distance, view


def _sensor_windows(around: LocalPicture, rate: float) -> list[SensorWindow]:
    model, own = around.model, around.pending
    answers = list(_answers(around))
    spreads = [spread for _, _, view in answers if (spread := _ListedModel.of(view).spread)]
    usual = statistics.median(spreads or [model.spread])
    sensors = [
        SensorWindow(
            0,
            0.0,
            [crossing.time for crossing in own],
            directions_of(own),
            around.now,
            model.spread if model.has_spread else usual,
            model.miss,
            (model.drift[1], model.drift[-1]),
            (rate * around.new[1], rate * around.new[-1]),
        )
    ]
    new = (rate * _SIDE_DOOR * model.share(1), rate * _SIDE_DOOR * model.share(-1))
    for gaps, x, view in answers:
        spread, miss, up, down = _ListedModel.of(view)
        sensors.append(
            SensorWindow(
                gaps,
                x,
                view.crossings,
                view.directions,
                view.until,
                max(spread or usual, LEAST_SPREAD),
                max(miss, LEAST_RATE),
                (up, down),
                new,
            )
        )
    return sorted(sensors)


def _inbound(target: Awaited, own: Sequence[Pending], model: LocalModel) -> Inbound:
    lanes = [model.lane_fit(target.lane, c.lane, target.direction) for c in own]
    return Inbound(
        target.time,
        -target.direction * target.distance,
        target.gaps,
        0,
        target.direction,
        target.pace,
        target.pace_gaps,
        target.chance,
        target.stalled,
        lanes if any(fit != 1 for fit in lanes) else (),
    )


def _awaited_elsewhere(around: LocalPicture) -> Iterator[Inbound]:
    places = {0: 0.0}
    for direction, side in around.sides.items():
        places |= {direction * n: direction * other.distance for n, other in enumerate(side, 1)}
    for sensor, _, view in _answers(around):
        for time, gaps, pace in zip(view.times, view.paces[::2], view.paces[1::2], strict=True):
            if sensor - gaps in places:
                x, direction = places[sensor - gaps], 1 if gaps > 0 else -1
                yield Inbound(time, x, abs(gaps), sensor, direction, pace / MILLI or None, 1, 1.0)


def _turned(elsewhere: Inbound, around: LocalPicture) -> Awaited | None:
    """The target that a neighbour awaits from here, as it would be if it came back."""
    for target in around.sent if elsewhere.x == 0 else ():
        if (
            target.direction == elsewhere.direction
            and abs(target.time - elsewhere.time) < around.tolerance
        ):
            return replace(target, direction=-target.direction, state=Wait.STALLED)
    return None
