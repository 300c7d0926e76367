"""Who plans, on what radio range, and the nodes that follow from that.

One base station plans best, since it sees everything. But on a shared channel, all reports and
waypoints pass through its neighbourhood, and each hop takes time from driving. So a fleet that is
large, or many hops wide, plans by region instead, unless `tracker.central` says otherwise.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.spatial import KDTree

from onehop.actors.node import Protocol
from onehop.actors.pursuit.central import CentralRobot
from onehop.actors.pursuit.regional import RegionalRobot
from onehop.actors.pursuit.settings import FleetConfig
from onehop.actors.timing import Timing
from onehop.algorithms.pursuit.geometry import Box
from onehop.algorithms.pursuit.track import PursuitModel
from onehop.coordinator.base.pursuit.node import PursuitBase
from onehop.kinds.pursuit.settings import PursuitScenario
from onehop.network.settings import RadioSettings
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.protocols.pursuit import CENTRAL_MESSAGES, REGIONAL_MESSAGES, TABLES

# docs/benchmarks/pursuit.md shows where planning by region overtakes the base station.
_MOST_IN_ONE_HOP, _MOST_IN_SEVERAL = 500, 200  # robots for one base station
_MOST_CENTRAL_RANGES = 6.0  # radio ranges along the area's diagonal
_REGION_NEIGHBOURS = 6  # a region holds about this many robots besides the leader
_LEADER_OFFSET = 1.25  # sensing ranges by which a leader may be off its track


class FleetGeometry(NamedTuple):
    """What is known of a fleet at deployment, in metres."""

    robots: int
    box: Box
    span: float
    """The radio range at which every robot would reach the base station directly."""
    radius: float
    """The shortest sensing range."""
    region: float
    """How far from a track its leader must look, to find a handful of robots."""

    @classmethod
    def of(cls, layout: Layout, box: Box, span: float) -> "FleetGeometry":
        radius, rank = float(layout.traits["range"].min()), min(_REGION_NEIGHBOURS + 1, len(layout))
        gaps, _ = KDTree(layout.points).query(layout.points, [rank])
        region = max(round(1.1 * float(np.median(gaps)), 3), radius / 2)
        return cls(len(layout), box, span, radius, region)

    @property
    def regional_range(self) -> float:
        """The radio range at which a leader hears its whole region."""
        return float(math.ceil(self.region + _LEADER_OFFSET * self.radius))

    def central_is_slow(self, radio: RadioSettings) -> bool:
        ranges = self.span / (radio.range or self.span)
        most = _MOST_IN_ONE_HOP if ranges <= 1 else _MOST_IN_SEVERAL
        return radio.shared and (ranges > _MOST_CENTRAL_RANGES or self.robots > most)


def choose_planning(scenario: PursuitScenario, geometry: FleetGeometry) -> PursuitScenario:
    """Fills in `tracker.central` and `radio.range`, where they are not set."""
    radio, central, step = scenario.radio, scenario.tracker.central, scenario.step or 0.0
    if 2 * Timing.of(radio).hop >= step:
        raise InputError(
            f"radio.delay: with jitter, a report and its waypoint would take longer than a step of "
            f"{step:g} s; set a shorter delay or a longer step"
        )
    if central is None:
        central = not geometry.central_is_slow(radio)
    needed = float(math.ceil(geometry.span)) if central else geometry.regional_range
    return replace(
        scenario,
        tracker=replace(scenario.tracker, central=central),
        radio=replace(radio, range=radio.range or needed),
    )


def protocol_of(scenario: PursuitScenario, geometry: FleetGeometry) -> Protocol:
    tracker, reach = scenario.tracker, scenario.radio.range or 0.0
    model = PursuitModel(
        step=scenario.step or 0.0,
        radius=geometry.radius,
        box=geometry.box,
        process_noise=tracker.process_noise,
        speed_sd=tracker.speed_sd,
        sigmas=round(math.sqrt(-2 * math.log(1 - tracker.confidence)), 9),
        turn=tracker.turn or 0.0,
        adapt=bool(tracker.adapt),
        search=bool(tracker.search),
        patience=tracker.patience,
    )
    in_earshot = max(reach - _LEADER_OFFSET * geometry.radius, reach / 2)
    config = FleetConfig(
        model=model,
        planner="lattice as printed" if tracker.as_printed else tracker.method,
        idle=tracker.idle or "stay",
        robots=geometry.robots,
        max_speed=scenario.sensors.max_speed or math.inf,
        timing=Timing.of(scenario.radio),
        radio_range=reach,
        direct=reach >= geometry.span,
        region=min(geometry.region, in_earshot),
    )
    if not tracker.central:
        return Protocol(partial(RegionalRobot, config=config), REGIONAL_MESSAGES, TABLES)
    base = partial(PursuitBase, config=config)
    return Protocol(partial(CentralRobot, config=config), CENTRAL_MESSAGES, TABLES, base)
