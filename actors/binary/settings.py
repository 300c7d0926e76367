"""The `[tracker]` table of a binary scenario, and what the nodes make of it."""

from collections.abc import Sequence
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from onehop.actors.routing import Timing
from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.algorithms.binary.health import StuckLimits
from onehop.protocols.deployment import Site
from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc

Method = Literal["clustertrack", "online", "offline"]

_STUCK_AFTER = 600  # steps
_LONGEST_STAY = 86_400.0  # s
_LONGEST_LAG = 20  # steps; each adds to the size of a handoff
CLUSTERTRACK_KEYS = ("particles", "samples", "reruns", "targets", "path", "cost_ratio")
_ONLY_FOR: dict[str, tuple[Method, ...]] = {
    "lag": ("online",),
    **dict.fromkeys(("speed", "stuck_after", "longest_stay"), ("online", "offline")),
    **dict.fromkeys(CLUSTERTRACK_KEYS, ("clustertrack",)),
}


class BinaryTracker(Settings, frozen=True):
    """Keys marked with a method are refused with any other."""

    method: Annotated[Method, doc("`online` for `run` and `offline` for `track`")] | None = None
    central: (
        Annotated[bool, doc("track at the base station; `online` is the only one with a choice")]
        | None
    ) = None
    lag: (
        Annotated[
            float, doc("presence, online: s for which a row waits for later readings; 0", ge=0)
        ]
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
    learns: (
        Annotated[bool, doc("motion: fit the model to the log, or to `training.file`; true")] | None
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
    path: (
        Annotated[
            Literal["best", "consensus"],
            doc("clustertrack: a cluster's cheapest path, or the median of its paths; `best`"),
        ]
        | None
    ) = None
    cost_ratio: (
        Annotated[
            float,
            doc("clustertrack: drop paths that cost over this times the cheapest; keep all", ge=1),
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
    lag: int = 0
    """The steps for which a row of tracks.csv waits for later readings."""

    def coverage(self, sites: Sequence[Site]) -> BinaryCoverage:
        table = np.array([(s.x, s.y, s.traits["inner_range"], s.traits["range"]) for s in sites])
        views = [site.view for site in sites]
        return BinaryCoverage(table[:, : self.dimensions], table[:, 2], table[:, 3], views)


def with_method(tracker: BinaryTracker, recorded: bool) -> BinaryTracker:
    method = tracker.method or ("offline" if recorded else "online")
    if tracker.central is False and method != "online":
        raise InputError(f"tracker.central: the method {method!r} always runs at the base station")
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
    defaults: dict[str, object] = {"flicker": 0.0 if method == "online" else step / 2}
    defaults |= {"phase": clock.phase} if recorded else {}
    if method == "clustertrack":
        particles, samples = (50, 50.0) if plane else (25, 15.0)  # the paper's
        defaults |= {"particles": particles, "samples": samples, "reruns": 20}
    else:
        defaults |= {"speed": speed, "stuck_after": stuck_after, "longest_stay": longest_stay}
    for key, methods in _ONLY_FOR.items():
        if method not in methods and getattr(tracker, key) is not None:
            raise InputError(f"tracker.{key} does not apply to the method {method!r}")
    tracker = replace(tracker, **{k: v for k, v in defaults.items() if getattr(tracker, k) is None})
    limits = StuckLimits(*(max(1, round(time / step)) for time in (stuck_after, longest_stay)))
    flicker, lag = tracker.flicker or 0.0, _steps_of_lag(tracker.lag or 0.0, step)
    config = BinaryConfig(clock, timing, coverage.dimensions, flicker, speed * step, limits, lag)
    return tracker, config


def _steps_of_lag(lag: float, step: float) -> int:
    """Rounded down, so that no row is later than asked for."""
    steps = int(lag / step + 1e-6)
    if lag and not 1 <= steps <= _LONGEST_LAG:
        raise InputError(
            f"tracker.lag: must be 0, or from one step to {_LONGEST_LAG} ({step:g} to "
            f"{_LONGEST_LAG * step:g} s); the method 'offline' has all the hindsight there is"
        )
    return steps
