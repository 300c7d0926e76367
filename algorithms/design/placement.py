"""The search for the layout of a given size with the least loss in a quick model.

1. *Grow*: add the candidate that lowers the loss most, again and again. Where sensors give
   diminishing returns this alone is within 1 - 1/e of the best (Nemhauser, Wolsey and Fisher, "An
   analysis of approximations for maximizing submodular set functions").
2. *Swap*: take each sensor out in turn and put it where it helps most, until none moves (Fedorov's
   exchange method for designing experiments).
3. *Shake*: swaps stop where two sensors would have to move together. So take out a few neighbours,
   put one back at random, grow and swap again, and keep the result if it is better.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from onehop.algorithms.design.model import QuickModel, without

_PASSES = 4  # of swaps over a layout; later ones gain under a thousandth
_SHAKEN, _SETTLED = 3, 5  # sensors that a shake takes out, and that may then move
_TIE = 1e-9  # losses this close count as equal, so that the last bit of a float decides nothing


class LayoutSearch:
    def __init__(
        self, model: QuickModel, points: np.ndarray, mount_of: np.ndarray, fixed: Sequence[int]
    ) -> None:
        """`points` and `mount_of` give each candidate's place, and a mount holds one sensor.

        The `fixed` candidates are in every layout.
        """
        self.model, self.fixed = model, list(fixed)
        self._points, self._mount_of = points, mount_of
        self.most = len(np.unique(mount_of))

    def grow(self, chosen: Sequence[int], count: int) -> list[int]:
        grown = list(chosen)
        while len(grown) < min(count, self.most):
            grown.append(self._best_addition(grown))
        return grown

    def swap(self, chosen: Sequence[int], movable: Iterable[int] | None = None) -> list[int]:
        """Where only some sensors are `movable`, each is moved once."""
        layout, loss = list(chosen), self.model.loss(chosen)
        free = set(layout if movable is None else movable) - set(self.fixed)
        slots = [slot for slot, sensor in enumerate(layout) if sensor in free]
        unmoved = 0
        for slot in slots * (_PASSES if movable is None else 1):
            moved = layout.copy()
            moved[slot] = self._best_addition(without(layout, layout[slot]))
            # `losses_with` may be an estimate, so the move is checked.
            if moved != layout and (after := self.model.loss(moved)) < loss - _TIE:
                layout, loss, unmoved = moved, after, 0
            unmoved += 1
            if unmoved == len(slots):
                break
        return layout

    def best(
        self, starts: Iterable[Sequence[int]], count: int, shakes: int, chance: np.random.Generator
    ) -> list[int]:
        """The best layout of `count` sensors that is found from any of these smaller ones."""
        layout = min((self.swap(self.grow(start, count)) for start in starts), key=self._rank)
        settled = layout
        for _ in range(shakes if len(layout) > len(self.fixed) else 0):
            layout = min(layout, self._shaken(layout, chance), key=self._rank)
        return layout if layout is settled else self.swap(layout)

    def runners_up(self, layout: Sequence[int], how_many: int) -> list[list[int]]:
        """The best layouts that differ from this one by the mount of one sensor."""
        others, vacant = [], np.flatnonzero(self._vacant(layout))
        for moved in without(layout, *self.fixed):
            kept = without(layout, moved)
            losses = self.model.losses_with(kept)[vacant].round(9)
            ranked = vacant[np.argsort(losses, kind="stable")]
            firsts = np.sort(np.unique(self._mount_of[ranked], return_index=True)[1])
            others += [[*kept, int(new)] for new in ranked[firsts][:how_many]]
        return sorted(others, key=self._rank)[:how_many]

    def _shaken(self, layout: list[int], chance: np.random.Generator) -> list[int]:
        free = without(layout, *self.fixed)
        centre = self._points[free[chance.integers(len(free))]]
        near = self._nearest(centre, free)[:_SETTLED]
        kept = without(layout, *near[:_SHAKEN])
        vacant = np.flatnonzero(self._vacant(kept)).tolist()
        around = self._nearest(centre, vacant)[: max(2 * _SHAKEN, len(vacant) // len(free))]
        grown = self.grow([*kept, around[chance.integers(len(around))]], len(layout))
        return self.swap(grown, [*near[_SHAKEN:], *grown[len(kept) :]])

    def _nearest(self, point: np.ndarray, candidates: list[int]) -> list[int]:
        distances = np.hypot(*(self._points[candidates] - point).T).round(6)
        return [candidates[rank] for rank in np.argsort(distances, kind="stable")]

    def _best_addition(self, chosen: Sequence[int]) -> int:
        losses = np.where(self._vacant(chosen), self.model.losses_with(chosen), np.inf)
        return int(np.argmax(losses <= losses.min() + _TIE))

    def _vacant(self, chosen: Sequence[int]) -> np.ndarray:
        taken = np.zeros(self._mount_of.max() + 1, dtype=bool)
        taken[self._mount_of[list(chosen)]] = True
        return ~taken[self._mount_of]

    def _rank(self, layout: list[int]) -> float:
        return round(self.model.loss(layout), 9)
