"""Runs on a Ray instance that the program has already started."""

import ctypes
import os
import random
import socket
import time

import psutil
import pytest
from support import csv_bytes, quick, running
from toy import TOY
from toy_nodes import HEARD, Hello

import onehop
from onehop.coordinator.engine.ray import monitor
from onehop.coordinator.engine.ray.session import ray_is_running
from onehop.protocols.notices import notice

pytestmark = pytest.mark.usefixtures("shared_ray")
LOSSY = {"radio": {"loss": 0.1, "jitter": 0.002}, "duration": 8.0}
ENVIRONMENT = dict(os.environ)


def actors(name):
    found = []
    for process in psutil.Process().children(recursive=True):
        try:
            if " ".join(process.cmdline()).startswith(f"ray::{name}"):
                found.append(process)
        except psutil.Error:
            continue
    return found


@pytest.mark.parametrize("kind", ["corridor", "field", "binary", "pursuit"])
def test_every_kind_writes_the_same_bytes_on_ray(kind):
    settings = {"radio.loss": 0.1}
    inline = quick(f"{kind}-small", settings)
    half = (inline.summary["sensors"] + 1) // 2
    packed = quick(f"{kind}-small", settings, engine="ray", nodes_per_actor=half)
    assert packed.summary["run"]["actors"] == 2
    assert len(inline.tracks) > 0
    assert csv_bytes(packed) == csv_bytes(inline)
    assert packed.radio == inline.radio


def test_the_shared_channel_writes_the_same_bytes_on_ray_after_a_kill():
    settings = {"radio.mac": "csma", "duration": 3.0, "radio.sleep": True}
    inline = quick({"kind": "toy"}, settings, kind=TOY)
    kill = {"faults": [{"kind": "kill", "process": "coordinator", "at": 1.05}]}
    packed = quick({"kind": "toy"}, settings | kill, kind=TOY, engine="ray", nodes_per_actor=5)
    assert packed.summary["run"]["restarts"] == 1
    assert csv_bytes(packed) == csv_bytes(inline)


def test_hosts_on_ray_make_their_readings_and_share_the_scoring(monkeypatch):
    monkeypatch.setattr("onehop.results.stored.BLOCK_BYTES", 1000)
    settings = {"sensors.count": 2100, "targets.count": 20, "duration": 3.0}
    settings |= {"area.x": [0.0, 700.0], "area.y": [0.0, 700.0]}
    packed = quick("field-10k", settings, engine="ray", nodes_per_actor=1050)
    inline = quick("field-10k", settings)
    assert packed.summary["run"]["barrier_transport"] == "sockets"
    assert (csv_bytes(packed), packed.accuracy) == (csv_bytes(inline), inline.accuracy)


def test_hosts_that_cannot_be_reached_fall_back_to_ray_calls(monkeypatch, caplog):
    from onehop.coordinator.engine.ray.engine import RayEngine

    with socket.socket() as closed:  # it is ours, and refuses every connection
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(RayEngine, "_have_hosts_listen", lambda *_: [closed.getsockname()] * 2)
        result = quick(LOSSY, kind=TOY, engine="ray", nodes_per_actor=5)
    assert result.summary["run"]["barrier_transport"] == "ray"
    assert "going on with Ray calls" in caplog.text
    assert csv_bytes(result) == csv_bytes(quick(LOSSY, kind=TOY))


def test_the_instance_is_left_running_and_the_environment_as_it_was():
    assert ray_is_running()
    assert os.environ["HOME"] == ENVIRONMENT["HOME"]
    assert os.environ.get("RAY_AUTH_TOKEN") == ENVIRONMENT.get("RAY_AUTH_TOKEN")


def test_sigkill_of_a_host_and_of_the_coordinator_changes_no_byte():
    victims = [(0.1, "HostActor"), (0.3, "CoordinatorActor")]

    def kill(status):
        if victims and status.fraction > victims[0][0]:
            random.Random(1).choice(actors(victims.pop(0)[1])).kill()

    scenario = {**LOSSY, "faults": [{"kind": "kill", "at": 12.0, "host": 1}]}
    killed = quick(scenario, kind=TOY, engine="ray", nodes_per_actor=3, watch=kill)
    assert killed.summary["run"]["restarts"] == 3
    assert csv_bytes(killed) == csv_bytes(quick(LOSSY, kind=TOY))


def test_a_frozen_host_is_replaced_and_changes_no_byte(caplog, monkeypatch):
    monkeypatch.setattr(monitor, "QUIET_CHECKS", 1)
    monkeypatch.setattr(monitor, "FROZEN_CHECKS", 2)
    frozen = []

    def freeze(status):
        if status.fraction > 0.2 and not frozen:
            frozen.append(max(actors("HostActor"), key=psutil.Process.create_time))
            frozen[0].suspend()

    result = quick(LOSSY, kind=TOY, engine="ray", nodes_per_actor=9, watch=freeze)
    assert f"host 0 (process {frozen[0].pid} on 127.0.0.1) is frozen" in caplog.text
    assert not running(frozen)
    assert result.summary["run"]["restarts"] == 1
    assert csv_bytes(result) == csv_bytes(quick(LOSSY, kind=TOY))


@pytest.mark.slow
def test_a_host_that_answers_nothing_for_a_minute_is_not_taken_for_frozen():
    class Deaf(onehop.Node):
        def on_start(self, ctx):
            if self.site.id == 0:
                ctypes.PyDLL(None).sleep(60)  # holds the interpreter's lock, as compiled code does

    protocol = onehop.Protocol(Deaf, [])
    result = quick(LOSSY, kind=TOY, engine="ray", nodes_per_actor=5, protocol=protocol)
    assert result.summary["run"]["stepping_s"] > 59
    assert result.summary["run"]["restarts"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("where", ["as an actor starts", "in a sweep"])
def test_a_worker_that_freezes_elsewhere_is_replaced_too(where, tmp_path, caplog, monkeypatch):
    def freeze_once(value):
        if not (tmp_path / "frozen").exists():
            (tmp_path / "frozen").touch()
            psutil.Process().suspend()
        return value

    class Freezing(monitor.WorkerSetup):
        def apply(self):
            freeze_once(None)

    if where == "in a sweep":
        radio = onehop.sweep(LOSSY, seeds=1, kind=TOY, protocol=freeze_once).runs.iloc[0]
    else:
        monkeypatch.setattr(monitor, "WorkerSetup", Freezing)
        radio = quick(LOSSY, kind=TOY, engine="ray", nodes_per_actor=9).radio
    assert "replacing it" in caplog.text
    assert radio["bytes"] == quick(LOSSY, kind=TOY).radio["bytes"]


def test_a_spinning_node_is_named_and_its_notices_arrive_meanwhile(monkeypatch, caplog):
    class Spinning(onehop.Node):
        def on_start(self, ctx):
            notice("compiling")
            while self.site.id == 2:
                pass

    monkeypatch.setenv("ONEHOP_NODE_TIMEOUT", "1.5")
    protocol = onehop.Protocol(Spinning, [])
    with pytest.raises(onehop.NodeError, match=r"node s2 .* on_start has not returned"):
        quick(LOSSY, kind=TOY, engine="ray", nodes_per_actor=9, protocol=protocol)
    [said] = caplog.records
    assert said.getMessage() == "compiling"
    assert said.created < time.time() - 0.3


def test_a_node_that_raises_stops_the_run_at_once():
    class Fragile(onehop.Node):
        def on_reading(self, ctx, reading):
            ctx.report(HEARD, ctx.now, self.site.id, 0, 1 // (reading * self.site.id - 25 + 1))

    with pytest.raises(onehop.NodeError, match=r"node s8 .* time 3.0 s: ZeroDivisionError"):
        quick(
            LOSSY,
            kind=TOY,
            engine="ray",
            nodes_per_actor=9,
            protocol=onehop.Protocol(Fragile, [Hello]),
        )


def test_a_sweep_on_ray_survives_a_run_whose_process_dies():
    def sabotaged(protocol):
        if protocol.node.keywords["padding"] == 13:
            os._exit(1)
        return protocol

    vary = {"sensors.padding": [0, 13]}
    sweep = onehop.sweep(LOSSY, vary, 1, kind=TOY, protocol=sabotaged)
    assert list(sweep.table["failed"]) == [0, 1]
    assert sweep.table["bytes"][0] == quick(LOSSY, kind=TOY).radio["bytes"]
