"""A pursuit's scenario file. `[tracker]` is in `actors/pursuit/settings.py`."""

from typing import Annotated

from onehop.actors.pursuit.settings import PursuitTrackerSettings
from onehop.protocols.errors import InputError
from onehop.protocols.settings import chance, doc
from onehop.scenario.settings import Scenario
from onehop.world.files.source import Source
from onehop.world.layout import Area, Pattern, SensorCount
from onehop.world.limits import MAX_TARGETS


class RobotSettings(Source, frozen=True):
    """The fleet. A file gives `sensor,x,y`, and optionally `range` and `position_sd`."""

    count: SensorCount | None = None
    layout: Pattern | None = None
    range: Annotated[float, doc("m within which a robot sees every target", gt=0)] = 8.0
    position_sd: Annotated[float, doc("m of noise on each axis of a sighting", ge=1e-3)] = 1.0
    max_speed: Annotated[float, doc("m/s; unlimited by default", gt=0)] | None = None


class PursuitTargetSettings(Source, frozen=True):
    """Targets follow `waypoints` or a `time,target,x,y` file; with neither, they wander."""

    count: Annotated[int, doc("how many; 1 by default", ge=0, le=MAX_TARGETS)] | None = None
    waypoints: (
        Annotated[
            tuple[tuple[float, float], ...],
            doc("a route with the targets evenly along it: laps, or there and back", min_length=2),
        ]
        | None
    ) = None
    speed: Annotated[float, doc("m/s on average; 3 by default", ge=0)] | None = None
    speed_change: (
        Annotated[float, chance("share by which the speed swings, every 20 s; 0 by default")] | None
    ) = None

    def __post_init__(self) -> None:
        if self.waypoints and len(set(self.waypoints)) == 1:
            raise InputError("waypoints must not all be the same point")


class PursuitScenario(Scenario, frozen=True, kw_only=True):
    area: Area | None = None
    sensors: RobotSettings = RobotSettings()
    targets: PursuitTargetSettings = PursuitTargetSettings()
    tracker: PursuitTrackerSettings = PursuitTrackerSettings()
