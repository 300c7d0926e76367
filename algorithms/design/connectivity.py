"""Keeping the radio connected, and placing the base station.

Distances here are *spans*: how far apart two nodes are as a share of the radio's range, after what
walls take from the signal. Two nodes have a link if their span is at most 1.

A layout that falls into parts is charged for the relays that would join them: each edge of the
minimum spanning tree over its parts needs ceil(span) - 1. One relay costs more than the worst
tracking, so the search connects the network first, and then never breaks it.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from onehop.algorithms.design.model import QuickModel

Spans = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From one place and an array of places, to the span between it and each of them."""

_RELAY = 4.0  # in units of loss


class ConnectedModel(QuickModel):
    def __init__(
        self, model: QuickModel, points: np.ndarray, spans: Spans, base: np.ndarray | None
    ) -> None:
        """`base` is where the base station stands, if that is fixed. It relays for nobody."""
        self._model, self._spans = model, spans
        self._places, place_of = np.unique(points, axis=0, return_inverse=True)
        self._place_of = place_of.ravel()
        self._to_base = None if base is None else self._relays_from(base)
        self._rows: dict[int, np.ndarray] = {}
        self._slots: dict[int, int] = {}
        self._last = np.zeros((1, 1), dtype=np.float32)
        self._counted: set[int] = set()
        self._links = np.zeros(len(self._places), dtype=int)

    def loss(self, chosen: Sequence[int]) -> float:
        return self._model.loss(chosen) + _RELAY * self.relays_needed(chosen)

    def losses_without(self, chosen: Sequence[int]) -> np.ndarray:
        places, between = self._place_of[list(chosen)], self._between(chosen)
        relays = np.zeros(len(chosen))
        whole = not self.relays_needed(chosen)
        for dead in range(len(chosen)):
            alive = np.arange(len(chosen)) != dead
            near = alive & (between[dead] == 0)
            # If one of the dead sensor's neighbours hears all the others, no route is lost.
            if not (whole and (between[np.ix_(near, near)] == 0).all(axis=1).any()):
                relays[dead] = _tree(between[np.ix_(alive, alive)][None])[0]
            relays[dead] += self._base_relays(places[alive])
        return self._model.losses_without(chosen) + _RELAY * relays

    def losses_with(self, chosen: Sequence[int]) -> np.ndarray:
        relays = np.zeros(len(self._places))
        if len(chosen) and not self.relays_needed(chosen):
            # The usual case. A newcomer that nobody hears is charged for one relay, however far.
            unheard = self._links_to(chosen) == 0
            return self._model.losses_with(chosen) + _RELAY * unheard[self._place_of]
        if len(chosen):
            between = self._between(chosen)
            count, part = _parts(between)
            members = [np.flatnonzero(part == each) for each in range(count)]
            rows = np.array([self._row(candidate) for candidate in chosen])
            # A graph for each place: the layout's parts, and then a newcomer at that place.
            graphs = np.zeros((len(self._places), count + 1, count + 1), dtype=np.float32)
            graphs[:, :-1, :-1] = [[between[np.ix_(a, b)].min() for a in members] for b in members]
            graphs[:, -1, :-1] = graphs[:, :-1, -1] = np.transpose(
                [rows[each].min(axis=0) for each in members]
            )
            relays = _tree(graphs)
        if self._to_base is not None:
            so_far = self._to_base[self._place_of[list(chosen)]].min(initial=np.inf)
            relays = relays + np.minimum(self._to_base, so_far)
        return self._model.losses_with(chosen) + _RELAY * relays[self._place_of]

    def relays_needed(self, chosen: Sequence[int]) -> float:
        """0 if the layout is connected."""
        if not len(chosen):
            return 0.0
        between = self._between(chosen)
        apart = _tree(between[None])[0] if _parts(between)[0] > 1 else 0.0
        return float(apart) + self._base_relays(self._place_of[list(chosen)])

    def _base_relays(self, places: np.ndarray) -> float:
        if self._to_base is None or not len(places):
            return 0.0
        return float(self._to_base[places].min())

    def _between(self, chosen: Sequence[int]) -> np.ndarray:
        """The relays that each pair needs. Most pairs were in the layout last asked about."""
        old = np.array([self._slots.get(each, -1) for each in chosen], dtype=int)
        between, places = self._last.take(old, 0).take(old, 1), self._place_of[list(chosen)]
        for slot in np.flatnonzero(old < 0).tolist():
            between[slot] = between[:, slot] = self._row(chosen[slot])[places]
        if len(chosen):
            self._slots, self._last = {each: n for n, each in enumerate(chosen)}, between
        return between

    def _links_to(self, chosen: Sequence[int]) -> np.ndarray:
        """How many of the chosen sensors each place hears."""
        wanted = set(chosen)
        for each in wanted ^ self._counted:
            self._links += (self._row(each) == 0) * (1 if each in wanted else -1)
        self._counted = wanted
        return self._links

    def _row(self, candidate: int) -> np.ndarray:
        place = int(self._place_of[candidate])
        if place not in self._rows:
            self._rows[place] = self._relays_from(self._places[place])
        return self._rows[place]

    def _relays_from(self, point: np.ndarray) -> np.ndarray:
        """To each place. The small second term draws a relay toward the far side of a gap."""
        excess = np.maximum(self._spans(point, self._places) - 1 - 1e-10, 0.0)
        return (np.ceil(excess) + excess / 8).astype(np.float32)


def place_base(sensors: np.ndarray, places: np.ndarray, spans: Spans, links: int) -> np.ndarray:
    """The place from which reports take the fewest hops in all; of equals, the most central.

    Places that fewer than `links` sensors can reach directly come last.
    """
    hops = shortest_path(np.array([spans(each, sensors) <= 1 for each in sensors]), unweighted=True)
    hops = np.minimum(hops, 2 * len(sensors))  # a sensor that is cut off
    reach = np.array([spans(each, places) for each in sensors]).T
    heard = reach <= 1
    total = [hops[own].min(axis=0, initial=2 * len(sensors)).sum() for own in heard]
    lacking = np.maximum(links - heard.sum(axis=1), 0)
    return places[np.lexsort((reach.sum(axis=1).round(6), total, lacking))[0]]


def _parts(between: np.ndarray) -> tuple[int, np.ndarray]:
    """How many parts the links leave, and which one each node is in."""
    linked = between == 0
    reached = linked[0]
    while not np.array_equal(further := linked[reached].any(axis=0), reached):
        reached = further
    if reached.all():  # the usual case, and far quicker than building a sparse graph
        return 1, np.zeros(len(between), dtype=int)
    return connected_components(linked, directed=False)


def _tree(graphs: np.ndarray) -> np.ndarray:
    """The weight of each graph's minimum spanning tree, by Prim's method on all of them at once."""
    count, nodes, _ = graphs.shape
    total, each = np.zeros(count), np.arange(count)
    if not nodes:
        return total
    nearest, joined = graphs[:, 0].astype(float), np.zeros((count, nodes), dtype=bool)
    joined[:, 0] = True
    for _ in range(nodes - 1):
        node = np.where(joined, np.inf, nearest).argmin(axis=1)
        total += nearest[each, node]
        joined[each, node] = True
        nearest = np.minimum(nearest, graphs[each, node])
    return total
