"""The `[[faults]]` of a scenario, and the nodes and times that they fall on."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

from onehop.algorithms.keyed import generator
from onehop.protocols.deployment import BASE, BASE_NAME, Layout, SensorFault
from onehop.protocols.errors import InputError, suggest
from onehop.protocols.settings import Settings, chance, doc

JAMMER_PERIOD = 0.1  # s


class _Fault(Settings, frozen=True, tag_field="kind"):
    at: Annotated[float, doc("s after the start of the run", ge=0)] = 0.0


class _Lasting(_Fault, frozen=True):
    until: Annotated[float, doc("s after the start at which it ends; never by default")] | None = (
        None
    )

    def __post_init__(self) -> None:
        if self.until is not None and self.until <= self.at:
            raise InputError(f"until ({self.until}) must come after at ({self.at})")


class _OnNodes(_Lasting, frozen=True):
    nodes: Annotated[tuple[str, ...], doc("the sensors hit, by name", min_length=1)] | None = None
    share: Annotated[float, chance("or the share of all sensors, drawn from the seed")] | None = (
        None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.nodes is None) == (self.share is None):
            raise InputError("give either nodes or share")


class Crash(_OnNodes, frozen=True, tag="crash"):
    """Nodes stop. With `until` they reboot with empty memory."""


class Battery(_OnNodes, frozen=True, tag="battery"):
    """Batteries run low. With `until` they are replaced, and dead nodes reboot."""

    joules: Annotated[float, doc("J left from `at` on", ge=0)] = 0.0


class Stuck(_OnNodes, frozen=True, tag="stuck"):
    """Sensors stop following the world, while their radios go on working."""

    state: Annotated[
        Literal["on", "off"], doc("`on` keeps reporting a target; `off` sees nothing")
    ] = "on"


class Noisy(_OnNodes, frozen=True, tag="noisy"):
    """Sensors are noisier than their data sheet says."""

    factor: Annotated[float, doc("how many times the usual noise", ge=1)] = 5.0


class Clock(_OnNodes, frozen=True, tag="clock"):
    """Clocks go wrong: by these amounts for `nodes`, by uniform draws within ± them for `share`."""

    offset: Annotated[float, doc("s ahead")] = 0.0
    drift: Annotated[float, doc("s gained each second", ge=-0.5, le=0.5)] = 0.0


class Partition(_Lasting, frozen=True, tag="partition"):
    """No frame crosses a line."""

    x: Annotated[float, doc("m; the line x = this")] | None = None
    y: Annotated[float, doc("m; or the line y = this")] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.x is None) == (self.y is None):
            raise InputError("give either x or y")


class LinkFault(_Lasting, frozen=True, tag="link", kw_only=True):
    """One link fails in one direction."""

    sender: Annotated[str, doc("the node that is not heard")]
    receiver: Annotated[str, doc("the node that does not hear it")]


class Interference(_Lasting, frozen=True, tag="radio"):
    """The whole radio is worse for a while. Each key adds to the same key of `[radio]`."""

    loss: Annotated[float, chance("further loss")] = 0.0
    edge_loss: Annotated[float, chance("further loss at full range")] = 0.0
    burst_loss: Annotated[float, chance("further share of time in bursts")] = 0.0
    one_way: Annotated[float, chance("further share of one-way links")] = 0.0
    duplicate: Annotated[float, chance("further duplicates")] = 0.0
    corrupt: Annotated[float, chance("further corruption")] = 0.0
    delay: Annotated[float, doc("s of further delay", ge=0)] = 0.0
    jitter: Annotated[float, doc("s of further jitter", ge=0)] = 0.0


class Jammer(_Lasting, frozen=True, tag="jammer", kw_only=True):
    """A transmitter that drowns every frame near it, and on a shared channel keeps that busy."""

    x: Annotated[float, doc("m; where it stands")]
    y: Annotated[float, doc("m; where it stands")] = 0.0
    range: Annotated[float, doc("m that it reaches; by default `radio.range`", gt=0)] | None = None
    duty: Annotated[float, doc("share of each 0.1 s for which it sends", gt=0, le=1)] = 1.0


class Kill(_Fault, frozen=True, tag="kill"):
    """SIGKILL for one of onehop's own processes. The results do not change."""

    process: Annotated[Literal["host", "coordinator"], doc("which process")] = "host"
    host: Annotated[int, doc("which host, modulo their number", ge=0)] = 0


Fault = (
    Crash | Battery | Stuck | Noisy | Clock | Partition | LinkFault | Interference | Jammer | Kill
)


class Episode(NamedTuple):
    """A fault on the run's clock, with the addresses that it hits."""

    fault: Fault
    start: float
    end: float
    nodes: tuple[int, ...]

    @property
    def kind(self) -> str:
        return str(self.fault.__struct_config__.tag)


def schedule(faults: Sequence[Fault], layout: Layout, seed: int, start: float) -> list[Episode]:
    episodes = []
    for number, fault in enumerate(faults):
        until = getattr(fault, "until", None)
        end = math.inf if until is None else start + until
        nodes = _nodes_hit(fault, f"faults[{number}]", layout, seed)
        episodes.append(Episode(fault, start + fault.at, end, nodes))
    return episodes


def sensor_faults(episodes: Sequence[Episode]) -> list[SensorFault]:
    """The faults that act on sensing, which each kind's world applies."""
    return [
        SensorFault(nodes, start, end, getattr(fault, "state", None), getattr(fault, "factor", 1.0))
        for fault, start, end, nodes in episodes
        if isinstance(fault, Stuck | Noisy)
    ]


def _nodes_hit(fault: Fault, place: str, layout: Layout, seed: int) -> tuple[int, ...]:
    if isinstance(fault, LinkFault):
        return tuple(_address(name, place, layout) for name in (fault.sender, fault.receiver))
    if not isinstance(fault, _OnNodes):
        return ()
    if fault.nodes is not None:
        nodes = sorted({_address(name, f"{place}.nodes", layout) for name in fault.nodes})
        if BASE in nodes and isinstance(fault, Stuck | Noisy):
            raise InputError(f"{place}.nodes: the coordinator has no sensor")
        return tuple(nodes)
    # Keyed by what the fault is, so that adding or removing another one does not move it.
    chance = generator(seed, "fault", type(fault).__name__, repr(float(fault.at)))
    count = max(1, round(fault.share * len(layout))) if fault.share else 0
    return tuple(sorted(chance.permutation(len(layout))[:count].tolist()))


def _address(name: str, place: str, layout: Layout) -> int:
    if name in layout.ids:
        return layout.ids[name]
    if name == BASE_NAME:
        return BASE
    raise InputError(f"{place}: there is no sensor {name!r}; {suggest(name, layout.names)}")
