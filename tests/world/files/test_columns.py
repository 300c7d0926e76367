import math

import numpy as np
import pytest

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source


def test_height_heading_and_field_of_view(read):
    table = "camera,Height (cm),yaw_deg,Field of view [deg]\nc,250,90,60\n"
    assert read("mounts", table)[0][1:] == pytest.approx((2.5, math.pi / 2, math.pi / 3), abs=1e-6)


def test_a_compass_turns_the_heading_and_not_the_field_of_view(read):
    rows = read("mounts", "sensor,heading,fov\nn,0,90\ne,90,90\n", compass=True, angle_unit="deg")
    expected = [[math.pi / 2, math.pi / 2], [0, math.pi / 2]]
    assert np.allclose([row[1:] for row in rows], expected, atol=1e-6)


def test_one_heading_in_degrees_among_many_zeros_is_refused(read):
    table = "sensor,heading\n" + "".join(f"s{n},{90 * (n == 7)}\n" for n in range(40))
    assert "line 9" in read.refusal("mounts", table)


def test_clockwise_bearings(read):
    assert read("bearings", "time,sensor,range,bearing\n1,a,2,0.5\n", clockwise=True)[0][3] == -0.5


@pytest.mark.parametrize(
    "log",
    [
        "time,anchor,RSSI (dBm),conf\n1,a,-71,0.87",
        "time,gateway,rssi_dbm,Confidence (%)\n1,a,-71,87",
        "time,receiver,signal strength,score\n1,a,-71 dBm,87%",
    ],
)
def test_signal_strength_and_confidence(read, log):
    assert read("signals", log) == [(1, "a", -71, 0.87)]


def test_signal_strength_in_milliwatts_is_refused(read):
    assert "'dbm'" in read.refusal("signals", "time,sensor,rssi (mW)\n1,a,0.001\n")


def test_neighbours_stay_text(read):
    rows = read("mounts", "sensor,Neighbors\n1,2 007\n2,1.0\n3,\n")
    assert [row[1] for row in rows[:2]] == ["2 007", "1.0"]
    assert math.isnan(rows[2][1])


@pytest.mark.parametrize("words", ["1,-1,0", "+,-,", "Forward,reverse,unknown", "1.0,-1.0,nan"])
def test_directions(read, words):
    log = "time,sensor,dir\n1,a,{}\n2,a,{}\n3,a,{}\n".format(*words.split(","))
    assert np.array_equal(read.frame("beams", log)["direction"], [1, -1, np.nan], equal_nan=True)


@pytest.mark.parametrize(("one", "other"), [("in", "out"), ("0", "1"), ("1", "2")])
def test_directions_of_unknown_meaning_are_not_guessed(read, one, other):
    log = f"time,sensor,direction\n1,a,{one}\n2,a,{other}\n"
    assert read("beams", log) == [(1, "a"), (2, "a")]
    assert "readings.format.forward" in read.inputs.warnings[0]
    assert read("beams", log, forward=[other], backward=[one]) == [(1, "a", -1), (2, "a", 1)]


def places(tmp_path, text):
    (tmp_path / "truth.csv").write_text(text)
    layout = Layout(["hall", "den"], np.array([1.0, 2.0]), np.array([3.0, 4.0]))
    frame = Inputs().read_places("truth", Source(str(tmp_path / "truth.csv")), layout, True)
    return list(frame.drop(columns="line").itertuples(index=False, name=None))


def test_truth_may_name_a_sensor_in_place_of_x_and_y(tmp_path):
    assert places(tmp_path, "time,id,room\n0,p,den\n") == [(0, "p", 2, 4, 1)]
    assert places(tmp_path, "time,x,y\n0,7,8\n") == [(0, "1", 7, 8, -1)]
    mixed = "time,target,x,y,sensor\n0,p,7,8,den\n1,p,,,hall\n2,p,5,6,garden\n"
    assert places(tmp_path, mixed) == [(0, "p", 7, 8, 1), (1, "p", 1, 3, 0), (2, "p", 5, 6, -1)]
    for text, cause in [("time,sensor\n0,dem\n", "'den'"), ("time,x\n0,1\n", "no column 'y'")]:
        with pytest.raises(InputError, match=cause):
            places(tmp_path, text)
