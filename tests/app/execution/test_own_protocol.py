"""A user's own nodes: naming them, setting them, and being told of their mistakes."""

import dataclasses
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from support import quick

import onehop

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
SHADOW = f"{EXAMPLES / 'shadow.py'}:PROTOCOL"
SHORT = {"duration": 6.0}


class Note(NamedTuple):
    count: int
    place: tuple[float, float]


def doing(act):
    class Doer(onehop.Node):
        def on_reading(self, ctx, reading):
            act(ctx, reading)

    return onehop.Protocol(Doer, [Note], [onehop.TRACKS])


def run(example, protocol, **settings):
    settings = {**SHORT, **{key.replace("__", "."): value for key, value in settings.items()}}
    return onehop.run(example, set=settings, protocol=protocol, engine="inline", report=False)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda ctx, _: ctx.report(onehop.TRACKS, 1.0, "a", 2.0), "only the first four, but 3"),
        (lambda ctx, _: ctx.report(onehop.TRACKS, 1.0, "a", "far", 0), "column x of tracks"),
        (lambda ctx, _: ctx.report(onehop.TRACKS, None, "a", 1, 0), "column time of tracks"),
        (lambda ctx, _: ctx.report(onehop.TRACKS, 1, "a", 1, float("nan")), "column y of tracks"),
        (lambda ctx, _: ctx.broadcast(Note(1.5, (0, 0))), "field count of Note needs int"),
        (lambda ctx, _: ctx.broadcast(Note(1, {0})), "field place of Note"),
    ],
)
def test_a_wrong_row_or_field_is_blamed_on_its_sender(act, message):
    first = quick("field-small", SHORT).readings["sensor"][0]
    with pytest.raises(onehop.NodeError, match=message) as caught:
        run("field-small", doing(act))
    assert (caught.value.node, caught.value.time) == (first, 0.0)


def test_the_host_meters_what_a_node_reads():
    taken = []

    def greedy(ctx, scan):
        time, glimpses, readings = scan
        taken.append([one != glimpse for one, glimpse in zip(readings, glimpses, strict=True)])
        assert readings[-1] == list(readings)[-1] and readings[0].lag == scan.time - time

    costly = {"sensors__capacity": 1, "sensors__measurement_j": 0.5, "targets__count": 6}
    result = run("field-small", doing(greedy), **costly)
    counters = result.summary["counters"]
    assert all(sharp[0] and not any(sharp[1:]) for sharp in taken)
    assert counters["measurements"] == len(taken)
    assert counters["measurements_refused"] == len(result.readings) - len(taken) > 0
    assert result.nodes["work_j"].sum() == 0.5 * len(taken)
    settings = {**SHORT, "sensors.capacity": 1}
    chaos = onehop.chaos("field-small", 1, set=settings, protocol=doing(greedy), engine="inline")
    assert chaos.failures[0].violations[0].startswith("capacity")


def test_a_robot_cannot_lie_about_its_place():
    from onehop.protocols.pursuit import ROBOTS

    result = run("pursuit-small", doing(lambda ctx, _: ctx.report(ROBOTS, ctx.now, 0, -9.0, -9.0)))
    assert len(result.robots) == 9 * 7 and result.robots["x"].min() > 0


@pytest.mark.parametrize("example", ["field-small", "binary-small", "demo"])
def test_a_base_station_can_be_added_to_a_built_in_protocol(example):
    result = run(example, lambda p: dataclasses.replace(p, base=onehop.Node), duration=20.0)
    assert result.tracks.equals(run(example, None, duration=20.0).tracks)
    assert result.nodes["node"].iloc[-1] == "coordinator"


def test_a_sweep_varies_the_protocols_own_settings():
    vary = {"protocol.speed": [0.0, 5.0]}
    sweep = onehop.sweep("pursuit-small", vary, 1, set=SHORT, protocol=SHADOW, engine="inline")
    still, moving = sweep.runs.sort_values("protocol.speed")["travel_m"]
    assert still == 0 < moving


@pytest.mark.parametrize(
    ("protocol", "settings", "message"),
    [
        (SHADOW, {"protocol__sped": 1.0}, "did you mean 'speed'"),
        (SHADOW, {"protocol__speed": "fast"}, "expected a number"),
        (None, {"protocol__speed": 1.0}, "needs --protocol"),
        ("shadow", {}, "MODULE:NAME"),
        ("no_such_module:P", {}, "No module named"),
        (SHADOW.replace("PROTOCOL", "PROTOCOLS"), {}, "has no PROTOCOLS"),
        (SHADOW.replace("PROTOCOL", "Shadow"), {}, "expected onehop.Protocol"),
    ],
)
def test_mistakes_in_naming_it(protocol, settings, message):
    with pytest.raises(onehop.InputError, match=message):
        run("pursuit-small", protocol, **settings)


def test_a_module_in_the_working_folder_prints_from_ray(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import onehop\n"
        "class Loud(onehop.Node):\n"
        "    def __init__(self, site, word='no'):\n"
        "        self.site, self.word = site, word\n"
        "    def on_start(self, ctx):\n"
        "        print(self.word, self.site.id)\n"
        "PROTOCOL = onehop.Protocol(Loud)\n"
    )
    command = "run demo --protocol mine:PROTOCOL --set protocol.word=hello --nodes-per-actor 9"
    words = [Path(sys.executable).with_name("onehop"), *command.split(), "--no-report"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert all(f"hello {node}\n" in done.stdout for node in range(9))


@pytest.mark.parametrize(
    "example",
    ["demo", "field-small", "binary-small", "binary-plane", "binary-home", "pursuit-small"],
)
def test_nodes_that_do_nothing_fail_chaos(example):
    idle = onehop.Protocol(onehop.Node)
    assert not onehop.chaos(example, 1, protocol=idle, engine="inline")


def test_chaos_says_how_much_it_judged():
    chaos = onehop.chaos("field-small", 2, engine="inline")
    assert chaos and chaos.judged["lost target"] > 20
    empty = onehop.chaos("field-small", 2, set={"targets.count": 0}, engine="inline")
    assert empty.failures[0].violations[0].startswith("nothing judged")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"faults": [{"kind": "crash", "at": 50.0, "share": 0.5}]}, "the run ends"),
        ({"faults": [{"kind": "partition", "x": 500.0}]}, "one side"),
        ({"faults": [{"kind": "crash", "nodes": ["coordinator"]}]}, "no base station"),
        ({"faults": [{"kind": "radio"}]}, "changes nothing"),
        ({"coordinator.x": 3.0}, "no base station"),
        ({"score.since": 100.0}, "nothing is scored"),
    ],
)
def test_a_setting_with_no_effect_gets_a_warning(settings, words):
    assert [
        w for w in quick("field-small", {**SHORT, **settings}).summary["warnings"] if words in w
    ]
