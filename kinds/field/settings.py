"""The `[sensors]` and `[targets]` tables of a field scenario, and the layout that they give."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
import pandas as pd
from msgspec.structs import replace

from onehop.kinds.field.flaws import FlawSettings
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError
from onehop.protocols.settings import chance, doc
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.layout import Area, Pattern, SensorCount, area_around, read_layout, spread
from onehop.world.limits import MAX_TARGETS
from onehop.world.site import WALKING_SD, default_area, on_the_floor

NOISES = ("range_sd", "bearing_sd", "position_sd")
LAW = ("rssi_at_1m", "path_loss_exponent", "rssi_sd")
USUAL_LAW = dict(zip(LAW, (-59.0, 2.0, 4.0), strict=True))
QUANTITIES = ("measures_range", "measures_bearing")
_LEAST_SD, _MOST_DB = 1e-6, 80.0
_PAPERS_AREA = Area((-20.0, 160.0), (-20.0, 100.0))
_DENSITY, _MOST_DERIVED = 2.9, 10_000  # sensors in a square of one range, and in all
_Section = TypeVar("_Section", bound=Source)

_COLUMNS = (
    Column("y", "length"),
    Column("range", "length", required=False, blanks=True, positive=True),
    Column("range_sd", "length", required=False, blanks=True, positive=True),
    Column("bearing_sd", "angle", required=False, blanks=True, positive=True),
    Column("position_sd", "length", required=False, blanks=True, positive=True),
    Column("z", "length", required=False, blanks=True),
    Column("heading", "angle", required=False, blanks=True),
    Column("fov", "angle", required=False, blanks=True, positive=True),
    Column("rssi_at_1m", "number", required=False, blanks=True),
    Column("path_loss_exponent", "number", required=False, blanks=True, positive=True),
    Column("rssi_sd", "number", required=False, blanks=True, positive=True),
    Column("capacity", "number", required=False, blanks=True, positive=True),
    Column("snr_db", "number", required=False, blanks=True),
    *(Column(name, "number", required=False, blanks=True) for name in QUANTITIES),
)


class SensorSettings(Source, frozen=True):
    """With a file, these keys fill in what its columns of the same names leave out."""

    count: SensorCount | None = None
    layout: Pattern | None = None
    range: Annotated[float, doc("m within which a target is sensed; 25", ge=1e-3)] | None = None
    capacity: Annotated[int, doc("targets measured in a step; no limit", ge=1)] | None = None
    snr_db: (
        Annotated[float, doc("at the edge of the range; 10", ge=-_MOST_DB, le=_MOST_DB)] | None
    ) = None
    range_sd: Annotated[float, doc("m, in place of snr_db", ge=_LEAST_SD)] | None = None
    bearing_sd: Annotated[float, doc("rad, in place of snr_db", ge=_LEAST_SD)] | None = None
    position_sd: Annotated[float, doc("m on each axis, in place of both", ge=_LEAST_SD)] | None = (
        None
    )
    z: Annotated[float, doc("m of height; level with the targets")] | None = None
    heading: Annotated[float, doc("rad from +x that a sensor faces; 0")] | None = None
    fov: Annotated[float, doc("rad that it sees in all; a full turn", gt=0, le=6.2832)] | None = (
        None
    )
    rssi_at_1m: Annotated[float, doc("dBm; learned from a log, and -59 in a simulation")] | None = (
        None
    )
    path_loss_exponent: Annotated[float, doc("learned, or 2", ge=0.1, le=10)] | None = None
    rssi_sd: Annotated[float, doc("dB; learned, or 4", ge=_LEAST_SD)] | None = None
    measures: Annotated[
        Literal["both", "range", "bearing", "mixed", "rssi"],
        doc("mixed gives the first three to a third each"),
    ] = "both"
    miss: Annotated[float, chance("chance that a target in range gives no echo")] = 0.0
    clutter: Annotated[float, doc("false echoes for each sensor and step", ge=0, le=20)] = 0.0
    measurement_j: Annotated[float, doc("J that one measurement costs", ge=0)] = 0.0
    glimpse: Annotated[
        Literal["cell", "strength"], doc("what is sensed before measuring; the paper has strength")
    ] = "cell"
    glimpse_j: Annotated[float, doc("J that the glimpse of one echo costs", ge=0)] = 0.0
    flaws: FlawSettings = FlawSettings()


class FieldTargetSettings(Source, frozen=True):
    """Targets that start anywhere and bounce off the area's edges, unless a file has paths."""

    count: Annotated[int, doc("how many; 5", ge=0, le=MAX_TARGETS)] | None = None
    speed_sd: Annotated[float, doc("m/s on each axis at the start; 1.5", ge=0)] | None = None
    acceleration_variance: Annotated[float, doc("m²/s⁴ on each axis; 0.05", ge=0)] | None = None
    stops: Annotated[float, doc("share of the time standing still", ge=0, le=0.9)] = 0.0
    turns: Annotated[float, doc("share of the time turning", ge=0, le=0.9)] = 0.0
    height: Annotated[float, doc("m, which matters to sensors that have a z")] = 1.0


def with_defaults(
    sensors: SensorSettings,
    targets: FieldTargetSettings,
    area: Area | None,
    paths: pd.DataFrame | None,
    inputs: Inputs,
) -> tuple[SensorSettings, FieldTargetSettings, Area | None]:
    """The paper's values, or its density of sensors, for whatever no key and no file gives."""
    if area and area.y is None:
        raise InputError("area.y is missing; a field lies in the plane")
    if targets.file and (targets.stops or targets.turns):
        inputs.warnings.append("targets.file takes the place of targets.stops and targets.turns")
    if sensors.measures == "rssi":
        unset = {key: value for key, value in USUAL_LAW.items() if getattr(sensors, key) is None}
        sensors = replace(sensors, **unset)
    elif not any(getattr(sensors, name) for name in NOISES):
        sensors = replace(sensors, snr_db=10.0 if sensors.snr_db is None else sensors.snr_db)
    elif sensors.snr_db is not None:
        inputs.warnings.append("sensors.snr_db is not used, as a standard deviation is given")
    count = 100
    if sensors.file is None:
        reach = sensors.range or 25.0
        sensors = replace(sensors, range=reach)
        if area is None and (paths is not None or inputs.walls):
            around = None if paths is None else area_around(paths[["x", "y"]].to_numpy(), reach / 2)
            area = default_area(inputs, around)
            size = float(np.ptp(area.x) * np.ptp(area.y or (0, 0)))
            count = min(math.ceil(_DENSITY * size / reach**2), _MOST_DERIVED)
            count += 2 * len(inputs.walls.rooms) if inputs.walls else 0
        area = area or _PAPERS_AREA
    motion = {"count": 5, "speed_sd": 1.5, "acceleration_variance": 0.05}
    motion = {"count": 5, "speed_sd": WALKING_SD} if inputs.walls else motion
    sensors = _filled("sensors", sensors, {"count": count, "layout": "random"}, inputs)
    return sensors, _filled("targets", targets, motion, inputs), area


def _filled(name: str, section: _Section, defaults: dict[str, Any], inputs: Inputs) -> _Section:
    unset = {key: value for key, value in defaults.items() if getattr(section, key) is None}
    if section.file and (idle := [f"{name}.{key}" for key in defaults if key not in unset]):
        inputs.warnings.append(f"{name}.file takes the place of {', '.join(idle)}")
    return section if section.file else replace(section, **unset)


def field_layout(settings: SensorSettings, area: Area | None, seed: int, inputs: Inputs) -> Layout:
    plain = ("range", "capacity", "z", "heading", "fov", *LAW)
    names = (*plain, "snr_db", *NOISES)
    given = {name: value for name in names if (value := getattr(settings, name)) is not None}
    if settings.file is None:
        assert area is not None and settings.count is not None and settings.layout is not None
        return on_the_floor(
            inputs, spread(area, settings.count, settings.layout, seed, given), area
        )
    # A sensor that states its noise in one form takes no default in another.
    defaults: dict[str, float] = {name: given[name] for name in plain if name in given}
    layout, _ = read_layout(inputs, settings, _COLUMNS, defaults)
    _check(layout, settings.file)
    return with_noise(layout, {name: given[name] for name in given if name not in defaults})


def with_traits(layout: Layout, **traits: np.ndarray) -> Layout:
    """Traits that no sensor has are left out."""
    merged = {**layout.traits, **traits}
    # In one order, whether they were stated or learned.
    last = ("z", "heading", "fov", *LAW, *QUANTITIES)
    names = sorted(merged, key=lambda name: last.index(name) if name in last else -1)
    kept = {name: merged[name] for name in names if not np.isnan(merged[name]).all()}
    return Layout(layout.names, layout.x, layout.y, kept, layout.labels, layout.views)


def trait(layout: Layout, name: str, absent: float = math.nan) -> np.ndarray:
    values = layout.traits.get(name, np.full(len(layout), absent))
    return np.where(np.isnan(values), absent, values)


def stated(layout: Layout, *names: str) -> np.ndarray:
    """Which sensors have a value for any of these traits."""
    return np.any([~np.isnan(trait(layout, name)) for name in names], axis=0)


def with_noise(layout: Layout, noise: dict[str, float]) -> Layout:
    """Gives this noise to the sensors that state none, or only half of range and bearing."""
    bare = ~stated(layout, "snr_db", *NOISES)
    polar = stated(layout, "range_sd", "bearing_sd")
    filled = {}
    for name, value in noise.items():
        wanted = bare | polar if name in ("range_sd", "bearing_sd") else bare
        filled[name] = np.where(wanted & ~stated(layout, name), value, trait(layout, name))
    return with_traits(layout, **filled)


def with_quantities(layout: Layout, ranges: np.ndarray, bearings: np.ndarray) -> Layout:
    """Notes which sensors measure no range or no bearing."""
    traits = {}
    for name, measured in zip(QUANTITIES, (ranges, bearings), strict=True):
        traits[name] = np.full(len(layout), math.nan) if measured.all() else measured.astype(float)
    return with_traits(layout, **traits)


def with_law(layout: Layout, heard: np.ndarray, law: Mapping[str, float]) -> Layout:
    """Only the sensors that go by signal strength have its law. Their own values come first."""
    filled = {name: trait(layout, name, law.get(name, math.nan)) for name in LAW}
    return with_traits(layout, **{n: np.where(heard, filled[n], math.nan) for n in LAW})


def simulated_quantities(layout: Layout, measures: str) -> Layout:
    """A sensor with a deviation of range or of bearing, but not both, measures only that."""
    heard = np.full(len(layout), measures == "rssi")
    layout = with_law(layout, heard, {})
    if measures == "rssi":
        return with_quantities(layout, heard, ~heard)
    part = np.arange(len(layout)) % 3 if measures == "mixed" else np.zeros(len(layout))
    polar = stated(layout, "range_sd", "bearing_sd")
    ranges = (part != 2) & (measures != "bearing") & (stated(layout, "range_sd") | ~polar)
    bearings = (part != 1) & (measures != "range") & (stated(layout, "bearing_sd") | ~polar)
    ranges &= trait(layout, "measures_range", 1) > 0
    bearings &= trait(layout, "measures_bearing", 1) > 0
    if (idle := np.flatnonzero(~ranges & ~bearings)).size:
        raise InputError(
            f"sensors.measures: sensor {layout.names[idle[0]]!r} is left with neither range nor "
            "bearing; it needs range_sd to measure range, and bearing_sd to measure bearing"
        )
    return with_quantities(layout, ranges, bearings)


def lacking_noise(
    layout: Layout, node: np.ndarray, ranges: np.ndarray, bearings: np.ndarray, placed: np.ndarray
) -> list[str]:
    """The deviations that some reading of a log needs, and that its sensor does not state."""
    covered = stated(layout, "snr_db", "position_sd") & ~stated(layout, "range_sd", "bearing_sd")
    lacking = {
        name: ~(covered | stated(layout, name))[node] & ~np.isnan(values)
        for name, values in (("range_sd", ranges), ("bearing_sd", bearings))
    }
    either = lacking["range_sd"] | lacking["bearing_sd"]
    if either.any() and (placed & lacking["range_sd"] & lacking["bearing_sd"])[either].all():
        return ["position_sd"]
    return [name for name, rows in lacking.items() if rows.any()]


def _check(layout: Layout, file: str) -> None:
    capacity = trait(layout, "capacity", 1)
    flaws = {
        "has no range; add one, or set sensors.range": ~stated(layout, "range"),
        "has a capacity that is not a whole number": capacity != np.round(capacity),
        "has a heading or fov of over a turn; for degrees, set sensors.format.angle_unit=deg": (
            np.maximum(np.abs(trait(layout, "heading", 0)), trait(layout, "fov", 0)) > 6.3
        ),
        f"has an snr_db beyond ±{_MOST_DB:g}": np.abs(trait(layout, "snr_db", 0)) > _MOST_DB,
    }
    for cause, flawed in flaws.items():
        if flawed.any():
            raise InputError(f"{file}: sensor {layout.names[int(flawed.argmax())]!r} {cause}")
