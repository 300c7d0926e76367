"""Belief propagation over the links between crossings, compiled by numba.

A link says that one target made two crossings in a row. Each crossing has at most one link in and
one out, and its factor weighs that pair by the change of pace between them. With no link in it
starts a track, with none out it ends one, and with neither it is a false trigger. All links run
forward in time, so sweeps in order of time serve both directions of travel alike.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

SPAN, BINS = 24.0, 960  # tabulated densities cover this many scales on each side
UNUSUAL = 1.5  # paces further than this from the usual one are treated alike
_WINDOW = 48  # the latest crossings of a sensor that a link may start from
_MOST_LINKS = 12  # into one crossing
_FAINT = 3e-4  # of a crossing's best link, below which one is not worth keeping
_OPEN_MIND = 0.05  # weight of a fresh look, beside the last round's beliefs

# Without checks for division by zero, numba can drop the reference counting from inner loops.
compiled = njit(cache=True, error_model="numpy")
inlined = njit(cache=True, error_model="numpy", forceinline=True)


class Log(NamedTuple):
    time: np.ndarray  # in order
    sensor: np.ndarray  # numbered along the corridor
    x: np.ndarray  # by sensor


class Habits(NamedTuple):
    """How a target's next change of pace depends on its pace now."""

    usual: float
    reversion: float  # share of its difference from the usual pace that a target loses
    unsteadiness: float  # growth of log spread with pace


class Model(NamedTuple):
    """Arrays by sensor, and then by way: 0 toward higher x, 1 toward lower. Rates are per second.

    A pace is the logarithm of seconds for each metre.
    """

    miss: np.ndarray
    false: np.ndarray
    birth: np.ndarray
    end: np.ndarray  # chance that a track goes no further
    drift: np.ndarray  # mean change of pace
    spread: np.ndarray  # scale of that change
    habits: Habits
    first_centre: float
    first_scale: float
    shapes: np.ndarray  # densities: learned for a change between single gaps, and Student's t
    widening: np.ndarray  # by the gaps of two links


class Links(NamedTuple):
    """In order of their later crossing; those into crossing j start at `into[j]`."""

    into: np.ndarray
    source: np.ndarray
    step: np.ndarray  # sensors advanced, with a sign
    pace: np.ndarray
    centre: np.ndarray  # of the next link's pace
    sharpness: np.ndarray  # one over its scale
    birth: np.ndarray  # weight of being a track's first link
    weight: np.ndarray


class Messages(NamedTuple):
    """The odds for each link, its own weight included, from its earlier and its later crossing."""

    forward: np.ndarray
    backward: np.ndarray
    outgoing: np.ndarray  # links in order of source; those from crossing i start at `out_of[i]`
    out_of: np.ndarray
    most_out: int


@inlined
def density(shapes: np.ndarray, shape: int, z: float) -> float:
    return shapes[shape, int(min(max((z + SPAN) * (BINS / (2 * SPAN)), 0.0), BINS - 1.0))]


@inlined
def foresee(pace: float, drift: float, spread: float, habits: Habits) -> tuple[float, float]:
    """The centre of the next pace, and one over its scale."""
    unusual = min(max(pace - habits.usual, -UNUSUAL), UNUSUAL)
    sharpness = math.exp(-habits.unsteadiness * unusual) / spread
    return pace + drift - habits.reversion * unusual, sharpness


@inlined
def _turn(
    shapes: np.ndarray, widening: np.ndarray, before: int, after: int, change: float, sharp: float
) -> float:
    """The density of a change of pace between links that advance by `before` and `after`."""
    sharp /= widening[abs(before), abs(after)]
    return (before * after > 0) * sharp * density(shapes, int(before * after > 1), change * sharp)


@inlined
def _sum(values: np.ndarray, low: int, high: int) -> float:
    total = 0.0
    for index in range(low, high):
        total += values[index]
    return total


@compiled
def propose(log: Log, model: Model, old: Links, believed: np.ndarray, peak: float) -> Links:
    """The plausible links into each crossing, judged by where each earlier one was heading.

    `peak` bounds the density of any pace.
    """
    time, sensor, x = log
    shapes, widening, miss = model.shapes, model.widening, model.miss
    count, room = len(time), len(time) * _MOST_LINKS
    into = np.full(count + 1, 0)
    source, step = np.empty(room, np.int32), np.empty(room, np.int8)
    pace, centre = np.empty(room, np.float32), np.empty(room, np.float32)
    sharpness, birth = np.empty(room, np.float32), np.empty(room, np.float32)
    weight, chance = np.empty(room), np.empty(room)
    unlinked = np.empty(count)  # times a birth rate, the chance that a crossing starts a track
    latest, previous = np.full(len(x), -1), np.empty(count, np.int64)
    for j in range(count):
        k, low = sensor[j], into[j]
        high, best, floor, weakest = low, 0.0, 0.0, low
        for code in range(2 * (len(widening) - 1)):
            way, sign = code % 2, 1 - 2 * (code % 2)
            advance = sign * (1 + code // 2)
            if not 0 <= k - advance < len(x):
                continue
            unseen = 1 - miss[k]
            for between in range(k - advance + sign, k, sign):
                unseen *= miss[between]
            distance, i = abs(x[k] - x[k - advance]), latest[k - advance]
            for _ in range(_WINDOW):
                if i < 0 or unseen * peak < floor * (time[j] - time[i]):
                    break
                this, travel, i = i, time[j] - time[i], previous[i]
                if travel <= 0:
                    continue
                p = math.log(travel / distance)
                first = density(shapes, 1, (p - model.first_centre) / model.first_scale)
                first *= model.birth[k - advance, way] / model.first_scale
                score = first * unlinked[this]
                for a in range(into[this], into[this + 1]):
                    turn = _turn(shapes, widening, step[a], advance, p - centre[a], sharpness[a])
                    score += chance[a] * turn
                score *= unseen / travel
                if score <= floor:
                    continue
                slot = weakest if high - low == _MOST_LINKS else high
                high = max(high, slot + 1)
                source[slot], step[slot], pace[slot] = this, advance, p
                birth[slot], weight[slot], chance[slot] = first, unseen / travel, score
                best = max(best, score)
                floor = _FAINT * best
                if high - low == _MOST_LINKS:
                    for other in range(low, high):
                        weakest = other if chance[other] < chance[weakest] else weakest
                    floor = max(floor, chance[weakest])
        total = model.false[k] + model.birth[k, 0] + model.birth[k, 1] + _sum(chance, low, high)
        open_mind = 1 + _OPEN_MIND - min(1.0, _sum(believed, old.into[j], old.into[j + 1]))
        unlinked[j], e = open_mind / total, low
        for slot in range(low, high):
            if chance[slot] < _FAINT * best:
                continue
            source[e], step[e], pace[e] = source[slot], step[slot], pace[slot]
            birth[e], weight[e], chance[e] = birth[slot], weight[slot], chance[slot] * unlinked[j]
            for a in range(old.into[j], old.into[j + 1]):
                if old.source[a] == source[e]:
                    chance[e] += believed[a]
            drift = model.drift[k, int(step[e] < 0)]
            centre[e], sharpness[e] = foresee(pace[e], drift, model.spread[k], model.habits)
            e += 1
        into[j + 1] = e
        previous[j], latest[k] = latest[k], j
    n = into[count]
    return Links(
        into, source[:n], step[:n], pace[:n], centre[:n], sharpness[:n], birth[:n], weight[:n]
    )


@compiled
def sweep(log: Log, model: Model, links: Links, messages: Messages, times: int) -> None:
    """Updates every message, from first crossing to last and back, this many times."""
    into, _, step, pace, centre, sharpness, birth, weight = links
    forward, backward, outgoing, out_of, most_out = messages
    shapes, widening, sensor, end, false = (
        model.shapes,
        model.widening,
        log.sensor,
        model.end,
        model.false,
    )
    count = len(sensor)
    onward, behind = np.empty(_MOST_LINKS), np.empty(most_out)
    for turn in range(2 * times):
        for visit in range(count):
            i = count - 1 - visit if turn % 2 else visit
            k, low, high, first, last = sensor[i], into[i], into[i + 1], out_of[i], out_of[i + 1]
            # Each link's weight summed over what may lie on this crossing's other side.
            without_in = without_out = false[k]
            for a in range(low, high):
                onward[a - low] = end[k, int(step[a] < 0)]
                without_out += forward[a] * onward[a - low]
            with_in = with_out = 0.0
            for place in range(first, last):
                b = outgoing[place]
                total = float(birth[b])
                without_in += total * backward[b]
                for a in range(low, high):
                    pair = _turn(
                        shapes, widening, step[a], step[b], pace[b] - centre[a], sharpness[a]
                    )
                    total += forward[a] * pair
                    onward[a - low] += pair * backward[b]
                behind[place - first] = total
                with_out += total * backward[b]
            for a in range(low, high):
                with_in += forward[a] * onward[a - low]
            for place in range(first, last):
                b, total = outgoing[place], behind[place - first]
                others = without_out + max(with_out - total * backward[b], 0.0)
                forward[b] = weight[b] * total / others
            for a in range(low, high):
                others = without_in + max(with_in - forward[a] * onward[a - low], 0.0)
                backward[a] = weight[a] * onward[a - low] / others


class Roles(NamedTuple):
    """The chances of what happens at the crossings."""

    false: np.ndarray  # by crossing
    first: np.ndarray  # by link: that it starts a track
    last: np.ndarray
    before: np.ndarray  # likely pairs of links that meet at a crossing
    after: np.ndarray
    pair: np.ndarray


@compiled
def roles(log: Log, model: Model, links: Links, messages: Messages, least: float) -> Roles:
    """Pairs of links with less than the `least` chance are left out."""
    into, _, step, pace, centre, sharpness, birth, _ = links
    forward, backward, outgoing, out_of, most_out = messages
    shapes, widening, count = model.shapes, model.widening, len(log.time)
    false, first, last = np.empty(count), np.empty(len(step)), np.empty(len(step))
    room, n = int(count / least) + 1, 0
    before, after, pair = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
    joint = np.empty((_MOST_LINKS, most_out))
    for i in range(count):
        k, low, leaving = log.sensor[i], into[i], outgoing[out_of[i] : out_of[i + 1]]
        total = model.false[k]
        for b in leaving:
            first[b] = birth[b] * backward[b]
            total += first[b]
        for a in range(low, into[i + 1]):
            last[a] = forward[a] * model.end[k, int(step[a] < 0)]
            total += last[a]
            for place, b in enumerate(leaving):
                turn = _turn(shapes, widening, step[a], step[b], pace[b] - centre[a], sharpness[a])
                joint[a - low, place] = forward[a] * turn * backward[b]
                total += joint[a - low, place]
        false[i] = model.false[k] / total
        for b in leaving:
            first[b] /= total
        for a in range(low, into[i + 1]):
            last[a] /= total
            for place, b in enumerate(leaving):
                if joint[a - low, place] > least * total:
                    before[n], after[n], pair[n] = a, b, joint[a - low, place] / total
                    n += 1
    return Roles(false, first, last, before[:n], after[:n], pair[:n])


class Chains(NamedTuple):
    """Each crossing's neighbours in its track, or -1."""

    before: np.ndarray
    after: np.ndarray


@compiled
def chain(links: Links, ranked: np.ndarray, ends: np.ndarray) -> Chains:
    """Takes the `ranked` links in turn, as far as they fit together."""
    count = len(links.into) - 1
    before, after, way = np.full(count, -1), np.full(count, -1), np.full(count, 0)
    for e in ranked:
        i, j, sign = links.source[e], ends[e], 1 if links.step[e] > 0 else -1
        if after[i] < 0 and before[j] < 0 and way[i] != -sign and way[j] != -sign:
            after[i], before[j] = j, i
            way[i] = way[j] = sign
    return Chains(before, after)
