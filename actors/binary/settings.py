"""The `[tracker]` table of a binary scenario, and what the nodes make of it."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from onehop.actors.node import Context
from onehop.actors.routing import Timing
from onehop.algorithms.binary.beat import Beat
from onehop.algorithms.binary.coverage import Coverage
from onehop.protocols.binary import TRACKS
from onehop.protocols.deployment import Site
from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc

Method = Literal["clustertrack", "online", "offline"]

_PATIENCE = 600  # steps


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
            float, doc("online, offline: s on after which a sensor is stuck; 600 steps", gt=0)
        ]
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


class Design(NamedTuple):
    """What every node of a network is programmed with."""

    beat: Beat
    timing: Timing
    dimensions: int
    flicker: float
    stride: float
    """The distance that a typical target covers in a step."""
    patience: int
    """The steps for which a sensor may stay on before it counts as stuck."""

    def coverage(self, sites: Sequence[Site]) -> Coverage:
        table = np.array([(s.x, s.y, s.traits["inner_range"], s.traits["range"]) for s in sites])
        return Coverage(table[:, : self.dimensions], table[:, 2], table[:, 3])

    def report(
        self,
        ctx: Context,
        leader: int,
        instant: int,
        name: str,
        axes: Sequence[Sequence[float]],
    ) -> None:
        """A row of tracks.csv. Each axis starts with its position and its distance per step."""
        beat = self.beat
        (x, vx, *_), (y, vy, *_) = (*axes, (0.0, 0.0))[:2]
        place = beat.reported(x, vx), beat.reported(y, vy)
        ctx.report(TRACKS, beat.time(instant), name, *place, vx / beat.step, vy / beat.step, leader)


def completed(
    tracker: BinaryTracker, recorded: bool, beat: Beat, timing: Timing, coverage: Coverage
) -> tuple[BinaryTracker, Design]:
    """The settings with their defaults filled in, and the design that follows from them."""
    method = tracker.method or ("offline" if recorded else "online")
    plane, step = coverage.dimensions == 2, beat.step
    speed = tracker.speed or (1.0 if plane else 1.5) * coverage.scale / step
    stuck_after = tracker.stuck_after or round(_PATIENCE * step, 6)
    ours = {"speed": speed, "stuck_after": stuck_after}
    published = {"particles": 50 if plane else 25, "samples": 50.0 if plane else 15.0, "reruns": 20}
    used, unused = (
        (published, [*ours]) if method == "clustertrack" else (ours, [*published, "targets"])
    )
    for key in unused:
        if getattr(tracker, key) is not None:
            raise InputError(f"tracker.{key} does not apply to the method {method!r}")
    if tracker.central is False and method != "online":
        raise InputError(f"tracker.central: the method {method!r} always runs at the coordinator")
    flicker = 0.0 if method == "online" else step / 2
    defaults = {**used, "method": method, "central": method != "online", "flicker": flicker}
    defaults |= {"phase": beat.phase} if recorded else {}
    tracker = replace(tracker, **{k: v for k, v in defaults.items() if getattr(tracker, k) is None})
    patience = max(1, round(stuck_after / step))
    design = Design(
        beat, timing, coverage.dimensions, tracker.flicker or 0.0, speed * step, patience
    )
    return tracker, design
