"""The paper's tunnel and its methods without the simulator, for studies of thousands of runs.

The traffic is that of the example `corridor` with the same seed. `sorted_targets` decides as the
sensors of `sorted` do on a radio that loses nothing, and `check_against_run` holds it to that.
"""

import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from benchmarks.harness import simulate
from onehop.actors.corridor.settings import CorridorTracker
from onehop.algorithms.corridor.paper.hypotheses import targets_after
from onehop.algorithms.corridor.paper.sorted_matching import (
    FirstInterval,
    first_interval,
    predict,
    squared,
)
from onehop.kinds.corridor.settings import CorridorTargets
from onehop.kinds.corridor.world import SimulatedTraffic
from onehop.world.layout import numbered

_RULES = CorridorTracker()


class Tunnel(NamedTuple):
    """Arrays by sensor and rank in time. Targets are numbered in order of entry."""

    times: np.ndarray
    truth: np.ndarray
    x: np.ndarray


def tunnel(seed: int, sensors: int = 21, duration: float = 1000.0, **targets: Any) -> Tunnel:
    x = np.linspace(0.0, 200.0, sensors)
    traffic = SimulatedTraffic(CorridorTargets(**targets), numbered(x, 0 * x, {}), duration, seed)
    times = np.array([times for times, _ in traffic.journeys()]).T
    return Tunnel(np.sort(times), np.argsort(times), x)


def listed_targets(case: Tunnel, delays: Sequence[float]) -> np.ndarray:
    """By delay, the answers of the paper's single list of hypotheses (its Fig. 4)."""
    rules = (squared, _RULES.pruning, _RULES.hypotheses)
    return targets_after(case.times, case.x, *rules, list(delays))


def sorted_targets(case: Tunnel) -> np.ndarray:
    """The answers of `sorted`, with its default delay."""
    times, delay = case.times.tolist(), 6 * (case.x[1] - case.x[0])
    sensors, count = case.times.shape
    targets = [list(range(count)) for _ in range(sensors)]
    awaited: list[list[tuple[float, float, int]]] = [[] for _ in range(sensors + 1)]

    def soon(k: int, now: float) -> list[float]:
        return [time for time in times[k] if now < time <= now + delay]

    for event in np.argsort(case.times, axis=None, kind="stable").tolist():
        k, rank = divmod(event, count)
        now = last = times[k][rank]
        if k == 1:
            inside, choice = [entry for _, entry, _ in awaited[1]], 0
            if len(inside) > 1:
                due = [due for due, _, _ in awaited[2]]
                seen = (soon(0, now), [now, *soon(1, now)], soon(2, now))
                known = FirstInterval(inside, *seen, due, 1.0)
                choice = first_interval(known, squared, _RULES.pruning, _RULES.hypotheses)
            _, last, targets[k][rank] = awaited[1].pop(choice)
        elif k:
            _, last, targets[k][rank] = heapq.heappop(awaited[k])
        heapq.heappush(awaited[k + 1], (predict(last, now, 1.0), now, targets[k][rank]))
    return np.array(targets)


def identity_and_link(case: Tunnel, targets: np.ndarray) -> tuple[float, float]:
    """As a run scores them."""

    def predecessors(owners: np.ndarray) -> np.ndarray:
        order = np.lexsort((case.times.ravel(), owners.ravel()))
        before, same = np.full(owners.size, -1), np.diff(owners.ravel()[order]) == 0
        before[order[1:][same]] = order[:-1][same]
        return before.reshape(owners.shape)

    link = predecessors(targets) == predecessors(case.truth)
    return float((targets == case.truth)[1:].mean()), float(link[1:].mean())


def prediction_cost(case: Tunnel, targets: np.ndarray) -> float:
    """The paper's Eq. 1, in s², for answers that give each target one crossing of each sensor."""
    paths = np.take_along_axis(case.times, np.argsort(targets), axis=1)
    return float((np.diff(paths, 2, axis=0) ** 2).sum())


def check_against_run(seed: int, sensors: int, change: float, duration: float = 1000.0) -> None:
    case = tunnel(seed, sensors, duration, speed_change=change)
    settings = {"sensors.count": sensors, "targets.speed_change": change, "duration": duration}
    single_list = {"tracker.method": "offline", "tracker.model": "hypotheses"}
    for targets, method in (
        (sorted_targets(case), {}),
        (listed_targets(case, [np.inf])[0], single_list),
    ):
        run = simulate("corridor", settings | method, seed).accuracy
        direct = (*identity_and_link(case, targets), prediction_cost(case, targets))
        np.testing.assert_allclose(direct, [run["identity"], run["link"], run["cost"]], rtol=1e-6)


def interval(values: Sequence[float] | np.ndarray) -> float:
    """Half the width of the 95% confidence interval of the mean."""
    return float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def percent(values: Sequence[float] | np.ndarray) -> str:
    return f"{100 * np.mean(values):.1f} ± {100 * interval(values):.1f}"
