"""Simulated corridors, from scenario to result folder."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from support import csv_bytes, quick

import onehop
from onehop.actors.corridor.online import OnlineTripWire
from onehop.execution.run import plan
from onehop.protocols.errors import InputError
from onehop.scenario.loading import draft

SHORT = {"duration": 300, "sensors.count": 9, "sensors.length": 40}
FLAWED = {"sensors.miss": 0.05, "sensors.false": 0.02}
METHODS = ("sorted", "online", "offline")


def run(method, settings=None, **options):
    return quick("corridor", {**SHORT, "tracker.method": method, **(settings or {})}, **options)


def identity(method, settings=None):
    return run(method, settings).accuracy["identity"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("reverse", [0, 1])
def test_steady_targets_are_never_confused_on_uneven_gaps_from_either_end(method, reverse):
    settings = {"targets.speed_change": 0, "sensors.unevenness": 0.6, "targets.reverse": reverse}
    result = run(method, settings)
    assert result.accuracy["identity"] == result.accuracy["link"] == 1
    assert set(result.targets["direction"]) == {1 - 2 * reverse}
    assert len(result.targets) == result.truth["target"].nunique()


def test_sorted_takes_targets_from_each_end_in_turn():
    result = run("sorted", {"duration": 5000, "targets.mean_gap": 500, "targets.reverse": 0.5})
    assert result.accuracy["identity"] == 1
    assert set(result.targets["direction"]) == {-1, 1}


def test_misses_break_sorted_matching_but_not_ours():
    assert identity("sorted", FLAWED) < 0.6
    assert identity("online", FLAWED) > 0.8
    assert identity("offline", FLAWED) > 0.85


@pytest.mark.parametrize("method", ["online", "offline"])
def test_two_way_traffic_and_its_rates_are_learned(method):
    settings = {"duration": 800, "targets.reverse": 0.5, "targets.speed_change": 0.1}
    result = run(method, {**settings, "sensors.miss": 0.1})
    assert result.accuracy["identity"] > 0.8
    inner = result.model.set_index("sensor").loc[["s3", "s4", "s5"]].mean()
    assert inner["speed_change"] == pytest.approx(0.1, rel=0.3)
    assert inner["miss"] == pytest.approx(0.1, abs=0.05)


@pytest.mark.parametrize("method", ["online", "offline"])
def test_rates_that_are_set_are_not_learned(method):
    rates = {"speed_change": 0.25, "miss": 0.2, "false": 0.1}
    model = run(method, {f"tracker.{name}": value for name, value in rates.items()}).model
    assert np.allclose(model[list(rates)], list(rates.values()))


@pytest.mark.parametrize("delay", [0, 2.5, 20])
def test_online_settles_each_crossing_within_the_delay(delay):
    result = run("online", {"tracker.delay": delay, "radio.loss": 0.2})
    assert result.tracks["delay"].max() <= delay + 1e-4
    assert len(result.tracks) > 0.9 * len(result.readings)


def test_online_can_do_without_asking():
    sent = set(run("online", {"tracker.look_ahead": "never"}).radio["by_type"])
    assert sent - {"Claim", "Correction"} == {"Handoff", "Ack"}


@pytest.mark.parametrize(
    "trouble",
    [
        {"radio.loss": 0.2, "radio.duplicate": 0.2, "radio.jitter": 0.005},
        {"faults": [{"kind": "crash", "nodes": ["s5"]}]},
        {"faults": [{"kind": "crash", "nodes": ["s0"]}]},
        {"faults": [{"kind": "crash", "nodes": ["s2"]}]},
        {"faults": [{"kind": "stuck", "nodes": ["s5"], "state": "off"}]},
        {"faults": [{"kind": "link", "sender": "s5", "receiver": "s4"}]},
        {"faults": [{"kind": "clock", "nodes": ["s4"], "offset": -500.0, "drift": 0.001}]},
    ],
)
def test_online_copes(trouble):
    calm = {"targets.speed_change": 0.05}
    result = run("online", {**calm, **trouble})
    assert result.accuracy["identity"] >= identity("online", calm) - 0.04
    assert len(result.tracks.merge(result.readings)) == len(result.tracks)


@pytest.mark.parametrize("method", ["online", "offline"])
def test_the_operator_sees_who_never_left(method):
    result = run(method, {"targets.stop": 0.3, "targets.speed_change": 0.03})
    last = result.truth.groupby("target")["sensor"].last()
    stopped = last[~last.isin(["s0", "s7", "s8"])]
    inside = result.targets[result.targets["status"] == "inside"]
    assert sorted(inside["last_sensor"]) == sorted(stopped) != []
    assert inside["exit_time"].isna().all()
    left = result.targets[result.targets["status"] == "left"]
    assert np.allclose(left["speed"], 40 / (left["exit_time"] - left["entry_time"]))
    assert left["confidence"].between(0.5, 1).all()


@pytest.mark.parametrize("method", ["sorted", "online"])
def test_central_tracks_as_well_for_more_messages(method):
    distributed, central = (run(method, {"tracker.central": on}) for on in (False, True))
    assert central.accuracy["link"] == pytest.approx(distributed.accuracy["link"], abs=0.01)
    assert "Handoff" not in central.radio["by_type"]
    assert central.radio["by_type"]["Batch"]["messages"] >= len(central.readings)


@pytest.mark.parametrize(
    ("method", "central"), [*((method, False) for method in METHODS), ("online", True)]
)
def test_bytes_survive_packing_a_restore_and_the_stored_scenario(method, central):
    settings = {**FLAWED, "duration": 100, "radio.loss": 0.1, "tracker.central": central}
    plain = run(method, settings)
    killed = run(method, {**settings, "faults": [{"kind": "kill", "at": 60}]}, nodes_per_actor=1)
    assert csv_bytes(killed) == csv_bytes(plain) == csv_bytes(quick(plain.folder / "scenario.toml"))


@pytest.mark.parametrize("model", ["realistic", "constant-speed", "hypotheses"])
def test_the_fast_method_does_as_well_as_the_exact_references(model):
    small = {"duration": 60, "targets.mean_gap": 6, "targets.speed_change": 0.05}
    reference = run("offline", {**small, "tracker.model": model}).accuracy
    assert run("offline", small).accuracy["link"] >= reference["link"] - 0.03 > 0.8


def test_chaos_passes():
    onehop.chaos("corridor-small", 3, engine="inline").require()


def test_targets_lost_in_a_reboot_do_not_take_the_crossings_of_later_ones():
    faults = [
        {"kind": "stuck", "state": "on", "at": 94.623, "until": 130.971, "nodes": ["s5"]},
        {"kind": "battery", "joules": 0.00071, "at": 180.457, "until": 180.986, "nodes": ["s6"]},
    ]
    settings = {"seed": 211, "duration": 280, "faults": faults}
    onehop.chaos("corridor-small", set=settings, replay=True, engine="inline").require()


class Forgetful(OnlineTripWire):
    def hand_on(self, ctx, target, skip=0, contenders=()):
        if self.site.id != 3:
            super().hand_on(ctx, target, skip, contenders)


class Greedy(OnlineTripWire):
    def follow(self, ctx, crossing, target, confidence):
        self.begin(ctx, crossing, confidence)
        return super().follow(ctx, crossing, target, confidence)


@pytest.mark.parametrize(
    ("node", "check"), [(Forgetful, "one track a target"), (Greedy, "no reading in two tracks")]
)
def test_the_invariants_catch_a_broken_node(node, check):
    def broken(protocol):
        return dataclasses.replace(protocol, node=partial(node, **protocol.node.keywords))

    result = quick("corridor-small", protocol=broken)
    found = plan(draft("corridor-small")).setup.invariants(result.folder, 100.0)
    assert any(line.startswith(check) for line in found)


@pytest.mark.parametrize(
    ("method", "settings", "cause"),
    [
        ("online", {"tracker.cost": "absolute"}, "tracker.cost applies to sorted"),
        ("online", {"score.cutoff": 1}, "score.cutoff does not apply"),
        ("online", {"targets.speed": [4, 1]}, "low to high"),
        ("online", {"duration": 1e9}, "the limits are"),
        ("offline", {"tracker.model": "realistic", **FLAWED}, "every target to cross every sensor"),
        ("offline", {"tracker.model": "realistic", "duration": 600}, "is for small logs"),
    ],
)
def test_what_cannot_be_done_is_refused(method, settings, cause):
    with pytest.raises(InputError, match=cause):
        run(method, settings)


@pytest.mark.parametrize(
    ("method", "delay", "more"),
    [
        ("sorted", 30, {}),
        ("online", 30, {"targets.reverse": 0.3}),
        ("online", 0, {"radio.mac": "csma", "radio.loss": 0.1}),
        ("online", 4, {"tracker.central": True}),
    ],
)
def test_a_longer_run_leaves_the_earlier_rows_unchanged(method, delay, more):
    settings = {**FLAWED, "tracker.delay": delay, **more}
    short, long = (run(method, {**settings, "duration": duration}) for duration in (150, 220))
    settled = [result.tracks.query(f"time + {delay} < 150") for result in (short, long)]
    assert len(settled[0]) > 50
    assert settled[0].equals(settled[1])


def test_with_no_delay_online_is_ahead_of_both_published_methods():
    """The single list of hypotheses is given the whole log, which only helps it."""
    tunnel = {"sensors.count": 15, "sensors.length": 140, "duration": 500, "tracker.delay": 0}
    ours = run("online", tunnel)
    assert ours.accuracy["identity"] > identity("sorted", tunnel) + 0.1
    assert ours.accuracy["identity"] > identity(
        "offline", {**tunnel, "tracker.model": "hypotheses"}
    )
    # A revision must not leave a track that crosses a sensor twice, or runs backward.
    assert ours.summary["counters"]["revisions"] > 5
    assert (ours.tracks.groupby("track")["x"].diff().dropna() > 0).all()


@pytest.mark.parametrize("method", ["online", "offline"])
def test_a_shared_channel_costs_walkers_little(method):
    walkers = {
        "duration": 60,
        "sensors.length": 8,
        "targets.mean_gap": 1.5,
        "targets.speed": [1, 2],
    }
    ideal, shared = (run(method, {**walkers, "radio.mac": mac}) for mac in ("ideal", "csma"))
    assert shared.accuracy["link"] == pytest.approx(ideal.accuracy["link"], abs=0.01)
    assert shared.radio["messages"] <= 1.3 * ideal.radio["messages"]
