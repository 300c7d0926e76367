"""Layouts of any size from the quick model alone: the best that it finds, and the best grid."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from onehop.algorithms.design.connectivity import ConnectedModel, place_base
from onehop.algorithms.design.grids import grids
from onehop.algorithms.design.model import AnyOneDead, QuickModel
from onehop.algorithms.design.placement import LayoutSearch
from onehop.algorithms.keyed import generator
from onehop.kinds.designer import Designer
from onehop.network.walls import lengthening
from onehop.protocols.deployment import Layout
from onehop.studies.design.mounts import Mounts

Origin = Literal["designed", "grid"]

_SHAKES = 16
_FEW_MOUNTS, _RUNNERS_UP = 20, 4
_TRIMS = (0.0, 0.01, 0.05)  # of the paths, left out on each side of the box that a grid fills
_KNEE = 0.4  # see `LayoutPlanner.first_guess`
_SAME_PLACE = 0.01  # m


@dataclass(frozen=True, eq=False)
class Proposal:
    """A layout that is ready to simulate."""

    origin: Origin
    layout: Layout
    base: tuple[float, float]
    connected: bool
    """Whether every sensor can reach the base station; after any one death, if that is required."""
    vital: tuple[str, ...]
    """The sensors, from the one whose death the quick model fears most."""


class CandidateSet(NamedTuple):
    """Candidates, with a search over them. The installed sensors come first."""

    table: pd.DataFrame
    """x, y, the traits, and `mount`: the row of the mounts, or below 0 for an installed sensor."""
    search: LayoutSearch
    single: QuickModel
    """The search's model before any death is considered."""


class LayoutPlanner:
    def __init__(
        self,
        designer: Designer,
        mounts: Mounts,
        installed: Layout | None,
        traffic: np.ndarray,
        any_one_dead: bool,
    ) -> None:
        """`traffic` holds points of the expected paths, in the areas that matter."""
        self.designer, self.mounts, self.traffic = designer, mounts, traffic
        self._installed = _table_of(installed)
        self.installed = list(installed.names) if installed else []
        self._any_one_dead, self._seed = any_one_dead, designer.scenario.seed
        spot = designer.scenario.coordinator
        self._base = None
        if spot.x is not None and (spot.y is not None or not designer.plane):
            self._base = np.array([spot.x, spot.y or 0.0])
        self._all = self._choice(mounts.table)
        self._greedy = list(self._all.search.fixed)
        self._designs: dict[int, list[int]] = {}
        self._grids: dict[int, tuple[CandidateSet, list[int]]] = {}
        self.most = self._all.search.most
        self.fewest = min(self.most, max(len(self._greedy), designer.fewest + any_one_dead))

    def first_guess(self, most: int) -> int:
        """The size at which the paths are about covered, and a further sensor begins to add little.

        Size times the last sensor's gain rises while there is new ground to cover, and then falls.
        """
        model, peak = self._all.single, 0.0
        for count in range(self.fewest + 1, most + 1):
            before, after = (model.loss(self._grown(n)) for n in (count - 1, count))
            if before > 1:  # the radio is not yet connected
                continue
            worth = (count - len(self._all.search.fixed)) * (before - after)
            if worth <= _KNEE * (peak := max(peak, worth)):
                return count
        return most

    def designed(self, count: int) -> Proposal:
        search = self._all.search
        shakes = _SHAKES // 4 if self._any_one_dead else _SHAKES
        starts = [self._grown(count), self._grid_on_mounts(count)]
        chosen = search.best(starts, count, shakes, generator(self._seed, "design", count))
        self._designs[count] = chosen
        return self._proposal("designed", self._all, chosen)

    def runners_up(self, count: int) -> list[Proposal]:
        """Those of `designed(count)`, if mounts are so few that they really differ from it."""
        if self.most > _FEW_MOUNTS or count not in self._designs:
            return []
        layouts = self._all.search.runners_up(self._designs[count], _RUNNERS_UP)
        return [self._proposal("designed", self._all, chosen) for chosen in layouts]

    def grid(self, count: int) -> Proposal:
        """The best of all the grids, by the quick model."""
        return self._proposal("grid", *self._best_grid(count))

    def best_grids(self, count: int, how_many: int, fitted: bool = True) -> list[Proposal]:
        """For benchmarks. Grids that are not `fitted` to the paths span the whole site."""
        ranked = self._ranked_grids(count, _TRIMS if fitted else ())
        return [self._proposal("grid", *each) for each in ranked[:how_many]]

    def unreachable_share(self) -> float:
        """The share of the traffic that no permitted place can see."""
        everywhere = layout_of(self._all.table)
        sample = self.traffic[:: max(1, len(self.traffic) // 300)]
        return float(self.designer.error_map(everywhere, sample).blind.mean())

    def spans(self, point: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Distances as a share of the radio's range. Walls lengthen them by the path loss law."""
        designer, distances = self.designer, np.hypot(*(others - point).T)
        if designer.radio_range is None:  # the kind will set a range that reaches
            return distances / (1e3 + 10 * np.ptp(designer.area.x))
        spans = distances / designer.radio_range
        if designer.walls:
            near, exponent = spans <= 2, designer.scenario.radio.links.exponent
            spans[near] *= lengthening(designer.walls.loss_db(point, others[near]), exponent)
        return spans

    def _grown(self, count: int) -> list[int]:
        self._greedy = self._all.search.grow(self._greedy, count)
        return self._greedy[:count]

    def _choice(self, mounts: pd.DataFrame) -> CandidateSet:
        designer, installed = self.designer, self._installed
        new = mounts.assign(mount=mounts.index)
        for x, y in installed[["x", "y"]].to_numpy():
            new = new[np.hypot(new["x"] - x, new["y"] - y) > _SAME_PLACE]
        if designer.headings:
            given = new["heading"] if "heading" in new else pd.Series(np.nan, new.index)
            headings = [designer.headings if np.isnan(each) else (each,) for each in given]
            new = new.assign(heading=headings).explode("heading").astype({"heading": float})
        else:
            new = new.drop(columns="heading", errors="ignore")
        for name, value in designer.data_sheet.items():
            new[name] = new[name].fillna(value) if name in new else value
        table = pd.concat([installed, new] if len(installed) else [new], ignore_index=True)
        points = table[["x", "y"]].to_numpy()
        fixed = list(dict.fromkeys([*range(len(installed)), *designer.anchors(points)]))
        single = ConnectedModel(designer.model(layout_of(table)), points, self.spans, self._base)
        model = AnyOneDead(single) if self._any_one_dead else single
        mount_of = np.unique(table["mount"], return_inverse=True)[1]
        return CandidateSet(table, LayoutSearch(model, points, mount_of, fixed), single)

    def _best_grid(self, count: int) -> tuple[CandidateSet, list[int]]:
        if count not in self._grids:
            choice, chosen = self._ranked_grids(count, _TRIMS)[0]
            self._grids[count] = choice, choice.search.swap(chosen)  # which only turns sensors
        return self._grids[count]

    def _ranked_grids(
        self, count: int, trims: Sequence[float]
    ) -> list[tuple[CandidateSet, list[int]]]:
        found = []
        for mounts in self._grid_mounts(count - len(self._installed), trims):
            choice = self._choice(mounts)
            chosen = list(range(len(choice.table)))
            if self.designer.headings:
                fixed, points = choice.search.fixed, choice.table[["x", "y"]].to_numpy()
                mount_of = np.unique(choice.table["mount"], return_inverse=True)[1]
                chosen = LayoutSearch(choice.single, points, mount_of, fixed).grow(fixed, count)
            found.append((choice, chosen))
        return sorted(found, key=lambda each: round(each[0].search.model.loss(each[1]), 9))

    def _grid_mounts(self, count: int, trims: Sequence[float]) -> Iterator[pd.DataFrame]:
        """Grids over the whole site, and over the part of it that the paths use."""
        mounts, seen = self.mounts, set()
        if count < 1:
            yield mounts.table.iloc[:0]
            return
        site = np.array([mounts.points.min(axis=0), mounts.points.max(axis=0)])
        if self.designer.anchors(mounts.points):  # then it must run from end to end
            patterns: Iterator[np.ndarray] = iter([self._evenly_spaced(count, site)])
        else:
            boxes = (np.quantile(self.traffic, [trim, 1 - trim], axis=0) for trim in trims)
            boxes_in_site = [site, *(np.clip(box, *site) for box in boxes)]
            patterns = itertools.chain.from_iterable(grids(count, box) for box in boxes_in_site)
        for points in patterns:
            table = mounts.holding(points)
            # Grids that differ by under half the mounts' spacing are one grid.
            cells = (table[["x", "y"]].to_numpy() / self.designer.spacing * 2).round()
            if (key := frozenset(map(tuple, cells.tolist()))) not in seen:
                seen.add(key)
                yield table

    def _evenly_spaced(self, count: int, site: np.ndarray) -> np.ndarray:
        """Each installed sensor stands in for the nearest place; for an end, only if it is one."""
        installed = self._installed["x"].to_numpy()
        points = next(grids(count + len(installed), site))
        taken, barred = np.zeros((2, len(points)), dtype=bool)
        barred[0] = not (installed <= site[0, 0] + _SAME_PLACE).any()
        barred[-1] = not (installed >= site[1, 0] - _SAME_PLACE).any()
        for x in installed:
            taken[np.where(taken | barred, np.inf, np.abs(points[:, 0] - x)).argmin()] = True
        return points[~taken]

    def _grid_on_mounts(self, count: int) -> list[int]:
        """The best grid as candidates of the main search, each sensor on its nearest mount."""
        choice, chosen = self._best_grid(count)
        grid, table = choice.table.iloc[chosen], self._all.table
        grid, start = grid[grid["mount"] >= 0], list(self._all.search.fixed)
        taken = set(table["mount"].iloc[start])
        nearest = self.mounts.nearest(grid[["x", "y"]].to_numpy()) if len(grid) else ()
        for row, mount in enumerate(nearest):
            there = table[table["mount"] == mount]
            if len(there) and mount not in taken:
                turn = there["heading"] - grid["heading"].iloc[row] if len(there) > 1 else 0.0
                start.append(int(there.index[np.argmax(np.cos(turn))]))
        return start[:count]

    def _proposal(self, origin: Origin, choice: CandidateSet, chosen: list[int]) -> Proposal:
        table = choice.table.iloc[chosen].assign(feared=choice.single.losses_without(chosen))
        old = table[table["mount"] < 0].sort_index().assign(sensor=self.installed)
        new = table[table["mount"] >= 0].sort_values(["x", "y"], kind="stable")
        unused = (name for n in itertools.count() if (name := f"s{n}") not in self.installed)
        table = pd.concat([old, new.assign(sensor=list(itertools.islice(unused, len(new))))])
        points, base = table[["x", "y"]].to_numpy(), self._base
        if base is None:
            places = np.concatenate(
                [points, self.mounts.points[:: 1 + len(self.mounts.points) // 500]]
            )
            base = place_base(points, places, self.spans, 1 + self._any_one_dead)
        losses = [choice.single.loss(chosen), *(table["feared"] if self._any_one_dead else ())]
        feared = table.pop("feared").round(9).sort_values(ascending=False, kind="stable")
        return Proposal(
            origin,
            self.designer.finished(layout_of(table)),
            (float(base[0]), float(base[1])),
            max(losses) < 2,  # a missing relay costs more, and any tracking less
            tuple(table["sensor"][feared.index]),
        )


def layout_of(table: pd.DataFrame) -> Layout:
    names = table["sensor"].tolist() if "sensor" in table else [""] * len(table)
    traits = table.drop(columns=["x", "y", "mount", "sensor"], errors="ignore").dropna(
        axis=1, how="all"
    )
    columns = {str(name): traits[name].to_numpy(float) for name in traits}
    return Layout(names, table["x"].to_numpy(float), table["y"].to_numpy(float), columns)


def _table_of(layout: Layout | None) -> pd.DataFrame:
    if layout is None:
        return pd.DataFrame({"x": [], "y": [], "mount": []})
    mounts = -1 - np.arange(len(layout))
    return pd.DataFrame({"x": layout.x, "y": layout.y, **layout.traits, "mount": mounts})
