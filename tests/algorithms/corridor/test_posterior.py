"""The sampler, the window and the alignment, against enumeration."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from walkers import walking

from onehop.algorithms.corridor.log import CrossingLog, FixedRates, places_and_lanes
from onehop.algorithms.corridor.motion import Pace
from onehop.algorithms.corridor.offline import fitting, sampling
from onehop.algorithms.corridor.offline.in_order import in_order
from onehop.algorithms.corridor.offline.track import NONE, crossings_of, rescore_all
from onehop.algorithms.corridor.window.causes import explain
from onehop.algorithms.corridor.window.graph import WindowGraph
from onehop.algorithms.corridor.window.inputs import Background, Inbound, SensorWindow


def log_of(times, x):
    """The log of an array of times by target and place, and where each time stands in it."""
    order = np.argsort(times, axis=None, kind="stable")
    none = np.zeros(times.size, np.int64)
    log = CrossingLog(
        times.ravel()[order], order % len(x), np.array(x, float), none, none, none * 0.0
    )
    return log, np.argsort(order).reshape(times.shape)


def links_of(rows):
    before = np.full(rows.size, NONE)
    before[rows[:, 1:]] = rows[:, :-1]
    return before


def test_samples_of_two_close_targets_follow_the_posterior():
    times = np.array([[0.0, 10.0, 20.4, 30.1], [0.6, 10.3, 20.1, 30.9]])
    log, rows = log_of(times, [0, 10, 20, 30])
    crossings = crossings_of(log, links_of(rows))
    model = fitting.first_fit(log, FixedRates(0.08, 0.0, 0.0), crossings)
    expected = {}
    for swaps in itertools.product((0, 1), repeat=3):
        swapped = np.where([0, *swaps], rows[::-1], rows)
        tracks = crossings_of(log, links_of(swapped))
        tracks["ahead"], tracks["behind"] = crossings["ahead"], crossings["behind"]
        rescore_all(tracks, model)
        expected[tuple(tracks["before"])] = math.exp(tracks["score"].sum())
    work, seen = sampling.workspace(log), []
    for _ in range(3000):
        sampling.sweep(crossings, model, work, np.arange(8), 5)
        seen.append(tuple(crossings["before"].tolist()))
    shares = [seen.count(tracks) / len(seen) for tracks in expected]
    weights = np.array(list(expected.values()))
    assert shares == pytest.approx(weights / weights.sum(), abs=0.03)
    assert max(shares) < 0.6


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_moves_keep_the_tracks_whole_and_their_scores_up_to_date(seed):
    x = [0, 2, 5, 6, 9]
    times = np.vstack([walking(8, x, 1.0, seed, 0.2), walking(8, x, 1.2, seed + 1, 0.2)[:, ::-1]])
    log, _ = log_of(times, x)
    crossings = crossings_of(log, in_order(log))
    model = fitting.first_fit(log, FixedRates(), crossings)
    sampling.sweep(crossings, model, sampling.workspace(log), np.arange(times.size), 30)
    fresh = crossings_of(log, crossings["before"].astype(np.int64))
    fresh["ahead"], fresh["behind"] = crossings["ahead"], crossings["behind"]
    rescore_all(fresh, model)
    assert (fresh["after"] == crossings["after"]).all()
    assert fresh["score"] == pytest.approx(crossings["score"])


def test_order_is_kept_past_a_missed_crossing():
    x = [0, 500, 1000, 1500]
    times = (np.arange(20) ** 1.3)[:, None] + np.array(x) * np.linspace(0.25, 0.26, 20)[:, None]
    log, rows = log_of(times, x)
    kept = np.delete(np.arange(times.size), rows[7, 2])
    before = in_order(
        CrossingLog(log.time[kept], log.place[kept], log.x, *(v[kept] for v in log[3:]))
    )
    linked = before != NONE
    expected = links_of(rows)
    expected[rows[7, 3]] = rows[7, 1]
    assert (np.where(linked, kept[before], NONE) == expected[kept]).all()


@pytest.mark.parametrize("times", [(10.0, 10.3), (10.1, 11.4), (9.2, 12.0)])
def test_the_window_is_as_sure_of_a_close_call_as_enumeration(times):
    starts, paces, spread = (0.0, 0.5), (1.0, 1.05), 0.05
    sensor = SensorWindow(0, 0.0, times, (), 100.0, spread, 1e-6, (0.0, 0.0), (1e-9, 1e-9))
    behind = sensor._replace(gaps=-1, x=-10.0, times=())
    sources = [Inbound(t, -10.0, 1, 0, 1, p, 1, 1.0) for t, p in zip(starts, paces, strict=True)]
    window = WindowGraph(
        [behind, sensor], sources, Background((1e-9, 1e-9), 1e-9, Pace(0.0, 1.0, 0.0))
    )
    ((causes, trust),) = explain(window, 1)

    def weight(order):
        travel = np.array(times) - np.array(starts)[order]
        return (stats.t(4, np.log(paces)[order], spread).pdf(np.log(travel / 10)) / travel).prod()

    best = max(causes)
    exact = weight([best.inbound, 1 - best.inbound]) / (weight([0, 1]) + weight([1, 0]))
    assert exact > 0.5
    assert trust == pytest.approx(exact, abs=0.01)


def test_sensors_side_by_side_are_lanes_in_order_of_name():
    place, lane = places_and_lanes(np.array([5.0, 0.0, 5.0002, 9.0, 4.9999]))
    assert (place.tolist(), lane.tolist()) == ([1, 0, 1, 2, 1], [0, 0, 1, 0, 2])
