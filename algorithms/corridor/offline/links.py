"""Belief propagation over the links between crossings: the first draft of the offline tracks.

A link says that one target made two crossings in a row. Each crossing has at most one link in and
one out, and its factor weighs that pair by the change of pace between them. With no link in it
starts a track, with none out it ends one, and with neither it is a false trigger. All links run
forward in time, so sweeps in order of time serve both directions of travel alike.

Each link has two messages, which are odds. For a link b out of a crossing, with links a into it:

    behind(b)  = birth(b) + sum over a of forward(a) * follows(a, b)
    others(b)  = weight of no link out + sum over the other links c of behind(c) * backward(c)
    forward(b) = weight(b) * behind(b) / others(b)

and `backward` is its mirror image. The odds for the link are forward * backward / weight. This is
the sum-product rule; for plain matchings see Williams and Lau, "Approximate Evaluation of Marginal
Association Probabilities with Belief Propagation".
"""

from typing import NamedTuple

import numpy as np

from onehop.algorithms.compiling import compiled, lean_inlined
from onehop.algorithms.corridor.log import CrossingLog
from onehop.algorithms.corridor.motion import widening
from onehop.algorithms.corridor.offline.rates import Rates
from onehop.algorithms.corridor.offline.track import MOST_GAPS, StructRow, density

UNUSUAL = 1.5  # paces further than this from the usual one are treated alike
MOST_LINKS = 12  # into one crossing
WIDENING = np.array(
    [[widening(a or 1, b or 1) for b in range(MOST_GAPS + 1)] for a in range(MOST_GAPS + 1)]
)
"""Of the scale of a change of pace, by the gaps of the links before and after it."""
LINK = np.dtype(
    [
        ("source", "i4"),  # the earlier crossing
        ("step", "i4"),  # places advanced, with a sign
        ("pace", "f4"),
        ("centre", "f4"),  # of the next link's pace
        ("sharpness", "f4"),  # one over its scale
        ("birth", "f4"),  # weight of being a track's first link
        ("weight", "f8"),  # of the link by itself
    ]
)


class PaceEffects(NamedTuple):
    """How a target's next change of pace depends on its pace now."""

    usual: float
    reversion: float  # share of its difference from the usual pace that a target loses
    scale_by_pace: float  # growth of log spread with pace


class LinkModel(NamedTuple):
    """A pace is the logarithm of seconds for each metre. It depends on the last one alone."""

    rates: Rates
    drift: np.ndarray  # mean change of pace, by place and way
    spread: np.ndarray  # scale of that change, by place
    pace_effects: PaceEffects
    first_centre: float
    first_scale: float
    shapes: np.ndarray  # densities: learned for a change between single gaps, and Student's t


class CandidateLinks(NamedTuple):
    """Each LINK in order of its later crossing; those into crossing j start at `into[j]`."""

    into: np.ndarray
    each: np.ndarray


class Messages(NamedTuple):
    """The odds for each link, its own weight included, from its earlier and its later crossing."""

    forward: np.ndarray
    backward: np.ndarray
    outgoing: np.ndarray  # links in order of source; those from crossing i start at `out_of[i]`
    out_of: np.ndarray
    most_out: int


@lean_inlined
def follows(shapes: np.ndarray, link: StructRow, step: int, pace: float) -> float:
    """The density of the pace of a link that advances by `step`, when it comes after `link`."""
    sharpness = link.sharpness / WIDENING[abs(link.step), abs(step)]
    chance = density(shapes, int(link.step * step > 1), (pace - link.centre) * sharpness)
    return (link.step * step > 0) * sharpness * chance


@compiled
def sweep(
    log: CrossingLog, model: LinkModel, links: CandidateLinks, messages: Messages, times: int
) -> None:
    """Updates every message, from first crossing to last and back, this many times."""
    count, onward, behind = len(log.time), np.empty(MOST_LINKS), np.empty(messages.most_out)
    for turn in range(2 * times):
        for visit in range(count):
            i = count - 1 - visit if turn % 2 else visit
            _update(log.place[i], model, links, messages, i, onward, behind)


@lean_inlined
def _update(
    place: int,
    model: LinkModel,
    links: CandidateLinks,
    messages: Messages,
    i: int,
    onward: np.ndarray,
    behind: np.ndarray,
) -> None:
    """The messages that leave crossing `i`. `onward` and `behind` are room to work in."""
    each, forward, backward = links.each, messages.forward, messages.backward
    entering, first_out = range(links.into[i], links.into[i + 1]), messages.out_of[i]
    leaving = range(messages.out_of[i + 1] - first_out)
    no_link_in = no_link_out = model.rates.false[place]
    for m, a in enumerate(entering):
        onward[m] = model.rates.end[place, int(each[a].step < 0)]
        no_link_out += forward[a] * onward[m]
    linked_in = linked_out = 0.0
    for n in leaving:
        b = messages.outgoing[first_out + n]
        behind[n] = each[b].birth
        no_link_in += behind[n] * backward[b]
        for m, a in enumerate(entering):
            pair = follows(model.shapes, each[a], each[b].step, each[b].pace)
            behind[n] += forward[a] * pair
            onward[m] += pair * backward[b]
        linked_out += behind[n] * backward[b]
    for m, a in enumerate(entering):
        linked_in += forward[a] * onward[m]
    for n in leaving:
        b = messages.outgoing[first_out + n]
        others = no_link_out + max(linked_out - behind[n] * backward[b], 0.0)
        forward[b] = each[b].weight * behind[n] / others
    for m, a in enumerate(entering):
        others = no_link_in + max(linked_in - forward[a] * onward[m], 0.0)
        backward[a] = each[a].weight * onward[m] / others


class Roles(NamedTuple):
    """The chances of what happens at the crossings."""

    false: np.ndarray  # by crossing
    first: np.ndarray  # by link: that it starts a track
    last: np.ndarray
    before: np.ndarray  # likely pairs of links that meet at a crossing
    after: np.ndarray
    pair: np.ndarray


@compiled
def roles(
    log: CrossingLog, model: LinkModel, links: CandidateLinks, messages: Messages, least: float
) -> Roles:
    """Pairs of links with less than the `least` chance are left out."""
    into, each = links
    forward, backward, outgoing, out_of, most_out = messages
    shapes, rates, count = model.shapes, model.rates, len(log.time)
    false, first, last = np.empty(count), np.empty(len(each)), np.empty(len(each))
    room, n = int(count / least) + 1, 0
    before, after, pair = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
    joint = np.empty((MOST_LINKS, most_out))
    for i in range(count):
        k, low, leaving = log.place[i], into[i], outgoing[out_of[i] : out_of[i + 1]]
        total = rates.false[k]
        for b in leaving:
            first[b] = each[b].birth * backward[b]
            total += first[b]
        for a in range(low, into[i + 1]):
            last[a] = forward[a] * rates.end[k, int(each[a].step < 0)]
            total += last[a]
            for place, b in enumerate(leaving):
                turn = follows(shapes, each[a], each[b].step, each[b].pace)
                joint[a - low, place] = forward[a] * turn * backward[b]
                total += joint[a - low, place]
        false[i] = rates.false[k] / total
        for b in leaving:
            first[b] /= total
        for a in range(low, into[i + 1]):
            last[a] /= total
            for place, b in enumerate(leaving):
                if joint[a - low, place] > least * total:
                    before[n], after[n], pair[n] = a, b, joint[a - low, place] / total
                    n += 1
    return Roles(false, first, last, before[:n], after[:n], pair[:n])


@compiled
def chain(links: CandidateLinks, ranked: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Takes the `ranked` links in turn, as far as they fit; gives each crossing's predecessor."""
    count = len(links.into) - 1
    before, after, way = np.full(count, -1), np.full(count, -1), np.full(count, 0)
    for e in ranked:
        i, j, sign = links.each[e].source, ends[e], 1 if links.each[e].step > 0 else -1
        if after[i] < 0 and before[j] < 0 and way[i] != -sign and way[j] != -sign:
            after[i], before[j] = j, i
            way[i] = way[j] = sign
    return before
