"""What a run does about walls, whatever its kind: it reads them, and gives the radio their losses.

Sensing and the targets' motion are each kind's own affair, for which it finds `inputs.walls`.
The imports are inside the functions, so that a run without walls does not load shapely.
"""

from typing import TypeVar

from msgspec.structs import replace

from onehop.scenario.settings import FILE_SECTIONS, Scenario
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source

_Scenario = TypeVar("_Scenario", bound=Scenario)


def read_site(scenario: _Scenario, inputs: Inputs) -> _Scenario:
    """Sets `inputs.walls`. If they are in degrees, the scenario returned states their origin."""
    if not scenario.walls.given:
        return scenario
    from onehop.world.walls.reading import read_walls

    sources = (getattr(scenario, name, None) for name in FILE_SECTIONS)
    origins = [s.format.origin for s in sources if isinstance(s, Source) and s.format.origin]
    inputs.projection.stated_elsewhere = next(iter(origins), None)
    inputs.walls = read_walls(inputs, scenario.walls)
    inputs.projection.stated_elsewhere = None
    if projection := inputs.files["walls"].get("projection"):
        # With it, the result's own tables, which are in metres, can be read beside these walls.
        format = replace(scenario.walls.format, origin=tuple(projection["origin"]))
        return replace(scenario, walls=replace(scenario.walls, format=format))
    return scenario
