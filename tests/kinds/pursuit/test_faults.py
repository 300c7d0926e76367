"""Robots, links and the base station break."""

import dataclasses
from functools import partial

import pytest
from support import quick

import onehop
from onehop.actors.pursuit.central import CentralRobot
from onehop.coordinator.base.pursuit.node import PursuitBase


def broken(*faults, **settings):
    return quick("pursuit", {"duration": 45.0, "faults": list(faults), **settings})


@pytest.fixture(scope="module")
def chaser():
    """The only robot that sees the target at 8 s and at 9 s."""
    (name,) = broken(duration=9.0).readings.query("time >= 8").sensor.unique()
    return name


def path_of(result, robot):
    return result.robots[result.robots.robot == robot].set_index("time")[["x", "y"]]


def test_a_robot_that_dies_before_its_waypoint_is_replaced_within_the_step(chaser):
    result = broken({"kind": "crash", "nodes": [chaser], "at": 8.01})
    assert result.accuracy["detection_rate"] == 1.0
    assert result.summary["counters"]["replans"] == 1
    assert path_of(result, chaser).index.max() == 8.0


def test_a_robot_that_dies_on_its_way_costs_a_step_and_not_the_track(chaser):
    result = broken({"kind": "crash", "nodes": [chaser], "at": 8.5})
    assert result.targets.steps[0] - result.targets.detected[0] == 1
    assert result.tracks.track.nunique() == 1


def test_waypoints_go_round_a_link_that_fails_one_way():
    cut = {"kind": "link", "sender": "coordinator", "receiver": "s0"}
    result = broken(cut, **{"sensors.count": 4, "sensors.range": 22.0})
    assert result.accuracy["detection_rate"] == 1.0
    assert result.summary["counters"]["undelivered_waypoints"] > 0
    assert result.nodes.set_index("node").messages_received["s0"] > 0


@pytest.mark.parametrize("state", ["on", "off"])
def test_a_stuck_robot_does_not_hold_on_to_the_job(chaser, state):
    result = broken({"kind": "stuck", "nodes": [chaser], "state": state, "at": 8.5})
    assert 0.9 <= result.accuracy["detection_rate"] < 1
    assert len(result.tracks.query("time == 45")) == 1


def test_a_robot_that_is_cut_off_goes_back_to_its_post(chaser):
    path = path_of(broken({"kind": "partition", "y": 30.0, "at": 8.5}, duration=16.0), chaser)
    assert path.loc[8.0].tolist() != path.loc[0.0].tolist() == path.loc[16.0].tolist()


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "crash", "nodes": ["coordinator"], "until": 12.0},
        {"kind": "clock", "nodes": ["coordinator"], "offset": 2.6, "drift": 0.01},
        {"kind": "clock", "nodes": ["coordinator"], "offset": -7.3, "until": 12.0},
        {"kind": "clock", "share": 1.0, "offset": 30.0, "drift": 0.05},
        {"kind": "radio", "delay": 0.05, "jitter": 0.05, "duplicate": 0.3},
    ],
)
def test_tracking_recovers(fault):
    result = broken({**fault, "at": 8.5}, **{"score.since": 33.0})
    assert result.accuracy["recall"] >= 0.9


def test_reports_do_not_circle_among_robots_that_are_cut_off():
    faults = [{"kind": "partition", "x": 29.0, "at": 5.0}]
    settings = {"duration": 20.0, "radio.loss": 0.3, "radio.jitter": 0.004, "faults": faults}
    result = quick("pursuit-small", settings)
    assert result.summary["counters"]["looped_reports"] > 0
    assert result.radio["messages"] < 10_000


def test_chaos_seeds_pass():
    onehop.chaos("pursuit-small", 3, engine="inline").require()


class Parked(CentralRobot):
    def _set_out(self, ctx, serial, goal):
        pass


class Speeding(CentralRobot):
    def _set_out(self, ctx, serial, goal):
        ctx.move_to(goal[0] + 20, goal[1], 100.0)


class Stuttering(PursuitBase):
    def _track(self, ctx):
        super()._track(ctx)
        super()._track(ctx)


class Forgetful(PursuitBase):
    def _track(self, ctx):
        pass


@pytest.mark.parametrize(
    ("role", "node", "invariant"),
    [
        ("node", Parked, "covered targets are seen"),
        ("node", Speeding, "no robot exceeds its top speed"),
        ("base", Stuttering, "no reading in two tracks"),
        ("base", Forgetful, "one track a target"),
    ],
)
def test_the_invariants_catch_a_broken_node(role, node, invariant):
    def swap(protocol):
        keywords = getattr(protocol, role).keywords
        return dataclasses.replace(protocol, **{role: partial(node, **keywords)})

    found = onehop.chaos("pursuit-small", 1, protocol=swap, replay=True, engine="inline")
    assert any(v.startswith(invariant) for v in found.failures[0].violations)


def test_a_robot_that_was_long_silent_does_not_report_along_its_old_route():
    """After the partition two robots stand idle, while a relay on their route drives away."""
    partition = {"kind": "partition", "x": 30.001, "at": 9.112, "until": 21.165}
    settings = {"seed": 751, "faults": [partition]}
    onehop.chaos("pursuit-small", set=settings, replay=True, engine="inline").require()
