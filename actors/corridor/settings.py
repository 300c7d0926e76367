"""The `[tracker]` table of a corridor scenario."""

from typing import Annotated, Literal

import msgspec

from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, doc

_ONLY_FOR = {
    "look_ahead": ("online",),
    "cost": ("sorted",),
    "pruning": ("sorted",),
    "hypotheses": ("sorted",),
    "model": ("offline",),
    "speed_change": ("online", "offline"),
    "miss": ("online", "offline"),
    "false": ("online", "offline"),
    "entries": ("online", "offline"),
}


class CorridorTracker(Settings, frozen=True):
    """How crossings are given to tracks."""

    method: (
        Annotated[
            Literal["sorted", "online", "offline"],
            doc("by default `online` for `run` and `offline` for `track`"),
        ]
        | None
    ) = None
    central: Annotated[
        bool, doc("relay each reading at once to the coordinator, and track there")
    ] = False
    delay: (
        Annotated[
            float,
            doc(
                "s within which a sensor settles a crossing, or for `offline` sends it on; "
                "by default the time to pass three gaps at 0.5 m/s",
                ge=0,
                le=1e6,
            ),
        ]
        | None
    ) = None
    entries: Annotated[
        Literal["anywhere", "ends"],
        doc("where targets come in; `ends` if there is no side door or slip road"),
    ] = "anywhere"
    look_ahead: Annotated[
        Literal["never", "entries", "doubts"],
        doc(
            "`online`: ask the neighbours what they saw never, for targets that have no speed "
            "yet, or for every close call as well"
        ),
    ] = "doubts"
    cost: Annotated[
        Literal["squared", "absolute"], doc("`sorted`: the cost of an error in arrival time")
    ] = "squared"
    pruning: Annotated[
        float,
        doc("`sorted`: drop hypotheses that cost over 1 + this / entries times the least", ge=0),
    ] = 1000.0
    hypotheses: Annotated[int, doc("`sorted`: the most hypotheses kept", ge=1, le=4096)] = 16
    model: Annotated[
        Literal["learned", "hypotheses", "constant-speed", "realistic"],
        doc(
            "`offline`: ours; the paper's single list of hypotheses, which takes the settings of "
            "`sorted`; or one of its two offline models, solved exactly for a small log"
        ),
    ] = "learned"
    speed_change: (
        Annotated[
            float,
            doc("as `targets.speed_change`; learned from the readings unless set", gt=0, lt=1),
        ]
        | None
    ) = None
    miss: (
        Annotated[float, doc("chance that a crossing goes unseen; learned unless set", ge=0, lt=1)]
        | None
    ) = None
    false: (
        Annotated[float, doc("false triggers for each crossing; learned unless set", ge=0, le=10)]
        | None
    ) = None

    def check_relevance(self) -> None:
        """Refuses a setting that the method would ignore."""
        for field in msgspec.structs.fields(self):
            methods = _ONLY_FOR.get(field.name)
            if not methods or getattr(self, field.name) == field.default:
                continue
            if self.model == "hypotheses" and methods == ("sorted",):
                continue
            if self.method not in methods:
                raise InputError(
                    f"tracker.{field.name} applies to {' and '.join(methods)}, not to {self.method}"
                )
            if self.model != "learned" and field.name != "model":
                raise InputError(f"tracker.{field.name} does not apply to the {self.model} model")
