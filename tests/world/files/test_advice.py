"""Repeated rows and unused columns are named, and advice never leads to losing good rows."""

import numpy as np
import pytest

GATES = ["a", "b", "c"]


def crossings(rows):
    return "time,sensor\n" + "".join(f"{time},{sensor}\n" for time, sensor in rows)


def walkers(count, gap, decimals):
    draws = np.random.default_rng(3)
    starts, paces = np.cumsum(draws.exponential(gap, count)), draws.uniform(4, 6, count)
    times = (starts[:, None] + paces[:, None] * np.arange(3)).round(decimals)
    return sorted(zip(times.ravel().tolist(), GATES * count, strict=True))


def test_a_measurement_that_comes_twice_is_left_out(read):
    log = "time,sensor,range\n0,a,1.5\n0,a,2.5\n1,a,1.5\n0.0,a,1.50\n"
    assert read("ranges", log, sensors=GATES) == [(0, "a", 1.5), (0, "a", 2.5), (1, "a", 1.5)]
    assert "left out 1 row, line 5: an exact repeat" in read.warnings
    assert len(read("ranges", log, sensors=GATES, repeats="keep")) == 4


@pytest.mark.parametrize("decimals", [0, 3])
def test_overlapping_exports_of_crossings_are_joined(read, decimals):
    rows = walkers(40, 20.0, decimals)
    assert read("crossings", crossings(rows[:80] + rows[50:]), sensors=GATES) == rows
    assert "left out 30 rows" in read.warnings


def test_a_few_rows_sent_twice_are_repeats_on_a_fine_clock(read):
    rows = walkers(40, 20.0, 3)
    assert read("crossings", crossings([*rows, rows[7], rows[60]]), sensors=GATES) == rows


def test_runners_in_the_same_second_are_no_repeats(read):
    for rows in (walkers(300, 0.5, 0), walkers(300, 0.5, 2), sorted(walkers(1, 1.0, 3) * 2)):
        assert len(set(rows)) < len(rows)
        assert read("crossings", crossings(rows), sensors=GATES) == rows


def test_an_unused_column_is_named_if_it_looks_meaningful(read):
    log = "time,sensor,range,Doppler (m/s),battery,nlos\n0,a,1,0.4,3.1,0\n"
    read("ranges", log, sensors=GATES)
    assert "the column 'Doppler (m/s)' is not used" in read.warnings
    assert read.facts["unused"] == ["Doppler (m/s)", "battery", "nlos"]
    read("sensors", "sensor,x,y,rnage\na,0,0,5\n")
    assert "'rnage' is not used" in read.warnings


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("gbk", ["门", "厅"]),
        ("gbk", ["客厅", "厨房"]),
        ("cp932", ["玄関", "台所"]),
        ("cp1250", ["dveře"]),
    ],
)
def test_a_sensors_table_in_another_encoding_is_blamed_on_that(read, page, names):
    table = ("sensor,x\n" + "".join(f"{name},1\n" for name in [*names, "hall"])).encode(page)
    log = crossings(enumerate([*names, "hall"]))
    guessed = [row[0] for row in read("line", table)]
    if guessed != [*names, "hall"]:
        message = read.refusal("crossings", log, sensors=guessed, same_run=True)
        assert "sensors.format.encoding=" in message
        assert "skip" not in message
        page = message.rpartition("=")[2]
    assert [row[0] for row in read("line", table, encoding=page)] == [*names, "hall"]


@pytest.mark.parametrize(
    ("written", "listed"), [("Hall ", "hall"), ("7", "007"), ("kitchn", "kitchen")]
)
def test_a_listed_sensor_under_another_spelling_is_never_to_be_skipped(read, written, listed):
    message = read.refusal("crossings", crossings([(0, "a"), (1, written)]), sensors=["a", listed])
    assert f"did you mean {listed!r}" in message
    assert "skip" not in message


def test_skipping_is_offered_for_strangers_with_its_cost(read):
    message = read.refusal("crossings", crossings([(0, "a"), (1, "shed")]), sensors=GATES)
    assert "(1 of 2), set readings.format.other_sensors=skip" in message
    assert "skip" not in read.refusal("crossings", crossings([(1, "shed")]), sensors=GATES)


@pytest.mark.parametrize("cell", ["2 rods", "(2.5)", '"2,5"'])
def test_skipping_is_not_offered_for_a_number_in_another_notation(read, cell):
    log = "time,sensor,range\n" + "".join(f"{n},a,1.25\n" for n in range(30)) + f"31,a,{cell}\n"
    assert "bad_rows" not in read.refusal("ranges", log, sensors=GATES)
