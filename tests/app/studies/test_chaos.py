"""Chaos catches deliberately broken nodes, and its shrunk files replay them."""

import dataclasses
import tomllib
from functools import partial

import pytest
from toy import TOY
from toy_nodes import Talker

import onehop

SCENARIO = {"duration": 20.0}


class Hoarder(Talker):
    def on_message(self, ctx, sender, message):
        self.hoard = [*getattr(self, "hoard", []), bytes(1000)]
        super().on_message(ctx, sender, message)


class Sulker(Talker):
    """Never forwards again once it has had to reboot."""

    def on_start(self, ctx):
        self.sulking = ctx.now > 0.6
        super().on_start(ctx)

    def on_reading(self, ctx, reading):
        if not self.sulking:
            super().on_reading(ctx, reading)


def with_node(node):
    return lambda protocol: dataclasses.replace(
        protocol, node=partial(node, **protocol.node.keywords)
    )


def everyone_reports(result, healed_at):
    late = result.collected[result.collected["value"] > healed_at + 5]
    silent = set(result.sensors["sensor"]) - set(late["sensor"])
    waited = result.readings["value"].max() > healed_at + 5
    return [f"recovery: {name} is silent" for name in sorted(silent) if waited]


def chaos(scenario, seeds=1, **options):
    return onehop.chaos(
        scenario, seeds, kind=TOY, engine="inline", checks=[everyone_reports], **options
    )


def test_sound_nodes_pass_and_leave_no_folder(tmp_path):
    chaos(SCENARIO, 12, out=tmp_path / "out").require()
    assert not (tmp_path / "out").exists()


def test_a_node_that_does_not_recover_is_caught_shrunk_and_replayed(tmp_path):
    outcome = chaos(SCENARIO, 8, protocol=with_node(Sulker), out=tmp_path)
    failure = outcome.failures[0]
    [fault] = tomllib.loads(failure.file.read_text())["faults"]
    assert fault["kind"] in ("crash", "battery")
    assert failure.violations == [f"recovery: {name} is silent" for name in fault["nodes"]]
    assert len(fault["nodes"]) == 1
    replayed = chaos(failure.file, replay=True, protocol=with_node(Sulker))
    assert replayed.failures[0].violations == failure.violations
    assert chaos(failure.file, replay=True).passed
    with pytest.raises(AssertionError, match="is silent"):
        outcome.require()


def test_state_that_grows_without_bound_is_caught():
    [failure] = chaos(SCENARIO, protocol=with_node(Hoarder)).failures
    assert failure.violations[0].startswith("bounded state: ")
    assert failure.scenario["faults"] == []
