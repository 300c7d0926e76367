"""The `[tracker]` table of a binary scenario, and what the nodes make of it."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from onehop.actors.node import Context
from onehop.actors.routing import Timing
from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.algorithms.binary.health import StuckLimits
from onehop.protocols.binary import TRACKS
from onehop.protocols.deployment import Site
from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc

Method = Literal["clustertrack", "online", "offline"]

_STUCK_AFTER = 600  # steps
_LONGEST_STAY = 86_400.0  # s


class BinaryTracker(Settings, frozen=True):
    """Keys marked with a method are refused with any other."""

    method: Annotated[Method, doc("`online` for `run` and `offline` for `track`")] | None = None
    central: (
        Annotated[bool, doc("track at the coordinator; `online` is the only one with a choice")]
        | None
    ) = None
    flicker: (
        Annotated[float, doc("s of a drop-out to ignore; 0 for `online`, else half a step", ge=0)]
        | None
    ) = None
    phase: (
        Annotated[float, doc("s after each multiple of step that sensors are read; from the log")]
        | None
    ) = None
    speed: (
        Annotated[float, doc("online, offline: m/s to expect of a target; from the log", gt=0)]
        | None
    ) = None
    stuck_after: (
        Annotated[
            float,
            doc(
                "s on after which a sensor is stuck; 600 steps, or for motion 30 min or more", gt=0
            ),
        ]
        | None
    ) = None
    longest_stay: (
        Annotated[float, doc("presence: the same, for one that a target walked up to; a day", gt=0)]
        | None
    ) = None
    people: (
        Annotated[int, doc("motion: the most who are there at once; no limit", ge=1, le=1000)]
        | None
    ) = None
    exits: (
        Annotated[tuple[str | int, ...], doc("motion: the sensors at outer doors; from the log")]
        | None
    ) = None
    particles: (
        Annotated[
            int, doc("clustertrack: H, for each cluster; 25, or 50 in the plane", ge=1, le=1000)
        ]
        | None
    ) = None
    samples: (
        Annotated[
            float, doc("clustertrack: for each range, 15, or square range, 50", gt=0, le=1000)
        ]
        | None
    ) = None
    reruns: Annotated[int, doc("clustertrack: the most re-runs; 20", ge=0, le=1000)] | None = None
    targets: (
        Annotated[
            int, doc("clustertrack: the number to expect; 1 is the plain filter", ge=1, le=100)
        ]
        | None
    ) = None


class BinaryConfig(NamedTuple):
    """What every node of a network is programmed with."""

    clock: ScanClock
    timing: Timing
    dimensions: int
    flicker: float = 0.0
    stride: float = 0.0
    """The distance that a typical target covers in a step."""
    stuck_limits: StuckLimits = StuckLimits(1, 1)

    def coverage(self, sites: Sequence[Site]) -> BinaryCoverage:
        table = np.array([(s.x, s.y, s.traits["inner_range"], s.traits["range"]) for s in sites])
        views = [site.view for site in sites]
        return BinaryCoverage(table[:, : self.dimensions], table[:, 2], table[:, 3], views)

    def report(
        self,
        ctx: Context,
        leader: int,
        instant: int,
        name: str,
        axes: Sequence[Sequence[float]],
    ) -> None:
        """A row of tracks.csv. Each axis starts with its position and its distance per step."""
        clock = self.clock
        (x, vx, *_), (y, vy, *_) = (*axes, (0.0, 0.0))[:2]
        place = clock.reported(x, vx), clock.reported(y, vy)
        ctx.report(
            TRACKS, clock.time(instant), name, *place, vx / clock.step, vy / clock.step, leader
        )


def with_method(tracker: BinaryTracker, recorded: bool) -> BinaryTracker:
    method = tracker.method or ("offline" if recorded else "online")
    if tracker.central is False and method != "online":
        raise InputError(f"tracker.central: the method {method!r} always runs at the coordinator")
    return replace(tracker, method=method, central=tracker.central or method != "online")


def completed(
    tracker: BinaryTracker,
    recorded: bool,
    clock: ScanClock,
    timing: Timing,
    coverage: BinaryCoverage,
) -> tuple[BinaryTracker, BinaryConfig]:
    """The settings with their defaults filled in, and the config that follows from them."""
    tracker = with_method(tracker, recorded)
    method, plane, step = tracker.method, coverage.dimensions == 2, clock.step
    speed = tracker.speed or (1.0 if plane else 1.5) * coverage.scale / step
    stuck_after = tracker.stuck_after or round(_STUCK_AFTER * step, 6)
    longest_stay = tracker.longest_stay or tracker.stuck_after or max(_LONGEST_STAY, stuck_after)
    ours = {"speed": speed, "stuck_after": stuck_after, "longest_stay": longest_stay}
    published = {"particles": 50 if plane else 25, "samples": 50.0 if plane else 15.0, "reruns": 20}
    used, unused = (
        (published, [*ours]) if method == "clustertrack" else (ours, [*published, "targets"])
    )
    for key in unused:
        if getattr(tracker, key) is not None:
            raise InputError(f"tracker.{key} does not apply to the method {method!r}")
    flicker = 0.0 if method == "online" else step / 2
    defaults = {**used, "flicker": flicker}
    defaults |= {"phase": clock.phase} if recorded else {}
    tracker = replace(tracker, **{k: v for k, v in defaults.items() if getattr(tracker, k) is None})
    stuck_limits = StuckLimits(
        *(max(1, round(time / step)) for time in (stuck_after, longest_stay))
    )
    config = BinaryConfig(
        clock, timing, coverage.dimensions, tracker.flicker or 0.0, speed * step, stuck_limits
    )
    return tracker, config
