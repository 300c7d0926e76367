"""A track, and whether it is to be believed.

    TENTATIVE  it may be clutter, or its readings do not yet place it
    SHOWN      it is probably a target, and its place is known well enough to report
    HIDDEN     it has been unseen for too long to report, but a reading could still resume it
    ENDED      it is forgotten

A track keeps its own clock: `beat` counts its steps, and times are seconds since beat 0.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from onehop.algorithms.field.hypothesis import FieldHypothesis, apart, reduced
from onehop.algorithms.field.misses import gone, missed_scans, scan_period, unseen
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import DOUBTFUL, MANOEUVRE, STILL, Forecast, bank_of, moved
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.kalman import KalmanState, Symmetric, innovation, inverse, merged
from onehop.algorithms.spatial import PointGrid

TENTATIVE, SHOWN, HIDDEN, ENDED = range(4)
MOST_MEMBERS = 6  # the nearest sensors hold nearly all the information, and these fit one frame
CONVINCING, PROVEN = 3, 12  # evidence to show a track that several sensors should see; and its cap
FIRST_RESPONSE = 85
_COAST, _MEMORY = 3, 7  # scans for which a track out of all range is shown, and then remembered
_TURN_SCANS = 3  # after this long unseen, a turn could explain any newcomer
_VAGUE = 4.0  # times the variance of a prediction over one scan
LATEST = 1.25  # times the slowest period, after which any report is overdue
_LOST = 0.05  # of the sensing range; a named target is reported until its deviation exceeds this
TWIN_GATES = 6.0  # the farthest apart that two tracks of one target are looked for
YOUNG = 3  # steps in which a track merges at first sight; older ones might just be crossing
_ORDINARY = 0.12  # share of gaps that are longer than a silence through which a label is shown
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
    reach: float  # of the sensors that see it
    state: KalmanState
    """The estimate at this beat."""
    hypotheses: list[FieldHypothesis] = field(default_factory=list)
    """Best first, with weights that add up to 1. Empty while the readings do not place it."""
    status: int = TENTATIVE
    evidence: float = 0.0  # log of the odds that it is no clutter
    response: int = FIRST_RESPONSE  # percent of the sensors in range whose readings usually arrive
    members: tuple[int, ...] = ()  # the sensors last fused, nearest first
    recent: dict[int, RecentReading] = field(default_factory=dict)
    strikes: int = 0  # steps running in which many readings were rejected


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
    modes: tuple[int, ...]  # percent in a manoeuvre and still, and rhythm in steps; or nothing


def summary(track: FieldTrack, model: FieldModel) -> TrackSummary:
    state, silent, modes = track.state, 0, (0, 0, 0)
    if track.hypotheses:
        best = track.hypotheses[0]
        silent = max(math.floor(track.age - best.time / model.step + 1e-6), 0)
        if silent:
            state = best.state_at((track.age - silent) * model.step, model)
        chances = [round(100 * chance) for chance, _ in best.bank] + [0]
        modes = (chances[MANOEUVRE], chances[STILL], math.ceil(best.interval / model.step))
    told = modes if modes[0] + modes[1] >= 25 or modes[2] else ()
    evidence, members = math.floor(track.evidence), track.members
    response = track.response if track.hypotheses else 0
    return TrackSummary(
        track.name, track.age, track.status, silent, evidence, response, members, state, told
    )


def restored(told: Sequence, reach: float, model: FieldModel) -> FieldTrack:
    """The track of a `Summary`. A response of 0 marks one that has no place yet."""
    name, age, status, silent, evidence, response, members, values, modes = told[:9]
    state, time = KalmanState(*values), (age - silent) * model.step
    track = FieldTrack(name, age, reach, state, [], status, evidence, members=members)
    if response:
        manoeuvre, still, interval = modes or (min(100 * model.manoeuvres, 5), 0, 0)
        bank = bank_of(state, manoeuvre / 100, still / 100, model)
        track.hypotheses = [FieldHypothesis(1.0, time, interval * model.step, bank, state)]
        track.state = track.hypotheses[0].state_at(age * model.step, model)
        track.response = response
    return track


def expect(told: Sequence, missed: int, model: FieldModel) -> Forecast:
    """The forecast for the next step, from a `Summary` whose `missed` successors went unheard."""
    _, _, status, silent, _, _, _, state, modes = told[:9]
    steps = silent + missed
    manoeuvre, interval = (modes[0] / 100, modes[2] * model.step) if modes else (0.0, 0.0)
    turns = may_turn(status, steps * model.step, interval, model)
    handicap = 2.0 * (status != SHOWN) + missed
    if status == HIDDEN and (scans := missed_scans(silent * model.step, interval, model)) > 2:
        handicap += DOUBTFUL + 4 * math.log(scans / 3)
    return Forecast(state, (steps + 1) * model.step, manoeuvre, turns, handicap)


def may_turn(status: int, silence: float, interval: float, model: FieldModel) -> bool:
    return model.labelled or (
        status == SHOWN and silence < _TURN_SCANS * scan_period(interval, model)
    )


def miss_of(track: FieldTrack, model: FieldModel) -> float:
    """The chance that one sensor in view of the target gives no reading of it."""
    return model.miss if model.labelled else max(1 - track.response / 100, model.miss)


def settle(track: FieldTrack, model: FieldModel, covering: Covering, heard: bool = False) -> None:
    """Ends a step: prunes the hypotheses, and sets the estimate and the status.

    A track that was `heard` of in this step has not been missed, however late the reading came.
    """
    now = track.age * model.step
    best = track.hypotheses[0]
    ahead = now - best.time
    sensors = covering(best.state.x + ahead * best.state.u, best.state.y + ahead * best.state.v)
    # However early in this step the target was seen, the next scan is yet to come.
    latest = max([one.time for one in track.hypotheses])
    judged = latest if heard or now - latest < 0.9999 * model.step else now
    weighed, odds = prune(track, judged, min(sensors, 1) if model.labelled else sensors, model)
    best = weighed[0][1]
    states = [(worth, one.state_at(now, model)) for worth, one in weighed]
    track.state = _blended(states, model)
    scans = missed_scans(judged - best.time, best.interval, model)
    if scans:
        track.status = _unseen_status(track, scans, sensors, odds, model)
    elif model.labelled:
        track.status = TENTATIVE if _torn(states, model) else SHOWN
    elif odds > 1 and (sensors < 2 or track.evidence >= CONVINCING):
        track.status = SHOWN
    elif track.status == SHOWN:
        track.status = HIDDEN if sensors < 2 else TENTATIVE
    elif track.status == TENTATIVE and sensors < 2 and odds < _hopeless(model):
        track.status = ENDED


def prune(
    track: FieldTrack, now: float, sensors: int, model: FieldModel
) -> tuple[list[tuple[float, FieldHypothesis]], float]:
    """The hypotheses that are kept, each with its worth now; and the odds that the target lives."""
    miss, weighed = miss_of(track, model), []
    alive, dead = 0.0, math.exp(-track.evidence)
    for one in track.hypotheses:
        scans = missed_scans(now - one.time, one.interval, model)
        worth = one.weight * unseen(scans, sensors, miss, model)
        alive += worth
        dead += one.weight * gone(scans, one.interval, one.state, model)
        # A label is no less this target's for the silence before it.
        weighed.append((one.weight if model.labelled else worth, one))
    if len(weighed) > 1 or weighed[0][1].weight != 1.0:
        weighed = reduced(weighed)
        total, void = 0.0, dead  # the chance that a dropped hypothesis has gone stays as doubt
        for _, one in weighed:
            total += one.weight
            scans = missed_scans(now - one.time, one.interval, model)
            void -= one.weight * gone(scans, one.interval, one.state, model)
        track.hypotheses = [one._replace(weight=one.weight / total) for _, one in weighed]
        if not model.labelled:
            track.evidence = math.log(total / max(void, total * math.exp(-PROVEN)))
    return weighed, alive / dead


def reported_spread(state: KalmanState, information: Symmetric, model: FieldModel) -> Symmetric:
    """The position's covariance, with the errors that the filter wrongly takes to average out."""
    xx, xy, yy = state.spread
    if model.steady and information[0] + information[2] > 0:
        a, b, c = inverse(state.spread)
        a, b, c = inverse(
            (
                information[0] + a / _AVERAGED,
                information[1] + b / _AVERAGED,
                information[2] + c / _AVERAGED,
            )
        )
        xx, xy, yy = xx + model.steady * a, xy + model.steady * b, yy + model.steady * c
    u, v, late, common = state.u, state.v, model.time_variance, model.common_variance
    return xx + late * u * u + common, xy + late * u * v, yy + late * v * v + common


def same_target(one: TrackSummary, other: TrackSummary, model: FieldModel) -> bool:
    """Whether two tracks agree in position and velocity, and no sensor has told them apart."""
    if one.silent or other.silent or any(sensor in other.members for sensor in one.members):
        return False
    a, b = KalmanState(*one.state), KalmanState(*other.state)
    distance = innovation(a, b.x, b.y, b.spread)[0] / model.gate
    junior, senior = sorted((one, other), key=seniority)
    if junior.age <= YOUNG and 2 * len(junior.members) <= len(senior.members):
        return distance <= TWIN_GATES  # a few sensors that are noisier than they say
    speeds = (a.u - b.u) ** 2 / (a.uu + b.uu + 1e-12) + (a.v - b.v) ** 2 / (a.vv + b.vv + 1e-12)
    return distance <= 2 and speeds <= model.gate  # twins split the readings by side, and so part


def close_pairs(tracks: Sequence[TrackSummary], model: FieldModel) -> Iterator[tuple[int, int]]:
    """The numbers of the tracks that `same_target` might join, each pair both ways round."""
    fresh = [number for number, track in enumerate(tracks) if not track.silent]
    if len(fresh) < 2:
        return
    grid, pairs = PointGrid.of([tracks[number].state for number in fresh]), set()
    for one in fresh:
        x, y, _, _, xx, _, yy = tracks[one].state[:7]
        wide = math.sqrt(
            2 * TWIN_GATES * model.gate * (xx + yy)
        )  # the vaguer of two finds the other
        for other in (fresh[n] for n in grid.in_box(x - wide, y - wide, x + wide, y + wide)):
            if other != one:
                pairs |= {(one, other), (other, one)}
    yield from sorted(pairs)


def seniority(track: TrackSummary) -> tuple[bool, int, str]:
    """Of two tracks of one target, the greater keeps its id."""
    return track.status == SHOWN, track.age, str(track.name)


def _blended(states: list[tuple[float, KalmanState]], model: FieldModel) -> KalmanState:
    """The mean of the hypotheses near the best one. Those far from it only widen its spread."""
    best = states[0][1]
    if len(states) == 1:
        return best
    near = merged([pair for pair in states if apart(best, pair[1]) < model.gate])
    whole = merged(states)
    dx, dy = whole.x - near.x, whole.y - near.y
    return near._replace(xx=whole.xx + dx * dx, xy=whole.xy + dx * dy, yy=whole.yy + dy * dy)


def _hopeless(model: FieldModel) -> float:
    """The odds at which a tentative track is given up: well below those of any first reading."""
    return min(0.02, 0.1 * model.births / (model.clutter + model.births))


def _torn(states: list[tuple[float, KalmanState]], model: FieldModel) -> bool:
    """Whether a place and its mirror image are about as likely."""
    worth, best = states[0]
    return any(w > 0.3 * worth and apart(best, other) > 4 * model.gate for w, other in states[1:])


def _unseen_status(
    track: FieldTrack, scans: int, sensors: int, odds: float, model: FieldModel
) -> int:
    if track.status == TENTATIVE:
        hopeless = scans >= 2 if sensors >= 2 or model.labelled else odds < _hopeless(model)
        return ENDED if hopeless or scans > _MEMORY else TENTATIVE
    told = model.coast is not None and sensors < 3
    if told or not sensors:
        coast = _COAST if model.coast is None else model.coast
        if scans <= coast:
            return track.status
        if not sensors:
            return HIDDEN if scans <= coast + _MEMORY else ENDED
    best = track.hypotheses[0]
    mode = max(range(len(best.bank)), key=lambda mode: best.bank[mode][0])
    scan, silence = scan_period(best.interval, model), track.age * model.step - best.time
    now = moved(best.bank[mode][1], mode, silence, scan, model)
    overdue = 0 < LATEST * model.slowest_period < silence  # no other target waits this long
    likely = odds > 1 or (model.labelled and scans <= _COAST)
    if not told and track.status == SHOWN and likely and not overdue:
        usual = best.state_at(best.time + scan, model)
        limit = _VAGUE * (usual.xx + usual.yy)
        if model.labelled:  # it cannot be mistaken for another, so it may be vaguer, for a time
            ordinary = scans <= _COAST or unseen(scans, 1, 1.0, model) > _ORDINARY
            limit = max(limit, 2 * (_LOST * track.reach) ** 2) if ordinary else 0.0
        if now.xx + now.yy < limit:
            return SHOWN
    if scans <= max(2, model.coast or 0) or (model.labelled and track.status == SHOWN):
        return HIDDEN
    # It is remembered while a reading at its place would more likely be its own than a newcomer's.
    sharpness = track.reach**2 * model.occupied / (2 * math.sqrt(now.xx * now.yy - now.xy**2))
    resumable = odds / (1 + odds) / scans * sharpness > model.births
    return HIDDEN if resumable and not model.labelled and odds > 1e-3 else ENDED
