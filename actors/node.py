"""What a protocol is made of: nodes, and the context through which they act."""

import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from onehop.actors.timing import Timing
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.tables import Table


class Outcome(Enum):
    """How the MAC fared with an addressed message."""

    ACKNOWLEDGED = 0
    UNANSWERED = 1  # it may have arrived all the same
    BUSY = 2  # the channel was never clear, or the queue was full


class Context(typing.Protocol):
    """A node's only way to the outside. It is valid for one call and must not be kept."""

    now: float
    """The node's own clock, which a fault can set wrong."""

    @property
    def position(self) -> tuple[float, float]: ...

    @property
    def timing(self) -> Timing:
        """What the radio is like. `timing.hop` is how long one hop may take."""

    @property
    def link_quality(self) -> float:
        """In `on_message`: the share of frames that a signal of this strength gets across."""

    def send(self, to: int, message: Message) -> None:
        """Transmits once to one address; it arrives only if that node is in range."""

    def broadcast(self, message: Message) -> None:
        """Transmits once to every node in range."""

    def send_confirmed(
        self, to: int, message: Message, method: Callable[..., None], *args: Any
    ) -> None:
        """As `send`, and then calls `method(ctx, outcome, *args)`. Only if `timing.confirms`."""

    def listen(self, on: bool) -> None:
        """Switches the receiver off, or on again. A node that is not listening can still send."""

    def ignore(self, *types: type) -> None:
        """Spares the node `on_message` for broadcasts of these types, until the next such call.

        They are still received, counted and paid for; this only makes a large run quicker. Like
        `listen`, it does not affect messages that arrive in the same instant as the present one.
        """

    def after(self, delay: float, method: Callable[..., None], *args: Any) -> int:
        """Calls `method(ctx, *args)` after `delay` seconds, and returns a handle for `cancel`.

        `method` is a bound method, never a lambda, so that it can be checkpointed. At one instant
        a node gets its readings first, then its messages, then its timers.
        """

    def cancel(self, timer: int) -> None:
        """Stops a timer; harmless if it has already fired."""

    def neighbours(self) -> Sequence[Site]:
        """The sites in radio range as surveyed at deployment, dead or alive, by address.

        The base station has the whole survey. Moving nodes have none.
        """

    def serial(self) -> int:
        """A counter that survives a reboot, for ids that must never repeat."""

    def random(self) -> float:
        """The node's next draw from [0, 1), set by the seed and the node's address."""

    def move_to(self, x: float, y: float, speed: float) -> None:
        """Drives straight to a point and stops there. Only in a mobile network."""

    def spend(self, joules: float) -> None:
        """Draws energy from the battery for something other than the radio."""

    def report(self, table: Table, *row: Any) -> None:
        """Gives the observer a row. Reports cost nothing, and no node can read them."""

    def count(self, name: str, amount: int = 1) -> None:
        """Adds to a counter in summary.json and the metrics."""

    def gauge(self, name: str, value: int) -> None:
        """Sets this node's share of a live total, such as `tracks`."""


class Node:
    """A state machine with no I/O. A reboot replaces it with a new one.

    For runs to repeat, its state must pickle, and it must never iterate over a set.
    """

    def __init__(self, site: Site) -> None:
        self.site = site

    def on_start(self, ctx: Context) -> None:
        """The node has been switched on."""

    def on_reading(self, ctx: Context, reading: Any) -> None:
        """Its sensor has something to say."""

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        """A neighbour's message has arrived."""

    def on_finish(self, ctx: Context) -> None:
        """The run is over: the last chance to report."""


@dataclass(frozen=True)
class Protocol:
    """The software of a network. Use `functools.partial` to give its nodes their settings."""

    node: Callable[[Site], Node]
    messages: Sequence[type] = ()
    tables: Sequence[Table] = ()
    base: Callable[[Site], Node] | None = None
    """The base station's node, if the method has one."""
    base_is_neighbour: bool = True
    """Whether `ctx.neighbours()` lists the base station, where it is in range."""
