"""Every name that a release offered still imports from where it did. Only ever add to this list."""

import importlib

import pytest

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
