"""The `[tracker]` table of a field scenario, and the rules that every node is deployed with."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Annotated, Any, Literal

from msgspec.structs import replace

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import DataSheet
from onehop.algorithms.steps import step_time
from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc

ROUNDING_HOPS = 8  # that the subgradient needs besides its iterations: offers and repairs
_SEARCH_SHARE = 0.55  # of a step, in which the subgradient must finish
_STAGGER_HOPS = 2  # more gains little, and costs the engine more barriers
_TICK = 1.001  # hops


class SubgradientSettings(Settings, frozen=True):
    """The published search, for `method = "subgradient"`."""

    step_size: Annotated[float, doc("alpha in the paper", gt=0, le=10)] = 0.1
    tolerance: Annotated[float, doc("a sensor stops when it changes less than this", ge=0)] = 1e-4
    iterations: Annotated[int, doc("at most; 500, or as many as fit in a step", ge=1)] | None = None
    fusion: Annotated[bool, doc("false gives each target one sensor and each sensor one")] = True
    elected: Annotated[bool, doc("one node iterates for each target's group, in silence")] = False
    round_robin: Annotated[bool, doc("sensors update in turn, and not all at once")] = False


class ModelSettings(Settings, frozen=True):
    """The finer points of the targets and the readings. Those left unset are learned."""

    period: Annotated[float, doc("s between scans, or between a target's reports", gt=0)] | None = (
        None
    )
    slowest_period: Annotated[float, doc("s between the slowest target's reports", ge=0)] | None = (
        None
    )
    own_clocks: Annotated[bool, doc("each target is reported on a clock of its own")] | None = None
    on_steps: (
        Annotated[bool, doc("a log's times are meant for the multiples of step, and only jitter")]
        | None
    ) = None
    manoeuvre_variance: (
        Annotated[float, doc("m²/s⁴ on each axis in a manoeuvre", gt=0, le=1e15)] | None
    ) = None
    manoeuvres: Annotated[float, doc("share of the time in a manoeuvre", ge=0, le=0.5)] | None = (
        None
    )
    stops: Annotated[float, doc("share of the time standing still", ge=0, le=0.45)] | None = None
    lifetime: Annotated[float, doc("s for which a target stays, on average", ge=0)] | None = None
    births: Annotated[float, doc("new targets for each sensor and scan", gt=0)] | None = None
    miss: (
        Annotated[
            float, doc("chance that a scan misses a target that the last one saw", gt=0, lt=1)
        ]
        | None
    ) = None
    miss_again: (
        Annotated[float, doc("chance that the next scan misses it too", gt=0, lt=1)] | None
    ) = None
    occupied: (
        Annotated[float, doc("share of a sensor's disc in which readings fall", gt=0, le=1)] | None
    ) = None
    wild: (
        Annotated[float, doc("share of readings with three times the noise", ge=0, le=0.5)] | None
    ) = None
    steady: (
        Annotated[float, doc("share of the noise's variance that does not average out", ge=0)]
        | None
    ) = None
    common_variance: Annotated[float, doc("m² of error that all sensors share", ge=0)] | None = None
    time_variance: Annotated[float, doc("s² by which timestamps may be off", ge=0)] | None = None
    offsets: (
        Annotated[
            dict[str, float],
            doc("by sensor: m by which it reads long, or dB by which it reads loud"),
        ]
        | None
    ) = None
    confidences: (
        Annotated[tuple[float, ...], doc("a detector's confidences, from low to high")] | None
    ) = None
    doubts: (
        Annotated[
            tuple[float, ...],
            doc("at each of those, how many times as likely as usual a reading is false"),
        ]
        | None
    ) = None

    door_size: Annotated[float, doc("m, the side of each cell of doors", gt=0)] | None = None
    doors: (
        Annotated[
            tuple[tuple[float, float, float, float], ...],
            doc("cells: x, y, and how many times the average enter and leave there"),
        ]
        | None
    ) = None

    def __post_init__(self) -> None:
        if self.doors and (not self.door_size or min(min(cell[2:]) for cell in self.doors) <= 0):
            raise InputError("doors needs door_size, and rates above 0")
        confidences, doubts = self.confidences or (), self.doubts or ()
        if len(confidences) != len(doubts) or sorted(confidences) != list(confidences):
            raise InputError("confidences must rise, and doubts needs one number for each")
        if min(doubts, default=1) <= 0:
            raise InputError("doubts must be above 0")


class FieldTrackerSettings(Settings, frozen=True):
    """How sensors share out the targets and follow them."""

    method: Annotated[
        Literal["best-response", "subgradient", "all-on"], doc("how sensors choose what to measure")
    ] = "best-response"
    association: Annotated[
        Literal["anonymous", "known"], doc("whether each reading names its target")
    ] = "anonymous"
    central: Annotated[bool, doc("relay every measurement to the coordinator, which tracks")] = (
        False
    )
    energy_price: Annotated[
        float, doc("m² of squared error that a sensor must save to wake; try 0.0014", ge=0)
    ] = 0.0
    acceleration_variance: (
        Annotated[float, doc("m²/s⁴ on each axis; learned from the readings", gt=0, le=1e12)] | None
    ) = None
    speed_sd: (
        Annotated[float, doc("m/s on each axis, of a new target; learned", gt=0, le=1e6)] | None
    ) = None
    clutter: (
        Annotated[float, doc("false detections expected for each sensor and scan; learned", ge=0)]
        | None
    ) = None
    gate: Annotated[
        float, doc("standard deviations within which a reading can join a track", ge=1, le=100)
    ] = 4.0
    coast: (
        Annotated[
            int,
            doc("scans for which an unseen track is shown; from its uncertainty", ge=0, le=100_000),
        ]
        | None
    ) = None
    target_height: Annotated[float, doc("m, on the scale of the sensors' z; learned")] | None = None
    smooth: Annotated[bool, doc("after the run, smooth the tracks and rejoin broken ones")] = False
    model: ModelSettings = ModelSettings()
    subgradient: SubgradientSettings = SubgradientSettings()

    def __post_init__(self) -> None:
        if self.energy_price and (self.central or self.method != "best-response"):
            raise InputError('energy_price needs method = "best-response" and central = false')
        if self.central and self.method == "subgradient":
            raise InputError('central = true cannot be combined with method = "subgradient"')
        if self.method != "subgradient" and self.subgradient != SubgradientSettings():
            raise InputError('the subgradient keys need method = "subgradient"')


def search_hops(step: float, hop: float) -> int:
    """How many hops, one after another, a step leaves for the subgradient's iterations."""
    return int(_SEARCH_SHARE * step / (_TICK * hop)) - ROUNDING_HOPS


def fitted(tracker: FieldTrackerSettings, step: float, hop: float) -> FieldTrackerSettings:
    """With the subgradient's iterations set to what a step has room for, at one hop each."""
    if tracker.method != "subgradient":
        return tracker
    search = tracker.subgradient
    room = search_hops(step, hop)
    iterations = search.iterations or (500 if search.elected else min(500, room))
    needed = 2 if search.elected else max(iterations, 1)
    if needed > room:
        raise InputError(
            f"tracker.subgradient.iterations: a step of {step:g} s has room for {max(room, 0)} at "
            f"{hop:g} s a hop, not {needed}; lower them or radio.delay, or set a longer step"
        )
    return replace(tracker, subgradient=replace(search, iterations=iterations))


@dataclass(frozen=True)
class Rules:
    """What every node is deployed with. Times are in seconds after a step's sensing instant.

    A step is laid out like this; on the shared channel each part is given longer:

        0            decide_at     fuse_at       first_call                       step
        | allocation | measurements | estimates  | calls, a pause apart | election |
    """

    tracker: FieldTrackerSettings
    model: FieldModel
    hop: float
    origin: tuple[float, float]
    """Positions on the air are relative to this, so that 32 bits hold them."""
    sensors: int
    standalone: frozenset[int] = frozenset()
    """The sensors that locate unlabelled targets by themselves, and share their view with none."""
    moving: frozenset[int] = frozenset()
    shared: bool = False
    """Neighbours compete for the channel."""

    def __getstate__(self) -> dict[str, Any]:
        """What is cached stays out of checkpoints."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def sheets(self) -> dict[int, DataSheet]:
        """Data sheets by address, which the nodes of a host would otherwise each work out anew.

        They follow from the deployment alone, so no node learns anything of another through them.
        """
        return {}

    @cached_property
    def measures_freely(self) -> bool:
        """Whether a sensor with room for all that it sees measures it without asking."""
        return self.tracker.method != "subgradient" and not self.tracker.energy_price

    @cached_property
    def fuse_at(self) -> float:
        """When leaders fuse the readings that have reached them."""
        share = 0.6 if self.tracker.method == "subgradient" else 0.55 if self.shared else 0.4
        return share * self.model.step

    @cached_property
    def decide_at(self) -> float:
        """Best response must end by then, for the measurements to reach their leaders."""
        return max(0.6 * self.fuse_at, (self.fuse_at - 2.5 * self.hop) * self.shared)

    @cached_property
    def stagger(self) -> float:
        """The time over which sensors spread their readings, which would otherwise collide.

        It leaves two hops and a spare one before `fuse_at`, for a reading that is forwarded.
        """
        return max(min(_STAGGER_HOPS * self.hop, self.fuse_at - 3 * self.hop), 0.0) * self.shared

    @cached_property
    def calls(self) -> int:
        """That a sensor makes for a missing leader, before it leads the track itself."""
        return 4 if self.shared else 6

    @cached_property
    def pause(self) -> float:
        """The time between a sensor's calls for a missing leader; they fill the rest of a step."""
        return (self.model.step - self.fuse_at - self.airing) / (self.calls + 2)

    @cached_property
    def airing(self) -> float:
        """The time over which leaders spread their estimates, which would otherwise collide."""
        return 0.3 * (self.model.step - self.fuse_at) if self.shared else 0.0

    @cached_property
    def first_call(self) -> float:
        return self.fuse_at + self.airing + self.pause

    @cached_property
    def tick(self) -> float:
        """A little over one hop, so that a message is sure to come before the next turn."""
        return _TICK * self.hop

    def until_first_call(self, since_sensing: float) -> float:
        """A clock may have been set in between, so the time since sensing is held to reason."""
        return self.first_call - min(max(since_sensing, 0.0), self.fuse_at)

    def track_id(self, address: int, serial: int) -> int:
        """For the track that a sensor proposes with its `serial` number. No other gets it."""
        return (serial - 1) * self.sensors + address

    def instant(self, time: float) -> float:
        """The multiple of the step that is nearest to a time."""
        return step_time(round(time / self.model.step), self.model.step)
