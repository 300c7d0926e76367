"""The ways in which real hardware falls short of its data sheet, for the simulator to imitate.

No tracker is told of these. Each draws from a stream of its own, so turning one on leaves the rest
of a run's chances as they were.
"""

import math
from typing import Annotated, Literal

import numpy as np

from onehop.algorithms.keyed import generator
from onehop.protocols.settings import Settings, chance, doc


class FlawSettings(Settings, frozen=True):
    """Flaws of simulated sensors that the tracker is not told of."""

    offset_sd: Annotated[float, doc("of each sensor's steady offset: m, or dB for rssi", ge=0)] = (
        0.0
    )
    wild: Annotated[float, chance("share of readings with up to ten times the noise")] = 0.0
    hidden: Annotated[float, chance("share of the time that a sensor's path is obstructed")] = 0.0
    detour: Annotated[float, doc("m long, or dB quiet, that it then reads on average", ge=0)] = 1.0
    occlusion: Annotated[float, chance("share of the time that no sensor sees a target")] = 0.0
    spell: Annotated[float, doc("s for which an obstruction or an occlusion lasts", gt=0)] = 3.0
    clocks: Annotated[
        Literal["shared", "sensors", "targets"], doc("who reports on a phase of its own")
    ] = "shared"
    confidence: Annotated[bool, doc("readings carry a confidence, lower for false ones")] = False


class Flaws:
    def __init__(self, settings: FlawSettings, sensors: int, seed: int) -> None:
        self._settings, self._sensors, self._seed = settings, sensors, seed
        self._offsets = settings.offset_sd * generator(seed, "offsets").normal(size=sensors)
        self._phases = generator(seed, "phases").random(sensors)

    def lags(self, node: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The share of a step by which each reading comes before its step."""
        if self._settings.clocks == "sensors":
            return self._phases[node]
        if self._settings.clocks == "targets":
            return np.array([self._phase(label) for label in labels.tolist()])
        return np.zeros(len(node))

    def visible(self, time: float, names: list[str]) -> np.ndarray:
        if not self._settings.occlusion:
            return np.ones(len(names), bool)
        draws = [self._during(time, "occlusion", name).random() for name in names]
        return np.array(draws) >= self._settings.occlusion

    def noise(self, number: int, count: int) -> np.ndarray:
        """Times the stated noise, for each of a step's readings."""
        if not self._settings.wild:
            return np.ones(count)
        wild, size = generator(self._seed, "wild", number).random((2, count))
        return np.where(wild < self._settings.wild, 1 + 9 * size, 1.0)

    def excess(self, time: float, node: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """m by which each reading is long, or dB by which it is quiet."""
        excess = self._offsets[node]
        for name in dict.fromkeys(labels.tolist()) if self._settings.hidden else ():
            draws = self._during(time, "hidden", name)
            hidden = draws.random(self._sensors) < self._settings.hidden
            detours = hidden * draws.exponential(self._settings.detour, self._sensors)
            excess = excess + np.where(labels == name, detours[node], 0.0)
        return excess

    def confidences(self, number: int, labels: np.ndarray) -> np.ndarray:
        if not self._settings.confidence:
            return np.full(len(labels), math.nan)
        real = np.array([label is not None for label in labels.tolist()], bool)
        draws = generator(self._seed, "confidence", number)
        return draws.beta(np.where(real, 5.0, 1.5), np.where(real, 1.5, 3.0)).round(4)

    def _phase(self, name: str | None) -> float:
        return generator(self._seed, "phase", name or "").random()

    def _during(self, time: float, flaw: str, name: str) -> np.random.Generator:
        """The same draws throughout one of a target's spells."""
        spell = math.floor(time / self._settings.spell + self._phase(name))
        return generator(self._seed, flaw, name, str(spell))
