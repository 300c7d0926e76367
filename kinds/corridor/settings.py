"""A corridor's scenario."""

from typing import Annotated

from onehop.actors.corridor.settings import CorridorTracker
from onehop.protocols.errors import InputError
from onehop.protocols.settings import chance, doc
from onehop.scenario.settings import Scenario
from onehop.world.files.source import Source
from onehop.world.layout import SensorCount


class CorridorSensors(Source, frozen=True):
    """Trip-wires along a line. Each reports when something crosses it, and nothing else."""

    count: SensorCount = 21
    length: Annotated[float, doc("m from the first sensor to the last", gt=0)] = 200.0
    start: Annotated[float, doc("m; where the first sensor stands")] = 0.0
    unevenness: Annotated[
        float,
        doc("inner sensors are moved at random by up to half this share of a gap", ge=0, lt=1),
    ] = 0.0
    miss: Annotated[float, chance("chance that a crossing goes unseen")] = 0.0
    false: Annotated[float, chance("false triggers for each crossing")] = 0.0
    dead_time: Annotated[
        float, doc("s after a crossing in which the same sensor's triggers are that crossing", ge=0)
    ] = 0.0
    reliable_entry: Annotated[
        bool, doc("spare each target's first sensor from `miss` and `false`")
    ] = False


class CorridorTargets(Source, frozen=True):
    """Targets that enter at an end, and change speed at each sensor."""

    mean_gap: Annotated[float, doc("s between entries, exponential", gt=0)] = 10.0
    speed: Annotated[tuple[float, float], doc("m/s at entry, uniform")] = (0.5, 4.0)
    speed_change: Annotated[
        float, doc("at each sensor the speed is multiplied by 1 + U(-this, this)", ge=0, lt=1)
    ] = 0.15
    speed_limits: Annotated[
        tuple[float, float], doc("m/s that the changes never take a target beyond")
    ] = (0.001, 1000.0)
    reverse: Annotated[float, chance("share of targets that enter at the far end")] = 0.0
    stop: Annotated[float, chance("share of targets that stop inside for good")] = 0.0

    def __post_init__(self) -> None:
        for name, (low, high) in (("speed", self.speed), ("speed_limits", self.speed_limits)):
            if not 0 < low <= high:
                raise InputError(f"{name} must be above 0 and run from low to high")
        if self.speed[0] < self.speed_limits[0] or self.speed[1] > self.speed_limits[1]:
            raise InputError(f"speed must lie within speed_limits, {list(self.speed_limits)}")


class CorridorScenario(Scenario, frozen=True, kw_only=True):
    sensors: CorridorSensors = CorridorSensors()
    targets: CorridorTargets = CorridorTargets()
    tracker: CorridorTracker = CorridorTracker()
