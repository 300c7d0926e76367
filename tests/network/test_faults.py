"""What each fault does to the network, and how routes mend."""

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import csv_bytes, quick
from toy import TOY
from toy_nodes import HEARD, Hello

import onehop
from onehop.results.fault_cost import fault_effect
from onehop.results.scores import ErrorRow

GRID = {"sensors": {"count": 25}, "area": {"x": [0, 50], "y": [0, 50]}, "duration": 12.0}


def with_faults(*faults, **options):
    return quick({**GRID, "faults": list(faults)}, kind=TOY, **options)


def collected(result):
    return sorted(zip(result.collected["sensor"], result.collected["value"], strict=True))


def taken(result):
    return sorted(zip(result.readings["sensor"], result.readings["value"], strict=True))


def test_a_crashed_node_reboots_with_empty_memory_and_no_timers():
    class Counter(onehop.Node):
        seen = 0

        def on_reading(self, ctx, reading):
            self.seen += 1
            ctx.after(0.5, self.tell)

        def tell(self, ctx):
            ctx.report(HEARD, ctx.now, self.site.id, self.site.id, self.seen)

    crash = {"kind": "crash", "nodes": ["s3"], "at": 2.2, "until": 9.0}
    result = with_faults(crash, protocol=onehop.Protocol(Counter, [Hello]))
    rows = result.heard[result.heard["node"] == "s3"]
    assert list(zip(rows["time"], rows["value"], strict=True)) == [
        (0.5, 1),
        (1.5, 2),
        (9.5, 1),
        (10.5, 2),
        (11.5, 3),
    ]
    assert result.summary["faults"][0]["readings_lost"] == 6


def test_no_frame_crosses_a_partition_and_nothing_held_is_lost():
    result = with_faults({"kind": "partition", "x": 20.0, "at": 2.5, "until": 7.5})
    x = result.nodes.set_index("node")["x"]
    heard = result.heard
    crosses = (heard["node"].map(x) < 20) != (heard["sensor"].map(x) < 20)
    assert sorted(set(heard[crosses]["value"])) == [0, 1, 2, 8, 9, 10, 11]
    assert collected(result) == taken(result)
    assert result.summary["faults"][0]["dropped"] == result.radio["dropped_by_cause"]["partition"]


def test_a_one_way_link_fails_in_one_direction():
    result = with_faults({"kind": "link", "sender": "s0", "receiver": "s1"})
    pairs = set(zip(result.heard["sensor"], result.heard["node"], strict=True))
    assert ("s1", "s0") in pairs
    assert ("s0", "s1") not in pairs
    assert collected(result) == taken(result)


@pytest.mark.parametrize("delay", [0.06, 0.4])
def test_a_radio_that_turns_slow_does_not_cause_a_storm_of_retries(delay):
    slow = with_faults({"kind": "radio", "delay": delay, "jitter": 0.02, "at": 2.5, "until": 8.5})
    assert collected(slow) == taken(slow)
    assert slow.radio["messages"] < 8 * with_faults().radio["messages"]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_messages_do_not_circle_in_a_lossy_part_that_is_cut_off(seed):
    lossy = {**GRID, "radio": {"loss": 0.3, "range": 15}, "seed": seed}
    cut = quick(
        {**lossy, "faults": [{"kind": "partition", "x": 20, "at": 2.5, "until": 8.5}]}, kind=TOY
    )
    assert collected(cut) == taken(cut)
    assert cut.radio["messages"] < 8 * quick(lossy, kind=TOY).radio["messages"]


def test_a_battery_runs_out_when_its_energy_is_spent():
    result = quick(GRID, {"radio.battery_j": 0.002}, kind=TOY)
    sensors = result.nodes[result.nodes["node"] != "coordinator"]
    dead = sensors["died_time"].notna()
    assert dead.any()
    assert list(dead) == list(sensors["energy_j"] >= 0.002)
    first = sensors.loc[sensors["died_time"].idxmin()]
    assert result.radio["first_battery_dead"]["time"] == first["died_time"]
    assert result.heard[result.heard["node"] == first["node"]]["time"].max() <= first["died_time"]


def test_a_wrong_clock_is_off_by_its_offset_and_drift():
    clock = {"kind": "clock", "nodes": ["s0"], "offset": 0.25, "drift": 0.01, "at": 2.0, "until": 6}
    heard = with_faults(clock).heard
    heard = heard[heard["node"] == "s0"].groupby("value")["time"].first()
    assert list(heard[[1, 4, 7]]) == pytest.approx([1.001, 4.001 + 0.25 + 0.02001, 7.001])


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_every_sensor_with_a_living_path_reaches_the_coordinator(seed):
    radio = {"loss": 0.2, "jitter": 0.004, "duplicate": 0.1}
    faults = [{"kind": "crash", "share": 0.3, "at": 2.5}]
    result = quick({**GRID, "radio": radio, "faults": faults}, kind=TOY, seed=seed)
    alive = result.nodes[~result.nodes["node"].isin(result.summary["faults"][0]["nodes"])]
    places = {row.node: (row.x, row.y) for row in alive.itertuples()}
    graph = nx.random_geometric_graph(list(places), 11.0, pos=places)
    connected = nx.node_connected_component(graph, "coordinator")
    late = [row for row in collected(result) if row[1] >= 3]
    assert late == [row for row in taken(result) if row[1] >= 3 and row[0] in connected]


@settings(max_examples=8)
@given(st.integers(0, 10_000), st.integers(1, 12))
def test_packing_and_kills_change_no_byte(seed, packing):
    radio = {"loss": 0.1, "jitter": 0.003, "duplicate": 0.1, "burst_loss": 0.1, "corrupt": 0.05}
    faults = [
        {"kind": "crash", "share": 0.2, "at": 2.0, "until": 4.0},
        {"kind": "clock", "share": 0.5, "offset": 0.1, "drift": 0.01},
        {"kind": "battery", "share": 0.2, "joules": 0.0005, "at": 1.0, "until": 5.0},
    ]
    scenario = {**GRID, "duration": 6.0, "radio": radio, "seed": seed}
    calm = quick({**scenario, "faults": faults}, kind=TOY)
    kills = [{"kind": "kill", "at": 1.0015}, {"kind": "kill", "at": 3.0}]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("onehop.coordinator.engine.supervisor.CHECKPOINT_EVERY_S", 0.0)
        patch.setattr("onehop.coordinator.engine.supervisor.CHECKPOINT_SHARE", 1e9)
        killed = quick({**scenario, "faults": kills + faults}, kind=TOY, nodes_per_actor=packing)
    assert csv_bytes(killed) == csv_bytes(calm)
    assert killed.radio == calm.radio
    assert killed.summary["run"]["restarts"] == 2
    assert killed.summary["run"]["checkpoints"] > 2


def test_recovery_is_timed_from_the_end_of_a_fault():
    errors = [1.0] * 10 + [5.0] * 7 + [1.0, 4.0] + [1.1] * 5
    rows = [ErrorRow(float(time), error, 1, error > 2, 0) for time, error in enumerate(errors)]
    effect = fault_effect(rows, 10.0, 15.0)
    assert (effect["error_before"], effect["error_during"]) == (1.0, 5.0)
    assert (effect["missed_during"], effect["recovery_s"]) == (5, 4.0)
    assert fault_effect(rows[:17], 10.0, 15.0)["recovery_s"] is None
