"""The online filter for a whole network in one place: update, initiate, and end duplicates."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.algorithms.binary.filter import advance, yields_to
from onehop.algorithms.binary.initiation import initiate
from onehop.algorithms.binary.track import BinaryTrack, BinaryUpdate


class CentralFilter:
    """`stride` is the distance that a typical target covers in a step."""

    def __init__(self, coverage: BinaryCoverage, stride: float) -> None:
        self._coverage, self._stride = coverage, stride
        self._started = 0
        self.tracks: list[BinaryTrack] = []
        self.ended: list[BinaryTrack] = []
        """The tracks that ended at the latest instant."""
        self.updates: list[BinaryUpdate] = []
        """What the latest instant made of the tracks that were there before it."""

    def step(self, states: np.ndarray, lit: Sequence[int]) -> list[BinaryTrack]:
        """The tracks at the next instant, given every sensor's state and those that are on."""
        self.updates = advance(self._coverage, states, self.tracks)
        tracks = [update.track for update in self.updates]
        explained = {sensor for update in self.updates for sensor in update.explains}
        unexplained = dict.fromkeys(sensor for sensor in lit if sensor not in explained)
        for sensor in list(unexplained):
            if sensor not in unexplained:
                continue
            self._started += 1
            name = (sensor, self._started)
            if new := initiate(self._coverage, states, unexplained, sensor, name, self._stride):
                tracks.append(new.track)
                for other in new.explains:
                    unexplained.pop(other, None)
        tracks = self._with_duplicates_ended(tracks)
        self.tracks = [track for track in tracks if track.exists]
        self.ended = [track for track in tracks if not track.exists]
        return self.tracks

    def _with_duplicates_ended(self, tracks: list[BinaryTrack]) -> list[BinaryTrack]:
        """Duplicates lie within a quarter of a range, so only cells that touch are compared."""
        scale = self._coverage.scale
        cells = [tuple([x // (scale / 4) for x in track.place]) for track in tracks]
        near = defaultdict(list)
        for track, cell in zip(tracks, cells, strict=True):
            for touching in itertools.product(*[(n - 1, n, n + 1) for n in cell]):
                near[touching].append(track)
        return [
            track.ended() if any(yields_to(track, other, scale) for other in near[cell]) else track
            for track, cell in zip(tracks, cells, strict=True)
        ]
