"""Tracks a sample with a rough model, so that its tracks can serve as labels for a better one."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from onehop.algorithms.field.central import FieldCentralTracker, Labelled
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.field.track import ENDED, SHOWN

_SHORTEST = 4  # readings of a track that is taken for a target


def pilot(
    tracker: FieldCentralTracker, steps: np.ndarray, readings: Sequence[Observation]
) -> np.ndarray:
    """A target's number, or -1, for each reading. Its `number` is its place in the sample."""
    collected: defaultdict[int, defaultdict[int, Labelled]] = defaultdict(lambda: defaultdict(list))
    for step, seen in zip(steps.tolist(), readings, strict=True):
        collected[step][seen.sensor.address].append((seen, None))
    targets, shown, names = np.full(len(readings), -1), set(), itertools.count().__next__
    for step, following in itertools.pairwise([*sorted(collected), steps.max() + 1]):
        for now in range(step, following):
            outcomes = tracker.step(list(collected.get(now, {}).values()), names)
            for track, _, used in outcomes:
                targets[[seen.number for seen in used]] = track.name
                if track.status == SHOWN:
                    shown.add(track.name)
            if all(outcome.track.status == ENDED for outcome in outcomes):
                break
    lasting = np.bincount(targets + 1)[targets + 1] >= _SHORTEST
    return np.where(lasting & np.isin(targets, list(shown)), targets, -1)
