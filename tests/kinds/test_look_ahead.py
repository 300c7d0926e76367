"""An online tracker's past does not depend on how long the simulation goes on."""

import shutil

import pandas as pd
import pytest
from support import quick

import onehop

FLAWED = {"tracker.association": "known", "sensors.flaws.offset_sd": 0.5}


def early(result, until):
    return result.tracks[result.tracks["time"] <= until]


@pytest.mark.parametrize(
    "settings", [{}, {"radio.mac": "csma"}, {"tracker.central": True}, FLAWED], ids=str
)
def test_a_longer_field_run_keeps_the_earlier_rows(settings):
    short, long = (quick("field-small", {**settings, "duration": end}) for end in (4.0, 12.0))
    assert len(short.tracks) > 6
    pd.testing.assert_frame_equal(short.tracks, early(long, 4.0))


def test_a_longer_run_along_given_paths_keeps_the_earlier_rows():
    walked = quick("field-small", {"duration": 12.0})
    paths = {"file": str(walked.folder / "truth.csv")}
    scenario = {"kind": "field", "sensors": {"count": 30, "range": 25.0}, "targets": paths}
    short, long = (quick(scenario, {"duration": end}) for end in (4.0, 12.0))
    assert len(short.tracks) > 6
    pd.testing.assert_frame_equal(short.tracks, early(long, 4.0))


def test_track_takes_a_simulations_settings_only_from_its_own_folder(tmp_path):
    run = quick("field-small", {"duration": 8.0})
    files = [run.folder / f"{name}.csv" for name in ("readings", "sensors")]

    def speed(files, **settings):
        result = onehop.track("field", *files, set=settings, engine="inline", report=False)
        return result.summary["learned"].get("tracker.speed_sd")

    assert speed(files) == run.summary["learned"]["tracker.speed_sd"]
    assert speed([shutil.copy(file, tmp_path) for file in files]) not in (None, speed(files))
    assert speed(files, **{"tracker.speed_sd": 3.0}) is None
