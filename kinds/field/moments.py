"""The moments of a field run: for the whole network, or for one host's patch."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from onehop.kinds.field.detections import Instant
from onehop.kinds.field.instruments import Corrections
from onehop.kinds.field.scans import moment
from onehop.kinds.field.settings import SensorSettings
from onehop.kinds.field.world import FieldSimulation, with_faults
from onehop.protocols.deployment import Moment, Patch, SensorFault
from onehop.protocols.tables import Table


class FieldMoments(NamedTuple):
    """Applies the sensors' faults and corrections to what they detect, and makes scans of it."""

    corrections: Corrections
    table: Table
    sensors: SensorSettings
    faults: Sequence[SensorFault]
    seed: int
    tile_of: np.ndarray

    def of_all(self, instants: Iterable[Instant]) -> Iterator[Moment]:
        for instant in instants:
            yield moment(self._faulty(instant), self.corrections, self.table, self.sensors)

    def of_patch(self, simulation: FieldSimulation, patch: Patch) -> Iterator[Moment]:
        here = np.zeros(len(self.tile_of), bool)
        here[patch.nodes] = True
        tiles = np.unique(self.tile_of[patch.nodes])
        for instant in map(self._faulty, simulation.instants(tiles, patch.since, patch.share)):
            own = instant._replace(
                detections=instant.detections.take(here[instant.detections.node])
            )
            yield moment(own, self.corrections, self.table, self.sensors)

    def _faulty(self, instant: Instant) -> Instant:
        instruments = self.corrections.instruments
        return with_faults(instant, instruments, self.faults, self.seed, self.tile_of)
