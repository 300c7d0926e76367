"""The rival explanations of one track, and how they are kept few.

When a reading may or may not be a target's, the track keeps both possibilities, each with a weight,
and later readings decide. A hypothesis that took no reading is left as it was. Its weight is
discounted for the silence only when it is needed, so an unseen track costs no work.

As in any multiple hypothesis tracker, a child's weight is its parent's times the likelihood ratio
of its reading. Unlikely children are pruned, and those that nearly agree are merged into one.
"""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

from onehop.algorithms.field.misses import next_interval, scan_period
from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.motion import Bank, predicted
from onehop.algorithms.field.sensor import Observation
from onehop.algorithms.kalman import KalmanState, Symmetric, merged

_MOST = 4
_NEGLIGIBLE = 0.004  # of the best one's weight
_ALIKE = 1.0  # squared deviations between two that are merged
_WORTH = itemgetter(0)


class FieldHypothesis(NamedTuple):
    weight: float
    time: float  # of its last reading, on the track's own clock
    interval: float  # s between the target's reports; 0 if unknown
    bank: Bank
    state: KalmanState  # the mixture of the bank
    used: Sequence[Observation] = ()
    information: Symmetric = (0.0, 0.0, 0.0)  # of the readings `used`

    def modes_at(self, time: float, model: FieldModel) -> Bank:
        return predicted(
            self.bank, self.state, time - self.time, scan_period(self.interval, model), model
        )

    def state_at(self, time: float, model: FieldModel) -> KalmanState:
        return self.state if time == self.time else merged(self.modes_at(time, model))

    def child(
        self,
        weight: float,
        time: float,
        bank: Bank,
        used: Sequence[Observation],
        information: Symmetric,
        model: FieldModel,
    ) -> "FieldHypothesis":
        interval = next_interval(self.interval, time - self.time, model)
        return FieldHypothesis(weight, time, interval, bank, merged(bank), used, information)


def reduced(weighed: list[tuple[float, FieldHypothesis]]) -> list[tuple[float, FieldHypothesis]]:
    """The few that matter, best first. Each comes with its weight, discounted for silence."""
    if len(weighed) == 1:
        return weighed
    weighed.sort(key=_WORTH, reverse=True)
    kept, least = weighed[:1], _NEGLIGIBLE * _WORTH(weighed[0])
    for worth, one in weighed[1:]:
        if worth <= least:
            break
        for place, (other_worth, other) in enumerate(kept):
            if other.time == one.time and apart(other.state, one.state) < _ALIKE:
                kept[place] = other_worth + worth, _joined(other, one)
                break
        else:
            if len(kept) < _MOST:
                kept.append((worth, one))
    return sorted(kept, key=_WORTH, reverse=True)


def apart(a: KalmanState, b: KalmanState) -> float:
    """Squared deviations between two states, in position and in velocity."""
    dx, dy, xx, xy, yy = a.x - b.x, a.y - b.y, a.xx + b.xx, a.xy + b.xy, a.yy + b.yy
    position = (yy * dx * dx - 2 * xy * dx * dy + xx * dy * dy) / max(xx * yy - xy * xy, 1e-300)
    velocity = (a.u - b.u) ** 2 + (a.v - b.v) ** 2
    return position + 2 * velocity / (a.uu + a.vv + b.uu + b.vv + 1e-300)


def _joined(major: FieldHypothesis, minor: FieldHypothesis) -> FieldHypothesis:
    weight = major.weight + minor.weight
    bank = []
    for (p, one), (q, other) in zip(major.bank, minor.bank, strict=True):
        p, q = p * major.weight / weight, q * minor.weight / weight
        bank.append((p + q, merged([(p, one), (q, other)]) if q > 1e-12 else one))
    return major._replace(weight=weight, bank=bank, state=merged(bank))
