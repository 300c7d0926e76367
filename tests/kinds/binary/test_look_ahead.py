"""A simulated online run knows nothing of its future, and with a lag only that much of it."""

import pandas as pd
import pytest
from support import quick

import onehop

CENTRAL = {"tracker.central": True}
TROUBLE = {
    "radio.mac": "csma",
    "radio.loss": 0.1,
    "faults": [{"kind": "noisy", "share": 0.3, "factor": 8, "at": 2}],
}
HOUSE = {"sensors.layout": "house", "targets.outings": 50}


def assert_same_past(scenario, settings, short, long, until=None):
    first, second = (quick(scenario, {**settings, "duration": end}) for end in (short, long))
    rows = [run.tracks[run.tracks["time"] <= (until or short)] for run in (first, second)]
    assert len(rows[0]) > 10 and len(second.tracks) > len(first.tracks)
    pd.testing.assert_frame_equal(*rows, check_exact=True)


@pytest.mark.parametrize("where", [{}, CENTRAL], ids=["sensors", "central"])
def test_presence(where):
    assert_same_past("binary-small", {**where, **TROUBLE, "sensors.inner_range": 0.7}, 10, 16)


@pytest.mark.parametrize("where", [{}, CENTRAL], ids=["sensors", "central"])
def test_motion(where):
    assert_same_past("binary-home", {**where, **TROUBLE, **HOUSE}, 100, 160)


def test_fast_targets_that_come_later_in_a_file_change_nothing(tmp_path):
    paths = pd.DataFrame(
        {"time": [0, 20, 22, 26], "target": ["slow"] * 2 + ["fast"] * 2, "x": [0, 9, 0, 12]}
    )
    paths.to_csv(tmp_path / "paths.csv", index=False)
    line = {"kind": "binary", "area": {"x": [0.0, 12.0]}}
    assert_same_past(line, {"targets.file": str(tmp_path / "paths.csv")}, 15, 26)


def test_a_lagged_row_depends_on_no_more_than_its_lag():
    assert_same_past("binary-small", {"tracker.lag": 3}, 12, 18, until=9)


@pytest.mark.parametrize("where", [{}, CENTRAL], ids=["sensors", "central"])
def test_a_lag_gives_the_same_rows_with_less_error(where):
    settings = {**where, "tracker.method": "online"}
    prompt, late = (quick("binary", {**settings, "tracker.lag": lag}) for lag in (0, 2))
    keys = [set(run.tracks[["time", "track"]].itertuples(index=False)) for run in (prompt, late)]
    assert keys[0] <= keys[1] and len(keys[1]) == len(late.tracks) <= 1.05 * len(keys[0])
    assert late.accuracy["error_in_ranges"] < 0.9 * prompt.accuracy["error_in_ranges"]
    assert late.radio["messages"] == prompt.radio["messages"]


@pytest.mark.parametrize(
    ("example", "settings", "cause"),
    [
        ("binary-small", {"tracker.lag": 0.5}, "from one step to 20"),
        ("binary-small", {"tracker.lag": 1, "tracker.method": "offline"}, "does not apply"),
        ("binary-home", {"tracker.lag": 1}, "is for presence sensors"),
    ],
)
def test_a_lag_that_cannot_apply_is_refused(example, settings, cause):
    with pytest.raises(onehop.InputError, match=cause):
        quick(example, settings)
