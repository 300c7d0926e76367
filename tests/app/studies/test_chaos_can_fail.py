"""On every example, sound nodes pass chaos's invariants, and idle or faulty ones do not."""

import pytest
from planted_bugs import Mute, Numb, Planted, Twins, planted

import onehop
from onehop.scenario.loading import example_names

QUICK = ("demo", "field-small", "binary-small", "pursuit-small")
# The density of field-10k on a hundredth of its area.
CORNER = {"area": {"x": [0.0, 147.0], "y": [0.0, 147.0]}, "sensors.count": 100, "targets.count": 5}
EXAMPLES = [
    name if name in QUICK else pytest.param(name, marks=pytest.mark.slow)
    for name in example_names()
]


def checked(example, protocol):
    """Without added faults, so that no failure is shrunk, which takes many runs."""
    settings = {**CORNER, "duration": 20.0} if example == "field-10k" else None
    return onehop.chaos(example, set=settings, replay=True, protocol=protocol, engine="inline")


@pytest.mark.parametrize("example", EXAMPLES)
def test_sound_nodes_pass(example):
    checked(example, planted(Planted)).require()


@pytest.mark.parametrize("example", EXAMPLES)
def test_idle_nodes_fail(example):
    assert not checked(example, onehop.Protocol(onehop.Node))


@pytest.mark.parametrize("bug", [Twins, Mute, Numb])
@pytest.mark.parametrize("example", EXAMPLES)
def test_planted_bugs_fail(example, bug):
    [failure] = checked(example, planted(bug)).failures
    assert not failure.violations[0].startswith(("node failed", "run failed"))
