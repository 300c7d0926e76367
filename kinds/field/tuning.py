"""Fills in what the user left unsaid, from readings and never from the truth.

A recorded log is learned from itself. A simulation is learned from a rehearsal, as a real network
is calibrated before it goes into service, so no tracker profits from readings yet to come.

Labels say which readings are one target's. Without them, readings are first chained from scan to
scan; for a few sensors, a pilot run of the tracker then gives better labels. From labelled readings
come the noise, the motion, the anchors' offsets and how often targets are missed.

Whatever is learned becomes a setting, so the stored scenario repeats the run without learning.
"""

import math
from collections.abc import Iterable

import numpy as np

from onehop.actors.field.settings import FieldTrackerSettings
from onehop.algorithms.field.learning import detection, offsets
from onehop.algorithms.field.learning.cadence import cadence, recurrences
from onehop.algorithms.field.learning.chains import chains
from onehop.algorithms.field.learning.dynamics import (
    Dynamics,
    dynamics,
    jitter,
    segments,
    wild_share,
)
from onehop.algorithms.field.learning.path_loss import SHADOWS, Law, path_loss
from onehop.algorithms.field.learning.sample import Sample, numbered, rounded
from onehop.kinds.field.deployment import standalone_sensors
from onehop.kinds.field.instruments import Corrections, Instruments
from onehop.kinds.field.learned import Learned
from onehop.kinds.field.piloting import needs_pilot, piloted
from onehop.kinds.field.sampling import corrected, first_detections, raw_sample
from onehop.kinds.field.settings import LAW, NOISES, USUAL_LAW, stated, trait
from onehop.kinds.field.sources import Stage

_MOTION = ("speed_sd", "acceleration_variance", "clutter")
_PILOTS = 2
_LATEST, _LONGEST_STRIDE = 3.0, 6  # scans


def learn(stage: Stage) -> Learned:
    tuner = _Tuner(stage)
    tuner.run()
    return tuner.learned


class _Tuner:
    def __init__(self, stage: Stage) -> None:
        self._stage, self._given, self.learned = stage, stage.scenario, Learned(stage)
        self._set, self._guess = self.learned.set, self.learned.guess
        self._stride = 1  # only every so many readings of a target are learned from
        self._labelled = self._given.tracker.association == "known"
        self._reach = float(np.median(stage.instruments.reach))

    @property
    def _tracker(self) -> FieldTrackerSettings:
        return self.learned.scenario.tracker

    @property
    def _instruments(self) -> Instruments:
        return self.learned.instruments

    def run(self) -> None:
        stage, tracker = self._stage, self._given.tracker
        settled = all(getattr(tracker, name) is not None for name in _MOTION)
        if tracker.target_height is None and np.isfinite(self._instruments.z).any():
            self._set("tracker", target_height=offsets.usual_height(self._instruments.z))
        lawless = (
            stage.heard & ~np.all([stated(stage.instruments.layout, n) for n in LAW], 0)
        ).any()
        if settled and not stage.lacking and not lawless:
            return
        layout, poses = self._instruments.layout, self._instruments.poses
        self._detections = first_detections(
            stage.calibration(), layout, stage.period, self._labelled
        )
        sample = raw_sample(self._detections, layout, poses, self._labelled)
        speed = self._learn_law(sample, settled) if stage.heard.any() else None
        sample = sample if self._labelled else self._chained(sample)
        self._learn_noise(sample)
        if settled:
            return
        self._learn_cadence(sample)
        self._learn_motion(sample, speed)
        piloting = not self._labelled and needs_pilot(sample, self.learned, stage)
        if piloting:  # a pilot that expects much clutter finds few targets, and so confirms it
            share = 0.01 if self._tracker.model.own_clocks else 0.3
            self._set("tracker", clutter=share * (self._tracker.clutter or 0.0))
        for _ in range(_PILOTS if piloting else 0):
            sample = piloted(sample, self._detections, self.learned, stage)
            self._learn_cadence(sample)
            self._learn_lasting_noise(sample)
            self._learn_detection(sample)
        if self._labelled and speed is None:
            self._learn_lasting_noise(sample)
        if self._labelled:
            self._learn_detection(sample)
        if self._labelled or piloting:
            self._learn_offsets(sample)
        if self._given.recorded:
            self._check_noise(sample)

    def _corrected(self, sample: Sample) -> Sample:
        return corrected(sample, self._detections, Corrections(self._instruments, self._tracker))

    def _chained(self, sample: Sample) -> Sample:
        _, own_clocks, slowest = cadence(sample)
        self._set("tracker.model", own_clocks=own_clocks, slowest_period=slowest)
        if not self._tracker.model.own_clocks:
            return sample._replace(target=numbered(chains(sample, self._stage.period)))
        first, second = recurrences(sample, every=True)
        moves = np.abs(sample.points[second] - sample.points[first])
        following, order = np.full(len(sample.time), -1), np.argsort(moves, kind="stable")
        nearest = order[np.unique(second[order], return_index=True)[1]]  # of rivals for a reading
        following[first[nearest]] = second[nearest]
        return sample._replace(target=numbered(following))

    def _learn_cadence(self, sample: Sample) -> None:
        if self._labelled or self._tracker.model.own_clocks:
            _, own_clocks, slowest = cadence(sample)
            if not self._labelled:  # a pilot loses slow reporters, and so cannot disprove them
                own_clocks = True
                slowest = max(slowest, self._tracker.model.slowest_period or 0.0)
            self._set("tracker.model", own_clocks=own_clocks, slowest_period=slowest)
        self._set("tracker.model", period=self._stage.period)

    def _learn_law(self, sample: Sample, settled: bool) -> float | None:
        """Returns the targets' speed, which signal strength shows only through the law."""
        layout, heard = self._instruments.layout, self._stage.heard
        law = Law(*(float(np.median(trait(layout, name)[heard])) for name in LAW))
        rows = heard[sample.sensor] & np.isfinite(self._detections.rssi)
        height = self._tracker.target_height or 0.0
        found = path_loss(
            self._ranges(sample, self._detections.rssi, rows), self._stage.period, height, law
        )
        values = found.law._asdict() if found else USUAL_LAW
        unset = {name: values[name] for name in LAW if math.isnan(getattr(law, name))}
        self._set("sensors", **unset)
        if found is None:
            self._guess("law of signal strength", bool(unset), _keys("sensors", unset))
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
        self._set("tracker.model", wild=wild_share(sample, segments(sample)))
        quick = self._noise(sample)
        stride = 1.5 * quick / ((self._tracker.speed_sd or 0.0) * self._stage.period)
        self._stride = min(int(stride), _LONGEST_STRIDE, int((sample.target >= 0).sum()) // 200)
        if self._stride > 1:
            self._learn_noise(sample)
            self._learn_motion(sample, None)
            self._set("tracker.model", steady=max(1 - (quick / self._noise(sample)) ** 2, 0.0))

    def _check_noise(self, sample: Sample) -> None:
        """Compares stated noise with the jitter that the readings show."""
        sample = self._corrected(sample).take(~self._instruments.relative[sample.sensor])
        rows = segments(sample)
        for name, variances in (("range_sd", sample.along), ("across_sd", sample.across)):
            if not self._stage.lacking and (found := jitter(sample, rows, name)):
                usual = np.quantile(variances[np.isfinite(variances)], 0.75)
                self.learned.misfit = max(self.learned.misfit, found / math.sqrt(usual))

    def _noise(self, sample: Sample) -> float:
        """m, on a usual reading's noisier axis."""
        axes = np.array(self._corrected(sample)[-2:])
        return math.sqrt(np.median(np.where(np.isfinite(axes), axes, 0.0).max(axis=0)))

    def _learn_motion(self, sample: Sample, speed: float | None) -> None:
        period, step, sample = self._stage.period, self._stage.step, self._corrected(sample)
        sharp = sample.take(~self._instruments.relative[sample.sensor])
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
        agile = max(found.agile / step, 4 * (self._tracker.acceleration_variance or 0))
        self._set(
            "tracker.model",
            manoeuvre_variance=agile,
            manoeuvres=found.manoeuvres,
            stops=found.stops,
        )

    def _learn_detection(self, sample: Sample) -> None:
        if not (sample.target >= 0).any():
            return
        slowest = self._tracker.model.slowest_period or 0.0
        self._set(
            "tracker.model", **detection.presence(sample, self._stage.period, slowest)._asdict()
        )
        if not self._labelled:
            fixed, period = self._corrected(sample), self._stage.period
            self._set("tracker.model", occupied=detection.occupied(fixed))
            stride = 2 * (self._tracker.speed_sd or 0.0) * period
            size, cells = detection.doors(fixed, period, stride)
            if cells and not slowest and self._given.tracker.model.doors is None:
                self._set("tracker.model", door_size=size, doors=tuple(cells))
            if self._stage.lacking and standalone_sensors(
                self._instruments, self._tracker
            ):  # no second sensor can show its bias
                self._set("tracker.model", common_variance=(self._noise(sample) / 3) ** 2)
            levels, doubts = detection.doubts(self._detections.confidence, sample.target >= 0)
            if levels and self._given.tracker.model.doubts is None:
                self._set(
                    "tracker.model",
                    confidences=tuple(round(v, 6) for v in levels),
                    doubts=tuple(map(rounded, doubts)),
                )

    def _learn_offsets(self, sample: Sample) -> None:
        rows, given = np.isfinite(self._detections.range), self._given.tracker
        if not rows.any() or given.model.offsets is not None:
            return
        ranges = self._ranges(self._corrected(sample), self._detections.range, rows)
        found = offsets.fit_anchors(ranges, self._stage.period, given.target_height)
        if found is None:
            speed = self._tracker.speed_sd or 0.0
            apart = offsets.disagreement(self._corrected(sample), self._stage.period, speed)
            if apart and self._stage.lacking:
                self._set("tracker.model", common_variance=apart)
            return
        self._set_offsets(found.offsets)
        if found.height is not None:
            self._set("tracker", target_height=round(found.height, 2))
        self.learned.misfit = found.misfit
        if found.doubt:
            self._set("tracker.model", common_variance=found.doubt)
        jitter_sd = self.learned.values.get("sensors.range_sd")
        if jitter_sd and found.misfit > 1.1:  # what a sensor's own series cannot show
            self._set("sensors", range_sd=jitter_sd * found.misfit)
            # Ranges that jitter far less than they err have been smoothed, and so come late.
            late = min((found.misfit - 1) / 2, _LATEST) * self._stage.period
            steady = 1 - (1 - (self._tracker.model.steady or 0.0)) / found.misfit**2
            self._set("tracker.model", steady=steady, time_variance=late**2)
            self.learned.misfit = 1.0

    def _set_offsets(self, by_node: dict[int, float]) -> None:
        names = self._instruments.layout.names
        if by_node:
            known = self._tracker.model.offsets or {}
            found = {names[node]: round(offset, 3) for node, offset in by_node.items()}
            self._set("tracker.model", offsets=known | found)

    def _ranges(self, sample: Sample, values: np.ndarray, rows: np.ndarray) -> offsets.Ranges:
        sd, z = np.sqrt(sample.along), self._instruments.z[sample.sensor]
        columns = (sample.time, sample.sensor, sample.target, values, sd, sample.origin, z)
        return offsets.Ranges(*(column[rows] for column in columns))


def _keys(table: str, names: Iterable[str]) -> str:
    return " and ".join(f"{table}.{name}" for name in names)
