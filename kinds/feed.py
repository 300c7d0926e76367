"""What a kind must say about itself to be tracked live. Each has its answers in its `live.py`.

A live tracker is set up by the kind's ordinary `prepare`, on a sample of the feed, so its nodes are
those of `track`. What is left for a `FeedAdapter` is the job of the kind's log reader, done one
reading at a time and without a look ahead.
"""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from onehop.kind import Setup
from onehop.protocols.deployment import Moment
from onehop.protocols.errors import InputError, suggest
from onehop.protocols.feed import FeedReading
from onehop.world.files.source import Column

LIVE_KINDS = ("corridor", "field", "binary")


class FeedAdapter(ABC):
    """Turns readings, in order of time, into what the nodes are given. It must pickle."""

    columns: tuple[Column, ...]
    """Those of a reading, besides `time` and `sensor`."""
    state_keys: tuple[str, ...] = ()
    """Where a device's own message has its state, the most fitting first."""
    holds_state = False
    """A reading stands until the sensor's next, so the nodes need the latest, however old."""
    labelled = False
    """Tracks are named by the readings, and need no ids of ours."""
    warm_up = 1
    """Readings from which the settings are first learned. They must have `warm_up_times` times."""
    warm_up_times = 1
    enough = 0
    """Readings after which nothing more is learned."""

    step: float | None
    """s between a track's rows; None where each row is a crossing."""
    report_delay: float
    """s after its time by which a row has been reported."""
    memory: float
    """s of readings from which new nodes find the present tracks again."""
    recall = 1_000_000
    """The most readings that are needed for that."""
    same_within: float
    """m within which two trackers' rows may be of one target."""
    signature: object = None
    """Whatever was learned that the scenario and the layout do not show."""

    def check(self, node: int, values: tuple[Any, ...]) -> None:  # noqa: B027
        """Raises `Refusal` for a reading that `track` would refuse."""

    def due(self, time: float) -> float:
        """When the nodes get a reading that was taken at `time`."""
        return time

    def complete_at(self, time: float) -> float:
        """The watermark at which a reading taken at `time` can be given to the nodes."""
        return math.nextafter(time, math.inf)

    @abstractmethod
    def moments(self, readings: Sequence[FeedReading]) -> Iterable[Moment]: ...

    @abstractmethod
    def ending(self, last: float) -> tuple[float, float]:
        """If `last` is the last reading's time: until when to run, and the last row's time."""


@dataclass(frozen=True)
class LiveKind:
    adapter: Callable[[Setup, Sequence[FeedReading]], FeedAdapter]
    """Given the run that was prepared on a sample, and that sample."""
    defaults: Callable[[Any], dict[str, Any]]
    """Settings by key, for a scenario to run live. Refuses a method that needs the whole log."""
    inherited: Callable[[dict[str, Any], Path, str | None], dict[str, Any]]
    """Of an earlier result's settings and folder, the tables that describe its sensors and tracker.

    The third argument is the method that is now asked for, if any. `LIVE` asks for any that can
    run live.
    """


LIVE = "live"


def find_live_kind(name: object) -> LiveKind:
    if name not in LIVE_KINDS:
        raise InputError(f"kind cannot be {name!r} for readings; {suggest(str(name), LIVE_KINDS)}")
    return importlib.import_module(f"onehop.kinds.{name}.live").LIVE_KIND


def without(table: Mapping[str, Any], *names: str) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name not in names}


def refuse_hindsight(key: str, value: object, instead: str) -> InputError:
    return InputError(
        f"{key}={value} needs the whole log, so it cannot run live; {instead}, or record the feed "
        "with --out and use `onehop track`"
    )
