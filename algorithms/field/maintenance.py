"""Track maintenance: starts a track from its first readings, and moves it on at each step.

A step's readings are taken in order of time, in batches that are close enough to be fused as one.
Every hypothesis is predicted to a batch's own time. Readings from several sensors check each other,
so the batch is simply fused. A single sensor's reading may be clutter or another target's, so each
hypothesis branches: into one that takes the reading, and one that does not.

Most steps in a network are routine: the track is proven and has one hypothesis, and several sensors
read it at one instant. There is then nothing to weigh, and a shorter path gives the same estimate.

A labelled track also keeps each sensor's last reading. They place a target that no single step
could, and they restart a track that most readings contradict, such as a mirror image.
"""

import math
from collections.abc import Iterator, Sequence

from onehop.algorithms.field.confirmation import prune, settle
from onehop.algorithms.field.fusion import Fused, Updated, fuse, update, with_turn
from onehop.algorithms.field.hypothesis import FieldHypothesis
from onehop.algorithms.field.initiation import locate
from onehop.algorithms.field.misses import due, gone, missed_scans, scan_period, unseen
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import CALM, Bank, new_bank
from onehop.algorithms.field.sensor import (
    Fix,
    Observation,
    behind_wall,
    fix_of,
    information_of,
    stray_cost,
)
from onehop.algorithms.field.track import (
    ENDED,
    MOST_MEMBERS,
    PROVEN,
    SHOWN,
    Covering,
    FieldTrack,
    RecentReading,
    may_turn,
    miss_of,
)
from onehop.algorithms.kalman import KalmanState, at_rest, merged

_MOST_SILENT = 7
_RECENT_SCANS = 3.0
_STRIKES = 3
_RESPONSE_STEPS = 4  # counting the sensors in view is slow, so routine steps take turns at it
_FASTEST = 4.5  # times speed_sd
_MISLABELLED = 0.003  # chance that a labelled reading says nothing about its target


def start(
    name: int | str, readings: Sequence[Observation], model: FieldModel, covering: Covering
) -> tuple[FieldTrack | None, list[Observation]]:
    """A new track and the readings that it used. Without labels, they must locate a target."""
    sensor = readings[0].sensor
    wide = sensor.reach**2 / 4
    track = FieldTrack(name, 0, sensor.reach, at_rest(sensor.x, sensor.y, (wide, 0.0, wide), 0.0))
    if model.labelled:
        track.evidence = PROVEN
        return track, advance(track, readings, model, covering)
    places = locate(readings, model)
    if not places:
        return None, []
    fused, odds = places[0]
    if sensor.view and all(behind_wall(s.sensor, fused.state.x, fused.state.y) for s in fused.used):
        return None, []  # a reflection, or clutter
    track.age = 1
    place(track, places[:1], model)
    in_range = covering(fused.state.x, fused.state.y)
    if in_range < 2 and len(fused.used) == 1:
        track.evidence = math.log(newcomer_odds(fused.used[0], model.births, model))
    else:
        track.evidence = _weighed(odds, fused.used, in_range)
    _close(track, fused.used, model, covering)
    return track, fused.used


def advance(
    track: FieldTrack, readings: Sequence[Observation], model: FieldModel, covering: Covering
) -> list[Observation]:
    """Moves the track one step on, and returns the readings that it used."""
    track.age += 1
    if _is_routine(track, readings, model) and (
        fused := _routine_step(track, readings, model, covering)
    ):
        return fused
    used: list[Observation] = []
    if readings and track.hypotheses:
        used = _take(track, readings, model, covering)
    if model.labelled and readings:
        used = _restart_if_contradicted(track, readings, used, model)
    if track.hypotheses:
        _close(track, used, model, covering)
    elif not _fresh(track, model):
        track.status = ENDED
    return used


def place(track: FieldTrack, places: Sequence[tuple[Fused, float]], model: FieldModel) -> None:
    """Gives the track a hypothesis at each place, in proportion to its odds."""
    now = track.age * model.step
    interval = track.best.interval if track.hypotheses else 0.0
    track.hypotheses = []
    _, best_odds = places[0]
    for fused, odds in places:
        bank, weight = new_bank(fused.state, model), math.exp(odds - best_odds)
        time, information = now - _mean_lag(fused.used), fused.total.information
        track.hypotheses.append(
            FieldHypothesis(weight, time, interval, bank, merged(bank), fused.used, information)
        )


def newcomer_odds(seen: Observation, births: float, model: FieldModel) -> float:
    """That a single reading which fits no track is a new target, and not clutter or a wild one."""
    return births / ((model.clutter + 0.2 * model.births) * seen.doubt)


def predicted_modes(
    track: FieldTrack, one: FieldHypothesis, time: float, model: FieldModel
) -> Bank:
    """A hypothesis's modes at a time, and the chance of a sudden turn."""
    bank, gap = one.modes_at(time, model), time - one.time
    turns = may_turn(track.status, gap - scan_period(one.interval, model), one.interval, model)
    return with_turn(bank, one.state, gap, model) if turns else bank


def branch(
    one: FieldHypothesis,
    bank: Bank,
    time: float,
    seen: Observation,
    fix: Fix,
    odds: float,
    model: FieldModel,
) -> FieldHypothesis:
    """The hypothesis after a reading. Its weight is `odds` times the reading's likelihood."""
    bank, likelihood = update(bank, len(one.bank), fix, model)
    child = one.child(
        one.weight * odds * likelihood, time, bank, [seen], information_of(fix), model
    )
    # Each turn widens the next, so a track could hop from target to target ever faster.
    haste = (child.state.u**2 + child.state.v**2) / (_FASTEST**2 * model.speed_variance)
    return (
        child._replace(weight=child.weight / haste**4)
        if haste > 1 and not model.labelled
        else child
    )


def _is_routine(track: FieldTrack, readings: Sequence[Observation], model: FieldModel) -> bool:
    if model.labelled or len(readings) < 2 or len(track.hypotheses) != 1 or not _is_proven(track):
        return False
    lag = readings[0].lag
    return len({seen.sensor.address for seen in readings if seen.lag == lag}) == len(readings)


def _is_proven(track: FieldTrack) -> bool:
    return track.status == SHOWN and track.evidence >= PROVEN - 1


def _routine_step(
    track: FieldTrack, readings: Sequence[Observation], model: FieldModel, covering: Covering
) -> list[Observation]:
    """Predicts and fuses. If no reading agrees with the track, it changes nothing."""
    (one,), now = track.hypotheses, track.age * model.step
    time = now - readings[0].lag
    updated = _fused(track, one, readings, time, model, weigh=False)
    if updated is None:
        return []
    if track.age % _RESPONSE_STEPS == 0:
        _note_response(track, len(updated.used), _in_view(track, now, covering), weight=0.3)
    child = one.child(1.0, time, updated.bank, updated.used, updated.information, model)
    track.hypotheses, track.evidence, track.state = [child], PROVEN, child.state_at(now, model)
    _list_members(track, updated.used)
    return updated.used


def _in_view(track: FieldTrack, now: float, covering: Covering) -> int:
    """How many sensors should see the target, by the best hypothesis."""
    best = track.best
    state, ahead = best.state, now - best.time
    return covering(state.x + ahead * state.u, state.y + ahead * state.v)


def _note_response(track: FieldTrack, used: int, in_range: int, weight: float) -> None:
    """Keeps a running mean of the share of sensors in range whose readings arrive."""
    share = min(used / max(in_range, 1), 1.0)
    track.response = max(round((1 - weight) * track.response + 100 * weight * share), 1)


def _fused(
    track: FieldTrack,
    one: FieldHypothesis,
    batch: Sequence[Observation],
    time: float,
    model: FieldModel,
    weigh: bool = True,
) -> Updated | None:
    gap = time - one.time
    turns = may_turn(track.status, gap - scan_period(one.interval, model), one.interval, model)
    return fuse(one.modes_at(time, model), one.state, gap, batch, model, turns, weigh)


def _take(
    track: FieldTrack, readings: Sequence[Observation], model: FieldModel, covering: Covering
) -> list[Observation]:
    """Updates the hypotheses, and the evidence that the track is a target."""
    now = track.age * model.step
    in_range = _in_view(track, now, covering)
    crowded = in_range >= 2 or len({seen.sensor.address for seen in readings}) > 1
    networked = crowded and not model.labelled
    proven = _is_proven(track)
    odds = _prior_odds(track, now - readings[0].lag, in_range, model) if networked else 0.0
    used: list[Observation] = []
    for batch in _batches(readings, model):
        time = now - _mean_lag(batch)
        if len(batch) > 1 and (model.labelled or len({s.sensor.address for s in batch}) > 1):
            support = _fuse_batch(track, batch, time, model)
        else:
            support = _branch_scan(track, batch, time, networked, model)
        if support is not None:
            prune(track, time, 1, model)
            if track.best.time == time:
                used += track.best.used
                odds += support
    if networked and used:
        _note_response(track, len(used), in_range, weight=0.15)
        if proven:
            track.evidence = PROVEN
        elif _looks_stuck(track.best.state, used, in_range):
            track.evidence = min(odds - (support or 0.0), 0.0)
        else:
            track.evidence = _weighed(odds, used, in_range)
    elif used:
        track.response = max(track.response, round(100 - 100 * model.miss))
    return used


def _fuse_batch(
    track: FieldTrack, batch: Sequence[Observation], time: float, model: FieldModel
) -> float | None:
    """Returns the log of the batch's support for the track, or None if no reading agrees."""
    if not model.labelled:  # of a sensor's rival readings, only the last
        batch = list({seen.sensor.address: seen for seen in batch}.values())
    outcomes = []
    for one in track.hypotheses:
        if updated := _fused(track, one, batch, time, model):
            outcomes.append((one, updated))
    if not outcomes:
        return None
    most = max([updated.support for _, updated in outcomes])
    children = [
        one.child(one.weight * math.exp(support - most), time, bank, used, information, model)
        for one, (bank, used, support, information) in outcomes
    ]
    total = sum([child.weight for child in children])
    track.hypotheses = [child._replace(weight=child.weight / total) for child in children]
    return most + math.log(total)


def _branch_scan(
    track: FieldTrack, scan: Sequence[Observation], time: float, networked: bool, model: FieldModel
) -> float | None:
    """As `_fuse_batch`, for one sensor's readings, of which one at most is the target's."""
    children, miss = [], miss_of(track, model)
    rate = _MISLABELLED if model.labelled else model.strays
    for one in track.hypotheses:
        bank = predicted_modes(track, one, time, model)
        _, calm = bank[CALM]
        guess = calm if scan[0].whole else merged(bank[: len(one.bank)])
        timely = 1.0
        if not (networked or model.labelled):
            timely = due(time - one.time, one.interval, miss, model)
        for seen in scan:
            fix = fix_of(seen, guess.x, guess.y, (guess.xx + guess.yy) / 2)
            odds = timely * math.exp(stray_cost(seen, fix, rate) / 2)
            children.append(branch(one, bank, time, seen, fix, odds, model))
    total = sum([child.weight for child in children])
    if total < 1e-9:
        return None
    if networked:  # other sensors are in view of it, and the evidence is weighed from all of them
        if total > 1e-3:
            track.hypotheses = [child._replace(weight=child.weight / total) for child in children]
        return math.log(total) - (0.0 if scan[0].whole else 2.5) if total > 1e-3 else None
    track.hypotheses += children
    return math.log(total)


def _restart_if_contradicted(
    track: FieldTrack, readings: Sequence[Observation], used: list[Observation], model: FieldModel
) -> list[Observation]:
    now = track.age * model.step
    for seen in sorted(readings, key=lambda seen: -seen.lag):
        track.recent[seen.sensor.address] = RecentReading(now - seen.lag, seen, seen in used)
    kept = sum([recent.used for recent in _fresh(track, model)])
    rejected = len(track.recent) - kept
    if 3 * rejected < len(track.recent):
        track.strikes = 0
        return used
    track.strikes += len(used) < len(readings)
    latest = {seen._replace(lag=now - time): seen for time, seen, _ in track.recent.values()}
    places = locate(list(latest), model)
    if not places:
        return used
    best, _ = places[0]
    agreed = len(best.used)
    # One or two wild readings must not move a track that is sure of itself.
    sure = track.status == SHOWN and track.strikes < _STRIKES
    if agreed < kept + (2 if sure else 1) or (kept and 3 * agreed <= 2 * len(latest)):
        return used
    place(track, places, model)
    track.strikes = 0
    taken = [latest[seen] for seen in best.used]
    track.recent = {n: r._replace(used=r.seen in taken) for n, r in track.recent.items()}
    return [seen for seen in taken if seen in readings]


def _fresh(track: FieldTrack, model: FieldModel) -> list[RecentReading]:
    """Drops the recent readings that have grown too old, and returns the rest."""
    oldest = track.age * model.step - max(_RECENT_SCANS * model.period, 1.5 * model.step)
    track.recent = {n: recent for n, recent in track.recent.items() if recent.time > oldest}
    return list(track.recent.values())


def _close(
    track: FieldTrack, used: Sequence[Observation], model: FieldModel, covering: Covering
) -> None:
    settle(track, model, covering, heard=bool(used))
    _list_members(track, used)


def _list_members(track: FieldTrack, used: Sequence[Observation]) -> None:
    x, y, away = track.state.x, track.state.y, {}
    for seen in used:
        sensor = seen.sensor
        away[sensor.address] = math.hypot(sensor.x - x, sensor.y - y)
    track.members = tuple(sorted(away, key=away.__getitem__)[:MOST_MEMBERS])


def _batches(readings: Sequence[Observation], model: FieldModel) -> Iterator[list[Observation]]:
    """In order of time. A batch holds one scan of each sensor at most."""
    if all(seen.lag == readings[0].lag for seen in readings):
        yield list(readings)
        return
    batch: list[Observation] = []
    for seen in sorted(readings, key=lambda seen: -seen.lag):
        again = model.labelled and any(seen.sensor.address == s.sensor.address for s in batch)
        if batch and (again or batch[0].lag - seen.lag > model.simultaneous / 2):
            yield batch
            batch = []
        batch.append(seen)
    yield batch


def _mean_lag(readings: Sequence[Observation]) -> float:
    return sum([seen.lag for seen in readings]) / len(readings)


def _prior_odds(track: FieldTrack, time: float, sensors: int, model: FieldModel) -> float:
    """The log odds that the target was still there, given the silence before `time`."""
    alive, dead = 0.0, math.exp(-track.evidence)
    for one in track.hypotheses:
        scans = missed_scans(
            time - one.time - scan_period(one.interval, model), one.interval, model
        )
        alive += one.weight * unseen(scans, sensors, miss_of(track, model), model)
        dead += one.weight * gone(scans, one.interval, one.state, model)
    return max(math.log(alive / dead), -PROVEN)


def _weighed(odds: float, used: Sequence[Observation], in_range: int) -> float:
    """A silent sensor may be dead or busy, so it counts for little against a track."""
    silent = min(max(in_range - len(used), 0), _MOST_SILENT)
    return min(max(odds - 0.7 * silent, -PROVEN), PROVEN)


def _looks_stuck(state: KalmanState, used: Sequence[Observation], in_range: int) -> bool:
    """What stands quite still, and only one of many sensors sees, is that sensor's fault."""
    still = state.u**2 + state.v**2 <= 0.01 * (state.uu + state.vv)
    return still and len(used) == 1 and in_range >= 3
