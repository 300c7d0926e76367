"""What must hold in a field run whatever breaks, and what must hold again once it is mended."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from onehop.protocols.deployment import Layout
from onehop.results.scores import match, points
from onehop.results.stored import instants, read_instants
from onehop.results.verdict import Verdict

SETTLING_STEPS = 5
_PERSISTENT = 4  # steps: a lost frame or a sharp turn can spoil one or two at any time
_RESOLVED = 4.0  # numbers that sensors can measure of a target, for it to count as in view


@dataclass(frozen=True)
class FieldChecks:
    layout: Layout
    capacity: np.ndarray
    quantities: np.ndarray  # 2 for a sensor of range and bearing, 1 for a sensor of either
    step: float
    cutoff: float
    coast: int | None

    def __call__(self, folder: Path, healed_at: float) -> Verdict:
        found = Verdict()
        found.extend(self._allocation(folder, found))
        if (folder / "truth.csv").exists():
            found.add(Verdict(judged={"lost target": 0, "spare track": 0}))
            found.extend(self._recovery(folder, healed_at + SETTLING_STEPS * self.step, found))
        return found

    def _allocation(self, folder: Path, verdict: Verdict) -> Iterator[str]:
        """A protocol need not report its allocation, so an empty table is no fault."""
        for time, rows in read_instants(folder / "allocation.csv"):
            sensors = rows["sensor"].tolist()
            uses = Counter(zip(sensors, rows["reading"].tolist(), strict=True))
            verdict.judge("shared reading", len(uses))
            for (sensor, reading), count in uses.items():
                if count > 1:
                    yield f"shared reading: {sensor} #{reading} is in {count} tracks at {time}"
            for sensor, count in Counter(sensor for sensor, _ in uses).items():
                if count > self.capacity[self.layout.ids[sensor]]:
                    yield f"capacity: {sensor} measures {count} targets at {time}"

    def _recovery(self, folder: Path, since: float, verdict: Verdict) -> Iterator[str]:
        """Each target in view has a track, and no track stays on without a target of its own."""
        sensors = KDTree(self.layout.points)
        streaks: dict[tuple[str, str], int] = {}
        for time, (truth, tracks) in instants(folder, "truth", "tracks"):
            if time < since:
                continue
            targets, estimates = points(truth), points(tracks)
            pairs = match(targets, estimates, self.cutoff)
            missed = self._in_view(sensors, targets)
            verdict.judge("lost target", missed.sum())
            verdict.judge("spare track", len(estimates))
            missed[pairs.targets[pairs.chosen]] = False
            spare = np.ones(len(estimates), bool)
            spare[pairs.tracks[pairs.chosen]] = False
            flaws = [("lost target", truth["target"][i]) for i in np.flatnonzero(missed)]
            flaws += [("spare track", tracks["track"][j]) for j in np.flatnonzero(spare)]
            streaks = {flaw: streaks.get(flaw, 0) + 1 for flaw in flaws}
            for (name, which), steps in streaks.items():
                if steps == max(_PERSISTENT, (self.coast or 0) + 1 if name == "spare track" else 0):
                    yield f"{name}: {which} for {steps} steps up to {time}"

    def _in_view(self, sensors: KDTree, targets: np.ndarray) -> np.ndarray:
        """Whether each target has enough sensors, if each shares its capacity out evenly."""
        reach = self.layout.traits["range"]
        near = sensors.sparse_distance_matrix(KDTree(targets), reach.max(), output_type="ndarray")
        near = near[near["v"] <= reach[near["i"]]]
        load = np.maximum(np.bincount(near["i"], minlength=len(reach)), 1)
        spare = self.quantities * np.minimum(self.capacity / load, 1.0)
        return np.bincount(near["j"], spare[near["i"]], len(targets)) >= _RESOLVED
