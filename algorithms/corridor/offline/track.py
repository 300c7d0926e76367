"""The probability of a set of tracks: the offline tracker's full model of travel.

A leg is the stretch between two neighbouring places, and each has a usual travel time in each way.
A target's pace on a leg is p = log(its travel time / the usual one). It is predicted as

    p = c . (1, p1, p2, p3, ahead, behind) + scale * z

where p1, p2 and p3 are its own last paces, and `ahead` and `behind` are the mean paces, on this leg
and the last, of the targets that passed at about the same time. The weights c, the scale and the
density of z are learned (fitting.py). So a target may have a pace of its own that it returns to,
drift, or move with the crowd. Now and then it does something else instead:

    a surge   a sudden change of pace, which it then keeps: Cauchy's law
    a pause   a delay of any length, after which it goes on as before
    a turn    it comes back over the sensor that it crossed last

Each crossing holds the state of its target after it, and the logarithm of its own factor in the
probability. That is a rate a second for a first or false crossing, and a density for any other.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from onehop.algorithms.compiling import lean, lean_inlined
from onehop.algorithms.corridor.log import CrossingLog
from onehop.algorithms.corridor.offline.estimates import BINS, SPAN

NONE = -1
IMPOSSIBLE = -1e4  # finite, so that differences of scores stay numbers
MEMORY = 3  # paces that a prediction looks back on
TERMS = MEMORY + 3
MOST_GAPS = 6  # in one link
FIRST, MOVE, SURGE, PAUSE, TURN = range(5)  # how a target came to a crossing
_SURGE_SCALE = 0.2
_TURN_SCALE = 0.6  # of the log of the time that a turn takes, in travel times of its leg
_TURN_ON_SENSOR = 0.1  # share of turns that do not fire the last sensor again
_WRONG_DIRECTION = math.log(1e-3)  # chance that a pair of beams gives it

CROSSING = np.dtype(
    [
        ("time", "f8"),
        ("stood", "f4"),
        ("place", "i4"),
        ("before", "i4"),  # the neighbours in its track, or NONE
        ("after", "i4"),
        ("score", "f8"),
        ("p1", "f4"),
        ("p2", "f4"),
        ("p3", "f4"),
        ("ahead", "f4", (2,)),  # by way
        ("behind", "f4", (2,)),
        ("lane", "i2"),
        ("direction", "i1"),  # as sensed
        ("heading", "i1"),  # as tracked
        ("paces", "i1"),  # how many of p1, p2 and p3 are known
        ("gaps", "i1"),  # over which p1 was measured
        ("came", "i1"),
    ],
    align=True,
)
PLACE = np.dtype(
    [
        ("usual", "f8"),  # s from the lowest place to here
        ("missed", "f8"),  # sum of the log chances of a miss, up to and including here
        ("seen", "f8"),  # this and the next three are logarithms of `Rates`
        ("false", "f8"),
        ("birth", "f8"),
        ("end", "f8"),
        ("weights", "f8", (MEMORY + 1, TERMS)),  # for the next leg, by the number of paces known
        ("scale", "f8", (MEMORY + 1,)),
    ],
    align=True,
)
StructRow = Any  # one element of an array of CROSSING or PLACE


class TravelModel(NamedTuple):
    """The model. A way is 0 toward higher x, and 1 toward lower."""

    places: np.ndarray  # PLACE by place and way
    lanes: np.ndarray  # log chance of a lane, by place, way, lane before (or last: unknown), lane
    shapes: np.ndarray  # densities of z: learned for a change between single legs, and Student's t
    widening: np.ndarray  # of the scale, by the gaps of two links in a row
    scale_by_pace: float  # growth of the scale with pace
    scale_by_change: float  # and with the size of the last change, up to `largest_change`
    largest_change: float
    surge: float  # chances for each link
    pause: float
    turn: float


def crossings_of(log: CrossingLog, before: np.ndarray) -> np.ndarray:
    """The tracks in which each crossing follows the one in `before`; they are yet to be scored."""
    crossings = np.zeros(len(before), CROSSING)
    for name in ("time", "stood", "place", "lane", "direction"):
        crossings[name] = getattr(log, name)
    crossings["before"], crossings["after"] = before, NONE
    linked = np.flatnonzero(before >= 0)
    crossings["after"][before[linked]] = linked
    return crossings


@lean_inlined
def density(shapes: np.ndarray, shape: int, z: float) -> float:
    return shapes[shape, int(min(max((z + SPAN) * (BINS / (2 * SPAN)), 0.0), BINS - 1.0))]


@lean_inlined
def predict_pace(model: TravelModel, last: StructRow, way: int) -> tuple[float, float]:
    """The centre and the scale of a target's pace on the leg after its `last` crossing."""
    here = model.places[last.place, way]
    c, n = here.weights, last.paces
    centre = c[n, 0] + c[n, 1] * last.p1 + c[n, 2] * last.p2 + c[n, 3] * last.p3
    centre += c[n, 4] * last.ahead[way] + c[n, 5] * last.behind[way]
    growth = 1 + model.scale_by_pace * min(max(last.p1, -1.0), 1.0)
    if n > 1:
        growth += model.scale_by_change * (
            min(abs(last.p1 - last.p2) / model.largest_change, 1.0) - 0.25
        )
    return centre, here.scale[n] * max(growth, 0.4)


@lean_inlined
def _remember(this: StructRow, paces: int, p1: float, p2: float, p3: float) -> None:
    this.paces, this.p1 = paces, p1
    this.p2, this.p3 = p2 if paces > 1 else 0.0, p3 if paces > 2 else 0.0


@lean_inlined
def _start(crossings: np.ndarray, model: TravelModel, this: StructRow) -> float:
    _remember(this, 0, 0.0, 0.0, 0.0)
    this.came, this.gaps, this.heading = FIRST, 1, 0
    if this.after == NONE:
        return model.places[this.place, 0].false + model.lanes[this.place, 2, -1, this.lane]
    step = crossings[this.after].place - this.place
    if step == 0:  # it turns back in its first leg, which only one that has just entered can do
        step = int(this.place == 0) - int(this.place == len(model.places) - 1)
    this.heading, way = 1 if step > 0 else -1, int(step < 0)
    if step == 0:
        return IMPOSSIBLE
    return model.places[this.place, way].birth + model.lanes[this.place, way, -1, this.lane]


@lean_inlined
def _turn(model: TravelModel, last: StructRow, this: StructRow) -> float:
    _remember(this, min(last.paces, 1), last.p1, 0.0, 0.0)
    this.came, this.gaps, this.heading = TURN, 2, -last.heading
    way, beyond = int(last.heading < 0), last.place + last.heading
    if abs(this.place - last.place) > 1 or not 0 <= beyond < len(model.places):
        return IMPOSSIBLE
    usual = abs(model.places[beyond, way].usual - model.places[last.place, way].usual)
    travel = this.time - last.time
    z = (math.log(travel / usual) - last.p1) / _TURN_SCALE
    chance = model.turn * (1.0 if this.place == last.place else _TURN_ON_SENSOR)
    chance *= (density(model.shapes, 1, z) + 1e-12) / (_TURN_SCALE * travel)
    return math.log(chance) + model.lanes[this.place, 1 - way, -1, this.lane]


@lean_inlined
def _move(model: TravelModel, last: StructRow, this: StructRow) -> float:
    way, gaps = int(last.heading < 0), abs(this.place - last.place)
    this.heading = last.heading
    if gaps > MOST_GAPS:
        return IMPOSSIBLE
    start, finish = model.places[last.place, way], model.places[this.place, way]
    usual, travel = abs(finish.usual - start.usual), this.time - last.time
    centre, scale = predict_pace(model, last, way)
    pace = math.log(travel / usual)
    if 0 < last.stood < travel:
        # A long vehicle can be at the next loop before it has left this one: take the better fit.
        moving = math.log((travel - last.stood) / usual)
        if abs(moving - centre) < abs(pace - centre):
            pace, travel = moving, travel - last.stood
    if last.paces:
        scale *= model.widening[last.gaps, gaps]
    error, is_plain = pace - centre, last.paces > 0 and last.gaps * gaps == 1
    move = density(model.shapes, int(not is_plain), error / scale) / scale
    move *= 1 - model.surge - model.pause - model.turn
    surge = model.surge * _SURGE_SCALE / (math.pi * (_SURGE_SCALE**2 + error**2))
    pause = model.pause * (4 / math.pi) * (max(error, 0.0) / (1 + error**2)) ** 2
    if move >= max(surge, pause):
        this.came, this.gaps = MOVE, gaps
        _remember(this, min(last.paces + 1, MEMORY), pace, last.p1, last.p2)
    elif surge >= pause:
        this.came, this.gaps = SURGE, gaps
        _remember(this, 1, pace, 0.0, 0.0)
    else:
        this.came, this.gaps = PAUSE, 2
        _remember(this, min(last.paces, 1), last.p1, 0.0, 0.0)
    score = math.log((move + surge + pause) / travel) + finish.seen
    if gaps == 1:
        return score + model.lanes[this.place, way, last.lane, this.lane]
    low, high = min(last.place, this.place), max(last.place, this.place)
    score += model.places[high - 1, 0].missed - model.places[low, 0].missed
    return score + model.lanes[this.place, way, -1, this.lane]


@lean
def rescore(crossings: np.ndarray, model: TravelModel, j: int) -> None:
    """Works out the state and the score of crossing `j`, from those of the one before it."""
    this = crossings[j]
    if this.before == NONE:
        score = _start(crossings, model, this)
    else:
        last = crossings[this.before]
        if (this.place - last.place) * last.heading > 0:
            score = _move(model, last, this)
        else:
            score = _turn(model, last, this)
        if this.after == NONE:
            score += model.places[this.place, int(this.heading < 0)].end
    this.score = score + (_WRONG_DIRECTION if this.direction * this.heading < 0 else 0.0)


@lean
def rescore_all(crossings: np.ndarray, model: TravelModel) -> None:
    for j in range(len(crossings)):
        rescore(crossings, model, j)
