"""What must hold of a pursuit throughout any faults, and again once they have healed."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onehop.algorithms.pursuit.geometry import Box
from onehop.kinds.pursuit.scores import FleetSensors
from onehop.results.scores import match, points
from onehop.results.stored import Columns, instants
from onehop.results.verdict import Verdict

_NAMES = ("one track a target", "no reading in two tracks", "robots stay in the area")
_ROUNDING = 1e-3  # m
_GRACE_STEPS = 3  # for which a track may be wrong by chance
_MOST_ESCAPES = 0.1  # of the covers that the base station believed whole


@dataclass(frozen=True)
class PursuitInvariants:
    sensing: FleetSensors
    box: Box
    step: float
    max_speed: float
    patience: int
    """Steps for which a track may outlive its target."""
    settling_steps: int

    def __call__(self, folder: Path, healed_at: float) -> Verdict:
        verdict = Verdict(judged=dict.fromkeys(_NAMES, 0))
        settled = healed_at + self.settling_steps * self.step
        found = [
            *self._motion(folder, verdict),
            *self._readings_used_once(folder, verdict),
            *self._one_track_a_target(folder, settled, verdict),
            *self._targets_kept(folder, settled, verdict),
        ]
        first: dict[str, str] = {}
        for violation in found:
            first.setdefault(violation.partition(":")[0], violation)
        return Verdict(first.values(), verdict.judged)

    def _motion(self, folder: Path, verdict: Verdict) -> Iterator[str]:
        last: dict[str, tuple[float, list[float]]] = {}
        low, high = np.array(self.box).T
        for time, (robots,) in instants(folder, "robots"):
            places = points(robots)
            verdict.judge("robots stay in the area", len(places))
            verdict.judge("no robot exceeds its top speed", len(places))
            if ((places < low - _ROUNDING) | (places > high + _ROUNDING)).any():
                yield f"robots stay in the area: one is outside it at {time:g} s"
            for name, place in zip(robots["robot"], places.tolist(), strict=True):
                then, before = last.get(name, (-math.inf, place))
                if math.dist(place, before) > self.max_speed * (time - then) + _ROUNDING:
                    yield f"no robot exceeds its top speed: {name} did before {time:g} s"
                last[name] = time, place

    def _readings_used_once(self, folder: Path, verdict: Verdict) -> Iterator[str]:
        for time, (readings, tracks) in instants(folder, "readings", "tracks"):
            made, used = len(points(readings)), int(np.nansum(tracks.get("readings", 0)))
            verdict.judge("no reading in two tracks", made)
            if used > made:
                yield f"no reading in two tracks: {made} were used {used} times at {time:g} s"

    def _one_track_a_target(self, folder: Path, settled: float, verdict: Verdict) -> Iterator[str]:
        """A target in view and clear of the others has a track, and no track lasts without one."""
        untracked: Counter[str] = Counter()
        astray: Counter[str] = Counter()
        near = 5 * float(self.sensing.layout.traits["position_sd"].max())
        for time, (truth, robots, tracks) in instants(folder, "truth", "robots", "tracks"):
            if time < settled:
                continue
            matching = match(points(truth), points(tracks), near)
            resolved = self.sensing.detected(time, truth, robots) & _apart(truth, 2 * near)
            verdict.judge("one track a target", resolved.sum() if len(points(tracks)) else 0)
            resolved[matching.targets[matching.chosen]] = False
            spare = np.ones(len(points(tracks)), dtype=bool)
            spare[matching.tracks[matching.chosen]] = False
            untracked = _streaks(untracked, truth.get("target"), resolved)
            astray = _streaks(astray, tracks.get("track"), spare)
            for name, steps in untracked.items():
                if steps > _GRACE_STEPS:
                    yield f"one track a target: {name} is in view but has none at {time:g} s"
            for name, steps in astray.items():
                if steps > self.patience + _GRACE_STEPS:
                    yield f"one track a target: track {name} has had none for long at {time:g} s"

    def _targets_kept(self, folder: Path, settled: float, verdict: Verdict) -> Iterator[str]:
        """Robots go where they are sent: a target under a whole cover is seldom missed."""
        covers = escapes = 0
        in_view: Counter[str] = Counter()
        whole = False
        for time, (truth, robots, plans) in instants(folder, "truth", "robots", "plans"):
            seen = self.sensing.detected(time, truth, robots)
            if whole and time >= settled:
                for name, detected in zip(truth.get("target", ()), seen.tolist(), strict=True):
                    covers += in_view[name] >= _GRACE_STEPS
                    escapes += in_view[name] >= _GRACE_STEPS and not detected
            in_view = _streaks(in_view, truth.get("target"), seen)
            whole = not plans or not (plans["shortfall"].any() or plans["uncovered"].any())
        verdict.judge("covered targets are seen", covers)
        if escapes > 1 + _MOST_ESCAPES * covers:
            yield f"covered targets are seen: {escapes} of {covers} escaped after {settled:g} s"


def _apart(truth: Columns, distance: float) -> np.ndarray:
    targets = points(truth)
    return np.bincount(match(targets, targets, distance).targets, minlength=len(targets)) == 1


def _streaks(before: Counter[str], names: np.ndarray | None, holds: np.ndarray) -> Counter[str]:
    """For how many steps in a row something has held of each name."""
    return Counter({} if names is None else {name: before[name] + 1 for name in names[holds]})
