"""What the search for a layout needs of a quick model, and the model of a sensor's death.

A *candidate* is one way to mount one sensor: a place, and a heading if it has a field of view.
Candidates are numbered from 0, and a layout is a list of their numbers. A *quick model* gives each
layout a *loss*: about 1 if it tracks nothing, and 0 if it tracks perfectly. The loss only ranks
layouts. Whether a layout meets a goal is left to the simulator.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

_EXACT_DEATHS = 2  # the worst ones; see `AnyOneDead.losses_with`


class QuickModel(ABC):
    @abstractmethod
    def loss(self, chosen: Sequence[int]) -> float: ...

    @abstractmethod
    def losses_with(self, chosen: Sequence[int]) -> np.ndarray:
        """For each candidate, the loss if it were added. Meaningless for those already chosen."""

    def losses_without(self, chosen: Sequence[int]) -> np.ndarray:
        """For each chosen sensor, the loss if it were dead."""
        return np.array([self.loss(without(chosen, dead)) for dead in chosen])


class AnyOneDead(QuickModel):
    """Ranks layouts by how they track after losing one sensor.

        loss = (worst + mean) / 2, over the layout as it is and with each sensor dead

    The worst case alone would be flat: while two sensors are equally vital, no one move helps.
    """

    def __init__(self, model: QuickModel) -> None:
        self._model = model

    def loss(self, chosen: Sequence[int]) -> float:
        cases = np.append(self._model.losses_without(chosen), self._model.loss(chosen))
        return float(cases.max() + cases.mean()) / 2

    def losses_with(self, chosen: Sequence[int]) -> np.ndarray:
        """Exact for the worst few deaths. After any other, a newcomer is taken to gain as usual."""
        model = self._model
        intact, deaths, added = (
            model.loss(chosen),
            model.losses_without(chosen),
            model.losses_with(chosen),
        )
        order = np.argsort(-deaths.round(9), kind="stable")
        # If the newcomer itself dies, the layout is as it was.
        worst, total = np.maximum(added, intact), added + intact
        for rank in order[:_EXACT_DEATHS]:
            case = model.losses_with(without(chosen, chosen[rank]))
            worst, total = np.maximum(worst, case), total + case
        if len(rest := deaths[order[_EXACT_DEATHS:]]):
            worst = np.maximum(worst, rest.max() + added - intact)
            total = total + rest.sum() + len(rest) * (added - intact)
        return (worst + total / (len(chosen) + 2)) / 2


def without(chosen: Sequence[int], *dropped: int) -> list[int]:
    return [candidate for candidate in chosen if candidate not in dropped]
