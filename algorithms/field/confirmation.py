"""Track confirmation and deletion: whether a track is shown, hidden or ended.

The odds that a track's target exists, and is still there, are

    sum of w S(n)  /  (exp(-evidence) + sum of w gone)

The sums are over its hypotheses, each with a weight w and n scans since its last reading. S(n) is
the chance that a living target goes unseen for so long, and `gone` the odds that it left
(`misses.py`). The evidence is the log likelihood ratio of target to clutter, as in a sequential
probability ratio test.

A track that several sensors should see is shown from an evidence of `CONVINCING`, about 20 to 1. An
unseen one is shown while the odds favour it and its place is still known. It is then hidden for as
long as a reading at its place would more likely be its own than a new target's.
"""

import math

from onehop.algorithms.field.hypothesis import FieldHypothesis, apart, reduced
from onehop.algorithms.field.misses import gone, missed_scans, scan_period, unseen
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import chance_of, moved
from onehop.algorithms.field.track import (
    CONVINCING,
    ENDED,
    HIDDEN,
    LATEST,
    PROVEN,
    SHOWN,
    TENTATIVE,
    Covering,
    FieldTrack,
    miss_of,
)
from onehop.algorithms.kalman import KalmanState, merged

_COAST, _MEMORY = 3, 7  # scans for which a track out of all range is shown, and then remembered
_VAGUE = 4.0  # times the variance of a prediction over one scan
_LOST = 0.05  # of the sensing range; a named target is reported until its deviation exceeds this
_ORDINARY = 0.12  # share of gaps that are longer than a silence through which a label is shown


def settle(track: FieldTrack, model: FieldModel, covering: Covering, heard: bool = False) -> None:
    """Ends a step: prunes the hypotheses, and sets the estimate and the status.

    A track that was `heard` of in this step has not been missed, however late the reading came.
    """
    now = track.age * model.step
    best = track.best
    ahead = now - best.time
    sensors = covering(best.state.x + ahead * best.state.u, best.state.y + ahead * best.state.v)
    # However early in this step the target was seen, the next scan is yet to come.
    latest = max([one.time for one in track.hypotheses])
    judged = latest if heard or now - latest < 0.9999 * model.step else now
    weighed, odds = prune(track, judged, min(sensors, 1) if model.labelled else sensors, model)
    _, best = weighed[0]
    states = [(worth, one.state_at(now, model)) for worth, one in weighed]
    track.state = _blended(states, model)
    scans = missed_scans(judged - best.time, best.interval, model)
    if scans:
        track.status = _unseen_status(track, scans, sensors, odds, model)
    elif model.labelled:
        track.status = TENTATIVE if _is_ambiguous(states, model) else SHOWN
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
    if len(weighed) > 1 or track.best.weight != 1.0:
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


def _blended(states: list[tuple[float, KalmanState]], model: FieldModel) -> KalmanState:
    """The mean of the hypotheses near the best one. Those far from it only widen its spread."""
    _, best = states[0]
    if len(states) == 1:
        return best
    near = merged([(worth, state) for worth, state in states if apart(best, state) < model.gate])
    whole = merged(states)
    dx, dy = whole.x - near.x, whole.y - near.y
    return near._replace(xx=whole.xx + dx * dx, xy=whole.xy + dx * dy, yy=whole.yy + dy * dy)


def _hopeless(model: FieldModel) -> float:
    """The odds at which a tentative track is given up: well below those of any first reading."""
    return min(0.02, 0.1 * model.births / (model.clutter + model.births))


def _is_ambiguous(states: list[tuple[float, KalmanState]], model: FieldModel) -> bool:
    """Whether a place and its mirror image are about as likely."""
    worth, best = states[0]
    return any(w > 0.3 * worth and apart(best, other) > 4 * model.gate for w, other in states[1:])


def _unseen_status(
    track: FieldTrack, scans: int, sensors: int, odds: float, model: FieldModel
) -> int:
    """The status of a track that `scans` scans have missed, with `sensors` in view of it."""
    if track.status == TENTATIVE:
        hopeless = scans >= 2 if sensors >= 2 or model.labelled else odds < _hopeless(model)
        return ENDED if hopeless or scans > _MEMORY else TENTATIVE
    fixed_coast = model.coast is not None and sensors < 3
    if fixed_coast or not sensors:
        coast = _COAST if model.coast is None else model.coast
        if scans <= coast:
            return track.status
        if not sensors:
            return HIDDEN if scans <= coast + _MEMORY else ENDED
    best = track.best
    mode = max(range(len(best.bank)), key=lambda mode: chance_of(best.bank, mode))
    _, state = best.bank[mode]
    scan, silence = scan_period(best.interval, model), track.age * model.step - best.time
    now = moved(state, mode, silence, scan, model)
    overdue = 0 < LATEST * model.slowest_period < silence  # no other target waits this long
    likely = odds > 1 or (model.labelled and scans <= _COAST)
    if not fixed_coast and track.status == SHOWN and likely and not overdue:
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
