"""A binary scenario, and where its sensors stand."""

from typing import NamedTuple

import pandas as pd
from msgspec.structs import replace

from onehop.actors.binary.settings import CLUSTERTRACK_KEYS, BinaryTracker
from onehop.kind import refuse_given
from onehop.kinds.binary.home.floor_plans import PLAN_RANGES, built_in
from onehop.kinds.binary.targets import BinaryTargets
from onehop.kinds.binary.world import BinarySensors, place_sensors, read_sensors
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.scenario.settings import Scenario
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Source
from onehop.world.layout import Area, area_around
from onehop.world.paths import read_paths
from onehop.world.site import default_area, on_the_floor, surveyed, with_neighbours


class BinaryScenario(Scenario, frozen=True, kw_only=True):
    area: Area | None = None
    sensors: BinarySensors = BinarySensors()
    targets: BinaryTargets = BinaryTargets()
    tracker: BinaryTracker = BinaryTracker()
    training: Source = Source()


class Deployed(NamedTuple):
    """The scenario with what its sensors settle, and the paths of `targets.file` if it has one."""

    scenario: BinaryScenario
    layout: Layout
    plane: bool
    paths: pd.DataFrame | None


def deploy(scenario: BinaryScenario, inputs: Inputs) -> Deployed:
    _refuse_what_cannot_apply(scenario)
    deployed = _placed(scenario, inputs)
    layout = surveyed(inputs, deployed.layout)
    if scenario.sensors.senses == "motion":
        layout = with_neighbours(inputs, layout)
    return deployed._replace(layout=layout)


def _placed(scenario: BinaryScenario, inputs: Inputs) -> Deployed:
    sensors, targets, area = scenario.sensors, scenario.targets, scenario.area
    if sensors.file:
        layout, plane = read_sensors(inputs, sensors)
        if plane and area and not area.y:
            raise InputError("area.y is missing, and the sensors are in a plane")
        plane |= bool((area and area.y) or inputs.walls)
        paths = read_paths(inputs, "targets", targets, plane) if targets.file else None
        return Deployed(scenario, layout, plane, paths)
    plane = area is None or area.y is not None
    paths = read_paths(inputs, "targets", targets, plane) if targets.file else None
    if sensors.layout in PLAN_RANGES:
        given = {"area": area, "sensors.count": sensors.count}
        refuse_given(given, f"has no use, as the layout {sensors.layout!r} is a fixed plan")
        reach = sensors.range or PLAN_RANGES[sensors.layout]
        scenario = replace(scenario, sensors=replace(sensors, range=reach))
        return Deployed(scenario, built_in(sensors.layout, reach), True, paths)
    if area is None:
        if paths is None and not inputs.walls:
            raise InputError("give area.x, sensors.file or targets.file to say where sensors go")
        places = None if paths is None else paths[["x", "y"]].to_numpy()
        around = None if places is None else area_around(places, sensors.range or 1.0)
        area = default_area(inputs, around)
    sensors, layout = place_sensors(sensors, area, scenario.seed)
    layout = on_the_floor(inputs, layout, area)
    return Deployed(replace(scenario, sensors=sensors, area=area), layout, plane, paths)


def _refuse_what_cannot_apply(scenario: BinaryScenario) -> None:
    def given(*keys: str) -> dict[str, object]:
        values = (getattr(getattr(scenario, key.split(".")[0]), key.split(".")[1]) for key in keys)
        return {key: value is not None for key, value in zip(keys, values, strict=True)}

    sensors = scenario.sensors
    if scenario.walls.given:
        cause = "would take targets through the walls; use targets.count or targets.file"
        refuse_given(given("targets.velocities"), cause)
    simulated = given("sensors.false_triggers", "sensors.sends_off")
    if scenario.recorded:
        refused: dict[str, object] = {
            "targets": scenario.targets != BinaryTargets(),
            "area": scenario.area and sensors.file,
            "sensors.miss": sensors.miss,
            "sensors.flicker": sensors.flicker,
        }
        refuse_given(refused | simulated, "is for simulated runs, and these readings are recorded")
    else:
        refuse_given(given("tracker.learns", "training.file"), "is for recorded readings")
    if scenario.tracker.learns is False:
        refuse_given(given("training.file"), "has no use, as tracker.learns is false")
    if sensors.senses == "motion":
        refused = given(
            *("targets.velocities", "targets.speed_sd", "targets.acceleration_variance"),
            *("tracker.flicker", "tracker.phase", "tracker.speed", "tracker.longest_stay"),
            *(f"tracker.{key}" for key in ("lag", *CLUSTERTRACK_KEYS)),
        )
        refused["sensors.flicker"] = sensors.flicker
        refuse_given(refused, "is for presence sensors, and sensors.senses is 'motion'")
    else:
        keys: tuple[str, ...] = (
            "sensors.hold",
            "targets.pets",
            "targets.outings",
            "tracker.people",
            "tracker.exits",
        )
        keys += ("tracker.learns", "training.file")
        refuse_given(given(*keys) | simulated, "is for motion sensors; set sensors.senses=motion")
