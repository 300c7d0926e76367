"""Tracking by one sensor that sees its targets alone: a camera, a radar, a receiver of reports.

No second sensor can outvote a wrong association, so none is made outright. Scan by scan:

1. Each track is predicted to the scan's own time, and weighed against the readings near it.
2. `marginals` gives the chance of each pairing, allowing for the other tracks.
3. Each track branches into a hypothesis for each likely reading, and one for having been missed.
4. What is left of each reading's chance starts a track, as believable as that chance.

This is the track-oriented multi-Bernoulli filter of Williams, "Marginal Multi-Bernoulli Filters".
The work for a scan grows with the number of targets, since each looks only at its surroundings.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onehop.algorithms.field.association import scans
from onehop.algorithms.field.confirmation import prune, settle
from onehop.algorithms.field.fusion import likelihoods
from onehop.algorithms.field.hypothesis import FieldHypothesis
from onehop.algorithms.field.maintenance import branch, newcomer_odds, predicted_modes
from onehop.algorithms.field.marginals import marginals
from onehop.algorithms.field.misses import due, gone, missed_scans, scan_period, unseen
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import (
    MANOEUVRE,
    Bank,
    chance_of,
    new_bank,
    turn_shows,
    turn_variance,
)
from onehop.algorithms.field.sensor import (
    DataSheet,
    Fix,
    Observation,
    fix_of,
    information_of,
    position_of,
    sees,
    stray_cost,
)
from onehop.algorithms.field.track import ENDED, SHOWN, FieldTrack, miss_of
from onehop.algorithms.kalman import at_rest, inverse, merged
from onehop.algorithms.spatial import PointGrid

_WORTH_A_BRANCH, _WORTH_A_TRACK = 0.004, 0.03
_HOPELESS = 1e-3
_NEAR, _NEAR_TURN = 3.5, 2.0  # standard deviations


class _Prediction(NamedTuple):
    """A hypothesis at the time of a scan."""

    hypothesis: FieldHypothesis
    bank: Bank
    timely: float  # the chance that its next reading comes in this scan


class _Step:
    """One step's readings, and the tracks that each might belong to."""

    def __init__(self, readings: Sequence[Observation], model: FieldModel) -> None:
        self.readings, self.model = readings, model
        self.fixes: list[Fix] = [fix_of(seen) for seen in readings]
        self.births = [
            model.births * (model.doors.rates(*position_of(fix)).entries if model.doors else 1.0)
            for fix in self.fixes
        ]
        self.rarity = [
            math.exp(
                stray_cost(seen, fix, (model.clutter + births / seen.doubt) / model.occupied) / 2
            )
            for seen, fix, births in zip(readings, self.fixes, self.births, strict=True)
        ]
        noises = [inverse(information_of(fix)) for fix in self.fixes]
        self._noise_x = 4 * max([xx for xx, _, _ in noises])
        self._noise_y = 4 * max([yy for _, _, yy in noises])
        self._grid = PointGrid.of(self.fixes)
        self._lags = readings[0].lag, readings[-1].lag
        self.near: list[dict[FieldTrack, None]] = [{} for _ in readings]

    def enter(self, track: FieldTrack, first: int) -> None:
        """Makes the track a candidate for the readings near it, from number `first` on."""
        model, now = self.model, track.age * self.model.step
        for one in track.hypotheses:
            x, y, u, v, xx, _, yy, _, _, _, _, uu, _, vv = one.state
            early, late = (max(now - lag - one.time, 0.0) for lag in self._lags)
            agile = 0.3 + 0.7 * chance_of(one.bank, MANOEUVRE)
            wander = agile * model.manoeuvre_variance * model.step * late**3 / 3
            wide = _NEAR * math.sqrt(self._noise_x + xx + late * late * uu + wander)
            high = _NEAR * math.sqrt(self._noise_y + yy + late * late * vv + wander)
            xs = [x + u * dt + side * wide for dt in (early, late) for side in (-1, 1)]
            ys = [y + v * dt + side * high for dt in (early, late) for side in (-1, 1)]
            if track.status == SHOWN and turn_shows(one.state, late, model):
                turn = min(late, 2 * scan_period(one.interval, model))
                turn *= _NEAR_TURN * math.sqrt(turn_variance(one.state, model))
                xs, ys = [*xs, x - turn, x + turn], [*ys, y - turn, y + turn]
            for number in self._grid.in_box(min(xs), min(ys), max(xs), max(ys)):
                if number >= first:
                    self.near[number][track] = None

    def rivals(self, number: int) -> list[FieldTrack]:
        """The candidates that are not hopeless beside the best. A slow reporter has a wide gate."""
        tracks = list(self.near[number])
        if len(tracks) < 2:
            return tracks
        fits = [self._rough_fit(track, number) for track in tracks]
        least = _HOPELESS * max(fits)
        return [track for track, fit in zip(tracks, fits, strict=True) if fit >= least]

    def _rough_fit(self, track: FieldTrack, number: int) -> float:
        """A likelihood as if every spread were round, and the modes had not been mixed."""
        model, (to_x, to_y, a, _, c) = self.model, self.fixes[number]
        time, total = track.age * model.step - self.readings[number].lag, 0.0
        for one in track.hypotheses:
            x, y, u, v, xx, _, yy, _, _, _, _, uu, _, vv = one.state
            dt, near = max(time - one.time, 0.0), xx + yy + 8 / (a + c)
            apart = (to_x - x - u * dt) ** 2 + (to_y - y - v * dt) ** 2
            calm = near + dt * dt * (uu + vv + model.acceleration_variance * model.step * dt)
            agile = calm + model.manoeuvre_variance * model.step * dt**3
            # With Student's tails, which stand for wild readings and sudden turns.
            fit = sum([1 / spread / (1 + apart / spread) ** 2 for spread in (near, calm, agile)])
            total += one.weight * fit * due(dt, one.interval, model.miss, model)
        return total / (1 + math.exp(-track.evidence))


class StandaloneTracker:
    def __init__(self, sensor: DataSheet, moves: bool, model: FieldModel) -> None:
        self._sensor, self._moves, self._model = sensor, moves, model
        self.tracks: list[FieldTrack] = []

    def step(
        self, readings: Sequence[Observation], new_name: Callable[[], int]
    ) -> dict[FieldTrack, list[Observation]]:
        """Takes readings in order of time. Returns every track, with those likeliest its own."""
        readings = [seen for seen in readings if seen.whole]
        self.tracks = [track for track in self.tracks if track.status != ENDED]
        for track in self.tracks:
            track.age += 1
        given: list[tuple[Observation, FieldTrack]] = []
        if readings:
            step, first = _Step(readings, self._model), 0
            for track in self.tracks:
                step.enter(track, 0)
            for scan in scans(readings, self._model):
                given += self._scan(step, range(first, first + len(scan)), new_name)
                first += len(scan)
        for track in self.tracks:
            settle(track, self._model, self._covering)
        outcomes: dict[FieldTrack, list[Observation]] = {track: [] for track in self.tracks}
        for seen, track in given:
            outcomes[track].append(seen)
        return outcomes

    def _covering(self, x: float, y: float) -> int:
        return int(self._moves or sees(self._sensor, x, y))

    def _scan(
        self, step: _Step, numbers: range, new_name: Callable[[], int]
    ) -> list[tuple[Observation, FieldTrack]]:
        model, candidates = self._model, defaultdict(list)
        for number in numbers:
            for track in step.rivals(number) if model.own_clocks else step.near[number]:
                candidates[track].append(number)
        predictions: dict[FieldTrack, dict[float, list[_Prediction]]] = {}
        odds = [
            self._odds(step, track, near, predictions.setdefault(track, {}))
            for track, near in candidates.items()
        ]
        owners: dict[int, FieldTrack] = {}  # the likeliest track of each reading
        owners_chance = dict.fromkeys(numbers, 0.0)
        unassigned = dict.fromkeys(numbers, 1.0)
        changed = []
        for track, (before, missed), after in zip(
            candidates, odds, marginals([row for row, _ in odds]), strict=True
        ):
            likely = {
                number: chance for number, chance in after.items() if chance > _WORTH_A_BRANCH
            }
            if likely:
                unmatched = max(1 - sum(likely.values()), 1e-9)
                rivalry = {n: chance / unmatched / before[n] for n, chance in likely.items()}
                self._branch(step, track, rivalry, predictions[track], missed)
                changed.append(track)
            for number, chance in likely.items():
                unassigned[number] -= chance
                if chance > owners_chance[number]:
                    owners_chance[number], owners[number] = chance, track
        for number, chance in unassigned.items():
            newcomer = newcomer_odds(step.readings[number], step.births[number], model)
            real = min(chance, 1.0) * newcomer / (1 + newcomer)
            if real > _WORTH_A_TRACK or chance > 0.5:
                changed.append(self._start(step, number, max(real, 1e-5), new_name()))
                if chance > owners_chance[number]:
                    owners_chance[number], owners[number] = chance, changed[-1]
        if numbers.stop < len(step.readings):
            for track in changed:
                step.enter(track, numbers.stop)
        return [(step.readings[n], owners[n]) for n in numbers if n in owners]

    def _odds(
        self,
        step: _Step,
        track: FieldTrack,
        near: list[int],
        predictions: dict[float, list[_Prediction]],
    ) -> tuple[dict[int, float], float]:
        """A row for `marginals`, and the weight that it is relative to: missed, or absent."""
        model, now, miss = self._model, track.age * self._model.step, miss_of(track, self._model)
        missed = math.exp(-track.evidence)
        for one in track.hypotheses:
            silent = missed_scans(now - step.readings[near[0]].lag - one.time, one.interval, model)
            missed += one.weight * (
                unseen(silent, 1, miss, model) + gone(silent, one.interval, one.state, model)
            )
        row = {}
        for number in near:
            time, fix, total = now - step.readings[number].lag, step.fixes[number], 0.0
            if time not in predictions:
                predictions[time] = [
                    _Prediction(
                        one,
                        predicted_modes(track, one, time, model),
                        due(time - one.time, one.interval, miss, model),
                    )
                    for one in track.hypotheses
                ]
            for one, bank, timely in predictions[time]:
                fit = sum(
                    [p * sum(likelihoods(state, fix, model.wild)) for p, state in bank if p > 1e-4]
                )
                total += one.weight * timely * fit
            if total > 0:
                row[number] = total * step.rarity[number] / missed
        return row, missed

    def _branch(
        self,
        step: _Step,
        track: FieldTrack,
        rivalry: dict[int, float],
        predictions: dict[float, list[_Prediction]],
        missed: float,
    ) -> None:
        model, time = self._model, 0.0
        for number, left in rivalry.items():
            seen, fix = step.readings[number], step.fixes[number]
            time = track.age * model.step - seen.lag
            for one, bank, timely in predictions[time]:
                child = branch(
                    one, bank, time, seen, fix, timely * left * step.rarity[number], model
                )
                if child.weight > 1e-6 * missed:
                    track.hypotheses.append(child)
        prune(track, time, 1, model)

    def _start(self, step: _Step, number: int, chance: float, name: int) -> FieldTrack:
        model, seen, fix = self._model, step.readings[number], step.fixes[number]
        information = information_of(fix)
        state = at_rest(*position_of(fix), inverse(information), model.speed_variance)
        bank = new_bank(state, model)
        one = FieldHypothesis(
            1.0, model.step - seen.lag, 0.0, bank, merged(bank), [seen], information
        )
        track = FieldTrack(name, 1, seen.sensor.reach, one.state, [one], response=100)
        track.evidence = math.log(chance / (1 - chance))
        self.tracks.append(track)
        return track
