"""Whole runs of the field kind: accuracy, repeatability and faults."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from scipy.stats import chi2
from support import csv_bytes, quick

import onehop
from onehop.actors.field.node import FieldSensor
from onehop.protocols.field import ALLOCATION

SHORT = {"duration": 15.0}
ROUGH = {
    "duration": 8.0,
    "radio": {"loss": 0.2, "jitter": 0.004, "duplicate": 0.1},
    "sensors.clutter": 0.1,
    "sensors.capacity": 1,
    "faults": [{"kind": "crash", "at": 2.0, "until": 5.0, "share": 0.3}],
}


@pytest.fixture(scope="module")
def plain():
    return quick("field-small", SHORT)


def test_each_target_has_one_track_that_the_nearest_sensor_leads(plain):
    assert plain.accuracy["idf1"] == 1 and plain.accuracy["rmse"] < 0.3
    assert plain.summary["counters"]["handoffs"] > 3
    tracks, sensors = plain.tracks, plain.sensors
    gaps = np.hypot(*(tracks[[v]].to_numpy() - sensors[v].to_numpy() for v in "xy"))
    tracks = tracks.assign(nearest=sensors["sensor"].to_numpy()[gaps.argmin(axis=1)])
    heirs = tracks.groupby("track")["nearest"].shift()
    assert (heirs == tracks["leader"])[heirs.notna()].mean() > 0.9


def test_the_base_station_finds_the_same_tracks(plain):
    central = quick("field-small", {**SHORT, "tracker.central": True})
    assert set(central.tracks["leader"]) == {"coordinator"}
    assert central.accuracy["rmse"] == pytest.approx(plain.accuracy["rmse"], rel=0.05)
    assert central.accuracy["idf1"] == 1


def test_nees_is_consistent_when_the_models_match():
    # Slow targets in a wide field seldom reach an edge, where they would bounce.
    matched = {"targets.count": 20, "targets.speed_sd": 0.5, "duration": 8.0, "sensors.count": 150}
    matched |= {"tracker.acceleration_variance": 0.05, "tracker.association": "known"}
    result = quick("field", {**matched, "tracker.speed_sd": 0.5})
    rows = len(result.tracks)
    low, high = np.array(chi2.interval(0.95, 2 * rows)) / rows
    assert low < result.accuracy["nees"] < high


@pytest.mark.parametrize(
    "settings",
    [
        {"sensors.measures": "range"},
        {"sensors.measures": "bearing"},
        {"sensors.measures": "mixed"},
        {"sensors.miss": 0.2, "sensors.clutter": 0.2},
        {"sensors.measures": "mixed", "tracker.central": True},
        {"radio.loss": 0.3},
        {"area": {"x": [5e6, 5e6 + 90], "y": [-7e6, -7e6 + 60]}},
    ],
)
def test_harder_sensing(settings):
    # More sensors than the example has, since two lone ranges cannot place a target.
    accuracy = quick("field-small", {**SHORT, "sensors.count": 60, **settings}).accuracy
    assert accuracy["idf1"] > 0.9 and accuracy["rmse"] < 0.6


@pytest.mark.parametrize(
    "tracker",
    [
        {},
        {"central": True},
        {"method": "subgradient", "subgradient": {"iterations": 12}},
        {
            "method": "subgradient",
            "association": "known",
            "subgradient": {"iterations": 12, "elected": True},
        },
    ],
)
def test_packing_and_a_restart_change_no_byte(tracker):
    settings = {**ROUGH, "tracker": tracker}
    killed = {**settings, "faults": [*ROUGH["faults"], {"kind": "kill", "at": 6.005}]}
    packed = quick("field-small", killed, nodes_per_actor=4)
    assert packed.summary["run"]["restarts"] == 1
    assert csv_bytes(packed) == csv_bytes(quick("field-small", settings))


def test_the_stored_scenario_and_the_stored_readings_repeat_the_run(plain):
    assert csv_bytes(quick(plain.folder / "scenario.toml")) == csv_bytes(plain)
    files = [plain.folder / f"{name}.csv" for name in ("readings", "sensors", "truth")]
    replayed = onehop.track("field", *files, engine="inline", report=False)
    assert csv_bytes(replayed) == csv_bytes(plain)


def test_a_track_outlives_its_leader(plain):
    leaders = plain.tracks[plain.tracks["time"] == 8.0]["leader"].tolist()
    result = quick(
        "field-small", {**SHORT, "faults": [{"kind": "crash", "at": 7.9, "nodes": leaders}]}
    )
    assert result.summary["counters"]["tracks_adopted"] == 3
    assert result.accuracy["idf1"] == 1


def test_tracks_started_on_both_sides_of_a_partition_merge():
    wall = {"kind": "partition", "at": 0.0, "until": 6.0, "x": 45.0}
    result = quick("field-small", {**SHORT, "faults": [wall], "targets.count": 5})
    counts = result.tracks.groupby("time").size()
    assert counts[4.0] > 5 and (counts[counts.index >= 9] == 5).all()
    assert result.summary["counters"]["tracks_merged"] > 0


def test_late_readings_are_used_or_counted():
    slow = {"kind": "radio", "at": 4.0, "until": 9.0, "delay": 0.45}
    counters = quick("field-small", {**SHORT, "faults": [slow]}).summary["counters"]
    assert counters["readings_late_used"] > 20
    fates = ("fused", "rejected", "late", "leaderless", "unassigned")
    assert sum(counters.get(f"readings_{fate}", 0) for fate in fates) >= counters["measurements"]


def test_stuck_and_noisy_sensors_seldom_start_tracks(plain):
    faults = [
        {"kind": "stuck", "at": 3.0, "nodes": ["s1"]},
        {"kind": "noisy", "at": 3.0, "share": 0.2, "factor": 8.0},
    ]
    result = quick("field-small", {**SHORT, "faults": faults})
    stuck = result.readings.query("sensor == 's1' and time >= 3")
    assert len(stuck) == 13 and stuck["range"].nunique() == 1
    assert result.summary["counters"]["readings_rejected"] > 10
    runs = [quick("field-small", {**SHORT, "faults": faults, "seed": n}) for n in range(2, 13)]
    for score in ("precision", "recall"):
        assert np.mean([run.accuracy[score] for run in (result, *runs)]) > 0.95


@pytest.mark.parametrize("settings", [{"targets.count": 0}, {"sensors.count": 1}])
@pytest.mark.parametrize("central", [False, True])
def test_degenerate_fields(settings, central):
    result = quick("field-small", {**SHORT, **settings, "tracker.central": central})
    assert result.tracks["track"].nunique() <= result.truth["target"].nunique()


def test_chaos():
    onehop.chaos("field-small", 3, engine="inline").require()


class Greedy(FieldSensor):
    def measure(self, scan, ctx, numbers):
        super().measure(scan, ctx, list(range(len(scan[2]))))


class Sharing(FieldSensor):
    def on_reading(self, ctx, reading):
        super().on_reading(ctx, reading)
        ctx.report(ALLOCATION, reading[0], self.site.id, "other", 0)


class Deaf(FieldSensor):
    def on_message(self, ctx, sender, message):
        if self.site.id % 2 == sender % 2:
            super().on_message(ctx, sender, message)


class Tired(FieldSensor):
    def on_reading(self, ctx, reading):
        if ctx.now < 5:
            super().on_reading(ctx, reading)


@pytest.mark.parametrize(
    ("node", "violation"),
    [
        (Greedy, "capacity"),
        (Sharing, "shared reading"),
        (Deaf, "spare track"),
        (Tired, "lost target"),
    ],
)
def test_the_invariants_catch_a_broken_node(node, violation):
    def broken(protocol):
        return dataclasses.replace(protocol, node=partial(node, **protocol.node.keywords))

    settings = {**SHORT, "sensors.capacity": 1}
    chaos = onehop.chaos(
        "field-small", 1, set=settings, replay=True, protocol=broken, engine="inline"
    )
    assert any(text.startswith(violation) for text in chaos.failures[0].violations)
