"""The rows of motion sensors: simulated from movements or read from a log, and under faults."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.algorithms.binary.home.detections import OnPeriod, on_periods_of
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.keyed import generator
from onehop.algorithms.sight import View, crossing
from onehop.kinds.binary.home.residents import GLANCE
from onehop.kinds.binary.world import WRONG_PER_FACTOR, BinarySensors
from onehop.protocols.deployment import Moment, SensorFault
from onehop.world.paths import Crowd

USUAL_HOLD = 1.6  # s
_MOVING = 0.15  # m/s from which a recorded target is seen
_THROUGH_DOOR = 0.3  # of its usual chance, for a movement in the next room
_BLINK = 4.0  # s for which a miss lasts
_PULSE = 1.0  # s for which a noisy sensor comes on
_BLOCK = 100_000  # rows


class TriggerLog(NamedTuple):
    """A log in order of time. Unlike a presence sensor's, an "on" may follow an "on"."""

    times: np.ndarray
    nodes: np.ndarray
    states: np.ndarray

    @classmethod
    def merged(
        cls, parts: Iterable[tuple[np.ndarray, int | np.ndarray, bool | np.ndarray]]
    ) -> "TriggerLog":
        """TriggerLog of one time keep the order in which they are given."""
        empty = np.empty(0), np.empty(0, int), np.empty(0, bool)
        spread = (np.broadcast_arrays(np.round(times, 6), *rest) for times, *rest in parts)
        times, nodes, states = map(np.concatenate, zip(empty, *spread, strict=True))
        return cls(times, nodes, states).only(np.argsort(times, kind="stable"))

    def only(self, which: np.ndarray) -> "TriggerLog":
        return TriggerLog(self.times[which], self.nodes[which], self.states[which])

    def periods(self, sensors: int) -> list[list[OnPeriod]]:
        order = np.argsort(self.nodes, kind="stable")
        groups = np.split(order, self.nodes[order].searchsorted(np.arange(1, sensors)))
        return [
            on_periods_of(zip(self.times[own].tolist(), self.states[own].tolist(), strict=True))
            for own in groups
        ]


def news_in(log: pd.DataFrame) -> np.ndarray:
    """Which rows of a log tell of a movement, or of the end of one.

    A repeated "on" does, from a device that seldom or never says "off", or when it comes so late
    that an "off" must have been lost. From any other it is only a restatement.
    """
    sensor, on = log["node"], log["state"] == 1
    changed = log["state"] != log.groupby("node")["state"].shift(fill_value=0)
    waits = log.groupby("node")["time"].diff()
    silent = (~on).groupby(sensor).transform("mean") < 0.15
    polled = (~on & ~changed).groupby(sensor).transform("mean") > 0.1
    longest = waits.where(changed & ~on).groupby(sensor).transform("quantile", 0.9)
    news = changed | (on & ~polled & (silent | (waits > 2 * longest)))
    return (news & ~log["initial"] if "initial" in log else news).to_numpy()


def movements_along(paths: pd.DataFrame) -> np.ndarray:
    """TriggerLog of (time, x, y) for recorded targets, at each glance at which they are moving."""
    found = [np.empty((0, 3))]
    for _, path in paths.groupby("target"):
        times = np.arange(path["time"].min(), path["time"].max(), GLANCE)
        x, y = (np.interp(times, path["time"], path[axis]) for axis in "xy")
        strides = np.hypot(np.diff(x, prepend=math.inf), np.diff(y, prepend=math.inf))
        found.append(np.column_stack([times, x, y])[strides > _MOVING * GLANCE])
    return np.concatenate(found)


def sense_motion(
    movements: np.ndarray,
    floor: Floor,
    sensors: BinarySensors,
    span: Sequence[float],
    seed: int,
    views: Sequence[View] = (),
) -> TriggerLog:
    """A sensor notices most movements below it, and fewer toward the edge of its range."""
    assert sensors.hold is not None and sensors.false_triggers is not None
    # In order of time, and with a stream for each kind of draw, so that the end changes nothing.
    movements = movements[np.argsort(movements[:, 0], kind="stable")]
    tree, parts = KDTree(movements[:, 1:]), []
    _, nearest = KDTree(floor.points).query(movements[:, 1:])
    for sensor, (place, reach) in enumerate(zip(floor.points, floor.ranges, strict=True)):
        chance = generator(seed, "motion", sensor)
        near = np.array(tree.query_ball_point(place, reach, return_sorted=True), dtype=int)
        out = np.hypot(*(movements[near, 1:] - place).T) / reach
        noticed = np.minimum(1.0, 3 * (1 - out))
        if views:
            walls = np.reshape(views[sensor], (-1, 1, 4))
            noticed *= np.isnan(crossing(place, movements[near, 1:], walls)).all(axis=0)
        elif floor.doors is not None:  # then there are walls, but no plan says where
            beside = np.isin(nearest[near], floor.doors[sensor])
            noticed *= np.where(nearest[near] == sensor, 1.0, _THROUGH_DOOR * beside)
        times = movements[near, 0]
        # Much of a miss is the angle of the movement, so it lasts for a few seconds.
        periods = ((times - span[0] + chance.uniform(0, _BLINK)) // _BLINK).astype(int)
        blind = generator(seed, "miss", sensor).random(periods.max(initial=0) + 1) < sensors.miss
        seen = times[(chance.random(len(near)) < noticed) & ~blind[periods]]
        seen = seen + generator(seed, "lag", sensor).uniform(0, GLANCE / 2, len(seen))
        false = _at_random(sensors.false_triggers / 3600, span, generator(seed, "false", sensor))
        times = np.sort(np.concatenate([seen, false]))
        breaks = np.diff(times, prepend=-math.inf, append=math.inf) > sensors.hold
        if len(times) and sensors.sends_off:
            parts.append((times[breaks[1:]] + sensors.hold, sensor, False))
        parts.append((times[breaks[:-1]] if len(times) else times, sensor, True))
    rows = TriggerLog.merged(parts)
    return rows.only(rows.times <= span[1])


def with_faults(
    rows: TriggerLog, faults: Sequence[SensorFault], end: float, seed: int
) -> TriggerLog:
    """A stuck sensor says nothing but its one state. A noisy one gives false triggers."""
    for number, fault in sorted(enumerate(faults), key=lambda item: bool(item[1].stuck)):
        span, added = (fault.start, min(fault.end, end)), []
        for node in fault.nodes if span[0] < span[1] else ():
            if fault.stuck:
                added.append((np.array(span[:1]), node, fault.stuck == "on"))
                added += [(np.array(span[1:]), node, False)] * (fault.end <= end)
            else:
                rate = min(WRONG_PER_FACTOR * (fault.noise - 1), 0.5)
                times = _at_random(rate, span, generator(seed, "noise", number, node))
                added += [(times, node, True), (np.minimum(times + _PULSE, end), node, False)]
        if fault.stuck:
            during = (fault.start <= rows.times) & (rows.times < fault.end)
            rows = rows.only(~(during & np.isin(rows.nodes, fault.nodes)))
        rows = TriggerLog.merged([rows, *added])
    return rows


def moments_of(rows: TriggerLog, truth: Iterable[Crowd]) -> Iterator[Moment]:
    crowds = (Moment(crowd.time, (), {"truth": crowd.rows()}) for crowd in truth if crowd.names)
    return heapq.merge(_readings(rows), crowds, key=attrgetter("time"))


def _readings(rows: TriggerLog) -> Iterator[Moment]:
    blocks = (
        zip(*(column[low : low + _BLOCK].tolist() for column in rows), strict=True)
        for low in range(0, len(rows.times), _BLOCK)
    )
    for time, group in itertools.groupby(itertools.chain.from_iterable(blocks), itemgetter(0)):
        lines = list(group)
        yield Moment(time, [line[1:] for line in lines], {"readings": lines})


def _at_random(rate: float, span: Sequence[float], chance: np.random.Generator) -> np.ndarray:
    """A Poisson process, whose first times do not depend on when it ends."""
    expected = max(rate, 0.0) * (span[1] - span[0])
    gaps = chance.exponential(size=math.ceil(expected + 6 * math.sqrt(expected) + 6))
    times = span[0] + np.cumsum(gaps) / max(rate, 1e-300)
    return times[times < span[1]]
