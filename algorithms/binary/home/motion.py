"""How people set off motion sensors: where their next trigger comes, and after how long.

A person is known only by their last trigger. From there they do one of four things:

- *leave* the home, which is likely only at an exit;
- *repeat*: trigger the same sensor again;
- go *back* to the sensor before, if the two overlap, as when sitting where both can see;
- go *onward* to another, which is less likely for each sensor passed unseen on the way.

Someone whose last step was onward is *walking*, and anyone else is *settled*. The two differ in
what they do next and how soon. Each wait w follows a log-Student law with four degrees of freedom:
z = (ln(w + 0.25 s) - centre) / spread has the density 3/8 (1 + z²/4)^-2.5. Its tail is so heavy
that one law covers both a stride and a long sit.

Sleep is different, as one long wait follows another. So each person also has a chance of being
*at rest*, which a long wait raises and a step lowers. A rest has a law of its own.

Besides, each sensor has a steady rate of arrivals and one of false triggers.
"""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from onehop.algorithms.binary.home.floor import Floor

REPEAT, BACK, ONWARD = range(3)
TICK = 0.25  # s added to each wait, since a log's clock can give two triggers one time
LONG_HOLD = 8.0  # s from which a sensor that is on can hide a walk past it

LEAST_LEAVING = 0.02  # the chance of leaving after a trigger at even the busiest exit

_NAP = 700.0  # s of a wait that suggests rest
_HURRY = 1.2  # m/s beyond which a walk becomes unlikely
_ANYWHERE = 0.004  # the share of onward steps that end at any sensor, however far
_ARRIVALS = 1 / 7200  # a second, in the whole home
_FALSE = 1 / 2700  # triggers a second, in a home of up to ten sensors
_LEAVE_AT_EXIT, _LEAVE_INSIDE = 0.25, 5e-4  # after one trigger
_ARRIVE_INSIDE = 0.2  # the share of arrivals that the exits miss


class WaitLaw(NamedTuple):
    """A log-Student law of waits. e^`centre` s is its median."""

    centre: float
    spread: float

    def at(self, logged: float) -> tuple[float, float]:
        """The density of ln(w + TICK) at `logged`, and the chance of a longer wait."""
        z = (logged - self.centre) / self.spread
        u = z / math.sqrt(4 + z * z)
        density = 0.375 * (1 - u * u) ** 2.5 / self.spread
        return density, (1 - u) ** 2 * (2 + u) / 4


REST = WaitLaw(math.log(900.0), 1.0)
REST_REPEAT = 0.75  # the chance that a rest ends with a trigger of the same sensor
LEAST_REST = 0.002  # the chance of being at rest after any trigger


def rest_after(rest: float, wait: float, step: int) -> float:
    """The chance of being at rest after a step that took `wait` s."""
    kept = rest * (0.2 if step == ONWARD else 0.7)
    return max(LEAST_REST, kept, 0.8 * wait**3 / (wait**3 + _NAP**3))


class MoveLaw(NamedTuple):
    """What someone who is walking, or someone who is settled, does next."""

    repeat: float
    back: float
    """The chance of going back, given that the step is no repeat and that the two overlap."""
    stay: WaitLaw
    move: WaitLaw


class SensorZone(NamedTuple):
    """What happens at one sensor."""

    x: float
    y: float
    range: float
    laws: tuple[MoveLaw, MoveLaw]
    """Walking, then settled."""
    onward: dict[int, float]
    """The chance of each nearby sensor, for a step onward."""
    anywhere: float
    """The chance of any other."""
    hidden: dict[int, tuple[int, ...]]
    """The sensors with a long hold that stand on the way to each nearby one."""
    overlaps: tuple[int, ...]
    leave: float
    """The chance of leaving the home after a trigger here."""
    arrivals: float
    """People who are first seen here, a second."""
    false: float
    """False triggers a second."""
    at_start: float
    """The chance that someone who was there from the start is here. It is a share of the whole
    building, or a sensor that hears only a part would take its first false trigger for a person."""
    is_rim: bool = False
    """It leads to sensors that are out of radio range."""

    @property
    def is_exit(self) -> bool:
        return self.leave >= LEAST_LEAVING


HomeModel = Mapping[int, SensorZone]
"""By the sensor's address. A sensor keeps only those in its radio range."""


def within(model: HomeModel, known: Sequence[int]) -> HomeModel:
    """As one sensor sees the home: people come and go where its radio range ends."""
    part = {sensor: model[sensor] for sensor in known}
    for sensor, zone in part.items():
        beyond = sum([chance for other, chance in zone.onward.items() if other not in part])
        if beyond > 0.05:
            part[sensor] = zone._replace(leave=max(zone.leave, beyond / 2), is_rim=True)
    return part


def onward_chance(
    model: HomeModel, start: int, end: int, wait: float, lit: Container[int]
) -> float:
    """The chance that a step onward goes to `end`, less if it leaves too little time to walk."""
    here, there = model[start], model[end]
    chance = here.onward.get(end, here.anywhere)
    # A sensor that is still on cannot tell of someone who passes it, so the walk starts there.
    for passed in here.hidden.get(end, ()):
        if passed in lit and passed in model:
            chance = max(chance, 0.5 * model[passed].onward.get(end, 0.0))
    gap = math.hypot(here.x - there.x, here.y - there.y) - here.range - there.range
    reach = _HURRY * (wait + 2 * TICK)
    return chance if gap <= reach else chance * (reach / gap) ** 3


def default_laws(spacing: float, hold: float) -> tuple[MoveLaw, MoveLaw]:
    """Before anything is learned. The further apart sensors are, the more happens at each."""
    stay = WaitLaw(math.log(10 + 1.5 * hold), 1.1)
    roomy = spacing / (spacing + 2.0)
    walk = spacing / 0.7 + 0.1 * hold
    return (
        MoveLaw(0.7 * roomy, 0.15, stay, WaitLaw(math.log(walk), 1.2)),
        MoveLaw(min(0.9, 1.2 * roomy), 0.4, stay, WaitLaw(math.log(2 * walk + 0.5 * hold), 1.4)),
    )


def default_model(
    floor: Floor, holds: Sequence[float], exits: Iterable[int] = (), unseen: float | None = None
) -> dict[int, SensorZone]:
    """Before anything is learned. `unseen` is the chance of passing a sensor without a trigger."""
    count, exits = len(floor), list(exits)
    size = max(1.0, count / 30)  # in homes
    unseen = unseen or usual_unseen(floor)
    inside = (_ARRIVE_INSIDE if exits else 1.0) / count
    model, can_hide = {}, max(holds) >= LONG_HOLD
    for sensor, (x, y) in enumerate(floor.points.tolist()):
        weights = {other: unseen**passed for other, passed in sensors_passed(floor, sensor).items()}
        total, anywhere = sum(weights.values()), _ANYWHERE / count
        ways = {other: _on_the_way(floor, sensor, other, holds) for other in weights if can_hide}
        share = inside + ((1 - _ARRIVE_INSIDE) / len(exits) if sensor in exits else 0.0)
        model[sensor] = SensorZone(
            x,
            y,
            float(floor.ranges[sensor]),
            default_laws(floor.spacing(sensor), holds[sensor]),
            {other: weight / total + anywhere for other, weight in weights.items()},
            anywhere,
            {other: way for other, way in ways.items() if way},
            tuple(other for other in weights if floor.overlap(sensor, other)),
            _LEAVE_AT_EXIT if sensor in exits else _LEAVE_INSIDE,
            _ARRIVALS * size * share,
            _FALSE * size / max(count, 10),
            1 / count,
        )
    return model


def usual_unseen(floor: Floor) -> float:
    return 0.12 if floor.doors is None else 0.25


def sensors_passed(floor: Floor, start: int) -> dict[int, float]:
    """For each nearby sensor, how many lie on the way: by the doors, or else by the distance."""
    walks = floor.walks(start)
    if floor.doors is not None:
        return {end: len(floor.between(start, end)) for end in walks}
    return {
        end: max(0.0, 2 * metres / (floor.spacing(start) + floor.spacing(end)) - 1)
        for end, (metres, _) in walks.items()
    }


def _on_the_way(floor: Floor, start: int, end: int, holds: Sequence[float]) -> tuple[int, ...]:
    passed = floor.between(start, end)
    if floor.doors is None:
        direct = floor.distance(start, end)
        passed = [
            other
            for other, (metres, _) in floor.walks(start).items()
            if other != end and metres + floor.distance(other, end) < 1.2 * direct > 1.2 * metres
        ]
    return tuple(other for other in passed if holds[other] >= LONG_HOLD)[-3:]
