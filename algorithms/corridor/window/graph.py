"""The graph of a window. Its nodes are the crossings, and the targets on their way into it.

A link says that one target made two nodes in a row. Over a travel time T, in seconds, it weighs

    P(seen there first) / T  *  g(log pace - predicted log pace)

where g is the density of motion.py, and 1 / T makes that a density in time. The first factor is
`WindowLinks.weight`. The second depends on the link before (`follows`), or on there being none
(`WindowLinks.first`). A track may start at no cost wherever its last crossing could not have been
listed, and end wherever its next one could not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onehop.algorithms.corridor.motion import (
    GOES_ON,
    TURN,
    TURN_SCALE,
    WRONG_DIRECTION,
    leap,
    lingering,
    student,
    widening,
)
from onehop.algorithms.corridor.window.inputs import Background, Inbound, SensorWindow

TINY = 1e-100
_PAIRS = 60_000  # of links in a row, that a window may have
_FEWEST_LINKS = 6  # out of one node in one direction
_BALANCINGS = 12
_GAPS = np.maximum(np.arange(32), 1)
_WIDENING = widening(_GAPS[:, None], _GAPS)


class WindowLinks(NamedTuple):
    """Arrays by link. Nodes are numbered with the crossings first, and then the inbound targets."""

    start: np.ndarray
    finish: np.ndarray
    direction: np.ndarray
    pace: np.ndarray  # a logarithm: what the next link is predicted from
    gaps: np.ndarray  # over which that was measured; 0 if it was not
    weight: np.ndarray
    first: np.ndarray


class _Listed(NamedTuple):
    """Arrays by crossing."""

    time: np.ndarray
    x: np.ndarray
    sensor: np.ndarray  # an index
    direction: np.ndarray  # as sensed


class _Moving(NamedTuple):
    """Arrays by target: each as it left its last crossing."""

    time: np.ndarray
    x: np.ndarray
    due: np.ndarray  # the index of the sensor that it should cross next
    direction: np.ndarray
    pace: np.ndarray  # a logarithm
    pace_gaps: np.ndarray  # 0 if it has no pace
    gaps: np.ndarray  # to where it is due


class WindowGraph:
    def __init__(
        self, sensors: Sequence[SensorWindow], inbound: Sequence[Inbound], background: Background
    ) -> None:
        """The sensors are in order of x."""
        self.background = background
        self._gaps, self._x, self._until, self._spread, self._miss, self._drift, self._new = (
            np.array([getattr(sensor, name) for sensor in sensors])
            for name in ("gaps", "x", "until", "spread", "miss", "drift", "new")
        )
        self._index = {sensor.gaps: number for number, sensor in enumerate(sensors)}
        rows = [
            (time, sensor.x, number, sensor.directions[n] if sensor.directions else 0)
            for number, sensor in enumerate(sensors)
            for n, time in enumerate(sensor.times)
        ]
        self.crossings = _Listed(*map(np.array, zip(*rows, strict=True)))
        self.count = len(rows)
        self.own = np.flatnonzero(self.crossings.sensor == self._index[0])
        """The deciding sensor's crossings."""

        births, both = self._births(), np.arange(2 * self.count)
        usual = np.full(len(both), background.pace.centre)
        leaves = self._ending(both // 2, 1 - 2 * (both % 2), usual, 0 * both).reshape(-1, 2)
        parts, unseen = [self._between(births)], np.empty(0)
        if inbound:
            moving = self._moving(inbound)
            alive = GOES_ON * np.array([target.chance for target in inbound])
            parts += [self._arrivals(inbound, moving, alive), self._turns(moving)]
            unseen = 1 - alive * self._listed_later(moving)
        links = WindowLinks(*map(np.concatenate, zip(*parts, strict=True)))
        sensed = self.crossings.direction[links.finish]
        links.weight[sensed * links.direction < 0] *= WRONG_DIRECTION

        self.links = links = self._gated(links, births, np.append(leaves, unseen.repeat(2)))
        self.single = births * leaves
        """By crossing and way: the weight of a track that has no other crossing in the window."""
        self.alone = np.append(background.false + self.single.sum(axis=1), unseen)
        """By node: its weight with no link."""
        self.ending = self._ending(links.finish, links.direction, links.pace, links.gaps)
        """By link: the weight of there being none after it."""

    def follows(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The density of the pace of each link b, when it comes after link a."""
        links = self.links
        there = self.crossings.sensor[links.finish[b]]
        centre, scale = self._law(
            there, links.direction[b], links.pace[a], links.gaps[a], links.gaps[b]
        )
        return leap(links.pace[b] - centre, scale)

    def _moving(self, inbound: Sequence[Inbound]) -> _Moving:
        usual = self.background.pace.centre
        return _Moving(
            time=np.array([t.time for t in inbound]),
            x=np.array([t.x for t in inbound]),
            due=np.array([self._index[t.sensor] for t in inbound]),
            direction=np.array([t.direction for t in inbound]),
            pace=np.array([math.log(t.pace) if t.pace else usual for t in inbound]),
            pace_gaps=np.array([t.pace_gaps if t.pace else 0 for t in inbound]),
            gaps=np.array([t.gaps for t in inbound]),
        )

    def _births(self) -> np.ndarray:
        """By crossing and way, the rate of tracks that start there, for all the window shows."""
        time, x, sensor, sensed = self.crossings
        births, (flow, _, usual) = self._new[sensor], self.background
        for way, direction in enumerate((1, -1)):
            behind = np.clip(sensor - direction, 0, len(self._x) - 1)
            centre = usual.centre + np.log(np.abs(x - self._x[behind]) + TINY)
            unlisted = _arrived(time - self._until[behind], centre, usual.scale)
            births[:, way] += flow[way] * np.where(behind == sensor, 1.0, unlisted)
            births[sensed == -direction, way] *= WRONG_DIRECTION
        return births

    def _between(self, births: np.ndarray) -> WindowLinks:
        """The links from one crossing to another, past one sensor at most."""
        time, x, sensor, _ = self.crossings
        steps = np.abs(sensor[:, None] - sensor)
        i, j = np.nonzero((time[:, None] < time) & (steps > 0) & (steps < 3))
        direction, travel = np.sign(sensor[j] - sensor[i]), time[j] - time[i]
        pace, usual = np.log(travel / np.abs(x[j] - x[i])), self.background.pace
        weight = self._seen_first(sensor[i] + direction, sensor[j]) / travel
        first = births[i, (direction < 0).astype(int)] * student(pace - usual.centre, usual.scale)
        gaps = np.abs(self._gaps[sensor[j]] - self._gaps[sensor[i]])
        return WindowLinks(i, j, direction, pace, gaps, weight, first)

    def _arrivals(
        self, inbound: Sequence[Inbound], moving: _Moving, alive: np.ndarray
    ) -> WindowLinks:
        """The links from each inbound target to where it is due, or unless stalled, the next."""
        listed, stalled = self.crossings, np.array([target.stalled for target in inbound])
        steps = (listed.sensor - moving.due[:, None]) * moving.direction[:, None]
        later = listed.time > moving.time[:, None]
        s, j = np.nonzero(later & (steps >= 0) & (steps < 2 - stalled[:, None]))
        target, stalled, there = _Moving(*(a[s] for a in moving)), stalled[s], listed.sensor[j]
        travel = listed.time[j] - target.time
        pace = np.log(travel / np.abs(listed.x[j] - target.x))
        gaps = target.gaps + np.abs(self._gaps[there] - self._gaps[target.due])
        centre, scale = self._law(there, target.direction, target.pace, target.pace_gaps, gaps)
        fit = lingering(pace - centre) * stalled + leap(pace - centre, scale) * ~stalled
        return WindowLinks(
            start=self.count + s,
            finish=j,
            direction=target.direction,
            pace=np.where(stalled, target.pace, pace),
            gaps=np.where(stalled, 2 * target.pace_gaps, gaps),
            weight=alive[s] * self._seen_first(target.due, there) / travel,
            first=fit * self._lane_fit(inbound, s, j),
        )

    def _lane_fit(self, inbound: Sequence[Inbound], s: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Only the deciding sensor's own crossings have known lanes."""
        if not any(target.lanes for target in inbound):
            return np.ones(1)
        alike, is_own = [1.0] * len(self.own), self.crossings.sensor[j] == self._index[0]
        lanes = np.array([target.lanes or alike for target in inbound])
        return np.where(is_own, lanes[s, (j - self.own[0]) * is_own], 1.0)

    def _turns(self, moving: _Moving) -> WindowLinks:
        """A target that the next sensor still awaits may have turned, and crossed this again."""
        listed = self.crossings
        again = (moving.x == 0)[:, None] & (listed.sensor == self._index[0])
        s, j = np.nonzero(again & (listed.time > moving.time[:, None]))
        travel, pace = listed.time[j] - moving.time[s], moving.pace[s]
        fit = student(np.log(travel / np.abs(self._x[moving.due[s]])) - pace, TURN_SCALE)
        direction, gaps = -moving.direction[s], 2 * moving.pace_gaps[s]
        return WindowLinks(self.count + s, j, direction, pace, gaps, TURN / travel, fit)

    def _gated(self, links: WindowLinks, births: np.ndarray, leaves: np.ndarray) -> WindowLinks:
        """A few links out of each node in each way. `leaves` is the weight of having none.

        In a platoon, all targets would pick the same few crossings. So the weights are first
        balanced, as Sinkhorn does, until each crossing is wanted about once.
        """
        most = max(int(math.sqrt(_PAIRS / (len(leaves) // 2))), _FEWEST_LINKS)
        way = links.direction < 0
        leaving, arriving = 2 * links.start + way, 2 * links.finish + way
        if np.bincount(leaving).max(initial=0) <= most:
            return links
        fit = links.first / np.append(births, np.ones(len(leaves) - births.size))[leaving]
        merit, slack = links.weight * fit, births.ravel() + self.background.false
        wanted = np.full(births.size, 1 / sum(self.background.flow))
        for _ in range(_BALANCINGS):
            offers = merit * wanted[arriving]
            free = 1 / (leaves + np.bincount(leaving, offers, len(leaves)))
            wanted = 1 / (slack + np.bincount(arriving, merit * free[leaving], births.size))
        order = np.lexsort((-offers, leaving))
        rank = np.arange(len(order)) - leaving[order].searchsorted(leaving[order])
        return WindowLinks(*(values[order[rank < most]] for values in links))

    def _seen_first(self, due: np.ndarray, sensor: np.ndarray) -> np.ndarray:
        """The chance that a target that is due at one sensor is first seen at that or the next."""
        return (1 - self._miss[sensor]) * np.where(due == sensor, 1.0, self._miss[due])

    def _law(
        self,
        sensor: np.ndarray,
        direction: np.ndarray,
        pace: np.ndarray,
        known: np.ndarray,
        gaps: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The centre and scale of the log pace over `gaps` to a sensor, after one over `known`."""
        usual = self.background.pace
        centre = pace + self._drift[sensor, (direction < 0).astype(int)]
        centre -= usual.reversion * (centre - usual.centre)
        scale = self._spread[sensor] * _WIDENING[known, gaps]
        return np.where(known, centre, usual.centre), np.where(known, scale, usual.scale)

    def _listed_later(self, targets: _Moving) -> np.ndarray:
        """The chance that a target shows in the list of the sensor it is due at, or the next."""
        seen, unseen = np.zeros(len(targets.due)), np.ones(len(targets.due))
        for step in (0, 1):
            wanted = targets.due + step * targets.direction
            sensor = np.clip(wanted, 0, len(self._x) - 1)
            centre, scale = self._law(
                sensor, targets.direction, targets.pace, targets.pace_gaps, targets.gaps + step
            )
            centre += np.log(np.abs(self._x[sensor] - targets.x) + TINY)
            listed = _arrived(self._until[sensor] - targets.time, centre, scale)
            seen += unseen * (1 - self._miss[sensor]) * (listed * (sensor == wanted))
            unseen *= self._miss[sensor]
        return seen

    def _ending(
        self, crossing: np.ndarray, direction: np.ndarray, pace: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """The chance that the window shows nothing of a target after this crossing."""
        time, x, sensor, _ = (values[crossing] for values in self.crossings)
        gaps = np.ones(len(crossing), int)
        leaving = _Moving(time, x, sensor + direction, direction, pace, known, gaps)
        return 1 - GOES_ON * self._listed_later(leaving)


def _arrived(elapsed: np.ndarray, centre: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """As `Arrival.by`."""
    z = (np.log(np.maximum(elapsed, TINY)) - centre) / scale
    w = z / np.sqrt(4 + z * z)
    return 0.5 + 0.25 * w * (3 - w * w)
