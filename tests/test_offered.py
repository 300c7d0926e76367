"""Every name that a release offered still imports from where it did. Only ever add to this list."""

import importlib

import pytest

from onehop.protocols.codec import label_of

OFFERED = {
    "onehop": "BASE Context InputError Node NodeError OnehopError Protocol Result Site "
    "chaos example run sweep track",
    "onehop.actors.link": "Link",
    "onehop.actors.node": "Context Node Protocol",
    "onehop.actors.routing": "Router Timing",
    "onehop.cli": "main",
    "onehop.kind": "Kind Setup",
    "onehop.protocols.codec": "Single",
    "onehop.protocols.corridor": "TRACKS Trigger",
    "onehop.protocols.deployment": "Moment",
    "onehop.protocols.field": "Scan",
    "onehop.protocols.pursuit": "Look",
    "onehop.protocols.settings": "Settings",
    "onehop.protocols.tables": "INTEGER NODE TIME Table",
    "onehop.results.scores": "Scores",
    "onehop.scenario": "Scenario",
    "onehop.world.layout": "Area spread",
}


@pytest.mark.parametrize("path", OFFERED)
def test_offered_names_import(path):
    module = importlib.import_module(path)
    assert [name for name in OFFERED[path].split() if not hasattr(module, name)] == []


COUNTED = {
    "binary": "Call Change Group Handoff State",
    "corridor": "Ask Batch Handoff Seen",
    "field": "Batch Choice Estimate Handoff Measurement Offer Shares Sighting Verdict",
    "pursuit": "Report Waypoint",
}


@pytest.mark.parametrize("kind", COUNTED)
def test_messages_keep_their_names_in_the_summary_and_the_metrics(kind):
    values = vars(importlib.import_module(f"onehop.protocols.{kind}")).values()
    labels = {label_of(value) for value in values if isinstance(value, type)}
    assert set(COUNTED[kind].split()) <= labels
