"""A kind of network is a plug-in: it turns its scenario into a world, a protocol and a score."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from onehop.actors.node import Protocol
from onehop.network.faults import schedule, sensor_faults
from onehop.protocols.deployment import Layout, Moment, PatchWorld, SensorFault
from onehop.protocols.errors import InputError
from onehop.protocols.tables import Table
from onehop.results.scores import Scores
from onehop.scenario.settings import Scenario
from onehop.world.files.inputs import Inputs


def _no_violations(folder: Path, healed_at: float) -> list[str]:
    return []


@dataclass(frozen=True)
class Setup:
    """One run, ready to start."""

    scenario: Scenario
    """With every derived setting filled in, `radio.range` among them."""
    layout: Layout
    protocol: Protocol
    start: float
    end: float
    """Late enough for the protocol to settle after the last reading."""
    world: Callable[[], Iterable[Moment]]
    """Gives the same moments at each call, in order of time and from `start` to `end`."""
    world_tables: Sequence[Table]
    """The tables that the moments fill: readings, and the truth if there is one."""
    score: Callable[[Path], Scores]
    """Reads the finished tables. It may add files of its own, named in `extra_files`."""
    invariants: Callable[[Path, float], list[str]] = _no_violations
    """For chaos: given the folder and when the last fault ended, lists "name: what and when"."""
    extra_files: Sequence[str] = ()
    plane: bool = True
    mobile: bool = False
    latched: bool = False
    host_tables: Sequence[str] = ()
    """The protocol's tables that hosts fill from each `Scene`, and that nodes cannot write to."""
    learned: Mapping[str, Any] = field(default_factory=dict)
    """What was learned from the readings before the run, by scenario key where there is one."""
    sensing_j: Callable[[Any], float] | None = None
    """What a reading costs its node, whether or not the node looks at it. It must pickle."""
    patch_world: PatchWorld | None = None
    """Lets each host make its own patch's readings, so that the driver need not make them all.

    It must pickle, read no file, and give just what `world` does, cut up: the patch's readings from
    `patch.since` on, and its rows. A table with a `NODE` column is cut by that, and must be in its
    order within a moment; any other is cut by `patch.share`. No two moments may have one time.
    """


@dataclass(frozen=True)
class Kind:
    name: str
    scenario: type[Scenario]
    prepare: Callable[[Any, Inputs], Setup]


def faulty_sensors(scenario: Scenario, layout: Layout, start: float) -> list[SensorFault]:
    return sensor_faults(schedule(scenario.faults, layout, scenario.seed, start))


def refuse_given(given: Mapping[str, object], cause: str) -> None:
    """Refuses the first key that is set, where it would otherwise be accepted and ignored."""
    for key, value in given.items():
        if value:
            raise InputError(f"{key} {cause}")
