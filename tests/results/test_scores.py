"""Scores against Stone Soup and brute force."""

import datetime
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State

from onehop.algorithms.assignment import best_pairs
from onehop.results import stored
from onehop.results.scores import match, score_positions
from onehop.results.spreading import spreading_by
from onehop.results.stored import read_instants
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source
from onehop.world.paths import follow, read_paths


def scored(folder, truth, tracks, cutoff=1.0, extra=(), **options):
    pd.DataFrame(truth, columns=["time", "target", "x", "y"]).to_csv(
        folder / "truth.csv", index=False
    )
    columns = ["time", "track", "x", "y", *extra]
    pd.DataFrame(tracks, columns=columns).to_csv(folder / "tracks.csv", index=False)
    return score_positions(folder, cutoff, **options).accuracy


@pytest.mark.parametrize("seed", range(8))
def test_gospa_agrees_with_stone_soup(tmp_path, seed):
    chance = np.random.default_rng(seed)
    truth, tracks = (chance.random((chance.integers(1, 7), 2)) * 3 for _ in range(2))
    now = datetime.datetime(2020, 1, 1)
    states = [[State(point, now) for point in points] for points in (tracks, truth)]
    theirs = GOSPAMetric(p=2, c=1.0).compute_gospa_metric(*states)[0].value["distance"]
    rows = [[(0.0, f"n{i}", *point) for i, point in enumerate(p)] for p in (truth, tracks)]
    assert scored(tmp_path, *rows)["gospa"] == pytest.approx(theirs)


@pytest.mark.parametrize("seed", range(5))
def test_idf1_is_the_best_pairing_of_tracks_and_targets(tmp_path, seed):
    truth, tracks = np.random.default_rng(seed).random((2, 12, 4, 2)) * 2.5
    near = np.linalg.norm(truth[:, :, None] - tracks[:, None], axis=3) <= 1
    best = max(near[:, range(4), order].sum() for order in itertools.permutations(range(4)))
    ids = ["7", "007", "NA", "7.0"]
    rows = [[(t, ids[i], *p[t, i]) for t in range(12) for i in range(4)] for p in (truth, tracks)]
    assert scored(tmp_path, *rows)["idf1"] == pytest.approx(best / 48)


def test_no_tracks_no_truth_and_a_late_start(tmp_path):
    truth = [(0.0, "a", 0, 0), (1.0, "a", 0, 0)]
    assert scored(tmp_path, truth, [])["gospa"] == pytest.approx(0.5**0.5)
    assert scored(tmp_path, [], [])["gospa"] is None
    late = scored(tmp_path, truth, [(1.0, "t", 0.3, 0.4)], since=1.0)
    assert (late["recall"], late["idf1"], late["rmse"]) == (1, 1, pytest.approx(0.5))


def test_nees_is_the_mahalanobis_distance(tmp_path):
    track = (0.0, "t", 0.3, -0.2, 0.5, 0.1, 0.2)
    accuracy = scored(tmp_path, [(0.0, "a", 0, 0)], [track], extra=["var_x", "cov_xy", "var_y"])
    error = np.array([0.3, -0.2])
    assert accuracy["nees"] == pytest.approx(
        error @ np.linalg.solve([[0.5, 0.1], [0.1, 0.2]], error)
    )


def test_large_instants_are_matched_as_well_as_by_a_dense_solver():
    truth, tracks = np.random.default_rng(1).random((2, 300, 2)) * 20
    table = np.minimum(((truth[:, None] - tracks) ** 2).sum(axis=2), 1.0)
    found = match(truth, tracks, 1.0)
    cost = found.squared[found.chosen].sum() + 300 - len(found.chosen)
    assert cost == pytest.approx(table[linear_sum_assignment(table)].sum())


@given(st.dictionaries(st.tuples(st.integers(0, 5), st.integers(0, 5)), st.integers(0, 9)))
def test_best_pairs_is_optimal(gains):
    table = np.zeros((6, 6))
    for pair, gain in gains.items():
        table[pair] = gain
    left, right = np.array(list(gains), dtype=int).reshape(-1, 2).T
    chosen = best_pairs(left, right, table[left, right])
    assert len(set(left[chosen])) == len(set(right[chosen])) == len(chosen)
    assert table[left, right][chosen].sum() == table[linear_sum_assignment(-table)].sum()


def test_an_instant_is_whole_across_chunks(tmp_path):
    pd.DataFrame({"time": np.arange(250_000) // 70_000}).to_csv(tmp_path / "t.csv", index=False)
    sizes = [len(columns["time"]) for _, columns in read_instants(tmp_path / "t.csv")]
    assert sizes == [70_000, 70_000, 70_000, 40_000]


def test_within_gives_as_many_targets_as_it_can_a_track_of_their_own(tmp_path):
    truth = [(0.0, "a", 0.0, 0.0), (0.0, "b", 0.95, 0.0), (0.0, "far", 9.0, 0.0)]
    accuracy = scored(tmp_path, truth, [(0.0, "p", 0.0, 0.0), (0.0, "q", -0.95, 0.0)])
    assert (accuracy["recall"], accuracy["within"]) == pytest.approx((1 / 3, 2 / 3))


@pytest.mark.parametrize(
    ("section", "rows", "max_gap", "present"),
    [
        ("truth", [0, 1, 2, 3, 7, 8, 10], None, [0, 1, 2, 3, 7, 8, 10]),
        ("truth", [0, 1, 2, 3, 7, 8, 10], 2.0, [0, 1, 2, 3, 7, 8, 9, 10]),
        ("truth", [0, 0.5, 1, 1.5, 2, 2.5, 3, 5, 7, 9], None, [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]),
        ("truth", [0.7, 0.8, 0.9, 1.2, 1.3, 1.4], None, [1]),
        ("targets", [0, 1, 2, 3, 7, 8], None, [0, 1, 2, 3, 4, 5, 6, 7, 8]),
    ],
)
def test_truth_is_not_made_up_across_a_gap(tmp_path, section, rows, max_gap, present):
    file = tmp_path / "paths.csv"
    pd.DataFrame({"time": rows, "target": "p", "x": rows, "y": 0}).to_csv(file, index=False)
    paths = read_paths(Inputs(), section, Source(str(file)), True, max_gap)
    assert [crowd.time for crowd in follow(paths, 0, 10, 1.0) if crowd.names] == present


@pytest.mark.parametrize("name", ["t{}", '"t,\n{}"'])
def test_scores_do_not_depend_on_the_blocks_that_hosts_would_share(name, tmp_path, monkeypatch):
    chance = np.random.default_rng(3)
    for table, column, times in (("truth", "target", range(30)), ("tracks", "track", range(4, 40))):
        rows = [
            f"{time / 2},{name.format((n + time // 9) % 6)},{n + chance.normal(0, 0.3):.4f},0.0\n"
            for time in times
            for n in range(chance.integers(6))
        ]
        (tmp_path / f"{table}.csv").write_text(f"time,{column},x,y\n" + "".join(rows))
    whole = score_positions(tmp_path, 0.5, since=2.0)
    monkeypatch.setattr(stored, "BLOCK_BYTES", 150)
    jobs = []
    with spreading_by(lambda work, given: [jobs.append(job) or work(*job) for job in given]):
        shared = score_positions(tmp_path, 0.5, since=2.0)
    assert (len(jobs) > 10) == ('"' not in name)
    assert shared.errors == whole.errors
    assert shared.accuracy == pytest.approx(whole.accuracy)
