"""Goals such as `gospa<=0.3`, and how far a measured value is from meeting one."""

import math
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from onehop.kinds.designer import EITHER, HIGH, LOW
from onehop.protocols.errors import InputError, suggest

COUNT, LIFETIME = "sensors", "lifetime_days"
SHARED_CHANNEL_COSTS = {
    LIFETIME: HIGH,  # of the first sensor to die
    "lifetime_first_days": HIGH,
    "lifetime_median_days": HIGH,
    "latency_mean_s": LOW,
    "latency_p95_s": LOW,
    "access_failures": LOW,
    "transmit_s": LOW,
}
COSTS = {
    **dict.fromkeys(("messages", "frames", "bytes", "dropped", "energy_j"), LOW),
    "busiest_airtime_share": LOW,
    **SHARED_CHANNEL_COSTS,
    COUNT: LOW,
}

_OPERATORS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_FORM = re.compile(r"\s*(?:accuracy\.|radio\.)?(\w+)\s*(<=|>=|<|>)\s*([^\s%]+)\s*(%?)\s*")


@dataclass(frozen=True)
class Goal:
    measure: str
    operator: str
    bound: float

    def __str__(self) -> str:
        return f"{self.measure}{self.operator}{self.bound:g}"

    @property
    def sign(self) -> int:
        """`HIGH` if the value must be above the bound, and `LOW` if below."""
        return HIGH if self.operator[0] == ">" else LOW

    @property
    def is_cost(self) -> bool:
        """Costs mostly rise with the number of sensors, and scores improve."""
        return self.measure in COSTS

    def holds(self, value: float) -> bool:
        return bool(_OPERATORS[self.operator](value, self.bound))

    def shortfall(self, value: float) -> float:
        """The logarithm of the error over the error allowed: 0 at the bound, and positive beyond.

        Errors fall roughly as a power of the number of sensors, so this is nearly straight against
        the logarithm of that number. The error of a share is what it lacks of 1.
        """
        if math.isnan(value):
            return 10.0
        share = self.sign == HIGH and not self.is_cost and max(value, self.bound) <= 1
        error, allowed = (1 - value, 1 - self.bound) if share else (value, self.bound)
        floor = 0.02 * allowed + 1e-4 * share + 1e-12
        ratio = math.log((max(error, 0.0) + floor) / (allowed + floor))
        return -ratio if self.sign == HIGH and not share else ratio


def parse_goal(text: str) -> Goal:
    found = _FORM.fullmatch(str(text).replace("≤", "<=").replace("≥", ">="))
    if not found:
        # Unquoted, the shell takes `gospa<=0.3` for a redirection and passes on only the name.
        raise InputError(
            f'--require {text}: expected a name, <= or >=, and a number, in quotes: "gospa<=0.3"'
        )
    measure, comparison, number, percent = found.groups()
    try:
        bound = float(number) / (100 if percent else 1)
    except ValueError:
        bound = math.nan
    if not 0 <= bound < math.inf:
        raise InputError(f"--require {text}: {number!r} is not a number from 0 up")
    return Goal(measure.lower(), comparison, bound)


def check_goals(goals: Sequence[Goal], scores: Mapping[str, int]) -> None:
    """`scores` are the kind's, each with its good end."""
    known = {**scores, **COSTS}
    for goal in goals:
        place = f"--require {goal}"
        if goal.measure not in known:
            advice = suggest(goal.measure, known)
            raise InputError(f"{place}: this kind has no measure {goal.measure!r}; {advice}")
        if known[goal.measure] not in (goal.sign, EITHER):
            better, wanted = ("higher", ">=") if goal.sign == LOW else ("lower", "<=")
            advice = f"did you mean {goal.measure}{wanted}{goal.bound:g}?"
            raise InputError(f"{place}: a {better} {goal.measure} is better; {advice}")
        if scores.get(goal.measure) == HIGH and not goal.holds(1.0):
            raise InputError(f"{place}: {goal.measure} is a share from 0 to 1; write 0.95 or 95%")
