"""Looking ahead: belief propagation over what a sensor and its neighbours have yet to settle.

The graph is that of links.py, in small. Its nodes are the crossings in the window and the targets
that are on their way into it. A link joins two nodes, each node has at most one link in and one
out, and two links in a row are weighed by the change of pace between them. What lies outside the
window is taken as a steady flow: a track may start at no cost wherever its last crossing could not
have been seen, and end wherever its next one could not.

Belief propagation is certain even of a toss-up between two targets. So its answer is then tested
against the ways in which each two crossings could be exchanged, and that gives the confidence.

It is written with numpy, as a sensor must not load numba.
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
    Pace,
    leap,
    lingering,
    student,
    widening,
)

_PAIRS = 60_000  # of links in a row, that a window may have
_FEWEST_LINKS = 6  # out of one node in one direction
_ROUNDS = 20
_BALANCINGS = 12
_RIVALS = 6  # later crossings that one is tested against
_TINY = 1e-100
_GAPS = np.maximum(np.arange(32), 1)
_WIDENING = widening(_GAPS[:, None], _GAPS)


class SensorWindow(NamedTuple):
    """A sensor that has said what it saw. Pairs are by way: toward higher x, and toward lower."""

    gaps: int  # from the deciding sensor, with a sign
    x: float  # likewise
    times: Sequence[float]
    directions: Sequence[int]  # empty if it cannot tell
    until: float  # its list is complete up to here
    spread: float
    miss: float
    drift: tuple[float, float]  # of log pace, on the leg that ends here
    new: tuple[float, float]  # tracks that start here, a second


class Inbound(NamedTuple):
    """A target that one of the stations awaits."""

    time: float  # of its last crossing
    x: float  # where that was
    gaps: int  # from there to the station
    sensor: int  # its `SensorWindow.gaps`
    direction: int
    pace: float | None
    pace_gaps: int
    chance: float
    stalled: bool = False  # long overdue
    lanes: Sequence[float] = ()  # how well it fits each of the deciding sensor's crossings


class Background(NamedTuple):
    flow: tuple[float, float]  # targets a second, by way
    false: float  # triggers a second
    pace: Pace


class Cause(NamedTuple):
    """One explanation of a crossing of the deciding sensor."""

    chance: float
    direction: int  # 0 for a false trigger
    source: int | None = None  # which of the sources made it; or else
    last: float | None = None  # when a neighbour saw its maker. With neither, it starts a track


class _Nodes(NamedTuple):
    """Arrays: first the crossings, and then the sources."""

    time: np.ndarray
    x: np.ndarray
    sensor: np.ndarray  # where it is, or where it is awaited; an index
    direction: np.ndarray


class _Links(NamedTuple):
    start: np.ndarray
    finish: np.ndarray
    direction: np.ndarray
    pace: np.ndarray  # a logarithm: what the next link is predicted from
    gaps: np.ndarray  # over which that was measured; 0 if it was not
    weight: np.ndarray  # by itself
    first: np.ndarray  # and if no link comes before it


class _Beliefs(NamedTuple):
    chance: np.ndarray  # by link
    first: np.ndarray  # by link: its weight as a track's first
    total: np.ndarray  # by node: the sum of the weights of all that may happen there
    behind: np.ndarray  # by link: its weight, summed over what may come before it
    onward: np.ndarray  # and after it


class AssociationWindow:
    def __init__(
        self, sensors: Sequence[SensorWindow], sources: Sequence[Inbound], traffic: Background
    ) -> None:
        """The stations are in order of x."""
        self._sources, self._traffic = sources, traffic
        self._gaps, self._x, self._until, self._spread, self._miss, self._drift, self._new = (
            np.array([getattr(sensor, name) for sensor in sensors])
            for name in ("gaps", "x", "until", "spread", "miss", "drift", "new")
        )
        index = {sensor.gaps: number for number, sensor in enumerate(sensors)}
        rows = [
            (time, sensor.x, number, sensor.directions[n] if sensor.directions else 0)
            for number, sensor in enumerate(sensors)
            for n, time in enumerate(sensor.times)
        ]
        self._count, self._here = len(rows), index[0]
        rows += [(s.time, s.x, index[s.sensor], s.direction) for s in sources]
        self._nodes = _Nodes(*map(np.array, zip(*rows, strict=True)))
        self._own = np.flatnonzero(self._nodes.sensor[: self._count] == self._here)
        self._most = max(int(math.sqrt(_PAIRS / len(rows))), _FEWEST_LINKS)

    def causes(self, most: int) -> list[tuple[list[Cause], float]]:
        """For the deciding sensor's first `most` crossings: the causes, and the trust in them."""
        nodes, count = self._nodes, self._count
        births = self._births()
        parts, unseen = [self._between(births)], np.empty(0)
        if self._sources:
            arrivals, unseen = self._arrivals()
            parts += arrivals
        links = _Links(*map(np.concatenate, zip(*parts, strict=True)))
        links.weight[nodes.direction[links.finish] * links.direction < 0] *= WRONG_DIRECTION
        both, usual = np.arange(2 * count), np.full(2 * count, self._traffic.pace.centre)
        leaves = self._ending(both // 2, 1 - 2 * (both % 2), usual, 0 * both).reshape(count, 2)
        unpaced = births * leaves
        links = self._likeliest(links, births, np.append(leaves, unseen.repeat(2)))
        alone = np.append(self._traffic.false + unpaced.sum(axis=1), unseen)
        ending = self._ending(links.finish, links.direction, links.pace, links.gaps)
        beliefs = _propagated(links, self._pairs(links), alone, ending)
        chance, first, total = beliefs.chance, beliefs.first, beliefs.total
        trust = self._trust(links, beliefs, alone, ending, self._own[: most + _RIVALS])
        found = []
        for node in self._own[:most].tolist():
            causes = [Cause(self._traffic.false / total[node], 0)]
            for way, direction in enumerate((1, -1)):
                out = first[(links.start == node) & (links.direction == direction)].sum()
                causes.append(Cause((unpaced[node, way] + out) / total[node], direction))
            for e in np.flatnonzero((links.finish == node) & (chance > 1e-4)).tolist():
                start, cause = int(links.start[e]), Cause(chance[e], int(links.direction[e]))
                if start < count:
                    causes.append(cause._replace(last=nodes.time[start]))
                else:
                    causes.append(cause._replace(source=start - count))
            found.append(causes)
        return list(zip(found, trust.tolist(), strict=False))

    def _trust(
        self,
        links: _Links,
        beliefs: _Beliefs,
        alone: np.ndarray,
        ending: np.ndarray,
        own: np.ndarray,
    ) -> np.ndarray:
        """For each of these crossings, the chance that it has not taken another one's maker.

        Each has a head and a tail: the nodes before and after it, if any. `score[p, j, q]` is the
        weight of a track from the head of p, through crossing j, to the tail of q.
        """
        size = len(ending)
        if not size:
            return np.ones(len(own))
        # `size` stands for a link that does not exist, and -1 for no node.
        into, out_of = np.full((2, len(alone) + 1, len(own)), size)
        heads, tails = np.full((2, len(own)), -1)
        for table, ends, near, far in (
            (into, heads, links.finish, links.start),
            (out_of, tails, links.start, links.finish),
        ):
            e = np.flatnonzero((near >= own[0]) & (near <= own[-1]))
            table[far[e], near[e] - own[0]] = e
            e = e[beliefs.chance[e] > 0.3]
            e = e[np.argsort(beliefs.chance[e], kind="stable")]
            ends[near[e] - own[0]] = far[e]
        a, b = into[heads][:, :, None], out_of[tails].T[None]
        behind, onward = (np.append(links.weight * side, 0.0) for side in beliefs[3:])
        i, j = a % size, b % size
        score = behind[a] * onward[b] * self._follows(links, i, j)
        score *= links.direction[i] == links.direction[j]
        score = np.where((heads < 0)[:, None, None], links.first[j] * onward[b], score)
        ended = np.where(
            (heads < 0)[:, None, None], alone[own][None, :, None], behind[a] * ending[i]
        )
        score = np.where(tails < 0, ended, score)
        j, k = np.indices((len(own), len(own)))
        kept = score[j, j, j] * score[k, k, k] + score[j, j, k] * score[k, k, j]
        swapped = score[k, j, k] * score[j, k, j] + score[k, j, j] * score[j, k, k]
        rivals = (heads[j] != heads[k]) & (kept > 0)
        return 1 / (1 + (swapped * rivals / (kept + _TINY)).sum(axis=1))

    def _births(self) -> np.ndarray:
        """By crossing and way, the rate of tracks that start there, for all the window shows."""
        time, x, sensor, sensed = (values[: self._count] for values in self._nodes)
        births = self._new[sensor]
        for way, direction in enumerate((1, -1)):
            behind = np.clip(sensor - direction, 0, len(self._x) - 1)
            centre = self._traffic.pace.centre + np.log(np.abs(x - self._x[behind]) + _TINY)
            unlisted = _by(time - self._until[behind], centre, self._traffic.pace.scale)
            births[:, way] += self._traffic.flow[way] * np.where(behind == sensor, 1.0, unlisted)
            births[sensed == -direction, way] *= WRONG_DIRECTION
        return births

    def _between(self, births: np.ndarray) -> _Links:
        """The links from one crossing to another."""
        time, x, sensor, _ = (values[: self._count] for values in self._nodes)
        steps = np.abs(sensor[:, None] - sensor)
        i, j = np.nonzero((time[:, None] < time) & (steps > 0) & (steps < 3))
        direction, travel = np.sign(sensor[j] - sensor[i]), time[j] - time[i]
        pace, usual = np.log(travel / np.abs(x[j] - x[i])), self._traffic.pace
        weight = self._seen(sensor[i] + direction, sensor[j]) / travel
        fit = student(pace - usual.centre, usual.scale)
        way = (direction < 0).astype(int)
        gaps = np.abs(self._gaps[sensor[j]] - self._gaps[sensor[i]])
        return _Links(i, j, direction, pace, gaps, weight, births[i, way] * fit)

    def _arrivals(self) -> tuple[list[_Links], np.ndarray]:
        """The links from the sources, and by source the weight of making no crossing at all."""
        nodes, count, usual = self._nodes, self._count, self._traffic.pace
        time, x, awaited, direction = (values[count:] for values in nodes)
        pace, known, passed, chance, stalled = map(
            np.array,
            zip(
                *(
                    (math.log(s.pace), s.pace_gaps, s.gaps, s.chance * GOES_ON, s.stalled)
                    if s.pace
                    else (usual.centre, 0, s.gaps, s.chance * GOES_ON, s.stalled)
                    for s in self._sources
                ),
                strict=True,
            ),
        )
        later = nodes.time[:count] > time[:, None]
        steps = (nodes.sensor[:count] - awaited[:, None]) * direction[:, None]
        s, j = np.nonzero(later & (steps >= 0) & (steps < 2 - stalled[:, None]))
        there, travel = nodes.sensor[j], nodes.time[j] - time[s]
        new = np.log(travel / np.abs(nodes.x[j] - x[s]))
        gaps = passed[s] + np.abs(self._gaps[there] - self._gaps[awaited[s]])
        centre, scale = self._law(there, direction[s], pace[s], known[s], gaps)
        fit = leap(new - centre, scale) * ~stalled[s] + lingering(new - centre) * stalled[s]
        if any(source.lanes for source in self._sources):
            alike, mine = [1.0] * len(self._own), there == self._here
            lanes = np.array([source.lanes or alike for source in self._sources])
            fit = fit * np.where(mine, lanes[s, (j - self._own[0]) * mine], 1.0)
        weight = chance[s] * self._seen(awaited[s], there) / travel
        new, gaps = np.where(stalled[s], pace[s], new), np.where(stalled[s], 2 * known[s], gaps)
        links = _Links(count + s, j, direction[s], new, gaps, weight, fit)
        # A target that the next sensor still awaits may have turned, and crossed this one again.
        s, j = np.nonzero(later & (x == 0)[:, None] & (nodes.sensor[:count] == self._here))
        travel = nodes.time[j] - time[s]
        fit = student(np.log(travel / np.abs(self._x[awaited[s]])) - pace[s], TURN_SCALE)
        turns = _Links(count + s, j, -direction[s], pace[s], 2 * known[s], TURN / travel, fit)
        seen = self._arriving(awaited, direction, time, x, pace, known, passed)
        unseen = 1 - chance * seen
        return [links, turns], unseen

    def _likeliest(self, links: _Links, births: np.ndarray, leaves: np.ndarray) -> _Links:
        """A few links out of each node in each way. `leaves` is the weight of having none.

        In a bunch, all targets would pick the same few crossings. So the weights are first
        balanced, as Sinkhorn does, until each crossing is wanted about once.
        """
        way = links.direction < 0
        leaving, arriving = 2 * links.start + way, 2 * links.finish + way
        if np.bincount(leaving).max(initial=0) <= self._most:
            return links
        fit = links.first / np.append(births, np.ones(len(leaves) - births.size))[leaving]
        merit, slack = links.weight * fit, births.ravel() + self._traffic.false
        wanted = np.full(births.size, 1 / sum(self._traffic.flow))
        for _ in range(_BALANCINGS):
            offers = merit * wanted[arriving]
            free = 1 / (leaves + np.bincount(leaving, offers, len(leaves)))
            wanted = 1 / (slack + np.bincount(arriving, merit * free[leaving], births.size))
        order = np.lexsort((-offers, leaving))
        rank = np.arange(len(order)) - leaving[order].searchsorted(leaving[order])
        return _Links(*(values[order[rank < self._most]] for values in links))

    def _seen(self, due: np.ndarray, sensor: np.ndarray) -> np.ndarray:
        """The chance that a target that is due at one station is first seen at that or the next."""
        return (1 - self._miss[sensor]) * np.where(due == sensor, 1.0, self._miss[due])

    def _law(
        self,
        sensor: np.ndarray,
        direction: np.ndarray,
        pace: np.ndarray,
        known: np.ndarray,
        gaps: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The centre and scale of the log pace over `gaps` to a station, after one over `known`."""
        usual = self._traffic.pace
        centre = pace + self._drift[sensor, (direction < 0).astype(int)]
        centre -= usual.reversion * (centre - usual.centre)
        scale = self._spread[sensor] * _WIDENING[known, gaps]
        return np.where(known, centre, usual.centre), np.where(known, scale, usual.scale)

    def _arriving(
        self,
        due: np.ndarray,
        direction: np.ndarray,
        time: np.ndarray,
        x: np.ndarray,
        pace: np.ndarray,
        known: np.ndarray,
        gaps: np.ndarray,
    ) -> np.ndarray:
        """The chance that a target shows in the list of the station it is due at, or the next."""
        seen, unseen = np.zeros(len(due)), np.ones(len(due))
        for step in (0, 1):
            wanted = due + step * direction
            sensor = np.clip(wanted, 0, len(self._x) - 1)
            centre, scale = self._law(sensor, direction, pace, known, gaps + step)
            centre += np.log(np.abs(self._x[sensor] - x) + _TINY)
            listed = _by(self._until[sensor] - time, centre, scale) * (sensor == wanted)
            seen += unseen * (1 - self._miss[sensor]) * listed
            unseen *= self._miss[sensor]
        return seen

    def _ending(
        self, node: np.ndarray, direction: np.ndarray, pace: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """The chance that the window shows nothing of a target after this crossing."""
        time, x, sensor, _ = (values[node] for values in self._nodes)
        gaps = np.ones(len(node), int)
        return 1 - GOES_ON * self._arriving(
            sensor + direction, direction, time, x, pace, known, gaps
        )

    def _pairs(self, links: _Links) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every two links in a row, with the density of the second's pace."""
        leaving = 2 * links.start + (links.direction < 0)
        order = np.argsort(leaving, kind="stable")
        arriving = 2 * links.finish + (links.direction < 0)
        low, high = (leaving[order].searchsorted(arriving, side) for side in ("left", "right"))
        a = np.repeat(np.arange(len(low)), high - low)
        b = order[np.arange(len(a)) + np.repeat(high - np.cumsum(high - low), high - low)]
        return a, b, self._follows(links, a, b)

    def _follows(self, links: _Links, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        there = self._nodes.sensor[links.finish[b]]
        centre, scale = self._law(
            there, links.direction[b], links.pace[a], links.gaps[a], links.gaps[b]
        )
        return leap(links.pace[b] - centre, scale)


def _by(elapsed: np.ndarray, centre: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """As `Arrival.by`."""
    z = (np.log(np.maximum(elapsed, _TINY)) - centre) / scale
    w = z / np.sqrt(4 + z * z)
    return 0.5 + 0.25 * w * (3 - w * w)


def _propagated(
    links: _Links,
    pairs: tuple[np.ndarray, np.ndarray, np.ndarray],
    alone: np.ndarray,
    ending: np.ndarray,
) -> _Beliefs:
    """`alone` is a node's weight with no link, and `ending` a link's with none after it."""
    a, b, fit = pairs
    start, finish, size, nodes = links.start, links.finish, len(ending), len(alone)
    forward, backward = np.zeros(size), np.zeros(size)
    weight = links.weight
    for _ in range(_ROUNDS):
        behind = links.first + np.bincount(b, forward[a] * fit, size)
        out = behind * backward
        rest = alone + np.bincount(finish, forward * ending, nodes)
        others = rest[start] + np.maximum(np.bincount(start, out, nodes)[start] - out, 0.0)
        forward = weight * behind / others
        onward = ending + np.bincount(a, backward[b] * fit, size)
        into = forward * onward
        rest = alone + np.bincount(start, links.first * backward, nodes)
        total = np.bincount(finish, into, nodes)
        others = rest[finish] + np.maximum(total[finish] - into, 0.0)
        backward = weight * onward / others
    total = total + rest
    return _Beliefs(into / total[finish], links.first * backward, total, behind, onward)
