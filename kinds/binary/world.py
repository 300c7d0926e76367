"""Binary sensors: where they are, what they sense, and the changes of state that result."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from msgspec import structs
from scipy.spatial import KDTree

from onehop.algorithms.binary.coverage import BinaryCoverage, lengths
from onehop.algorithms.keyed import generator, key, uniform
from onehop.protocols.deployment import Layout, Moment, SensorFault
from onehop.protocols.errors import InputError
from onehop.protocols.settings import chance, doc
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.layout import Area, SensorCount, read_layout, spread
from onehop.world.paths import Crowd
from onehop.world.sensor_health import health_at

WRONG_PER_FACTOR = 0.01  # a noisy sensor's chance of a wrong reading, for each unit of its factor
_MOST_BY_DEFAULT = 50_000  # sensors
_LONGEST_DROPOUT = 0.4  # of a step


class BinarySensors(Source, frozen=True):
    """By default one range apart. With a file, the two ranges stand in for columns it lacks."""

    count: SensorCount | None = None
    layout: (
        Annotated[
            Literal["grid", "random", "flat", "house"],
            doc("how the sensors are spread over the area, or the plan of a built-in home"),
        ]
        | None
    ) = None
    senses: Annotated[
        Literal["presence", "motion"], doc("whether it sees anyone there, or only movement (PIR)")
    ] = "presence"
    range: Annotated[float, doc("m beyond which a target never triggers it; 1", gt=0)] | None = None
    inner_range: (
        Annotated[float, doc("m within which one always does; a coin decides between", ge=0)] | None
    ) = None
    miss: Annotated[float, chance("chance that a sensor never sees a given target or movement")] = (
        0.0
    )
    flicker: Annotated[float, chance("chance at each instant that it drops out briefly")] = 0.0
    hold: (
        Annotated[float, doc("motion: s on after the last movement; from the log, or 1.6", gt=0)]
        | None
    ) = None
    false_triggers: (
        Annotated[float, doc("motion: how many each sensor gives an hour; 0", ge=0, le=3600)] | None
    ) = None
    sends_off: Annotated[bool, doc("motion: whether it says when it goes off; true")] | None = None

    def __post_init__(self) -> None:
        if self.file and (self.count or self.layout):
            raise InputError("file replaces count and layout; give one or the other")
        if self.inner_range is not None and self.range and self.inner_range > self.range:
            raise InputError(f"inner_range ({self.inner_range}) exceeds range ({self.range})")


class Sensed(NamedTuple):
    """What sound sensors would say at one time, as (sensor, on), and the truth if it is known."""

    time: float
    changes: Sequence[tuple[int, bool]]
    truth: Sequence[tuple[Any, ...]] = ()
    is_instant: bool = False


def read_sensors(inputs: Inputs, sensors: BinarySensors) -> tuple[Layout, bool]:
    """The layout, and whether it is a plane. Sensors that all have y = 0 are on a line."""
    columns = [
        Column("y", "length", required=False),
        Column("range", "length", sensors.range is None, sensors.range is not None, positive=True),
        Column("inner_range", "length", required=False, blanks=True),
        Column("room", "text", required=False, blanks=True),
        Column("neighbours", "text", required=False, blanks=True),
    ]
    given = {"range": sensors.range, "inner_range": sensors.inner_range}
    defaults = {name: np.nan if value is None else value for name, value in given.items()}
    layout, _ = read_layout(inputs, sensors, columns, defaults)
    outer, inner = layout.traits["range"], layout.traits["inner_range"]
    inner = np.where(np.isnan(inner), outer, inner)
    for node in np.flatnonzero((inner < 0) | (inner > outer)).tolist():
        raise InputError(
            f"{sensors.file}: sensor {layout.names[node]!r} has an inner_range of {inner[node]:g}; "
            f"it must be from 0 to its range, {outer[node]:g}"
        )
    return replace(layout, traits={"range": outer, "inner_range": inner}), bool(layout.y.any())


def place_sensors(sensors: BinarySensors, area: Area, seed: int) -> tuple[BinarySensors, Layout]:
    """The settings with their defaults filled in, and the layout that they give."""
    outer = sensors.range or 1.0
    inner = outer if sensors.inner_range is None else sensors.inner_range
    across, *up = (
        (high - low) * 2 / (inner + outer) for low, high in filter(None, (area.x, area.y))
    )
    count = sensors.count or max(1, round(across * up[0] if up else across + 1))
    if not sensors.count and count > _MOST_BY_DEFAULT:
        raise InputError(
            f"sensors one range apart would number {count:,}; set sensors.range or sensors.count"
        )
    pattern = sensors.layout or "grid"
    filled = structs.replace(sensors, count=count, layout=pattern, range=outer, inner_range=inner)
    return filled, spread(area, count, pattern, seed, {"range": outer, "inner_range": inner})


def gap_warnings(coverage: BinaryCoverage) -> list[str]:
    """A target's direction shows only where ranges overlap, and tracks cannot coast far without."""
    if len(coverage) < 2:
        return []
    distances, nearest = KDTree(coverage.points).query(coverage.points, k=[2])
    gap = float(np.median(distances[:, 0] - coverage.outer - coverage.outer[nearest[:, 0]]))
    if gap <= 2 * coverage.scale:
        return []
    advice = "; on a line, the corridor kind is made for that" * (coverage.dimensions == 1)
    return [f"most sensors' ranges are {gap:.3g} m apart or more, so tracks will break{advice}"]


def coverage_of(layout: Layout, plane: bool) -> BinaryCoverage:
    points = layout.points[:, : 2 if plane else 1]
    return BinaryCoverage(
        points, layout.traits["inner_range"], layout.traits["range"], layout.views
    )


def sense(
    crowds: Iterable[Crowd],
    coverage: BinaryCoverage,
    sensors: BinarySensors,
    step: float,
    seed: int,
) -> Iterator[Sensed]:
    coins, dropouts = generator(seed, "sensing"), generator(seed, "flicker")
    lit = np.empty(0, dtype=np.int64)
    for crowd in crowds:
        before, lit = lit, _triggered(crowd, coverage, sensors.miss, coins, seed)
        steady = np.intersect1d(before, lit)
        dropped = steady[dropouts.random(len(steady)) < sensors.flicker].tolist()
        changes = [(node, True) for node in np.setdiff1d(lit, before).tolist()]
        changes += [(node, False) for node in np.setdiff1d(before, lit).tolist() + dropped]
        yield Sensed(crowd.time, sorted(changes), crowd.rows(), is_instant=True)
        if dropped:
            back = crowd.time + step * _LONGEST_DROPOUT * dropouts.uniform(0.25, 1.0)
            yield Sensed(round(back, 6), [(node, True) for node in dropped])


def _triggered(
    crowd: Crowd, coverage: BinaryCoverage, miss: float, coins: np.random.Generator, seed: int
) -> np.ndarray:
    places = crowd.points[:, : coverage.dimensions]
    targets, sensors = coverage.touching(places, np.zeros(len(places)))
    certain = lengths(places[targets] - coverage.points[sensors]) <= coverage.inner[sensors]
    seen = certain | (coins.random(len(sensors)) < 0.5)
    if coverage.walled:
        seen &= ~coverage.hidden(sensors, places[targets])
    if miss:
        keys = [key(seed, "miss", name) for name in crowd.names]
        pairs = zip(targets.tolist(), sensors.tolist(), strict=True)
        seen &= np.array([uniform(keys[target], sensor) >= miss for target, sensor in pairs], bool)
    return np.unique(sensors[seen])


def moments(
    sensed: Iterable[Sensed], sensors: int, faults: Sequence[SensorFault], seed: int
) -> Iterator[Moment]:
    """What the nodes are given. A fault shows at the first time in `sensed` that it covers."""
    for time, changes, truth, _ in (
        _with_faults(sensed, sensors, faults, seed) if faults else sensed
    ):
        rows = {"readings": [(time, node, on) for node, on in changes], "truth": truth}
        if changes or truth:
            yield Moment(time, changes, {name: new for name, new in rows.items() if new})


def _with_faults(
    sensed: Iterable[Sensed], sensors: int, faults: Sequence[SensorFault], seed: int
) -> Iterator[Sensed]:
    sound, shown, wrong = (np.zeros(sensors, dtype=bool) for _ in range(3))
    noise, active = generator(seed, "noise"), None
    for event in sensed:
        # A log has far more events than instants, so most events touch only their own sensors.
        was, active = active, [fault for fault in faults if fault.start <= event.time < fault.end]
        if active != was:
            health = health_at(faults, sensors, event.time)
        if event.is_instant:
            wrong = noise.random(sensors) < np.minimum(WRONG_PER_FACTOR * (health.noise - 1), 0.5)
        changes = []
        # One change at a time, since a sensor can go on and off again at the same time.
        for node, on in event.changes:
            sound[node] = on
            now = bool((on ^ wrong[node] or health.stuck_on[node]) and not health.stuck_off[node])
            if now != shown[node]:
                shown[node] = now
                changes.append((node, now))
        if event.is_instant or active != was:
            before, shown = shown, ((sound ^ wrong) | health.stuck_on) & ~health.stuck_off
            changes += [(n, bool(shown[n])) for n in np.flatnonzero(shown != before).tolist()]
        yield event._replace(changes=changes)
