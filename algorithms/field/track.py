"""A track, and the summary of it that goes on the air.

Its status, which `confirmation.py` decides, is one of:

    TENTATIVE  it may be clutter, or its readings do not yet place it
    SHOWN      it is probably a target, and its place is known well enough to report
    HIDDEN     it has been unseen for too long to report, but a reading could still resume it
    ENDED      it is forgotten

A track keeps its own clock: `age` counts its steps, and times are seconds since age 0.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from onehop.algorithms.field.hypothesis import FieldHypothesis
from onehop.algorithms.field.misses import missed_scans, scan_period
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import (
    DOUBTFUL,
    MANOEUVRE,
    STILL,
    TURN_SCANS,
    Forecast,
    bank_of,
    chance_of,
)
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.kalman import KalmanState, Symmetric, inverse

# Plain numbers, since they go on the air and every listener reads them.
TENTATIVE, SHOWN, HIDDEN, ENDED = range(4)
MOST_MEMBERS = 6  # the nearest sensors hold nearly all the information, and these fit one frame
CONVINCING, PROVEN = 3, 12  # evidence to show a track that several sensors should see; and its cap
FIRST_RESPONSE = 85
LATEST = 1.25  # times the slowest period, after which any report is overdue
_AVERAGED = 10.0  # readings whose steady errors the filter may have averaged, at most

Covering = Callable[[float, float], int]
"""How many sensors have a point in view."""


class RecentReading(NamedTuple):
    """A sensor's last reading of a labelled target, from which the track can be started afresh."""

    time: float
    seen: Observation
    used: bool


@dataclass(slots=True, eq=False)
class FieldTrack:
    name: int | str
    age: int
    reach: float  # m, the sensing range of the sensors that see it
    state: KalmanState
    """The estimate at this age."""
    hypotheses: list[FieldHypothesis] = field(default_factory=list)
    """Best first, with weights that add up to 1. Empty while the readings do not place it."""
    status: int = TENTATIVE
    evidence: float = 0.0  # log of the odds that it is no clutter
    response: int = FIRST_RESPONSE  # percent of the sensors in range whose readings usually arrive
    members: tuple[int, ...] = ()  # the sensors last fused, nearest first
    recent: dict[int, RecentReading] = field(default_factory=dict)
    strikes: int = 0  # steps running in which many readings were rejected

    @property
    def best(self) -> FieldHypothesis:
        return self.hypotheses[0]


class TrackSummary(NamedTuple):
    """What others are told of a track. It is enough to take the track over."""

    name: int | str
    age: int
    status: int
    silent: int  # steps since the last reading, which is when `state` holds
    evidence: int
    response: int
    members: tuple[int, ...]
    state: tuple[float, ...]
    modes: tuple[int, ...]  # percent in a manoeuvre and still, and interval in steps; or nothing


def summary(track: FieldTrack, model: FieldModel) -> TrackSummary:
    state, silent, manoeuvre, still, interval = track.state, 0, 0, 0, 0
    if track.hypotheses:
        best = track.best
        silent = max(math.floor(track.age - best.time / model.step + 1e-6), 0)
        if silent:
            state = best.state_at((track.age - silent) * model.step, model)
        manoeuvre = round(100 * chance_of(best.bank, MANOEUVRE))
        still = round(100 * chance_of(best.bank, STILL)) if model.stops else 0
        interval = math.ceil(best.interval / model.step)
    # Most targets are calm, and leaving that out keeps the estimate within one frame.
    modes = (manoeuvre, still, interval) if manoeuvre + still >= 25 or interval else ()
    evidence, members = math.floor(track.evidence), track.members
    response = track.response if track.hypotheses else 0
    return TrackSummary(
        track.name, track.age, track.status, silent, evidence, response, members, state, modes
    )


def restored(told: Sequence, reach: float, model: FieldModel) -> FieldTrack:
    """The track of a `TrackSummary`. A response of 0 marks one that has no place yet."""
    name, age, status, silent, evidence, response, members, values, modes, *_ = told
    state, time = KalmanState(*values), (age - silent) * model.step
    track = FieldTrack(name, age, reach, state, [], status, evidence, members=members)
    if response:
        manoeuvre, still, interval = modes or (min(100 * model.manoeuvres, 5), 0, 0)
        bank = bank_of(state, manoeuvre / 100, still / 100, model)
        track.hypotheses = [FieldHypothesis(1.0, time, interval * model.step, bank, state)]
        track.state = track.best.state_at(age * model.step, model)
        track.response = response
    return track


def expect(told: Sequence, missed: int, model: FieldModel) -> Forecast:
    """The forecast for the next step, from a `TrackSummary` whose `missed` successors were lost."""
    _, _, status, silent, _, _, _, state, modes, *_ = told
    steps = silent + missed
    percent, _, interval_steps = modes or (0, 0, 0)
    manoeuvre, interval = percent / 100, interval_steps * model.step
    turns = may_turn(status, steps * model.step, interval, model)
    handicap = 2.0 * (status != SHOWN) + missed
    if status == HIDDEN and (scans := missed_scans(silent * model.step, interval, model)) > 2:
        handicap += DOUBTFUL + 4 * math.log(scans / 3)
    return Forecast(state, (steps + 1) * model.step, manoeuvre, turns, handicap)


def may_turn(status: int, silence: float, interval: float, model: FieldModel) -> bool:
    return model.labelled or (
        status == SHOWN and silence < TURN_SCANS * scan_period(interval, model)
    )


def miss_of(track: FieldTrack, model: FieldModel) -> float:
    """The chance that one sensor in view of the target gives no reading of it."""
    return model.miss if model.labelled else max(1 - track.response / 100, model.miss)


def reported_spread(state: KalmanState, information: Symmetric, model: FieldModel) -> Symmetric:
    """The position's covariance, with the errors that the filter wrongly takes to average out.

        P + steady inv(L + inv(P) / 10) + time_variance v v' + common_variance I

    L is the `information` of the last readings, and v the velocity.
    """
    xx, xy, yy = state.spread
    last_a, last_b, last_c = information
    if model.steady and last_a + last_c > 0:
        a, b, c = inverse(state.spread)
        a, b, c = inverse((last_a + a / _AVERAGED, last_b + b / _AVERAGED, last_c + c / _AVERAGED))
        xx, xy, yy = xx + model.steady * a, xy + model.steady * b, yy + model.steady * c
    u, v, late, common = state.u, state.v, model.time_variance, model.common_variance
    return xx + late * u * u + common, xy + late * u * v, yy + late * v * v + common
