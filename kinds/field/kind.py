"""The field kind: sensors in the plane that share out targets, and fuse and relay their tracks."""

import dataclasses
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from onehop.actors.field.central import RelayingSensor
from onehop.actors.field.node import FieldSensor
from onehop.actors.field.settings import FieldTrackerSettings, Rules, fitted
from onehop.actors.node import Protocol
from onehop.actors.routing import Timing
from onehop.coordinator.base.field.node import FieldCentralBase
from onehop.kind import Kind, Setup, faulty_sensors
from onehop.kinds.field import diagnosis
from onehop.kinds.field.deployment import model_of, origin_of, span_of_sensors, standalone_sensors
from onehop.kinds.field.hindsight import smooth_tracks
from onehop.kinds.field.instruments import Corrections, Instruments
from onehop.kinds.field.invariants import FieldChecks
from onehop.kinds.field.moments import FieldMoments
from onehop.kinds.field.scans import glimpses_j, readings_table
from onehop.kinds.field.settings import QUANTITIES, trait
from onehop.kinds.field.sources import FieldScenario, Stage, recorded, simulated
from onehop.kinds.field.tuning import learn
from onehop.kinds.field.walled import INDOOR_LIFETIME
from onehop.kinds.field.world import TILE, tiles_of
from onehop.protocols.deployment import Moment
from onehop.protocols.field import ALLOCATION, MESSAGES, TRACKS
from onehop.results.scores import Scores, score_positions
from onehop.world.files.inputs import Inputs
from onehop.world.layout import connecting_range
from onehop.world.paths import TRUTH


def prepare(scenario: FieldScenario, inputs: Inputs) -> Setup:
    stage = (recorded if scenario.recorded else simulated)(scenario, inputs)
    learned = learn(stage)
    inputs.warnings += diagnosis.about_learning(learned, stage)
    instruments, layout = learned.instruments, learned.instruments.layout
    scenario, rules = _deployed(learned.scenario, instruments, stage, inputs)
    tracker, cutoff = scenario.tracker, scenario.score.cutoff or 1.0
    faults = faulty_sensors(scenario, layout, stage.first)
    corrections = Corrections(instruments, tracker)
    table = readings_table(rules.model.labelled, stage.extras)

    tile_of = stage.simulation.tile_of if stage.simulation else tiles_of(layout)
    moments = FieldMoments(corrections, table, scenario.sensors, faults, scenario.seed, tile_of)
    # A small field is not worth each host's importing the simulator. Walkers need shapely.
    on_hosts = stage.simulation if len(layout) > TILE and not inputs.walls else None
    glimpse_j = scenario.sensors.glimpse_j

    def world() -> Iterator[Moment]:
        return moments.of_all(stage.instants())

    def score(folder: Path) -> Scores:
        warnings = list(diagnosis.about_tracks(folder, scenario, stage, layout, rules))
        if tracker.smooth:
            smooth_tracks(folder, world(), layout, rules, inputs.dates)
        since = stage.first + scenario.score.since
        scores = score_positions(folder, cutoff, since) if stage.has_truth else Scores()
        warnings += diagnosis.about_scores(scores.accuracy) if scenario.recorded else []
        return dataclasses.replace(scores, warnings=warnings)

    quantities = np.sum([trait(layout, name, 1.0) for name in QUANTITIES], axis=0)
    protocol = Protocol(
        partial(RelayingSensor if tracker.central else FieldSensor, rules=rules),
        MESSAGES,
        (TRACKS, ALLOCATION),
        partial(FieldCentralBase, rules=rules) if tracker.central else None,
    )
    return Setup(
        scenario,
        layout,
        protocol,
        stage.first,
        stage.last + 0.99 * stage.step,
        world,
        [table, *([TRUTH] if stage.has_truth else [])],
        score,
        FieldChecks(layout, instruments.capacity, quantities, stage.period, cutoff, tracker.coast),
        learned=learned.notable(),
        sensing_j=partial(glimpses_j, glimpse_j) if glimpse_j else None,
        patch_world=partial(moments.of_patch, on_hosts) if on_hosts else None,
    )


def _deployed(
    scenario: FieldScenario, instruments: Instruments, stage: Stage, inputs: Inputs
) -> tuple[FieldScenario, Rules]:
    """The scenario with the radio's and the score's settings derived, and the nodes' rules."""
    layout, hop, moving = (
        instruments.layout,
        Timing.of(scenario.radio).hop,
        instruments.poses.moving,
    )
    tracker, origin = fitted(scenario.tracker, stage.step, hop), origin_of(instruments)
    model, reach = (
        model_of(tracker, stage.step, stage.period, origin),
        float(instruments.reach.max()),
    )
    if layout.views and tracker.model.lifetime is None:
        model = model._replace(lifetime=INDOOR_LIFETIME * stage.period)
    radio_range = scenario.radio.range
    if radio_range is None:  # twice the sensing range, and one step of motion
        stride = 2.5 * math.sqrt(model.speed_variance) * stage.period
        # A sensor that moves may meet any other, but its radio stays where it was surveyed.
        least = 1.01 * span_of_sensors(instruments) if moving else 0.0
        radio_range = float(f"{max(2 * reach + max(0.2 * reach, stride), least):.3g}")
        radio_range = connecting_range(layout, radio_range) if tracker.central else radio_range
    if len(layout) > 1:
        inputs.warnings += _radio_warnings(tracker, radio_range, reach, hop, stage.step)
    cutoff = scenario.score.cutoff or (1.0 if scenario.recorded else round(reach / 5, 6))
    scenario = replace(
        scenario,
        tracker=tracker,
        radio=replace(scenario.radio, range=radio_range),
        score=replace(scenario.score, cutoff=cutoff),
    )
    standalone = standalone_sensors(instruments, tracker)
    return scenario, Rules(
        tracker, model, hop, origin, len(layout), standalone, moving, scenario.radio.shared
    )


def _radio_warnings(
    tracker: FieldTrackerSettings, radio_range: float, reach: float, hop: float, step: float
) -> Iterator[str]:
    if radio_range < 2 * reach and not tracker.central:
        yield (
            "radio.range is under twice the sensing range, so sensors that see one target may not "
            "hear each other, and may each track it"
        )
    if hop > step / 10:
        yield (
            f"a hop takes up to {hop:g} s, so the exchanges of one {step:g} s step will run late; "
            "lower radio.delay, radio.spread or radio.wake_interval, or set a longer step"
        )


KIND = Kind("field", FieldScenario, prepare)
