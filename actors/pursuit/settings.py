"""The `[tracker]` table of a pursuit, and what each node is told of it at deployment."""

from dataclasses import dataclass
from typing import Annotated, Literal

from onehop.actors.timing import Timing
from onehop.algorithms.pursuit.geometry import Position
from onehop.algorithms.pursuit.planning import Planner
from onehop.algorithms.pursuit.track import PursuitModel
from onehop.protocols.settings import Settings, doc

IdlePolicy = Literal["stay", "return", "auto", "patrol"]


class PursuitTrackerSettings(Settings, frozen=True):
    """`turn`, `adapt`, `search` and `idle` are on for `lazy` and off for `lattice` unless set."""

    method: Annotated[Literal["lazy", "lattice"], doc("ours, or as published")] = "lazy"
    central: (
        Annotated[bool, doc("the base station plans; by default not in a large fleet with csma")]
        | None
    ) = None
    as_printed: Annotated[
        bool, doc("lattice: count discs by the paper's (7) and (8), which leave holes")
    ] = False
    process_noise: Annotated[
        float, doc("m²/s³ of white acceleration; the least, if it adapts", gt=0)
    ] = 1.0
    confidence: Annotated[
        float, doc("chance that an ellipse holds its target; 0.989 is 3 sigma", ge=0.01, lt=1)
    ] = 0.989
    speed_sd: Annotated[float, doc("m/s on each axis, of a target seen only once", gt=0)] = 3.0
    patience: Annotated[int, doc("steps for which a lost target is sought", ge=0, le=1000)] = 10
    turn: (
        Annotated[float, doc("sd of a sideways swerve, as a share of a step's motion", ge=0, le=2)]
        | None
    ) = None
    adapt: Annotated[bool, doc("learn the motion noise, and new targets' speeds")] | None = None
    search: Annotated[bool, doc("seek a lost target where it has not been ruled out")] | None = None
    idle: (
        Annotated[
            IdlePolicy,
            doc(
                "what idle robots do; `auto` returns them to their posts while targets come and go"
            ),
        ]
        | None
    ) = None


@dataclass(frozen=True)
class FleetConfig:
    """What every node is told at deployment."""

    model: PursuitModel
    planner: Planner
    idle: IdlePolicy
    robots: int
    max_speed: float  # m/s
    timing: Timing
    radio_range: float  # m
    direct: bool
    """The radio spans the whole area."""
    region: float
    """m; without a base station, robots this near a track work for its leader."""

    @property
    def step(self) -> float:
        return self.model.step

    @property
    def corner(self) -> Position:
        """The area's lower left corner."""
        (left, _), (bottom, _) = self.model.box
        return left, bottom
