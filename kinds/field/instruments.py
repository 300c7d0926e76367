"""All the sensors' data sheets as arrays, and the corrections that each applies to its readings."""

import math
from collections.abc import Mapping

import numpy as np

from onehop.actors.field.settings import FieldTrackerSettings
from onehop.algorithms.field.sensor import NEAREST, data_sheet
from onehop.algorithms.sight import Views
from onehop.kinds.field.detections import FieldDetections, wrapped
from onehop.kinds.field.poses import Poses
from onehop.kinds.field.settings import trait
from onehop.protocols.deployment import Layout
from onehop.protocols.errors import InputError, suggest

_PLACING = ("z", "heading", "fov")  # traits that say nothing of noise


class Instruments:
    def __init__(self, layout: Layout, poses: Poses) -> None:
        self.layout, self.poses = layout, poses
        self.reach, self.z = layout.traits["range"], trait(layout, "z")
        self.capacity = trait(layout, "capacity", math.inf)
        self.fov = trait(layout, "fov", math.tau)
        self.views = Views(layout.views) if layout.views else None
        self.law = trait(layout, "rssi_at_1m"), trait(layout, "path_loss_exponent")
        names = [name for name in layout.traits if name not in _PLACING]
        table = np.nan_to_num(np.column_stack([layout.traits[n] for n in names]), nan=math.inf)
        kinds, kind_of = np.unique(table, axis=0, return_inverse=True)
        sheets = [
            data_sheet(0, 0.0, 0.0, {n: v for n, v in zip(names, row, strict=True) if v < math.inf})
            for row in kinds.tolist()
        ]
        columns = np.array([(*sheet[4:8], sheet.relative) for sheet in sheets], float)
        self.along, self.angle, self.across, fades, relative = columns[kind_of.ravel()].T
        self._fades, self.relative = fades > 0, relative > 0

    def variances(self, node: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """m² along the line of sight and across it; infinite for what is not measured."""
        fading = np.maximum(distance, NEAREST) / self.reach[node]
        share = np.where(self._fades[node], fading * fading, 1.0)
        squared = np.maximum(distance * distance, 1e-12)
        along = self.along[node] * np.where(self.relative[node], squared, share)
        return along, self.across[node] + self.angle[node] * share * squared


class Corrections:
    """What a sensor does to a reading before tracking sees it, by what was stated or learned."""

    def __init__(self, instruments: Instruments, tracker: FieldTrackerSettings) -> None:
        self.instruments, self._model = instruments, tracker.model
        self._offsets = _by_node(tracker.model.offsets or {}, instruments.layout)
        height = math.nan if tracker.target_height is None else tracker.target_height
        self._rise = np.nan_to_num(instruments.z - height)

    def ranges(self, detections: FieldDetections) -> np.ndarray:
        """Over the ground, with the sign that `algorithms.field.sensor` explains."""
        node, (level, exponent) = detections.node, self.instruments.law
        slant, rise = detections.range - self._offsets[node], self._rise[node]
        if (heard := self.instruments.relative[node]).any():
            loss = level[node] + self._offsets[node] - detections.rssi
            slant = np.where(heard, 10 ** np.clip(loss / (10 * exponent[node]), -3, 6), slant)
        squared = np.maximum(slant, 0.0) ** 2 - rise * rise
        return np.where(rise != 0, np.copysign(np.sqrt(np.abs(squared)), squared), slant)

    def bearings(self, detections: FieldDetections, headings: np.ndarray) -> np.ndarray:
        return np.where(headings != 0, wrapped(detections.bearing + headings), detections.bearing)

    def doubts(self, detections: FieldDetections) -> np.ndarray | None:
        if not self._model.doubts:
            return None
        doubts = np.interp(detections.confidence, self._model.confidences or (), self._model.doubts)
        return np.nan_to_num(doubts, nan=1.0)


def _by_node(offsets: Mapping[str, float], layout: Layout) -> np.ndarray:
    values = np.zeros(len(layout))
    for name, offset in offsets.items():
        if name not in layout.ids:
            advice = suggest(name, layout.names)
            raise InputError(f"tracker.model.offsets: there is no sensor {name!r}; {advice}")
        values[layout.ids[name]] = offset
    return values
