"""A track's life: started, confirmed, updated, doubted when sensors fall silent, ended, merged."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from onehop.algorithms.field.birth import locate
from onehop.algorithms.field.fusion import fuse
from onehop.algorithms.field.motion import Forecast, Model, forecast
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.kalman import State, innovation

TENTATIVE, SHOWN, HIDDEN, ENDED = range(4)
MOST_MEMBERS = 6  # the nearest sensors hold nearly all the information, and these fit one frame
_MEMORY = 7  # scans past `coast` for which a track out of everyone's range can be resumed
_TURN_SCANS = 3  # after this long unseen, a turn could explain any newcomer
_DOUBT_HIDES, _DOUBT_ENDS = 3.0, 12.0  # -log of the chance that so many sensors stay silent
_FIRST_RESPONSE, _BEST_RESPONSE = 85, 97
_MOST_HITS = 100

Covering = Callable[[float, float], int]
"""How many sensors have a point in range."""


class Track(NamedTuple):
    name: int | str
    beat: int  # its age in steps
    status: int
    silent: int  # steps since the last reading, which is when `state` holds
    hits: int  # steps with a reading
    response: int  # percent of the sensors in range whose readings usually arrive
    members: tuple[int, ...]  # the sensors last fused, nearest first
    state: State


def found(
    name: int | str, readings: Sequence[Observation], model: Model, covering: Covering
) -> tuple[Track | None, list[Observation]]:
    """A new track, if the readings locate a target, and the readings that it used."""
    place = locate(readings, model)
    if place is None or not place[1]:
        return None, []
    state, used = place
    # Clutter can line up at two sensors, and the more there are, the more often it does.
    needed = 4 if covering(state.x, state.y) <= 4 else 6
    status = SHOWN if model.labelled or _dimensions(used) >= needed else TENTATIVE
    return Track(name, 1, status, 0, 1, _FIRST_RESPONSE, _members(used, state), state), used


def advance(
    track: Track, readings: Sequence[Observation], model: Model, covering: Covering
) -> tuple[Track, list[Observation]]:
    """The track one step on, and the readings that it used."""
    name, beat, status, silent, hits, response, _, state = track
    used: list[Observation] = []
    if readings:
        turns = model.labelled or _may_turn(status, silent, model)
        state, used, _, _ = fuse(state, silent + 1, readings, model, turns)
    if not used:
        if model.labelled and readings:  # the label is surer than the motion model
            fresh, used = found(name, readings, model, covering)
            if fresh:
                return fresh._replace(beat=beat + 1), used
        status = _status_in_silence(track, model, covering)
        return track._replace(beat=beat + 1, status=status, silent=silent + 1, members=()), []
    in_range = max(covering(state.x, state.y), 1)
    response = round(0.85 * response + 15 * min(len(used) / in_range, 1.0))
    hits = min(hits + 1, _MOST_HITS)
    if status != TENTATIVE or _confirmed(state, used, hits, in_range):
        status = SHOWN
    return Track(name, beat + 1, status, 0, hits, response, _members(used, state), state), used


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


def _confirmed(state: State, used: Sequence[Observation], hits: int, in_range: int) -> bool:
    if _dimensions(used) >= (3 if in_range <= 4 or hits > 2 else 5):
        return True
    # What stands still, and only one of many sensors sees, is that sensor's fault.
    moves = state.u**2 + state.v**2 > 0.01 * (state.uu + state.vv)
    return hits > min(in_range, 3) and (moves or in_range < 3)


def _status_in_silence(track: Track, model: Model, covering: Covering) -> int:
    per_scan = model.steps_per_scan
    scans = (track.silent + 1) // per_scan
    if track.status == TENTATIVE:
        return TENTATIVE if scans < 2 else ENDED
    x, y, u, v = track.state[:4]
    times = [scan * per_scan * model.step for scan in range(1, scans + 1)]
    chances = sum(covering(x + u * time, y + v * time) for time in times)
    doubt = -chances * math.log(1 - min(track.response, _BEST_RESPONSE) / 100)
    if scans > model.coast + _MEMORY or (scans > 2 and doubt > _DOUBT_ENDS):
        return ENDED
    return SHOWN if scans <= model.coast and doubt < _DOUBT_HIDES else HIDDEN


def _dimensions(readings: Sequence[Observation]) -> int:
    """How many numbers different sensors have measured."""
    return sum({seen.sensor.address: 1 + seen.whole for seen in readings}.values())


def _members(readings: Sequence[Observation], state: State) -> tuple[int, ...]:
    x, y = state.x, state.y
    away = {s.address: (s.x - x) ** 2 + (s.y - y) ** 2 for s, _, _, _, _ in readings}
    return tuple(sorted(away, key=away.__getitem__)[:MOST_MEMBERS])
