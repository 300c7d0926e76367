"""Signs that the readings do not fit the tracker's model, each with its likely cause."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.actors.field.neighbours import sensor_at
from onehop.actors.field.settings import Rules
from onehop.algorithms.field.coverage import FieldCoverage
from onehop.algorithms.field.model import FieldModel
from onehop.kinds.field.learned import Learned
from onehop.kinds.field.settings import trait
from onehop.kinds.field.sources import FieldScenario, Stage
from onehop.protocols.deployment import Layout
from onehop.results.stored import read_chunks

_FEWEST_READINGS, _FEWEST_ENDS = 12, 4
_UNUSED, _BROKEN, _UNSHARED = 0.3, 0.3, 0.5  # shares beyond which each is worth a warning
_SOON = 15  # scans
_NOISE_KEYS = "sensors.range_sd, sensors.bearing_sd or sensors.position_sd"


def about_learning(learned: Learned, stage: Stage) -> Iterator[str]:
    for what, keys in learned.guessed.items():
        yield f"too few readings to learn the {what} from; set {keys}"
    values, reach = learned.values, float(np.median(learned.instruments.reach))
    if (speed := values.get("tracker.speed_sd", 0)) > min(400, reach / 3 / stage.period):
        yield (
            f"the targets seem to move at about {1.25 * speed:,.3g} m/s, which is hard to believe; "
            "readings of different targets may have been linked, or a unit may be wrong. Check "
            "readings.format.time_unit and length_unit, or set tracker.speed_sd and "
            "tracker.model.period"
        )
    for name, most in (("range_sd", reach / 8), ("position_sd", reach / 8), ("bearing_sd", 0.35)):
        if (noise := values.get(f"sensors.{name}", 0)) > most:
            yield (
                f"the noise was learned as {name} = {noise:g}, which would make the readings "
                "nearly useless; check the sensors' places, the units and the labels, "
                f"or set sensors.{name}"
            )
    if not 1 <= (exponent := values.get("sensors.path_loss_exponent", 2)) <= 6:
        yield (
            f"the path-loss exponent was learned as {exponent:g}, where 1.5 to 4 is usual; "
            "check the receivers' places, or set sensors.path_loss_exponent and sensors.rssi_at_1m"
        )
    offsets = values.get("tracker.model.offsets", {})
    unit, most = ("dB", 15.0) if stage.heard.any() else ("m", max(reach / 15, 1.0))
    if offsets and abs(offsets[name := max(offsets, key=lambda n: abs(offsets[n]))]) > most:
        yield (
            f"sensor {name!r} seems to be off by {offsets[name]:g} {unit}, which is hard to "
            "believe; check its x, y and z, or set tracker.model.offsets"
        )
    if learned.misfit > 2.5 and stage.scenario.recorded:
        yield (
            f"the readings scatter {learned.misfit:.1f} times as widely as their stated noise, so "
            f"the tracks are surer than they should be; raise {_NOISE_KEYS}, or leave the noise "
            "out for it to be learned"
        )


def about_tracks(
    folder: Path, scenario: FieldScenario, stage: Stage, layout: Layout, rules: Rules
) -> Iterator[str]:
    """From the online tracks. Faults that were asked for explain anything, so they silence this."""
    if scenario.faults:
        return
    chunks = read_chunks(folder / "tracks.csv")
    rows = next(chunks)  # of a long run, the start is enough to judge the tracks by
    if len(rows) and rows.get("sensors", pd.Series()).isna().all():  # from a user's own protocol
        return
    used = int(rows["sensors"].sum() + sum(chunk["sensors"].sum() for chunk in chunks))
    yield from _unused(folder, used, scenario, stage, layout)
    if rules.model.labelled or rows.empty:
        return
    sensors = [sensor_at(layout.site(node), rules) for node in range(len(layout))]
    covering, groups = FieldCoverage(sensors, rules.moving), rows.groupby("track")
    ends = groups.last().assign(rows=groups.size(), most=groups["sensors"].max())
    places = ends[["x", "y"]].to_numpy() - rules.origin
    ends["in_view"] = [covering(x, y) for x, y in places.tolist()]
    if not scenario.tracker.smooth:
        yield from _broken(rows, ends, rules.model)
    shared = ends[(ends["in_view"] >= 2) & (ends["rows"] >= 5)]
    alone = shared["rows"][shared["most"] <= 1].sum() > _UNSHARED * shared["rows"].sum()
    if alone and _all_measured(scenario, layout) and stage.step >= stage.period:
        yield (
            "most tracks rest on one sensor where several should see them, so each sensor may be "
            "tracking the same targets apart; check the sensors' x, y, heading and range, the "
            "direction of the bearings (readings.format.clockwise) and the clocks"
        )


def about_scores(accuracy: Mapping[str, Any]) -> Iterator[str]:
    recall, precision = accuracy.get("recall"), accuracy.get("precision")
    if recall is not None and precision is not None and max(recall, precision) < 0.5:
        yield (
            f"few tracks come within {accuracy['cutoff']:g} m of the truth; raise score.cutoff if "
            "that is too strict here, or check that the truth has the sensors' axes and clock"
        )


def _all_measured(scenario: FieldScenario, layout: Layout) -> bool:
    tracker = scenario.tracker
    choosy = tracker.energy_price or tracker.method == "subgradient"
    return not choosy and bool(np.isnan(trait(layout, "capacity")).all())


def _unused(
    folder: Path, used: int, scenario: FieldScenario, stage: Stage, layout: Layout
) -> Iterator[str]:
    everything, labelled = _all_measured(scenario, layout), scenario.tracker.association == "known"
    count = float(_lines(folder / ("readings.csv" if everything else "allocation.csv")))
    if not labelled:  # clutter that was asked for, or stated, is no surprise
        stated = stage.scenario.tracker.clutter or scenario.sensors.clutter
        count -= stated * len(layout) * ((stage.last - stage.first) / stage.period + 1)
    unused = 1 - used / max(count * (1 - scenario.radio.loss) ** 2, 1)
    if count < _FEWEST_READINGS or unused < _UNUSED:
        return
    if not (trait(layout, "measures_range", 1) * trait(layout, "measures_bearing", 1)).any():
        cause = "ranges or bearings alone need three sensors in view of a target; "
        cause += "check the sensors' x, y, z and range"
    elif scenario.recorded and not stage.lacking:
        cause = f"the stated noise may be too small ({_NOISE_KEYS}), "
        cause += "or a sensor's place or heading wrong"
    else:
        cause = "they may be clutter (tracker.clutter), "
        cause += "or the targets faster than was learned (tracker.speed_sd)"
    if not labelled and scenario.recorded:
        cause += (
            ". If targets report in turn, set tracker.model.period and tracker.model.own_clocks"
        )
    yield f"{unused:.0%} of the readings are in no track: {cause}"


def _broken(rows: pd.DataFrame, ends: pd.DataFrame, model: FieldModel) -> Iterator[str]:
    """Tracks that end in view, where others go on, and are soon followed by a new one."""
    starts, count = rows.groupby("track").first(), len(ends)
    ends = ends.assign(began=starts["time"])
    ends = ends[(ends["time"] < rows["time"].max() - 3 * model.period) & (ends["in_view"] > 0)]
    if len(ends) < _FEWEST_ENDS:
        return
    stride = math.sqrt(model.speed_variance) * model.period
    at, moves = ends[["x", "y"]].to_numpy(), model.period * ends[["vx", "vy"]].to_numpy()
    trodden, begun = KDTree(rows[["x", "y"]]), KDTree(starts[["x", "y"]])
    ahead, behind = (
        trodden.query_ball_point(at + scans * moves, 3 * stride, return_length=True)
        for scans in (5, -5)
    )
    times, broken = starts["time"].to_numpy(), 0
    near = begun.query_ball_point(at + 4 * moves, 10 * stride)
    for others, end, began, inside in zip(
        near, ends["time"], ends["began"], 3 * ahead > behind, strict=True
    ):
        waits = times[others][times[others] > began] - end
        broken += inside and bool(
            ((waits > -4 * model.period) & (waits < _SOON * model.period)).any()
        )
    if broken >= max(_FEWEST_ENDS, _BROKEN * count):
        yield (
            f"{broken:,} of {count:,} tracks end in mid-area, near where another soon begins, "
            "so targets are changing id. If they are hidden for a while, raise tracker.coast; if "
            "they turn sharply, raise tracker.acceleration_variance; tracker.smooth=true rejoins "
            "broken tracks afterwards"
        )


def _lines(path: Path) -> int:
    """The rows of a table, near enough."""
    with path.open("rb") as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(1 << 20), b"")) - 1
