import pytest
from hypothesis import given
from hypothesis import strategies as st

HISTORY = """entity_id,state,last_changed
binary_sensor.hall,on,2026-03-04T10:00:00.000Z
binary_sensor.hall,unavailable,2026-03-04T10:00:01.000Z
binary_sensor.hall,on,2026-03-04T10:00:02.000Z
binary_sensor.hall,off,2026-03-04T10:00:03.000Z
binary_sensor.hall,unknown,2026-03-04T10:00:04.000Z
binary_sensor.hall,on,2026-03-04T10:00:05.000Z
sensor.temperature,21.5,2026-03-04T10:00:00.000Z
sensor.temperature,0,2026-03-04T11:00:00.000Z
sensor.temperature,unavailable,2026-03-04T10:00:01.000Z
"""


def changes(read, **options):
    rows = read("states", HISTORY, sensors=["binary_sensor.hall"], **options)
    return [(time % 60, state) for time, _, state in rows]


@pytest.mark.parametrize("words", ["1 0", "ON Off", "TRUE false", "1.0 0.0", "Detected Clear"])
def test_words_for_on_and_off(read, words):
    log = "time,sensor,value\n1,a,{}\n2,a,{}\n".format(*words.split())
    assert read("states", log) == read("crossings", log) == [(1, "a", 1), (2, "a", 0)]


def test_home_assistant_history(read):
    assert changes(read) == [(0, 1), (3, 0), (5, 1)]
    assert read.facts["left_out"] == {
        "another device, whose values are not on and off": 3,
        "unavailable or unknown": 2,
        "the same state as before it was unavailable": 1,
    }
    assert len(read.inputs.warnings) == 3


def test_an_unavailable_sensor_can_count_as_off(read):
    assert changes(read, unavailable="off") == [(0, 1), (1, 0), (2, 1), (3, 0), (4, 0), (5, 1)]


def test_a_controller_log_is_settled_option_by_option(read):
    log = "EventCode,EventParam,Timestamp\n82,8,1\n82,9,2\n43,8,3\n81,8,4\n"
    options = {"sensors": ["8"]}
    assert "readings.format.other_sensors=skip" in read.refusal("states", log, **options)
    options["other_sensors"] = "skip"
    assert "readings.format.on and readings.format.off" in read.refusal("states", log, **options)
    assert read("states", log, on=[82], off=["81"], **options) == [(1, "8", 1), (4, "8", 0)]
    assert read.facts["left_out"] == {"not in the sensors table": 1, "neither on nor off": 1}


def test_a_switch_that_is_missing_from_the_sensors_table_is_refused(read):
    log = "time,sensor,state\n1,hall,on\n2,hal,on\n"
    message = read.refusal("states", log, sensors=["hall"])
    assert "line 3: sensor 'hal' is not in the sensors table; did you mean 'hall'?" in message


def test_inverted_logic(read):
    log = "time,sensor,state\n1,a,0\n2,a,1\n"
    assert read("states", log, on=[0], off=[1]) == [(1, "a", 1), (2, "a", 0)]
    assert "share" in read.refusal("states", log, on=[0], off=["0"])


def test_a_column_that_is_no_state_is_passed_over(read):
    assert read("crossings", "time,sensor,value\n1,a,13.2\n2,a,0\n") == [(1, "a"), (2, "a")]
    log = "time,sensor,state\n1,a,Utah\n"
    assert read("crossings", log, columns={"state": "none"}) == [(1, "a")]
    assert "columns.state" in read.refusal("crossings", "time,sensor,c\n1,a,82\n", on=[82])


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from("ab")), max_size=14), st.randoms())
def test_changes_at_one_time_keep_their_order_however_the_rows_are_shuffled(read, flips, chance):
    on, rows = {"a": 0, "b": 0}, []
    for time, sensor in sorted(flips):
        on[sensor] = 1 - on[sensor]
        rows.append((time, sensor, on[sensor]))
    lines = ["{},{},{}\n".format(*row) for row in chance.sample(rows, len(rows))]
    assert read("states", "time,sensor,state\n" + "".join(lines)) == rows
