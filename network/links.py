"""Grey links: the chance that a frame crosses from one node to another.

With shadowing, a link's level in dB, above the level at which half the frames arrive, is

    margin + 10 exponent log10(range / distance) + shadowing N(pair) + asymmetry N(direction)

where each N is a standard normal draw that is fixed for the run (Zuniga and Krishnamachari,
"Analyzing the transitional region in low power wireless links"). Fading moves each frame's level
about that, so the chance of delivery is an S-shaped function of it.

The functions take numbers or arrays alike, and the compiled air uses them for moving nodes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from onehop.algorithms.keyed import key
from onehop.network.description import Measured, Network
from onehop.network.settings import RadioSettings
from onehop.network.topology import Topology

FAINTEST = 0.02  # a pair with a lower chance of delivery has no link, and does not interfere
_WIDEST = 2.5  # standard deviations; shadowing is cut off there, so that links have a longest
_LOGISTIC = 1.702  # makes the logistic curve follow the normal distribution's
_WORD = 0xFFFFFFFF


class PathLoss(NamedTuple):
    key: int
    range: float
    exponent: float
    margin: float
    shadowing: float
    asymmetry: float
    fading: float

    @classmethod
    def of(cls, radio: RadioSettings, seed: int) -> "PathLoss":
        links = radio.links
        shape = (links.exponent, links.margin, links.shadowing, links.asymmetry, links.fading)
        return cls(key(seed, "shadowing") & _WORD, float(radio.range or 0), *map(float, shape))

    def longest(self) -> float:
        """The distance beyond which no pair has a link."""
        faintest = self.fading / _LOGISTIC * math.log(FAINTEST / (1 - FAINTEST))
        luckiest = _WIDEST * math.hypot(self.shadowing, self.asymmetry)
        return self.range * 10 ** ((self.margin + luckiest - faintest) / (10 * self.exponent))


class Row(NamedTuple):
    """One sender's links. The level of a perfect link is infinite."""

    receivers: np.ndarray
    deliveries: np.ndarray
    levels: np.ndarray


class Links:
    """Who hears whom, by whichever model the scenario has."""

    def __init__(self, network: Network) -> None:
        self._measured, self._mobile = network.measured, network.mobile
        self._rows: Measured = {}
        self._shadowed = network.radio.links.model == "shadowing"
        self._model = PathLoss.of(network.radio, network.seed)
        self.longest = self._model.longest() if self._shadowed else network.reach
        self._topology = Topology(network, self.longest)

    def of(self, sender: int) -> Row:
        """In a network that stands still."""
        if self._measured is not None:
            row = self._measured.get(sender, {})
            deliveries = np.array(list(row.values()), float)
            with np.errstate(divide="ignore"):
                odds = np.log(deliveries) - np.log1p(-deliveries)
            return Row(np.array(list(row), int), deliveries, self._model.fading / _LOGISTIC * odds)
        near, distances = self._topology.around(sender)
        if not self._shadowed:
            return Row(near, np.ones(len(near)), np.full(len(near), np.inf))
        levels = level_db(self._model, sender, near, distances)
        deliveries = delivery_at(self._model, levels)
        heard = deliveries >= FAINTEST
        return Row(near[heard], deliveries[heard], levels[heard])

    def heard_by(self, receiver: int) -> list[int]:
        """The senders that have a grey link to a node that stands still."""
        if self._measured is not None:
            return [sender for sender, row in self._measured.items() if receiver in row]
        near, distances = self._topology.around(receiver)
        levels = level_db(self._model, near, receiver, distances)
        return near[delivery_at(self._model, levels) >= FAINTEST].tolist()

    def delivery(self, sender: int, receiver: int, distance: float) -> float:
        """Over a grey link; 0 if there is none."""
        if not self._mobile:
            if sender not in self._rows:
                receivers, deliveries, _ = self.of(sender)
                self._rows[sender] = dict(zip(receivers.tolist(), deliveries.tolist(), strict=True))
            return self._rows[sender].get(receiver, 0.0)
        chance = float(delivery_at(self._model, level_db(self._model, sender, receiver, distance)))
        return chance if chance >= FAINTEST else 0.0


def level_db(model: PathLoss, sender: Any, receiver: Any, distance: Any) -> Any:
    pair = normal(model.key, np.minimum(sender, receiver), np.maximum(sender, receiver))
    luck = model.shadowing * pair + model.asymmetry * normal(model.key + 1, sender, receiver)
    widest = _WIDEST * np.hypot(model.shadowing, model.asymmetry)
    gain = 10 * model.exponent * np.log10(model.range / np.maximum(distance, 1e-3 * model.range))
    return model.margin + gain + np.minimum(np.maximum(luck, -widest), widest)


def delivery_at(model: PathLoss, level: Any) -> Any:
    return 0.5 + 0.5 * np.tanh(0.5 * _LOGISTIC * level / model.fading)


def normal(state: int, first: Any, second: Any) -> Any:
    """A standard normal draw for two addresses, by Box and Muller's method."""
    one = scramble(scramble(scramble(state) + first + 1) + second + 1)
    other = scramble(one + 1)
    return np.sqrt(-2 * np.log((one + 0.5) / 2.0**32)) * np.cos(2 * np.pi * other / 2.0**32)


def scramble(word: Any) -> Any:
    """A 32-bit hash whose products fit 63 bits, so that Python, numpy and numba agree on it."""
    word = word & _WORD
    word = ((word ^ (word >> 16)) * 0x21F0AAAD) & _WORD
    word = ((word ^ (word >> 15)) * 0x735A2D97) & _WORD
    return word ^ (word >> 15)
