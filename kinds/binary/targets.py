"""The `[targets]` of a binary scenario, and the paper's targets that meet and part."""

import itertools
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from scipy.spatial.distance import pdist

from onehop.algorithms.keyed import generator
from onehop.algorithms.steps import step_time, steps_between
from onehop.protocols.errors import InputError
from onehop.protocols.settings import chance, doc
from onehop.world.files.source import Source
from onehop.world.layout import Area
from onehop.world.limits import MAX_TARGETS
from onehop.world.paths import Crowd

_MEETING = 3.0  # ranges from the middle of the area within which all targets are at half time
_APART = 4.0  # ranges between any two at the start and the end, which makes their count certain
_DRAWS = 200


class BinaryTargets(Source, frozen=True):
    """Give `velocities` for targets that meet, `count` for ones that wander, or `file`."""

    velocities: (
        Annotated[
            tuple[float | tuple[float, float], ...],
            doc("m/s of each target, as [x, y] in the plane; they meet half-way", max_length=100),
        ]
        | None
    ) = None
    speed_change: (
        Annotated[float, chance("with velocities: each step varies by up to this share; 0.2")]
        | None
    ) = None
    acceleration: (
        Annotated[float, doc("with velocities: m/s² at most, constant for each target; 0", ge=0)]
        | None
    ) = None
    count: (
        Annotated[int, doc("how many wander, 3, or live in a home, 2", ge=0, le=MAX_TARGETS)] | None
    ) = None
    pets: (
        Annotated[int, doc("motion: animals, which are not in the truth; 0", ge=0, le=20)] | None
    ) = None
    outings: (
        Annotated[float, doc("motion: times a day that each person goes out; 2", ge=0)] | None
    ) = None
    speed_sd: (
        Annotated[float, doc("with count: m/s on each axis; half a range a step", ge=0)] | None
    ) = None
    acceleration_variance: (
        Annotated[float, doc("with count: (m/s²)², a twentieth of speed_sd a step", ge=0)] | None
    ) = None

    def __post_init__(self) -> None:
        ways = (
            ("file",),
            ("velocities", "speed_change", "acceleration"),
            ("count", "speed_sd", "acceleration_variance", "pets", "outings"),
        )
        given = [[key for key in way if getattr(self, key) is not None] for way in ways]
        used = [keys[0] for keys in given if keys]
        if len(used) > 1:
            raise InputError(f"{used[0]} and {used[1]} describe different motions; give only one")
        if given[1] and self.velocities is None:
            raise InputError(f"{given[1][0]} needs velocities")


class Meeting:
    """Targets that start apart, meet half-way through the run, and part again."""

    def __init__(
        self, targets: BinaryTargets, area: Area, scale: float, end: float, step: float, seed: int
    ) -> None:
        spans = np.array([area.x, area.y] if area.y else [area.x])
        velocities = targets.velocities or ()
        if any(np.size(velocity) != len(spans) for velocity in velocities):
            form = "[x, y] pairs, as the area is a plane" if area.y else "numbers on a line"
            raise InputError(f"targets.velocities: must be {form}")
        self._velocities = np.array(velocities, dtype=float).reshape(-1, len(spans))
        self._change, self._push = targets.speed_change or 0.0, targets.acceleration or 0.0
        self._spans, self._scale, self._step, self._seed = spans, scale, step, seed
        self._instants = steps_between(0.0, end, step)

    def crowds(self) -> Iterator[Crowd]:
        """The targets within a range of the area."""
        draw, origins = self._best_draw()
        low, high = self._spans[:, 0] - self._scale, self._spans[:, 1] + self._scale
        for instant, moved in zip(self._instants, self._walk(draw), strict=False):
            places = origins + moved
            inside = np.flatnonzero(((low <= places) & (places <= high)).all(axis=1))
            points = np.zeros((len(inside), 2))
            points[:, : len(low)] = places[inside]
            yield Crowd(step_time(instant, self._step), [str(n + 1) for n in inside], points)

    def _best_draw(self) -> tuple[int, np.ndarray]:
        """The first draw with the targets well apart at both ends, or else the nearest to that."""
        count, best = len(self._instants), (-1.0, 0, self._velocities)
        for draw in range(_DRAWS):
            walk = self._walk(draw)
            halfway = next(itertools.islice(walk, count // 2, None))
            rest = count - count // 2 - 2
            last = next(itertools.islice(walk, rest, None)) if rest >= 0 else halfway
            offsets = generator(self._seed, "meeting", draw).uniform(-1, 1, halfway.shape)
            origins = self._spans.mean(axis=1) + _MEETING * self._scale * offsets - halfway
            gap = min(pdist(places).min(initial=np.inf) for places in (origins, origins + last))
            best = max(best, (gap, draw, origins), key=lambda candidate: candidate[0])
            if gap > _APART * self._scale:
                break
        return best[1:]

    def _walk(self, draw: int) -> Iterator[np.ndarray]:
        """How far each target has moved by each instant. It has its stated velocity half-way."""
        chance = generator(self._seed, "targets", draw)
        shape = self._velocities.shape
        pushes = chance.uniform(-self._push, self._push, shape)
        moved = np.zeros(shape)
        for instant in itertools.count():
            yield moved
            since_half = (instant + 0.5 - len(self._instants) // 2) * self._step
            factors = chance.uniform(1 - self._change, 1 + self._change, (shape[0], 1))
            moved = moved + (self._velocities + pushes * since_half) * factors * self._step
