"""Fills in what the user left unsaid, from the first readings of a run and never from the truth.

Labels say which readings are one target's. Without them, readings are first chained from scan to
scan; for a few sensors, a pilot run of the tracker then gives better labels. From labelled readings
come the noise, the motion, the anchors' offsets and how often targets are missed.

Whatever is learned becomes a setting, so the stored scenario repeats the run without learning.
"""

import math
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from onehop.algorithms.field.centre import Centre
from onehop.algorithms.field.learning import detection, offsets
from onehop.algorithms.field.learning.cadence import cadence, recurrences
from onehop.algorithms.field.learning.chains import chains
from onehop.algorithms.field.learning.dynamics import Dynamics, dynamics, jitter, segments
from onehop.algorithms.field.learning.path_loss import SHADOWS, Law, path_loss
from onehop.algorithms.field.learning.pilot import pilot
from onehop.algorithms.field.learning.sample import Sample, numbered, rounded
from onehop.algorithms.field.sensor import Observation, data_sheet
from onehop.kinds.field.deployment import lone_sensors, model_of
from onehop.kinds.field.instruments import Corrections, Instruments
from onehop.kinds.field.log import step_of
from onehop.kinds.field.sampling import FEW_SENSORS, corrected, first_echoes, raw_sample
from onehop.kinds.field.settings import LAW, NOISES, USUAL_LAW, stated, trait, with_law, with_noise
from onehop.kinds.field.stage import FieldScenario, Stage

_MOTION = ("speed_sd", "acceleration_variance", "clutter")
_PILOTS, _LENIENT = 2, 16.0
_LATEST, _LONGEST_STRIDE = 3.0, 6  # scans


class Tuner:
    """`scenario` and `instruments` are as given, with what has been learned so far filled in."""

    def __init__(self, stage: Stage) -> None:
        self._stage, self._given = stage, stage.scenario
        self.scenario, self.instruments = stage.scenario, stage.instruments
        self.learned: dict[str, Any] = {}
        """By scenario key."""
        self.guessed: dict[str, str] = {}
        """What the readings were too few to tell, and the keys to set instead."""
        self.misfit = 1.0
        """How many times as widely the readings scatter as their stated noise."""
        self._stride = 1
        self._labelled = self._given.tracker.association == "known"
        self._reach = float(np.median(self.instruments.reach))

    def run(self) -> None:
        stage, tracker = self._stage, self._given.tracker
        settled = all(getattr(tracker, name) is not None for name in _MOTION)
        if tracker.target_height is None and np.isfinite(self.instruments.z).any():
            self._set("tracker", target_height=offsets.usual_height(self.instruments.z))
        lawless = (
            stage.heard & ~np.all([stated(stage.instruments.layout, n) for n in LAW], 0)
        ).any()
        if settled and not stage.lacking and not lawless:
            return
        layout, poses = self.instruments.layout, self.instruments.poses
        self._echoes = first_echoes(stage.instants(), layout, stage.period, self._labelled)
        sample = raw_sample(self._echoes, layout, poses, self._labelled)
        speed = self._learn_law(sample, settled) if stage.heard.any() else None
        sample = sample if self._labelled else self._chained(sample)
        self._learn_noise(sample)
        if settled:
            return
        self._learn_cadence(sample)
        self._learn_motion(sample, speed)
        piloted = not self._labelled and self._needs_pilot(sample)
        if piloted:  # a pilot that expects much clutter finds few targets, and so confirms it
            share = 0.01 if self.scenario.tracker.model.own_clocks else 0.3
            self._set("tracker", clutter=share * (self.scenario.tracker.clutter or 0.0))
        for _ in range(_PILOTS if piloted else 0):
            sample = self._piloted(sample)
            self._learn_cadence(sample)
            self._learn_lasting_noise(sample)
            self._learn_detection(sample)
        if self._labelled and speed is None:
            self._learn_lasting_noise(sample)
        if self._labelled:
            self._learn_detection(sample)
        if self._labelled or piloted:
            self._learn_offsets(sample)
        if self._given.recorded:
            self._check_noise(sample)

    def _set(self, table: str, **values: Any) -> None:
        """Takes the values whose keys the user left unset."""
        given, now = (_table(scenario, table) for scenario in (self._given, self.scenario))
        values = {
            name: rounded(value) if isinstance(value, float) and name != "period" else value
            for name, value in values.items()
            if getattr(given, name) is None
        }
        self.learned |= {f"{table}.{name}": value for name, value in values.items()}
        now = replace(now, **values)
        if table == "tracker.model":
            table, now = "tracker", replace(self.scenario.tracker, model=now)
        self.scenario = replace(self.scenario, **{table: now})
        if table == "sensors":
            sensors, stage = asdict(now), self._stage
            law, noise = ({n: sensors[n] for n in names if sensors[n]} for names in (LAW, NOISES))
            layout = with_noise(with_law(stage.instruments.layout, stage.heard, law), noise)
            self.instruments = Instruments(layout, stage.instruments.poses)

    def _corrected(self, sample: Sample) -> Sample:
        return corrected(sample, self._echoes, Corrections(self.instruments, self.scenario.tracker))

    def _chained(self, sample: Sample) -> Sample:
        _, own_clocks, slowest = cadence(sample)
        self._set("tracker.model", own_clocks=own_clocks, slowest_period=slowest)
        if not self.scenario.tracker.model.own_clocks:
            return sample._replace(target=numbered(chains(sample, self._stage.period)))
        first, second = recurrences(sample, every=True)
        moves = np.abs(sample.points[second] - sample.points[first])
        following, order = np.full(len(sample.time), -1), np.argsort(moves, kind="stable")
        nearest = order[np.unique(second[order], return_index=True)[1]]  # of rivals for a reading
        following[first[nearest]] = second[nearest]
        return sample._replace(target=numbered(following))

    def _learn_cadence(self, sample: Sample) -> None:
        if self._labelled or self.scenario.tracker.model.own_clocks:
            _, own_clocks, slowest = cadence(sample)
            if not self._labelled:  # a pilot loses slow reporters, and so cannot disprove them
                own_clocks = True
                slowest = max(slowest, self.scenario.tracker.model.slowest_period or 0.0)
            self._set("tracker.model", own_clocks=own_clocks, slowest_period=slowest)
        self._set("tracker.model", period=self._stage.period)

    def _learn_law(self, sample: Sample, settled: bool) -> float | None:
        """Returns the targets' speed, which signal strength shows only through the law."""
        layout, heard = self.instruments.layout, self._stage.heard
        law = Law(*(float(np.median(trait(layout, name)[heard])) for name in LAW))
        rows = heard[sample.sensor] & np.isfinite(self._echoes.rssi)
        height = self.scenario.tracker.target_height or 0.0
        found = path_loss(
            self._ranges(sample, self._echoes.rssi, rows), self._stage.period, height, law
        )
        values = found.law._asdict() if found else USUAL_LAW
        unset = {name: values[name] for name in LAW if math.isnan(getattr(law, name))}
        self._set("sensors", **unset)
        if found is None:
            self.guessed |= {"law of signal strength": _keys("sensors", unset)} if unset else {}
            return None
        if not settled:
            self._set_offsets(found.offsets)
            self._set("tracker.model", steady=SHADOWS)
        return found.speed_sd

    def _learn_noise(self, sample: Sample) -> None:
        lacking, layout = self._stage.lacking, self._stage.instruments.layout
        if not lacking:
            return
        unknown = ~stated(layout, "snr_db", "position_sd") & ~self._stage.heard
        unknown &= ~(stated(layout, "range_sd") & stated(layout, "bearing_sd"))
        sample = sample.take(unknown[sample.sensor])
        rows = segments(sample, self._stride)
        found = {name: jitter(sample, rows, name) for name in ("range_sd", "bearing_sd")}
        if lacking == ["position_sd"]:
            along, across = found["range_sd"], jitter(sample, rows, "across_sd")
            if (
                along is None
                or across is None
                or not (along > 2 * across > 0 or across > 2 * along > 0)
            ):
                found = {
                    "position_sd": along and across and math.hypot(along, across) / math.sqrt(2)
                }
            lacking = list(found)
        size = min(self._reach, 2 * float(np.median(sample.distance))) if len(rows) else self._reach
        usual = dict(zip(NOISES, (0.02 * size, 0.03, 0.02 * size), strict=True))
        # Exact readings still get a little noise, or the gates would close.
        noise = {
            name: usual[name] if (sd := found[name]) is None else max(sd, usual[name] / 500)
            for name in lacking
        }
        for name in NOISES:  # an earlier pass may have chosen the other form
            self._set("sensors", **{name: noise.get(name)})
        self.learned = {key: value for key, value in self.learned.items() if value is not None}
        self._guess("noise", None in [found[name] for name in lacking], _keys("sensors", lacking))

    def _learn_lasting_noise(self, sample: Sample) -> None:
        """An error that lasts a few scans passes for a swerve, unless the scans are thinned.

        They are thinned only as far as a target stays within its noise anyway.
        """
        self._stride = 1
        self._learn_noise(sample)
        self._learn_motion(sample, None)
        if not self._stage.lacking or not len(sample.time):
            return
        quick = self._noise(sample)
        stride = 1.5 * quick / ((self.scenario.tracker.speed_sd or 0.0) * self._stage.period)
        self._stride = min(int(stride), _LONGEST_STRIDE, int((sample.target >= 0).sum()) // 200)
        if self._stride > 1:
            self._learn_noise(sample)
            self._learn_motion(sample, None)
            self._set("tracker.model", steady=max(1 - (quick / self._noise(sample)) ** 2, 0.0))

    def _check_noise(self, sample: Sample) -> None:
        """Compares stated noise with the jitter that the readings show."""
        sample = self._corrected(sample).take(~self.instruments.relative[sample.sensor])
        rows = segments(sample)
        for name, variances in (("range_sd", sample.along), ("across_sd", sample.across)):
            if not self._stage.lacking and (found := jitter(sample, rows, name)):
                usual = np.quantile(variances[np.isfinite(variances)], 0.75)
                self.misfit = max(self.misfit, found / math.sqrt(usual))

    def _noise(self, sample: Sample) -> float:
        """m, on a usual reading's noisier axis."""
        axes = np.array(self._corrected(sample)[-2:])
        return math.sqrt(np.median(np.where(np.isfinite(axes), axes, 0.0).max(axis=0)))

    def _learn_motion(self, sample: Sample, speed: float | None) -> None:
        period, step, sample = self._stage.period, self._stage.step, self._corrected(sample)
        sharp = sample.take(~self.instruments.relative[sample.sensor])
        found = dynamics(sharp, segments(sharp, self._stride), period)
        given = self._given.tracker
        unset = [name for name in _MOTION[:2] if getattr(given, name) is None]
        unknown = found is None and speed is None and len(sample.time) > 0
        self._guess("motion", unknown and bool(unset), _keys("tracker", unset))
        if found is None:
            speed = given.speed_sd or speed or self._reach / 8 / period
            calm = speed**2 / (16 * period)
            found = Dynamics(speed, calm, 10 * calm, 0.02, 0.0)
        scans = len(np.unique(sample.sensor)) * len(np.unique(np.round(sample.time / period)))
        clutter = float((sample.target < 0).sum() / max(scans, 1))
        # The same diffusion of the velocity, whatever the length of a step.
        self._set(
            "tracker",
            speed_sd=found.speed_sd,
            acceleration_variance=found.calm / step,
            clutter=clutter,
        )
        agile = max(found.agile / step, 4 * (self.scenario.tracker.acceleration_variance or 0))
        self._set(
            "tracker.model",
            manoeuvre_variance=agile,
            manoeuvres=found.manoeuvres,
            stops=found.stops,
        )

    def _learn_detection(self, sample: Sample) -> None:
        if not (sample.target >= 0).any():
            return
        slowest = self.scenario.tracker.model.slowest_period or 0.0
        self._set(
            "tracker.model", **detection.presence(sample, self._stage.period, slowest)._asdict()
        )
        if not self._labelled:
            fixed, period = self._corrected(sample), self._stage.period
            self._set("tracker.model", occupied=detection.occupied(fixed))
            stride = 2 * (self.scenario.tracker.speed_sd or 0.0) * period
            size, cells = detection.doors(fixed, period, stride)
            if cells and not slowest and self._given.tracker.model.doors is None:
                self._set("tracker.model", door_size=size, doors=tuple(cells))
            if self._stage.lacking and lone_sensors(
                self.instruments, self.scenario.tracker
            ):  # no second sensor can show its bias
                self._set("tracker.model", common_variance=(self._noise(sample) / 3) ** 2)
            levels, doubts = detection.doubts(self._echoes.confidence, sample.target >= 0)
            if levels and self._given.tracker.model.doubts is None:
                self._set(
                    "tracker.model",
                    confidences=tuple(round(v, 6) for v in levels),
                    doubts=tuple(map(rounded, doubts)),
                )

    def _learn_offsets(self, sample: Sample) -> None:
        rows, given = np.isfinite(self._echoes.range), self._given.tracker
        if not rows.any() or given.model.offsets is not None:
            return
        ranges = self._ranges(self._corrected(sample), self._echoes.range, rows)
        found = offsets.survey(ranges, self._stage.period, given.target_height)
        if found is None:
            speed = self.scenario.tracker.speed_sd or 0.0
            apart = offsets.disagreement(self._corrected(sample), self._stage.period, speed)
            if apart and self._stage.lacking:
                self._set("tracker.model", common_variance=apart)
            return
        self._set_offsets(found.offsets)
        if found.height is not None:
            self._set("tracker", target_height=round(found.height, 2))
        self.misfit = found.misfit
        if found.doubt:
            self._set("tracker.model", common_variance=found.doubt)
        jitter_sd = self.learned.get("sensors.range_sd")
        if jitter_sd and found.misfit > 1.1:  # what a sensor's own series cannot show
            self._set("sensors", range_sd=jitter_sd * found.misfit)
            # Ranges that jitter far less than they err have been smoothed, and so come late.
            late = min((found.misfit - 1) / 2, _LATEST) * self._stage.period
            steady = 1 - (1 - (self.scenario.tracker.model.steady or 0.0)) / found.misfit**2
            self._set("tracker.model", steady=steady, time_variance=late**2)
            self.misfit = 1.0

    def _set_offsets(self, by_node: dict[int, float]) -> None:
        names = self.instruments.layout.names
        if by_node:
            known = self.scenario.tracker.model.offsets or {}
            found = {names[node]: round(offset, 3) for node, offset in by_node.items()}
            self._set("tracker.model", offsets=known | found)

    def _ranges(self, sample: Sample, values: np.ndarray, rows: np.ndarray) -> offsets.Ranges:
        sd, z = np.sqrt(sample.along), self.instruments.z[sample.sensor]
        columns = (sample.time, sample.sensor, sample.target, values, sd, sample.origin, z)
        return offsets.Ranges(*(column[rows] for column in columns))

    def _needs_pilot(self, sample: Sample) -> bool:
        """Sensors that check each other need no finer model, unless their errors are unknown."""
        few = 0 < len(np.unique(sample.sensor)) <= FEW_SENSORS
        lone = lone_sensors(self.instruments, self.scenario.tracker)
        ranging = len(self.instruments.layout) <= FEW_SENSORS and np.isnan(sample.bearing).all()
        unsure = ranging or bool(self._stage.lacking)
        return few and (2 * len(lone) > len(self.instruments.layout) or unsure)

    def _piloted(self, sample: Sample) -> Sample:
        instruments, tracker, step = self.instruments, self.scenario.tracker, self._stage.step
        sites = map(instruments.layout.site, range(len(instruments.layout)))
        sensors = [data_sheet(s.id, s.x, s.y, s.traits, tracker.target_height) for s in sites]
        if self._stage.lacking and len(sensors) > 1:  # sensors disagree by more than they jitter
            sensors = [
                one._replace(
                    range_variance=_LENIENT * one.range_variance,
                    bearing_variance=_LENIENT * one.bearing_variance,
                    across_variance=_LENIENT * one.across_variance,
                )
                for one in sensors
            ]
        model = model_of(tracker, step, self._stage.period, (0.0, 0.0))
        centre = Centre(
            sensors, model, lone_sensors(instruments, tracker), instruments.poses.moving
        )
        fixed, steps = self._corrected(sample), step_of(sample.time, step)
        doubts = Corrections(instruments, tracker).doubts(self._echoes)
        columns = (
            fixed.sensor,
            fixed.origin,
            fixed.range,
            fixed.bearing,
            steps * step - fixed.time,
        )
        readings = []
        for number, (node, origin, *measured, lag) in enumerate(
            zip(*(c.tolist() for c in columns), strict=True)
        ):
            sensor = sensors[node]
            if node in instruments.poses.moving:
                sensor = sensor._replace(x=origin.real, y=origin.imag, fov=math.tau)
            distance, bearing = (None if math.isnan(value) else value for value in measured)
            doubt = 1.0 if doubts is None else float(doubts[number])
            readings.append(Observation(sensor, number, distance, bearing, round(lag, 6), doubt))
        targets = pilot(centre, steps, readings)
        # A pilot that finds next to nothing says less than the chains did.
        return sample._replace(target=targets) if (targets >= 0).mean() > 0.1 else sample

    def _guess(self, what: str, guessed: bool, keys: str) -> None:
        self.guessed.pop(what, None)
        if guessed:
            self.guessed[what] = keys


def _table(scenario: FieldScenario, name: str) -> Any:
    return scenario.tracker.model if name == "tracker.model" else getattr(scenario, name)


def _keys(table: str, names: Any) -> str:
    return " and ".join(f"{table}.{name}" for name in names)
