"""A scenario's settings as learning fills them in. What the user gave is never replaced."""

import math
from typing import Any

from msgspec.structs import asdict, replace

from onehop.algorithms.field.learning.sample import rounded
from onehop.kinds.field.instruments import Instruments
from onehop.kinds.field.settings import LAW, NOISES, with_law, with_noise
from onehop.kinds.field.sources import FieldScenario, Stage

_BOUNDS = {
    "speed_sd": (1e-9, 1e6),
    "acceleration_variance": (1e-24, 1e12),
    "manoeuvre_variance": (1e-23, 1e15),
    "path_loss_exponent": (0.1, 10.0),
    **dict.fromkeys(NOISES, (1e-6, math.inf)),
}


class Learned:
    def __init__(self, stage: Stage) -> None:
        self._stage, self._given = stage, stage.scenario
        self.scenario, self.instruments = stage.scenario, stage.instruments
        self.values: dict[str, Any] = {}
        """By scenario key."""
        self.guessed: dict[str, str] = {}
        """What the readings were too few to tell, and the keys to set instead."""
        self.misfit = 1.0
        """How many times as widely the readings scatter as their stated noise."""

    def set(self, table: str, **values: Any) -> None:
        """Takes the values whose keys the user left unset."""
        given, now = (_table(scenario, table) for scenario in (self._given, self.scenario))
        values = {
            name: _storable(name, value) if isinstance(value, float) else value
            for name, value in values.items()
            if getattr(given, name) is None
        }
        self.values |= {f"{table}.{name}": value for name, value in values.items()}
        self.values = {key: value for key, value in self.values.items() if value is not None}
        now = replace(now, **values)
        if table == "tracker.model":
            table, now = "tracker", replace(self.scenario.tracker, model=now)
        self.scenario = replace(self.scenario, **{table: now})
        if table == "sensors":
            sensors, stage = asdict(now), self._stage
            law, noise = ({n: sensors[n] for n in names if sensors[n]} for names in (LAW, NOISES))
            layout = with_noise(with_law(stage.instruments.layout, stage.heard, law), noise)
            self.instruments = Instruments(layout, stage.instruments.poses)

    def notable(self) -> dict[str, Any]:
        """The values worth telling. A finer point of the model at zero is the same as unset."""
        values = self.values.items()
        return {key: value for key, value in values if value or ".model." not in key}

    def guess(self, what: str, guessed: bool, keys: str) -> None:
        self.guessed.pop(what, None)
        if guessed:
            self.guessed[what] = keys


def _storable(name: str, value: float) -> float:
    """Within what the setting accepts, however odd the log. A period must stay on its grid."""
    low, high = _BOUNDS.get(name, (-math.inf, math.inf))
    return value if name in ("period", "target_height") else rounded(min(max(value, low), high))


def _table(scenario: FieldScenario, name: str) -> Any:
    return scenario.tracker.model if name == "tracker.model" else getattr(scenario, name)
