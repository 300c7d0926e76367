"""Which sizes of layout to simulate, and the confirmation of the one that is chosen.

1. *Search.* Simulate the planner's layout at a first guess of the size, on a few seeds. Move up or
   down until one size meets the goals on scores and the size below does not. Then see that the
   goals on costs hold too. A grid that does as well with fewer sensors is taken instead.
2. *Confirm.* Simulate the chosen layout on more seeds, which nothing has used so far; with each
   sensor dead in turn, if that is required. If it falls short, add sensors and take fresh seeds
   again. Only these runs are quoted as the design's figures.
3. *Compare.* Find how large a grid must be to meet the same goals, and fill in both curves.

Each step depends only on finished batches of runs, so the engine cannot change the outcome.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from onehop.studies.design.goals import Goal
from onehop.studies.design.planner import LayoutPlanner, Origin
from onehop.studies.design.trials import INTACT, Assessment, Trials

SEED_BLOCK = 1000
"""The search takes its seeds from the scenario's on, and each confirmation the next block."""

_ROUNDS = 4  # of confirmation
_FEARED = 2  # deaths that the search simulates for each layout
_DEATHS_AT_ONCE = 4  # in a confirmation, which stops at the first batch that fails
_HEADROOM, _LEAST_CEILING = 8, 24  # the largest size to try: times the first guess, and sensors
_RESOLUTION = {"designed": 40, "grid": 12}  # the size is found to within one part in this many
_AS_GOOD = 0.02  # of shortfall: about 2% of the measure
_PLATEAU = 0.1  # of the remaining shortfall, which doubling the size must remove


@dataclass(frozen=True)
class Brief:
    """What the user asked for."""

    goals: Sequence[Goal]
    headline: Goal
    """The first goal on a score; or, if there is none, a stand-in on the kind's main score."""
    count: int | None
    most: int | None
    any_one_dead: bool
    seeds: int
    first_seed: int

    @property
    def score_goals(self) -> list[Goal]:
        return [goal for goal in self.goals if not goal.is_cost]

    def seeds_of(self, block: int) -> list[int]:
        """Block 0 is the search's, which takes half as many as a confirmation."""
        count = self.seeds if block else math.ceil(self.seeds / 2)
        return [(self.first_seed + block * SEED_BLOCK + n) % 2**63 for n in range(count)]


class Bracket(NamedTuple):
    """The largest size known to fail, and the smallest assessment known to pass."""

    failed: int
    passed: Assessment | None


class SizeSearch:
    def __init__(
        self,
        brief: Brief,
        planner: LayoutPlanner,
        trials: Trials,
        tell: Callable[[Assessment], None],
    ) -> None:
        self._brief, self._planner, self._trials, self._tell = brief, planner, trials, tell
        self.tried: dict[tuple[Origin, int], Assessment] = {}
        self.passed_over: list[Assessment] = []
        """Those that another layout of the same size has beaten."""
        self.confirmations: list[Assessment] = []
        self.confirmed: Assessment | None = None
        """The last confirmation, once it is complete. It may have failed."""
        self.ceiling = min(brief.most or planner.most, planner.most)
        self.levelled_off = False
        self._pending: Assessment | None = None  # the first layout, before any run has ended
        self._rejected: list[Assessment] = []  # confirmations that fell short

    def best_so_far(self) -> Assessment | None:
        """The smallest layout that meets the goals, or else the nearest to meeting them."""
        if self.confirmed:
            return self.confirmed
        brief, rejected = self._brief, [each.proposal for each in self._rejected]
        options = [each for each in self.tried.values() if each.proposal not in rejected]
        options = [each for each in options if brief.count in (None, each.count)]
        options = [each for each in options if each.count <= self.ceiling]
        if not options:
            return self._pending
        order = 1 if brief.score_goals else -1  # within costs alone, more sensors track better
        if passing := [each for each in options if each.meets(brief.goals, safely=True)]:
            return min(passing, key=lambda e: (order * e.count, e.shortfall([brief.headline])))
        # Of those that cannot be told from the nearest, the smallest.
        nearest = min(options, key=lambda each: each.shortfall(brief.goals))
        if nearest.meets(brief.goals):
            return nearest
        allowance = nearest.shortfall(brief.goals, safely=True) + _AS_GOOD
        close = [each for each in options if each.shortfall(brief.goals) <= allowance]
        if (
            brief.score_goals
        ):  # a layout that fails only on cost is more use than a cheap, blind one
            close = [each for each in options if each.meets(brief.score_goals)] or close
        return min(close, key=lambda each: (order * each.count, each.shortfall([brief.headline])))

    def search(self, usual_count: int) -> None:
        """`usual_count` is the scenario's own, which is kept if only costs are required."""
        brief, planner = self._brief, self._planner
        if brief.count:
            self._assess(("designed", brief.count), ("grid", brief.count))
            self._runner_up_passes(brief.count)
        elif not brief.score_goals:
            self._most_within_costs(min(max(usual_count, planner.fewest), self.ceiling))
        else:
            guess = planner.first_guess(self.ceiling)
            if not brief.most:
                self.ceiling = min(self.ceiling, max(_HEADROOM * guess, _LEAST_CEILING))
            if found := self._fewest("designed", guess, self.ceiling):
                self._relieve_costs(found)
                if self._assess(("grid", found.count))[0].meets(brief.goals, safely=True):
                    self._fewest("grid", found.count, found.count)

    def confirm(self) -> None:
        brief, chosen = self._brief, self.best_so_far()
        assert chosen is not None
        # A size that lacked only the margin may earn it on more seeds.
        smaller = self.tried.get(("designed", chosen.count - 1))
        if smaller and brief.score_goals and smaller.meets(brief.goals):
            chosen = smaller
        for block in range(1, _ROUNDS + 1):
            can_grow = bool(brief.score_goals) and not brief.count and chosen.count < self.ceiling
            can_grow &= block < _ROUNDS and (block > 1 or chosen.meets(brief.goals))
            check = Assessment(chosen.proposal, "confirmation", brief.seeds_of(block))
            self.confirmations.append(check)
            cases = [INTACT, *(chosen.proposal.vital if brief.any_one_dead else ())]
            for first in range(0, len(cases), _DEATHS_AT_ONCE):
                batch = cases[first : first + _DEATHS_AT_ONCE]
                self._trials.run([check], lambda _, batch=batch: batch)  # type: ignore[misc]
                if short := can_grow and not check.meets(brief.score_goals, safely=True):
                    break
            self._tell(check)
            if not short:
                # One that was passed over for want of a margin beats one that fails outright.
                whole = [each for each in (check, *self._rejected) if len(each.runs) == len(cases)]
                self.confirmed = next((each for each in whole if each.meets(brief.goals)), check)
                return
            self._rejected.append(check)
            more = math.exp(check.shortfall(brief.score_goals, safely=True) / 3)
            count = max(chosen.count + 1, round(chosen.count * min(more, 1.3)))
            chosen = self._assess(("designed", min(count, self.ceiling)))[0]

    def compare(self) -> None:
        assert self.confirmed is not None
        brief, planner, count = self._brief, self._planner, self.confirmed.count
        largest = count + max(2, count // 2)
        if brief.score_goals and self.confirmed.meets(brief.score_goals):
            start = min(count + max(1, count // 4), planner.most)
            self._assess(("grid", count))
            grid = self._fewest("grid", start, min(3 * count, planner.most))
            largest = max(grid.count, count + 1) if grid else largest
        elif brief.score_goals and not brief.count:
            largest = count  # larger ones have been tried, and they are the slowest to run
        sizes = {max(planner.fewest, round(0.6 * count)), count, min(largest, planner.most)}
        origins: tuple[Origin, ...] = ("designed", "grid")
        self._assess(*((origin, size) for size in sorted(sizes) for origin in origins))

    def _fewest(self, origin: Origin, count: int, ceiling: int) -> Assessment | None:
        """The smallest layout found that safely meets the goals on scores."""
        while True:
            self._assess((origin, count))
            failed, passed = self._bracket(origin)
            if passed and passed.count - failed <= max(1, passed.count // _RESOLUTION[origin]):
                if origin == "designed" and self._runner_up_passes(failed):
                    count = failed
                    continue
                return passed
            if not passed and (failed >= ceiling or self._has_levelled_off(origin)):
                return None
            count = min(self._next_size(origin, failed, passed), ceiling)
            if (origin, count) in self.tried:  # a grid that its mounts cannot hold
                return passed

    def _runner_up_passes(self, count: int) -> bool:
        """With few mounts, the simulator may prefer the quick model's second choice to its first.

        The best of them takes that size's place.
        """
        brief, proposals = self._brief, self._planner.runners_up(count)
        if not proposals:
            return False
        others = [Assessment(proposal, "search", brief.seeds_of(0)) for proposal in proposals]
        self._simulate(others)
        ranked = sorted(
            [self.tried["designed", count], *others],
            key=lambda each: each.shortfall(brief.score_goals or [brief.headline], safely=True),
        )
        self.tried["designed", count] = ranked[0]
        self.passed_over += ranked[1:]
        if ranked[0] in others:
            self._tell(ranked[0])
        return ranked[0].meets(brief.score_goals, safely=True)

    def _sizes(self, origin: Origin) -> list[tuple[int, Assessment]]:
        return sorted((n, each) for (own, n), each in self.tried.items() if own == origin)

    def _bracket(self, origin: Origin) -> Bracket:
        failed = self._planner.fewest - 1
        for size, each in self._sizes(origin):
            if each.meets(self._brief.score_goals, safely=True):
                return Bracket(failed, each)
            failed = size
        return Bracket(failed, None)

    def _next_size(self, origin: Origin, failed: int, passed: Assessment | None) -> int:
        """Where a line through the two nearest results, against log size, meets the goal."""
        goals = self._brief.score_goals
        points = [(n, each.shortfall(goals, safely=True)) for n, each in self._sizes(origin)]
        above = sum(n <= failed for n, _ in points)
        near = points[max(0, min(above - 1, len(points) - 2)) :][:2]
        (size, shortfall), slope = near[0 if passed else -1], -1.5
        if len(near) == 2:
            rise, run = near[1][1] - near[0][1], math.log(near[1][0] / near[0][0])
            slope = min(rise / run, -0.05)
        guess = size * math.exp(min(max(-shortfall / slope, -5.0), 5.0))
        if not passed:
            return min(max(math.ceil(guess), failed + 1 + failed // 8), 2 * failed)
        # Each try must close a fair part of the gap, however bent the curve is.
        low = max(failed, passed.count // 3)
        margin = max(1, (passed.count - low) // 5 if above else passed.count // 10)
        return max(min(max(round(guess), low + margin), passed.count - margin), failed + 1)

    def _has_levelled_off(self, origin: Origin) -> bool:
        """Whether the last doubling in size, of a connected layout, did too little good."""
        goals, sizes = self._brief.score_goals, self._sizes(origin)
        size, last = sizes[-1]
        half = [each for n, each in sizes if n <= size / 2 and each.proposal.connected]
        if not half or last.meets(goals):
            return False
        remaining = last.shortfall(goals)
        levelled = half[-1].shortfall(goals) - remaining < _PLATEAU * remaining
        self.levelled_off |= levelled and origin == "designed"
        return levelled

    def _relieve_costs(self, found: Assessment) -> None:
        """More sensors can share the work, and so lower what each spends. Stops if they do not."""
        goals = self._brief.goals
        while not found.meets(goals, safely=True) and found.count < self.ceiling:
            size = min(found.count + max(1, found.count // 4), self.ceiling)
            before, [found] = found, self._assess(("designed", size))
            if before.shortfall(goals) - found.shortfall(goals) < _PLATEAU * found.shortfall(goals):
                return

    def _most_within_costs(self, count: int) -> None:
        affordable, too_many = self._planner.fewest - 1, count + 1
        while too_many - affordable > max(1, affordable // _RESOLUTION["designed"]):
            if self._assess(("designed", count))[0].meets(self._brief.goals, safely=True):
                affordable = count
            else:
                too_many = count
            count = (affordable + too_many) // 2

    def _assess(self, *wanted: tuple[Origin, int]) -> list[Assessment]:
        """Simulates, in one batch, those of these layouts that have not been yet."""
        brief, new = self._brief, {}
        for origin, count in (key for key in wanted if key not in self.tried):
            proposal = (self._planner.grid if origin == "grid" else self._planner.designed)(count)
            new[origin, count] = Assessment(proposal, "search", brief.seeds_of(0))
            self._pending = self._pending or new[origin, count]
        self._simulate(list(new.values()))
        self.tried.update(new)
        for each in new.values():
            self._tell(each)
        return [self.tried[key] for key in wanted]

    def _simulate(self, assessments: Sequence[Assessment]) -> None:
        any_one_dead = self._brief.any_one_dead
        self._trials.run(
            assessments, lambda each: each.proposal.vital[:_FEARED] if any_one_dead else [INTACT]
        )
