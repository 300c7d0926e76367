"""Signs that a corridor's readings do not fit the tracker's model, each with what to try.

None of them needs the truth. What the scenario itself asks for, such as targets that stop or
sensors that fire falsely, is allowed for.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from onehop.algorithms.corridor.log import places_and_lanes
from onehop.kinds.corridor.legs import prediction_errors
from onehop.kinds.corridor.log import doubles
from onehop.kinds.corridor.settings import CorridorScenario
from onehop.kinds.corridor.targets import DOUBTFUL, INSIDE
from onehop.protocols.deployment import Layout

_MANY = 0.15  # share of readings or tracks that is too large for chance
_FEWEST = 3  # cases that are worth a warning
_UNSURE = 0.85  # mean confidence of the links, below which most long tracks change target
_SPEEDS = (0.02, 120.0)  # m/s, from a shuffling queue to a fast train
_MISFIT = 0.2
_ODD_LEG = 4.0  # times faster or slower than the others
_MOST_MISSED, _MOST_FALSE, _MOST_CHANGE = 0.3, 0.5, 0.7
_CAUSES = "check its x in the sensors table, its clock and its aim"


@dataclass(frozen=True)
class Diagnosis:
    scenario: CorridorScenario
    layout: Layout
    readings: pd.DataFrame
    tracks: pd.DataFrame
    journeys: pd.DataFrame
    legs: pd.DataFrame
    model: pd.DataFrame | None

    def warnings(self) -> list[str]:
        if self.readings.empty or np.ptp(self.layout.x) == 0:
            return []
        checks = (
            self._double_triggers,
            self._coarse_times,
            self._silent_sensors,
            self._stray_readings,
            self._broken_tracks,
            self._odd_speeds,
            self._odd_rates,
            self._lost_identity,
            self._misfit_of_published_methods,
        )
        return [warning for check in checks for warning in check()]

    def _names(self, nodes: list[int]) -> str:
        more = f" and {len(nodes) - 3:,} more" if len(nodes) > 3 else ""
        return ", ".join(repr(self.layout.name(node)) for node in nodes[:3]) + more

    def _double_triggers(self) -> Iterator[str]:
        if not self.scenario.recorded:
            return
        time, node = self.readings["time"], self.readings["node"]
        place = places_and_lanes(self.layout.x)[0]
        if found := doubles(time, node):
            yield (
                f"{found[0]:.0%} of the readings come within {found[1]:g} s of the same sensor's "
                "last one. If a sensor can fire twice for one target (two legs, a trailer), "
                f"targets are counted twice; set sensors.dead_time={found[1]:g}"
            )
        elif place.max() + 1 < len(place) and (found := doubles(time, node.map(place.item))):
            yield (
                f"{found[0]:.0%} of the readings come within {found[1]:g} s of one by another "
                "sensor at the same x. Such sensors are taken for lanes, so a target that fires "
                "both is counted twice; if they watch one lane, give them one name in the log and "
                f"set sensors.dead_time={found[1]:g}"
            )

    def _coarse_times(self) -> Iterator[str]:
        time = self.readings["time"]
        instants = np.unique(time)
        if not self.scenario.recorded or len(instants) < _FEWEST:
            return
        tick, x = np.diff(instants).min(), pd.Series(self.layout.x[self.readings["node"]])
        tied = (x.groupby(time).transform("nunique") > 1).mean()
        if tied > 0.5 and (self.legs.empty or self.legs["median_s"].median() < 1.5 * tick):
            yield (
                f"times come in steps of {tick:g} s, and {tied:.0%} of the readings share theirs "
                "with a sensor elsewhere. That is too coarse to show travel from one sensor to the "
                "next; export the log with finer times"
            )

    def _silent_sensors(self) -> Iterator[str]:
        counts = np.bincount(self.readings["node"], minlength=len(self.layout))
        if self.scenario.recorded and counts.max() >= _FEWEST and not counts.all():
            yield (
                f"no reading comes from {self._names(np.flatnonzero(counts == 0).tolist())}; "
                "check that the log covers every sensor, under the name in the sensors table"
            )

    def _stray_readings(self) -> Iterator[str]:
        real = self.journeys["crossings"][self.journeys["status"] != DOUBTFUL].sum()
        stray = len(self.readings) - int(real)
        if stray < _FEWEST or stray <= (_MANY + self.scenario.sensors.false) * len(self.readings):
            return
        counts = [
            np.bincount(t["node"], minlength=len(self.layout)) for t in (self.readings, self.tracks)
        ]
        each = counts[0] - counts[1]
        if self.scenario.tracker.method == "sorted":
            cause = "`sorted` allows no misses and no two-way traffic; try tracker.method=offline"
        elif each.max() > 0.6 * stray and len(self.layout) > 2:
            cause = f"Most are from {self._names([int(each.argmax())])}: {_CAUSES}"
        else:
            cause = (
                "Sensors may fire twice (sensors.dead_time), be in the wrong order in the sensors "
                "table, or keep clocks that disagree"
            )
        yield (
            f"{stray:,} of {len(self.readings):,} readings are in no track of two crossings or "
            f"more. {cause}"
        )

    def _broken_tracks(self) -> Iterator[str]:
        real, time = self.journeys[self.journeys["status"] != DOUBTFUL], self.readings["time"]
        # Those who were on their way when the log began or ended are no sign of anything.
        margin = 3 * self.legs["median_s"].max() if len(self.legs) else 0.0
        ended = real[(real["status"] == INSIDE) & (real["last_time"] < time.max() - margin)]
        began = real[real["began_inside"] & (real["entry_time"] > time.min() + margin)]
        for what, nodes, allowed in (
            ("end", ended["last_sensor"], 2 * self.scenario.targets.stop),
            ("start", began["entry_sensor"], 0.0),
        ):
            if len(nodes) < _FEWEST or len(nodes) <= (_MANY + allowed) * len(real):
                continue
            advice = "; tracker.method=offline mends more" * (
                self.scenario.tracker.method != "offline"
            )
            if self.scenario.tracker.entries != "ends" and self.scenario.tracker.method != "sorted":
                advice = f"; set tracker.entries=ends if all come in at an end{advice}"
            yield (
                f"{len(nodes):,} of {len(real):,} tracks {what} in mid-corridor, most often at "
                f"{self._names([int(nodes.mode()[0])])}. Unless there is a door or a stop there, "
                f"tracks are breaking. Check the x and the clock of the sensors nearby{advice}"
            )
            return

    def _odd_speeds(self) -> Iterator[str]:
        legs = self.legs[self.legs["median_s"] > 0]
        if not self.scenario.recorded or legs.empty:
            return
        speed = legs["length"] / legs["median_s"]
        usual = float(speed.repeat(legs["targets"]).median())
        if not _SPEEDS[0] <= usual <= _SPEEDS[1]:
            yield (
                f"the tracks move at about {usual:.3g} m/s. If that is absurd, a unit is wrong; "
                "set sensors.format.length_unit or readings.format.time_unit"
            )
        odd = legs[
            (np.abs(np.log(speed / usual)) > np.log(_ODD_LEG)) & (legs["targets"] >= _FEWEST)
        ]
        for leg in odd.head(1).itertuples():
            yield (
                f"targets go from {self._names([leg.from_sensor])} to "
                f"{self._names([leg.to_sensor])} at {speed[leg.Index]:.3g} m/s, and elsewhere at "
                f"{usual:.3g}. Unless that is so, check the x and the clocks of those two sensors"
            )

    def _odd_rates(self) -> Iterator[str]:
        model, tracker, sensors = self.model, self.scenario.tracker, self.scenario.sensors
        if model is None or model.empty or not self.scenario.recorded:
            return
        for rate, given, most, what in (
            ("miss", tracker.miss, _MOST_MISSED + sensors.miss, "miss {:.0%} of the targets"),
            (
                "false",
                tracker.false,
                _MOST_FALSE + sensors.false,
                "fire {:.2g} times falsely for each target",
            ),
        ):
            worst = model[model[rate] > most].sort_values(rate, ascending=False, kind="stable")
            if given is None and len(worst):
                yield (
                    f"by what was learned, {self._names(worst['node'].tolist())} would "
                    f"{what.format(worst[rate].mean())}. For each, {_CAUSES}; or set tracker.{rate}"
                )
        change = model["speed_change"].median()
        if tracker.speed_change is None and change > _MOST_CHANGE:
            yield (
                f"speeds were learned to change by {change:.0%} from one gap to the next, so the "
                "links are little better than chance. Check the sensors' x and that times are "
                "fine enough, or set tracker.speed_change"
            )

    def _lost_identity(self) -> Iterator[str]:
        confidence = self.tracks["confidence"][self.tracks["track"].duplicated()].dropna()
        if len(confidence) < 10 or confidence.mean() >= _UNSURE:
            return
        advice = "closer sensors or a `direction` column"
        if self.scenario.tracker.method != "offline":
            advice = f"tracker.method=offline, a longer tracker.delay, {advice}"
        yield (
            "targets are too close together to tell who is who: only about "
            f"{confidence.mean():.0%} of the links are likely to be right, so many tracks change "
            f"target on the way. The counts and the mean times in legs.csv still hold; {advice} "
            "would help"
        )

    def _misfit_of_published_methods(self) -> Iterator[str]:
        """These give no confidence, so their predictions are held against the room for error."""
        if self.tracks["confidence"].notna().any() or not self.scenario.recorded:
            return
        times = self.tracks.groupby("node")["time"]
        room = np.fmin(times.diff(), -times.diff(-1))
        errors = prediction_errors(self.tracks).abs().dropna()
        share = (errors > room[errors.index] + 1e-3).mean()
        if len(errors) >= 10 and share > _MISFIT:
            yield (
                f"{share:.0%} of the crossings are further from their prediction than from another "
                "crossing, so many links are likely to be wrong. The paper's methods need light "
                "one-way traffic and no misses; try tracker.method=offline, with its default model"
            )
