"""The settings that every kind of scenario has. Each kind adds `sensors`, `targets`, `tracker`."""

from typing import Annotated, Literal

from onehop.network.faults import Fault
from onehop.network.settings import RadioSettings
from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc
from onehop.world.files.source import Source
from onehop.world.regions import Region
from onehop.world.walls.settings import WallSettings

FILE_SECTIONS = (
    "sensors",
    "targets",
    "readings",
    "truth",
    "training",
    "poses",
    "walls",
    "traffic",
    "radio.links",
    "design.mounts",
    "design.installed",
)
Regions = tuple[Region, ...]


class CoordinatorSettings(Settings, frozen=True):
    """Where the base station stands: by default beside the sensor nearest the middle."""

    x: Annotated[float, doc("m")] | None = None
    y: Annotated[float, doc("m")] | None = None
    deliver: Annotated[bool, doc("a distributed tracker sends each track's rows to it")] = False


class ScoreSettings(Settings, frozen=True):
    """How tracks are scored against the truth."""

    cutoff: Annotated[float, doc("m beyond which a track misses its target", gt=0)] | None = None
    since: Annotated[float, doc("s after the start from which scores count", ge=0)] = 0.0
    max_gap: (
        Annotated[float, doc("s across which the truth is joined; from its own rate", gt=0)] | None
    ) = None
    areas: (
        Annotated[Regions, doc("the areas that matter; positions are scored only there")] | None
    ) = None


class DesignSettings(Settings, frozen=True):
    """What `onehop design` must achieve, and where it may put sensors. A run ignores it."""

    require: Annotated[tuple[str, ...], doc("goals, if no flag gives a goal or a count")] | None = (
        None
    )
    count: Annotated[int, doc("a fixed number of sensors, likewise", ge=1)] | None = None
    any_one_dead: Annotated[bool, doc("the goals must hold after any one death; false")] | None = (
        None
    )
    mount: Annotated[Literal["anywhere", "walls"], doc("where sensors go; anywhere")] | None = None
    mounts: Source = Source()
    spacing: Annotated[float, doc("m between the places tried; from the range", gt=0)] | None = None
    allowed: Annotated[Regions, doc("the only areas in which sensors may go")] | None = None
    forbidden: Annotated[Regions, doc("areas in which none may go")] | None = None
    installed: Source = Source()

    def __post_init__(self) -> None:
        if self.mounts.file and (self.mount or self.spacing):
            raise InputError("mounts.file replaces mount and spacing; give one or the other")


class Scenario(Settings, frozen=True, kw_only=True):
    kind: Annotated[str, doc("corridor, field, binary or pursuit")]
    format: Annotated[Literal[1], doc("the version of this file format")] = 1
    seed: Annotated[int, doc("sets every random draw", ge=0, le=2**63 - 1)] = 1
    duration: Annotated[float, doc("s; taken from the file if there is one", gt=0)] | None = None
    step: Annotated[float, doc("s between instants; taken from a log", ge=1e-3)] | None = None
    readings: Source = Source()
    truth: Source = Source()
    walls: WallSettings = WallSettings()
    radio: RadioSettings = RadioSettings()
    coordinator: CoordinatorSettings = CoordinatorSettings()
    score: ScoreSettings = ScoreSettings()
    design: DesignSettings = DesignSettings()
    protocol: (
        Annotated[
            dict[str, bool | int | float | str], doc("the settings of a protocol of your own")
        ]
        | None
    ) = None
    faults: tuple[Fault, ...] = ()

    @property
    def recorded(self) -> bool:
        """Whether readings come from a log, as in `onehop track`."""
        return self.readings.file is not None
