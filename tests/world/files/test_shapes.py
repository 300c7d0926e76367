"""Tables that do not have a row for each reading: wide ones, spells, and rows with notes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

ANCHORS, MATS, ROOMS = ["A0", "A1"], ["start", "5K", "10K"], ["hall", "den"]


@pytest.mark.parametrize(
    "header", ["time,A0,A1", "t,range_A0,range_A1", "time,a0 (m),a1 (m)", "time,A0_dist,A1_dist"]
)
def test_a_column_for_each_anchor(read, header):
    rows = read("ranges", f"{header}\n0,1.5,2.5\n1,,2.6\n2,1.7,NaN\n", sensors=ANCHORS)
    assert rows == [(0, "A0", 1.5), (0, "A1", 2.5), (1, "A1", 2.6), (2, "A0", 1.7)]
    assert not read.warnings


def test_anchors_that_are_numbers_and_units_in_their_names(read):
    assert read("ranges", "time,1,2\n0,3,4\n", sensors=["1", "2"]) == [(0, "1", 3), (0, "2", 4)]
    rows = read("ranges", "time,d1_mm,d2_mm\n0,3000,4000\n", sensors=["1", "2"])
    assert rows == [(0, "1", 3), (0, "2", 4)]


def test_a_fill_is_no_reading(read):
    assert read("ranges", "time,A0,A1\n0,0,2\n1,-1,3\n", sensors=ANCHORS) == [
        (0, "A1", 2),
        (1, "A1", 3),
    ]
    assert "no reading" in read.warnings
    rows = read("ranges", "time,A0,A1\n0,65.535,2\n", sensors=ANCHORS, missing=["65.535"])
    assert rows == [(0, "A1", 2)]


def test_signal_strengths_are_told_from_ranges(read):
    rows = read("signals", "time,A0,A1\n0,-61,100\n1,-200,-75\n", sensors=ANCHORS)
    assert rows == [(0, "A0", -61), (1, "A1", -75)]
    assert read.facts["cells"] == "rssi"


def test_tags_come_from_a_column_or_from_the_names(read):
    right = [(0, "A0", "T1", 1), (0, "A0", "T2", 2), (0, "A1", "T1", 3), (0, "A1", "T2", 4)]
    assert read("tags", "time,tag,A0,A1\n0,T1,1,3\n0,T2,2,4\n", sensors=ANCHORS) == right
    assert "no column 'target'" in read.refusal("tags", "time,A0,A1\n0,1,3\n", sensors=ANCHORS)
    names = ["time", "A0:T1", "A0:T2", "A1:T1", "A1:T2"]
    assert read("tags", "0,1,2,3,4\n", sensors=ANCHORS, names=names) == right


def test_a_bad_line_counts_once_and_the_first_is_named(read):
    message = read.refusal("ranges", "time,A0,A1\n0,1,2\nsoon,1,2\n", sensors=ANCHORS)
    assert "line 3: time 'soon' is not a number. To leave out this row" in message
    assert "line 2" in read.refusal("ranges", "time,A0,A1\n0,1,x\n1,x,2\n", sensors=ANCHORS)


def test_a_column_of_an_unlisted_anchor_is_named(read):
    read("ranges", "time,A0,A1,A2\n0,1,2,3\n", sensors=ANCHORS)
    assert "'A2' is not used" in read.warnings


def test_a_column_for_each_switch_gives_its_changes(read):
    rows = read("states", "time,hall,den\n0,0,0\n1,1,0\n2,1,1\n3,0,1\n", sensors=ROOMS)
    assert rows == [(1, "hall", 1), (2, "den", 1), (3, "hall", 0)]


RACE = "Bib,Name,Age,start,5K,10K\n7,Ann,31,0:00:05,25:10,51:00\n9,Bo,45,0:00:05,31:00,1:02:03\n"


def test_a_row_for_each_runner_is_a_log_and_its_truth(read):
    race = RACE + "12,Cy,28,0:00:09,-,DNF\n"
    assert read("passings", race, sensors=MATS) == [
        (5, "7", "start"),
        (5, "9", "start"),
        (9, "12", "start"),
        (1510, "7", "5K"),
        (1860, "9", "5K"),
        (3060, "7", "10K"),
        (3723, "9", "10K"),
    ]
    log = read("crossings", race, sensors=MATS)
    assert log == [(time, mat) for time, _, mat in read("passings", race, sensors=MATS)]


def test_the_times_of_legs_are_not_taken_for_times_of_passing(read):
    legs = "bib,start,5K,10K\n1,0,1500,1490\n2,0,1600,1580\n"
    assert "on one clock" in read.refusal("crossings", legs, sensors=MATS)


@pytest.mark.parametrize(
    "log",
    [
        "start,end,sensor\n0,4,hall\n3,7,den\n",
        "Start time;End time;Location\n0;4;hall\n3;7;den\n",
        "time,duration,sensor\n0,4,hall\n3,4,den\n",
        "sensor,from,duration (ms)\nhall,0,4000\nden,3,4000\n",
        "start,end,sensor,state\n0,4,hall,on\n4,9,hall,off\n3,7,den,on\n",
        "start,end,sensor\n0,3,hall\n1,4,hall\n2,2.5,hall\n3,7,den\n",
    ],
)
def test_a_row_for_each_spell(read, log):
    rows = read("states", log, sensors=ROOMS)
    assert rows == [(0, "hall", 1), (3, "den", 1), (4, "hall", 0), (7, "den", 0)]


def test_spells_past_midnight_without_end_and_backwards(read):
    log = "date,start,end,sensor\n2026-01-01,23:59:00,00:01:00,hall\n2026-01-02,08:00:00,,den\n"
    on, off, last = read("states", log, sensors=ROOMS)
    assert (off[0] - on[0], last[1:]) == (120, ("den", 1))
    backwards = "start,end,sensor\n0,4,hall\n9,7,den\n"
    assert "line 3: ends before it starts" in read.refusal("states", backwards, sensors=ROOMS)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 5)), min_size=1, max_size=8))
def test_a_sensor_is_on_just_while_some_spell_lasts(read, spells):
    log = "start,end,sensor\n" + "".join(f"{at},{at + length},hall\n" for at, length in spells)
    rows = read("states", log, sensors=ROOMS)
    for time in (n + 0.5 for n in range(18)):
        state = [0, *(state for at, _, state in rows if at < time)][-1]
        assert state == any(at < time < at + length for at, length in spells)


@pytest.mark.parametrize("mark", [" ", "\t", ","])
def test_notes_after_the_named_columns(read, mark):
    rows = ["08:00:00 hall ON", "08:00:03 den ON Cook begin", "08:00:04 hall OFF"]
    log = "".join(f"2026-01-05 {row}\n" for row in rows).replace(" ", mark)
    found = read("states", log, sensors=ROOMS, names=["date", "time", "sensor", "state"])
    assert [row[1:] for row in found] == [("hall", 1), ("den", 1), ("hall", 0)]
    assert "line 2: 'Cook begin'" in read.warnings


def test_a_stray_comma_is_no_note(read):
    message = read.refusal("ranges", "time,sensor,range\n0,A0,1.5\n1,A0,1,6\n", sensors=ANCHORS)
    assert "line 3: has 4 cells" in message
