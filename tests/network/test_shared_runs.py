"""Whole runs on the shared channel: repeatable, accounted for, and right under faults."""

import pytest
from support import csv_bytes, quick
from toy import TOY

import onehop
from onehop.coordinator.engine.metrics import RunMetrics

CSMA = {"radio.mac": "csma"}
FAULTS = [
    {"kind": "crash", "share": 0.3, "at": 1.01, "until": 2.5},
    {"kind": "battery", "nodes": ["s0", "s5"], "joules": 0.0004, "at": 0.5, "until": 3.0},
    {"kind": "partition", "x": 10.0, "at": 2.0, "until": 3.02},
    {"kind": "link", "sender": "s1", "receiver": "s2", "at": 0.0, "until": 4.0},
    {"kind": "radio", "loss": 0.1, "duplicate": 0.2, "jitter": 0.01, "at": 1.0, "until": 4.0},
    {"kind": "radio", "burst_loss": 0.2, "corrupt": 0.1, "edge_loss": 0.2, "at": 3.0, "until": 5.0},
    {"kind": "jammer", "x": 25.0, "y": 25.0, "range": 4.0, "duty": 0.5, "at": 3.5, "until": 4.5},
    {"kind": "clock", "share": 0.5, "offset": 0.1, "drift": 0.01},
]
KILLS = [{"kind": "kill", "at": at} for at in (1.012, 2.007, 3.5)]


def toy(settings, **options):
    return quick({"kind": "toy"}, {**CSMA, **settings}, kind=TOY, **options)


@pytest.fixture
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr("onehop.coordinator.engine.supervisor.CHECKPOINT_EVERY_S", 0.0)
    monkeypatch.setattr("onehop.coordinator.engine.supervisor.CHECKPOINT_SHARE", 1e9)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"radio.acks": False, "sensors.padding": 300, "radio.delay": 1e-5},
        {"radio.sleep": True, "radio.sync_interval": 2.0, "radio.battery_j": 0.03},
        {"radio.links.model": "shadowing"},
        {"radio.links.model": "shadowing", "radio.mac": "ideal"},
    ],
    ids=str,
)
def test_packing_and_kills_change_no_byte(settings, frequent_checkpoints):
    whole = toy({**settings, "faults": FAULTS})
    assert whole.radio["offered"] == whole.radio["delivered"] + whole.radio["dropped"]
    assert {"jammed", "partition", "one_way", "node_down"} <= whole.radio["dropped_by_cause"].keys()
    apart = toy({**settings, "faults": FAULTS}, nodes_per_actor=1)
    killed = toy({**settings, "faults": FAULTS + KILLS}, nodes_per_actor=4)
    assert killed.summary["run"]["restarts"] == len(KILLS)
    for other in (apart, killed):
        assert csv_bytes(other) == csv_bytes(whole)
        assert other.radio == whole.radio


@pytest.mark.parametrize("model", ["disc", "shadowing"])
def test_moving_nodes_repeat_too(model, frequent_checkpoints):
    faults = [{"kind": "crash", "share": 0.3, "at": 3.0, "until": 6.0}]
    settings = {**CSMA, "duration": 12.0, "radio.links.model": model, "radio.range": 20.0}
    whole = quick("pursuit-small", {**settings, "faults": faults})
    apart = quick("pursuit-small", {**settings, "faults": faults + KILLS}, nodes_per_actor=1)
    assert csv_bytes(apart) == csv_bytes(whole)
    assert whole.radio["offered"] == whole.radio["delivered"] + whole.radio["dropped"]


def test_a_log_dated_in_epoch_seconds_repeats_on_any_packing():
    run = quick("corridor-small", {"duration": 40.0})
    readings = run.readings.assign(time=run.readings["time"] + 1.7e9)
    settings = {**CSMA, "tracker.method": "online", "radio.delay": 1e-5}
    options = {"set": settings, "engine": "inline", "report": False}
    whole, apart = (
        onehop.track("corridor", readings, run.sensors, nodes_per_actor=packing, **options)
        for packing in (None, 1)
    )
    assert csv_bytes(apart) == csv_bytes(whole)
    assert whole.radio["delivered"] > 20


def test_every_reading_reaches_the_coordinator_once_in_spite_of_a_jammer():
    jammer = {"kind": "jammer", "x": 15.0, "y": 15.0, "range": 3.0, "at": 0.9, "until": 3.5}
    result = toy({"faults": [jammer]})
    collected = result.collected
    assert sorted(zip(collected["sensor"], collected["value"], strict=True)) == [
        (f"s{node}", second) for node in range(9) for second in range(5)
    ]
    assert not collected["time"].between(0.9, 3.5).any()
    assert result.summary["faults"][0]["dropped"] == result.radio["dropped_by_cause"]["jammed"]


def test_overload_does_not_feed_itself():
    """Sixty sensors that all hear each other report at one instant."""
    settings = {"sensors.count": 60, "radio.range": 50.0, "duration": 3.0}
    result = toy(settings)
    assert len(result.collected) == len(result.readings)
    assert result.radio["by_type"]["Sample"]["messages"] < 5 * len(result.readings)


def test_keys_of_the_shared_channel_are_not_ignored_in_silence():
    result = toy({"radio.mac": "ideal", "radio.sleep": True})
    assert any("ignores radio.sleep" in warning for warning in result.summary["warnings"])
    assert "lifetime_days" not in result.nodes


def test_the_metrics_agree_with_the_summary():
    metrics = RunMetrics(9, 0.0, 1.0)
    radio = toy({"radio.sleep": True}, watch=metrics.update).radio
    samples = [sample for family in metrics.collect() for sample in family.samples]

    def total(name, **labels):
        named = (s for s in samples if s.name == f"onehop_{name}")
        return sum(s.value for s in named if labels.items() <= s.labels.items())

    sensing = radio["sensors_energy_by_state_j"]["sense"]
    assert total("energy_joules_total") == pytest.approx(radio["energy_j"])
    assert total("energy_joules_total", type="(sense)") == pytest.approx(sensing)
    assert total("latency_seconds_count") == radio["delivered"]
    assert total("latency_seconds_sum") == pytest.approx(
        radio["latency_mean_s"] * radio["delivered"]
    )
    assert total("dropped_total", cause="collision") == radio["dropped_by_cause"]["collision"]
    busiest = total("channel_busy_seconds_total", place="busiest")
    assert busiest / 15 == pytest.approx(radio["busiest_airtime_share"], abs=1e-6)


def test_pursuit_drives_no_further_on_a_slow_radio():
    def travel(settings):
        runs = (quick("pursuit-small", {"duration": 40.0, **settings}, seed=n) for n in range(3))
        return sum(run.accuracy["travel_m"] for run in runs)

    quickest = travel({"radio.mac": "ideal"})
    assert travel({"radio.mac": "ideal", "radio.delay": 0.02}) < 1.15 * quickest
    assert travel(CSMA) < 1.15 * quickest
