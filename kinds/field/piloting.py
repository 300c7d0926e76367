"""Sets up the pilot run, whose tracks stand in for labels while the model is learned."""

import math

import numpy as np

from onehop.algorithms.field.central import FieldCentralTracker
from onehop.algorithms.field.learning.pilot import pilot
from onehop.algorithms.field.learning.sample import Sample
from onehop.algorithms.field.sensor import Observation, data_sheet
from onehop.kinds.field.deployment import model_of, standalone_sensors
from onehop.kinds.field.detections import FieldDetections
from onehop.kinds.field.instruments import Corrections
from onehop.kinds.field.learned import Learned
from onehop.kinds.field.log import lie_on_steps, step_of
from onehop.kinds.field.sampling import FEW_SENSORS, corrected
from onehop.kinds.field.sources import Stage

_LENIENT = 16.0  # times the variance


def needs_pilot(sample: Sample, learned: Learned, stage: Stage) -> bool:
    """Sensors that check each other need no finer model, unless their errors are unknown."""
    few = 0 < len(np.unique(sample.sensor)) <= FEW_SENSORS
    standalone = standalone_sensors(learned.instruments, learned.scenario.tracker)
    ranging = len(learned.instruments.layout) <= FEW_SENSORS and np.isnan(sample.bearing).all()
    unsure = ranging or bool(stage.lacking)
    return few and (2 * len(standalone) > len(learned.instruments.layout) or unsure)


def piloted(sample: Sample, detections: FieldDetections, learned: Learned, stage: Stage) -> Sample:
    """The sample, labelled by the tracks that the model so far makes of it."""
    instruments, tracker, step = learned.instruments, learned.scenario.tracker, stage.step
    sites = map(instruments.layout.site, range(len(instruments.layout)))
    sensors = [data_sheet(s.id, s.x, s.y, s.traits, tracker.target_height) for s in sites]
    if views := instruments.layout.views:
        sensors = [one._replace(view=view) for one, view in zip(sensors, views, strict=True)]
    if stage.lacking and len(sensors) > 1:  # sensors disagree by more than they jitter
        sensors = [
            one._replace(
                range_variance=_LENIENT * one.range_variance,
                bearing_variance=_LENIENT * one.bearing_variance,
                across_variance=_LENIENT * one.across_variance,
            )
            for one in sensors
        ]
    model = model_of(tracker, step, stage.period, (0.0, 0.0))
    central = FieldCentralTracker(
        sensors, model, standalone_sensors(instruments, tracker), instruments.poses.moving
    )
    fixed, steps = (
        corrected(sample, detections, Corrections(instruments, tracker)),
        step_of(sample.time, step, lie_on_steps(sample.time, step)),
    )
    doubts = Corrections(instruments, tracker).doubts(detections)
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
    targets = pilot(central, steps, readings)
    # A pilot that finds next to nothing says less than the chains did.
    return sample._replace(target=targets) if (targets >= 0).mean() > 0.1 else sample
