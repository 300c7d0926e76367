"""A track's life: started, confirmed, updated, doubted when sensors fall silent, ended, merged."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onehop.algorithms.field.birth import locate
from onehop.algorithms.field.fusion import fuse, support
from onehop.algorithms.field.motion import Forecast, Model, forecast
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.kalman import State, innovation

TENTATIVE, SHOWN, HIDDEN, ENDED = range(4)
MOST_MEMBERS = 6  # the nearest sensors hold nearly all the information, and these fit one frame
_MEMORY = 7  # scans past `coast` for which a track out of everyone's range can be resumed
_TURN_SCANS = 3  # after this long unseen, a turn could explain any newcomer
_DOUBT_HIDES, _DOUBT_ENDS = 3.0, 12.0  # -log of the chance that so many sensors stay silent
_FIRST_RESPONSE, _BEST_RESPONSE = 85, 97
_CONVINCING, _PROVEN = 3, 12  # evidence at which a track is shown, and no longer questioned
_MOST_SILENT = 7

Covering = Callable[[float, float], int]
"""How many sensors have a point in range."""


class Track(NamedTuple):
    name: int | str
    beat: int  # its age in steps
    status: int
    silent: int  # steps since the last reading, which is when `state` holds
    evidence: int  # log of the odds that it is no clutter
    response: int  # percent of the sensors in range whose readings usually arrive
    members: tuple[int, ...]  # the sensors last fused, nearest first
    state: State


def found(
    name: int | str, readings: Sequence[Observation], model: Model, covering: Covering
) -> tuple[Track | None, list[Observation]]:
    """A new track, if the readings locate a target, and the readings that it used."""
    place = locate(readings, model)
    if place is None or not place[0].used:
        return None, []
    (state, used, _, _), odds = place
    evidence = _PROVEN if model.labelled else _weighed(0, odds, used, covering(state.x, state.y))
    status = SHOWN if evidence >= _CONVINCING else TENTATIVE
    return Track(name, 1, status, 0, evidence, _FIRST_RESPONSE, _members(used, state), state), used


def advance(
    track: Track, readings: Sequence[Observation], model: Model, covering: Covering
) -> tuple[Track, list[Observation]]:
    """The track one step on, and the readings that it used."""
    name, beat, status, silent, evidence, response, _, state = track
    turns = model.labelled or _may_turn(status, silent, model)
    fused = fuse(state, silent + 1, readings, model, turns) if readings else None
    if fused is None or not fused.used:
        if model.labelled and readings:  # the label is surer than the motion model
            fresh, used = found(name, readings, model, covering)
            if fresh:
                return fresh._replace(beat=beat + 1), used
        return _in_silence(track, model, covering), []
    state, used = fused.state, fused.used
    in_range = max(covering(state.x, state.y), 1)
    response = round(0.85 * response + 15 * min(len(used) / in_range, 1.0))
    if evidence < _PROVEN and not _looks_stuck(state, used, in_range):
        evidence = _weighed(evidence, support(fused, readings, model), used, in_range)
    status = SHOWN if evidence >= _CONVINCING else TENTATIVE
    return Track(name, beat + 1, status, 0, evidence, response, _members(used, state), state), used


def expect(state: Sequence[float], status: int, silent: int, missed: int, model: Model) -> Forecast:
    """The forecast for the next step, from a track whose last `missed` estimates went unheard."""
    handicap = 2.0 * (status != SHOWN) + missed
    turns = _may_turn(status, silent + missed, model)
    return forecast(state, silent + missed + 1, model, turns, handicap)


def position(track: Track, model: Model) -> Forecast:
    """Where the track is at its own beat."""
    return forecast(track.state, track.silent, model, False, 0.0)


def same_target(one: Track, other: Track, model: Model) -> bool:
    """Whether two tracks agree in position and velocity, and no sensor has told them apart."""
    if one.silent or other.silent or any(sensor in other.members for sensor in one.members):
        return False
    a, b = one.state, other.state
    if innovation(a, b.x, b.y, b.spread)[0] > model.gate:
        return False
    return (a.u - b.u) ** 2 / (a.uu + b.uu) + (a.v - b.v) ** 2 / (a.vv + b.vv) <= model.gate


def seniority(track: Track) -> tuple[bool, int, str]:
    """Of two tracks of one target, the greater keeps its id."""
    return track.status == SHOWN, track.beat, str(track.name)


def _may_turn(status: int, silent: int, model: Model) -> bool:
    return status == SHOWN and silent < _TURN_SCANS * model.steps_per_scan


def _weighed(evidence: int, odds: float, used: Sequence[Observation], in_range: int) -> int:
    """Adds one step's evidence. A silent sensor may be dead or busy, so it counts for little."""
    silent = min(max(in_range - len(used), 0), _MOST_SILENT)
    return min(max(math.floor(evidence + odds - 0.7 * silent), -_PROVEN), _PROVEN)


def _looks_stuck(state: State, used: Sequence[Observation], in_range: int) -> bool:
    """What stands quite still, and only one of many sensors sees, is that sensor's fault."""
    still = state.u**2 + state.v**2 < 0.01 * (state.uu + state.vv)
    return still and len(used) == 1 and in_range >= 3


def _in_silence(track: Track, model: Model, covering: Covering) -> Track:
    per_scan, silent = model.steps_per_scan, track.silent + 1
    scans, (x, y, u, v) = silent // per_scan, track.state[:4]
    times = [scan * per_scan * model.step for scan in range(1, scans + 1)]
    chances = sum(covering(x + u * time, y + v * time) for time in times)
    doubt = -chances * math.log(1 - min(track.response, _BEST_RESPONSE) / 100)
    evidence = track.evidence
    if evidence < _PROVEN and track.status != HIDDEN and not silent % per_scan:
        evidence = _weighed(evidence, -2.0, (), chances)
    if evidence < _CONVINCING and track.status != HIDDEN:
        status = TENTATIVE if scans < 2 else ENDED
    elif scans > model.coast + _MEMORY or (scans > 2 and doubt > _DOUBT_ENDS):
        status = ENDED
    else:
        status = SHOWN if scans <= model.coast and doubt < _DOUBT_HIDES else HIDDEN
        if doubt >= _DOUBT_HIDES and not model.labelled:  # or one false echo would revive it
            evidence = max(round(_DOUBT_HIDES - doubt), -_PROVEN)
    return track._replace(
        beat=track.beat + 1, status=status, silent=silent, evidence=evidence, members=()
    )


def _members(readings: Sequence[Observation], state: State) -> tuple[int, ...]:
    x, y = state.x, state.y
    away = {s.address: (s.x - x) ** 2 + (s.y - y) ** 2 for s, _, _, _, _ in readings}
    return tuple(sorted(away, key=away.__getitem__)[:MOST_MEMBERS])
