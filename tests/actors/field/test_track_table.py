"""The short cuts of association against the full assignment."""

import cmath

import numpy as np

from onehop.actors.field import track_table
from onehop.actors.field.readings import observation
from onehop.algorithms.field.association import assign
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.sensor import coarse, data_sheet, worst_noise
from onehop.algorithms.field.track import SHOWN, TENTATIVE, expect
from onehop.protocols.field import FieldEstimate, Reading

MODEL = FieldModel(1.0, 0.05, 2.25, 0.0, 16.0, None, 1.0, False, 0.5, 0.02)
SENSOR = data_sheet(0, 0.0, 0.0, {"range": 25.0, "snr_db": 10.0})
SPREAD = (0.02, 0.0, 0.02, 0.01, 0.0, 0.0, 0.01, 0.07, 0.0, 0.07)


def scene(chance):
    """A few tracks, some of them stale or tentative, and detections near most of them."""
    table, detections = {}, []
    for name in range(chance.integers(1, 6)):
        place, velocity = complex(*chance.uniform(-12, 12, 2)), complex(*chance.normal(0, 1.5, 2))
        missed, status = int(chance.random() < 0.2), SHOWN if chance.random() < 0.8 else TENTATIVE
        state = (place.real, place.imag, velocity.real, velocity.imag, *SPREAD)
        table[name] = (9.4 - missed, FieldEstimate(name, 5, status, 0, 12, 85, (), state, (), 1))
        if chance.random() < 0.8:
            error = complex(*chance.normal(0, chance.choice([0.3, 3.0]), 2))
            detections.append(
                Reading(*cmath.polar(place + (1 + missed) * velocity + error), 0.0, None)
            )
    return table, detections


def test_the_short_cuts_choose_what_gating_every_pair_would():
    chance, rough, assigned = np.random.default_rng(1), coarse(SENSOR), 0
    for _ in range(600):
        table, detections = scene(chance)
        measured = [n for n in range(len(detections)) if chance.random() < 0.8]
        noise = worst_noise(SENSOR if len(measured) == len(detections) else rough)
        quick = track_table.identify(SENSOR, detections, measured, noise, table, 10.0, MODEL)
        seen = [
            observation(SENSOR if n in measured else rough, n, detection)
            for n, detection in enumerate(detections)
        ]
        forecasts = [expect(estimate, int(10.0 - then), MODEL) for then, estimate in table.values()]
        full = assign(seen, forecasts, MODEL)
        assert [track and track.estimate.track for track in quick] == full
        assigned += len(full) - full.count(None)
    assert assigned > 1000
