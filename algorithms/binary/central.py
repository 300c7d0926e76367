"""The online filter for a whole network in one place."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from onehop.algorithms.binary.coverage import BinaryCoverage
from onehop.algorithms.binary.filter import advance, yields_to
from onehop.algorithms.binary.initiation import initiate
from onehop.algorithms.binary.track import BinaryTrack, TrackUpdate


class CentralFilter:
    def __init__(self, coverage: BinaryCoverage, stride: float) -> None:
        self._coverage, self._stride = coverage, stride
        self._started = 0
        self.tracks: list[BinaryTrack] = []
        self.updates: list[TrackUpdate] = []

    def step(self, states: np.ndarray, lit: Sequence[int]) -> list[BinaryTrack]:
        """The tracks at the next instant, given every sensor's state and those that are on."""
        updates = advance(self._coverage, states, self.tracks)
        self.updates = updates
        tracks = [track for track, _ in updates if track.exists]
        explained = {sensor for _, sensors in updates for sensor in sensors}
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
        self.tracks = self._without_twins(tracks)
        return self.tracks

    def _without_twins(self, tracks: list[BinaryTrack]) -> list[BinaryTrack]:
        scale = self._coverage.scale
        strips = defaultdict(list)
        for track in tracks:
            for strip in (-1, 0, 1):
                strips[track.axes[0][0] // (scale / 4) + strip].append(track)
        return [
            track
            for track in tracks
            if not any(yields_to(track, t, scale) for t in strips[track.axes[0][0] // (scale / 4)])
        ]
