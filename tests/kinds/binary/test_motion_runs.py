"""Simulated homes: the model's laws, the protocol under faults, and the simulator."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from homes import METHODS, ROOMS, SITS, follow, log_of, rooms_at, walk
from scipy import stats
from support import csv_bytes, quick

import onehop
from onehop.algorithms.binary.home.association import (
    Beam,
    Headcount,
    HypothesisSearch,
    MotionDetection,
)
from onehop.algorithms.binary.home.filter import HomeFilter, TaggedDetection
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.motion import WaitLaw, default_model

HOUSE = {"sensors.layout": "house", "duration": 600.0, "targets.outings": 0}


def test_the_law_of_waits_is_students():
    for logged in np.linspace(-3, 12, 16):
        law = stats.t(4, 1.2, 1.4)
        assert WaitLaw(1.2, 1.4).at(logged) == pytest.approx((law.pdf(logged), law.sf(logged)))


def test_the_chances_of_a_next_trigger_add_up_to_that_of_staying():
    floor = Floor(np.array([[0.0, 0], [1, 0], [2, 0], [1, 1]]), np.full(4, 1.0))
    model = default_model(floor, [2.0] * 4)
    search = HypothesisSearch(model, 0.0, Beam(1, 1, 1), Headcount())
    search.add(MotionDetection(0.0, 1))
    (person,), waits = search.best.people, np.geomspace(1e-3, 1e6, 600)
    densities = np.zeros(len(waits))
    for (row, wait), sensor in itertools.product(enumerate(waits), range(4)):
        search._weigh(person, MotionDetection(wait, sensor), False)
        densities[row] += math.exp(person.gain + person.quiet)
    stays = person.odds_at_home(model, 0.0) * model[1].leave
    assert np.trapezoid(densities, waits) == pytest.approx(stays, abs=0.01)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_flat_is_like_the_recorded_one_and_is_followed(seed):
    result = quick("binary-home", {"targets.outings": 0, **METHODS["offline"]}, seed=seed)
    log = result.readings
    lengths = log.groupby("sensor")["time"].diff()[log["state"] == 0]
    assert len(result.sensors) == 27 and 400 < len(log) < 900
    assert lengths.quantile([0.1, 0.5, 0.9]).tolist() == pytest.approx([1.6, 3.5, 10], rel=0.3)
    assert result.accuracy["tracks"] == 2 and result.accuracy["within"] > 0.9
    assert result.summary["warnings"] == []


def test_the_sensors_agree_with_the_central_method_and_say_less():
    ours, central = (quick("binary-home", HOUSE | METHODS[m]) for m in ("online", "central"))
    assert csv_bytes(ours)["occupancy.csv"] == csv_bytes(central)["occupancy.csv"]
    assert set(ours.radio["by_type"]) <= {"Moved", "Released", "Roll"}
    assert ours.radio["messages"] < central.radio["messages"]
    assert (ours.tracks["leader"] == ours.tracks["room"]).all()


def test_a_large_floor_finds_the_same_neighbours_as_a_small_one():
    points = np.argwhere(np.ones((25, 25))) * 1.5
    floor = Floor(points, np.ones(625))
    for sensor in (0, 13, 312):
        gaps = np.hypot(*(points - points[sensor]).T)
        assert list(floor.walks(sensor)) == np.argsort(gaps, kind="stable")[1:25].tolist()
        assert floor.spacing(sensor) == 1.5


@pytest.mark.parametrize(("entries", "still_there"), [(1, 2), (3, 1)])
def test_a_crowd_that_comes_in_and_falls_silent_is_doubted(entries, still_there):
    """Noise at the door and indoors looks like that. One silent visitor is believed."""
    floor = Floor(np.column_stack([2.5 * np.arange(12), np.zeros(12)]), np.full(12, 1.2))
    triggers = [(time, 11) for time in range(0, 900, 12)]
    for number in range(entries):
        start, seat = 200.5 + 60 * number, 7 - 2 * number
        triggers += walk(start, range(seat + 1))
        triggers += [(time, seat) for time in np.arange(start + 30, 450, 11)]
    home = HomeFilter(default_model(floor, [2.0] * 12, exits=[0]), 0.0, Headcount())
    for serial, (time, sensor) in enumerate(sorted(triggers), start=1):
        home.add(TaggedDetection(MotionDetection(time, sensor), serial))
        if 400 < time < 450:
            assert len(home.people(time)) == 1 + entries
    assert len(home.people(900.0)) == still_there


def test_a_lone_false_trigger_in_a_wide_building_is_nobody(tmp_path):
    sensors = pd.DataFrame({"sensor": range(60), "x": 3.0 * np.arange(60), "range": 1.5})
    log = log_of([*walk(0, range(5)), (10, 40), (200, 4), (400, 4)])
    result = follow(tmp_path, log, {**METHODS["online"], "step": 10}, sensors)
    assert rooms_at(result, 300) == ["4"]


def test_packing_changes_no_byte():
    runs = [quick("binary-home", HOUSE | {"radio.loss": 0.2}, nodes_per_actor=n) for n in (2, 9)]
    assert csv_bytes(runs[0]) == csv_bytes(runs[1])


def test_a_rebooted_leader_is_told_of_its_sitter(tmp_path):
    crash = {"kind": "crash", "nodes": ["nook"], "at": 300, "until": 330}
    result = follow(tmp_path, log_of(SITS), {**METHODS["online"], "faults": [crash]})
    assert rooms_at(result, 310) == [] and rooms_at(result, 335) == ["nook"]
    assert result.accuracy["tracks"] == 1


def test_a_leader_that_missed_a_departure_gives_its_person_up(tmp_path):
    log = log_of([*walk(0, ROOMS), *walk(100, ROOMS[:0:-1]), (400, "lobby")])
    split = {"kind": "partition", "x": 11.0, "at": 50, "until": 150}
    result = follow(tmp_path, log, {**METHODS["online"], "faults": [split]})
    assert rooms_at(result, 140) == ["lobby", "nook"] and rooms_at(result, 230) == ["lobby"]


def test_chaos_is_survived_and_idle_sensors_fail_it():
    onehop.chaos("binary-home", seeds=2, set=HOUSE, engine="inline").require()
    idle = onehop.chaos(
        "binary-home",
        replay=True,
        set=HOUSE,
        engine="inline",
        protocol=onehop.Protocol(onehop.Node),
    )
    assert "a track for everyone" in idle.failures[0].violations[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tracker.method": "clustertrack"}, "needs presence"),
        ({"tracker.exits": ["dor"]}, "no sensor 'dor'"),
        ({"tracker.speed": 1}, "is for presence sensors"),
        ({"sensors.senses": "presence"}, "set sensors.senses=motion"),
    ],
)
def test_settings_that_cannot_apply_are_refused(settings, cause):
    with pytest.raises(onehop.InputError, match=cause):
        quick("binary-home", settings)
