"""Nodes that never yield, and runs that outgrow the memory, end with an error that says so."""

import time

import numpy as np
import pytest
from support import quick
from toy import TOY

import onehop
from onehop.coordinator.engine import capacity, watchdog


def run(node, scenario=None):
    return quick(scenario or {}, kind=TOY, protocol=onehop.Protocol(node, []))


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(watchdog, "LOOK_EVERY_S", 0.02)
    monkeypatch.setattr(watchdog, "NOTICE_S", 0.04)
    monkeypatch.setenv("ONEHOP_NODE_TIMEOUT", "0.1")


def spin():
    while True:
        try:
            sum(range(100))
        except Exception:
            continue


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("stall", [spin, lambda: time.sleep(600)], ids=["spins", "sleeps"])
def test_a_node_that_never_returns_is_named(stall, caplog):
    class Stalling(onehop.Node):
        def on_reading(self, ctx, reading):
            if (self.site.id, reading) == (4, 2):
                stall()

    message = r"node s4 .* time 2.0 s: .*on_reading has not returned.*test_limits.py, line \d+"
    with pytest.raises(onehop.NodeError, match=message):
        run(Stalling)
    assert "node s4 has been in on_reading" in caplog.text


@pytest.mark.usefixtures("impatient")
def test_many_short_calls_are_not_taken_for_one_long_one():
    class Busy(onehop.Node):
        def on_reading(self, ctx, reading):
            time.sleep(0.02)
            ctx.count("calls")

    crowd = {"sensors": {"count": 36}, "duration": 1.0}
    assert run(Busy, crowd).summary["counters"]["calls"] == 36


@pytest.mark.parametrize("delay", [0.0, -1.0, 1e-300])
def test_timers_without_delay_are_named_only_if_they_never_end(delay, monkeypatch):
    class Hasty(onehop.Node):
        def on_reading(self, ctx, reading):
            self.again(ctx, float("inf") if (self.site.id, reading) == (7, 3) else 800)

        def again(self, ctx, left):
            if left:
                ctx.after(delay, self.again, left - 1)

    monkeypatch.setattr(watchdog, "MOST_ZERO_DELAYS", 1000)
    with pytest.raises(onehop.NodeError, match=r"node s7 .* time 3.0 s: .*timers with no delay"):
        run(Hasty)


def test_a_bad_time_limit_is_refused(monkeypatch):
    monkeypatch.setenv("ONEHOP_NODE_TIMEOUT", "soon")
    with pytest.raises(onehop.InputError, match="ONEHOP_NODE_TIMEOUT=soon: expected seconds"):
        run(onehop.Node)


V1 = (
    "4:memory:/job/step",
    "memory/job",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    "total_",
)
V2 = ("0::/job/step", "job", "memory.max", "memory.current", "")
IN_A_CONTAINER = ("4:memory:/docker/3fa9", "memory", *V1[2:])  # it sees only its own group


@pytest.mark.parametrize("version", [V1, V2, IN_A_CONTAINER], ids=["v1", "v2", "v1-container"])
def test_the_inline_engine_refuses_what_a_control_group_cannot_hold(version, tmp_path, monkeypatch):
    membership, folder, limit, use, prefix = version
    (group := tmp_path / folder).mkdir(parents=True)
    (group / limit).write_text("300000000\n")
    (group / use).write_text("250000000\n")
    (group / "memory.stat").write_text(f"{prefix}inactive_file 50000000\n")
    (tmp_path / "self").write_text(f"9:name=systemd:/\n{membership}\n")
    monkeypatch.setattr(capacity, "CGROUPS", tmp_path)
    monkeypatch.setattr(capacity, "MEMBERSHIP", tmp_path / "self")
    assert capacity.local_resources().memory == 100e6
    with pytest.raises(onehop.InputError, match=r"40,000 sensors need about .* 0.1 GB is avail"):
        run(onehop.Node, {"sensors": {"count": 40_000}, "radio": {"range": 0.2}})


def test_an_allocation_that_fails_gives_a_plain_error():
    class Greedy(onehop.Node):
        def on_start(self, ctx):
            np.ones(2**55)

    with pytest.raises(onehop.OnehopError, match=r"^ran out of memory with .* GB in use"):
        run(Greedy)


def test_a_run_that_fills_the_memory_stops_before_it_is_killed(monkeypatch):
    class Leaky(onehop.Node):
        def on_start(self, ctx):
            self.kept = []
            for _ in range(500):
                self.kept.append(b"x" * 1_000_000)
                time.sleep(0.002)
            raise AssertionError("it was not stopped")

    monkeypatch.setattr(capacity, "_left_before_a_kill", lambda: 1e6)
    with pytest.raises(onehop.OnehopError, match=r"^ran out of memory"):
        run(Leaky)


@pytest.mark.parametrize(("reach", "crowded"), [(50.0, True), (2.0, False)])
def test_a_crowded_neighbourhood_is_announced(reach, crowded, caplog):
    run(onehop.Node, {"sensors": {"count": 1600}, "radio": {"range": reach}, "duration": 1.0})
    assert ("has about 1,599 others within radio.range" in caplog.text) == crowded
    assert bool(caplog.text) == crowded
