"""A corridor's scenario."""

from onehop.actors.corridor.settings import TrackerSettings
from onehop.kinds.corridor.world import CorridorSensors, CorridorTargets
from onehop.scenario.settings import Scenario


class CorridorScenario(Scenario, frozen=True, kw_only=True):
    sensors: CorridorSensors = CorridorSensors()
    targets: CorridorTargets = CorridorTargets()
    tracker: TrackerSettings = TrackerSettings()
