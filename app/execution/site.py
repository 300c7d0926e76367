"""What a run does about walls, whatever its kind: it reads them, and gives the radio their losses.

Sensing and the targets' motion are each kind's own affair, for which it finds `inputs.walls`.
The imports are inside the functions, so that a run without walls does not load shapely.
"""

import dataclasses
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from onehop.network.description import Network
from onehop.network.links import PathLoss
from onehop.protocols.errors import InputError
from onehop.scenario.settings import FILE_SECTIONS, Scenario
from onehop.world.files.inputs import Inputs
from onehop.world.files.request import listed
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


def among_walls(network: Network, inputs: Inputs, range_given: bool) -> Network:
    """The network with its links weakened. A range that the user left unset is raised to suit."""
    radio, layout = network.radio, network.layout
    if network.mobile:
        raise InputError("walls: nodes that move cannot find their way round walls; remove [walls]")
    if inputs.walls is None or network.measured is not None:  # measured links include the walls
        return network
    from onehop.world.walls.radio import RadioSurvey

    base = [(network.base.x, network.base.y)] if network.protocol.base else []
    survey = RadioSurvey(
        inputs.walls, np.vstack([layout.points, *base]), len(layout), radio.links.exponent
    )
    assert radio.range is not None
    reach = radio.range if range_given else survey.needed_range(radio.range)
    if len(alone := survey.cut_off(reach)):
        inputs.warnings.append(
            f"the walls cut {len(alone):,} of the nodes off from the rest at a radio.range of "
            f"{reach:g} m: {listed(map(layout.name, alone.tolist()), 5)}. Raise it, or add nodes"
        )
    radio = replace(radio, range=reach)
    longest = PathLoss.of(radio, network.seed).longest() if radio.links.grey else reach
    return dataclasses.replace(network, radio=radio, walls=survey.losses(longest))
