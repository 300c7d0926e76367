"""Signs that a log does not fit the model of a home, each with a likely cause and a cure."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.home.floor import Floor
from onehop.algorithms.binary.home.learning import LearnedHome
from onehop.algorithms.binary.home.motion import HomeModel
from onehop.kinds.binary.diagnosis import CHECK_PLACES, FEWEST, MANY, track_ends, untracked
from onehop.protocols.deployment import Layout
from onehop.results.stored import read_chunks

_LEAVING = 300.0  # s for which a track can outlast its last trigger at an exit
_HALF_A_DAY, _MANY_TRIGGERS = 12.0, 1000  # hours, and triggers, in which people go out
_FEWEST_SHARED, _MOST_SHARED = 100, 0.05  # rows, and their share of all
_LONGEST_HOLD = 1200.0  # s


def absurd_model(fitted: LearnedHome, holds: Sequence[float], layout: Layout) -> list[str]:
    warnings = []
    if (hold := float(np.median(holds))) > _LONGEST_HOLD:
        warnings.append(
            f"the sensors seem to stay on for {hold:,.0f} s after each movement; check the unit of "
            "the times (readings.format.time_unit) and that on and off are not swapped "
            "(readings.format.on), or set sensors.hold"
        )
    if fitted.unseen > 0.6:
        source = "the neighbours column" if "neighbours" in layout.labels else "x and y"
        warnings.append(
            "people seem to go to far sensors about as often as to near ones, so tracks are mostly "
            f"guesses; check {source} in the sensors table, and tracker.people if it is set"
        )
    return warnings


def motion_misfits(
    folder: Path,
    tracks: pd.DataFrame,
    layout: Layout,
    floor: Floor,
    model: HomeModel,
    clock: ScanClock,
) -> list[str]:
    warnings = []
    spacings = np.array([floor.spacing(sensor) for sensor in range(len(floor))])
    # With a longer step, a walk can begin and end between two rows.
    reach = 1.5 * spacings + 1.5 * (clock.step - 1)
    lost, readings = untracked(folder, tracks, layout, np.maximum(reach, spacings), clock)
    if lost >= max(FEWEST, 0.6 * MANY * readings):
        warnings.append(
            f"{lost:,} of {readings:,} triggers are in no track; a pet, a draught or sunlight may "
            f"be setting sensors off, or tracker.people may be too low; otherwise {CHECK_PLACES}"
        )
    ends = track_ends(tracks, clock.last)
    inside = _away_from_exits(folder, ends, layout, model, clock.step)
    hours = tracks["instant"].nunique() * clock.step / 3600
    if inside >= max(2 * FEWEST, 2 * MANY * len(ends), hours / 8):
        warnings.append(
            f"{inside:,} tracks end away from any exit, so one person may have several; name the "
            "sensors at the outer doors in tracker.exits, and set tracker.people if you know it"
        )
    elif (
        hours >= _HALF_A_DAY
        and readings >= _MANY_TRIGGERS
        and not any(zone.is_exit for zone in model.values())
    ):
        warnings.append(
            "no exit is known, so whoever goes out may be counted where they were last seen; name "
            "the sensors at the outer doors in tracker.exits"
        )
    shared = int(tracks.duplicated(["instant", "name"]).sum())
    if shared >= max(_FEWEST_SHARED, _MOST_SHARED * len(tracks)):
        warnings.append(
            f"{shared:,} of {len(tracks):,} rows give a track a second place, as sensors that "
            "cannot hear each other gave two people one name; set tracker.central=true or a "
            "longer radio.range"
        )
    at_once = tracks.groupby("instant").size()
    crowd = float(at_once.quantile(0.75)) if len(at_once) else 0.0
    if crowd >= max(4, len(floor) / 3):
        warnings.append(
            f"there are often {crowd:.0f} people for {len(floor):,} sensors, which cannot tell so "
            f"many apart; if there are fewer, set tracker.people, and {CHECK_PLACES}"
        )
    return warnings


def _away_from_exits(
    folder: Path, ends: pd.DataFrame, layout: Layout, model: HomeModel, step: float
) -> int:
    """How many tracks end with no trigger of an exit about then. Their last row can be earlier."""
    exits = [layout.names[sensor] for sensor, zone in model.items() if zone.is_exit]
    chunks = read_chunks(folder / "readings.csv")
    times = np.concatenate([[], *(c["time"][c["sensor"].isin(exits)] for c in chunks)])
    last = ends["time"].to_numpy(float)
    return int((times.searchsorted(last - _LEAVING) == times.searchsorted(last + step)).sum())
