"""Source routing: it carries reports up and waypoints down while the robots move.

The base station orders every move, so it knows who neighbours whom, and it writes the route into
each waypoint along with the route for the answer. A robot that has no such route, or whose route
has broken, falls back on the `Router`, which finds a way by asking around.
"""

from collections import deque
from collections.abc import Callable

from onehop.actors.link import Link, Recent
from onehop.actors.node import Context
from onehop.actors.routing import Router
from onehop.actors.timing import Timing
from onehop.protocols.codec import Message
from onehop.protocols.deployment import BASE
from onehop.protocols.pursuit import Addresses, Routed, Undelivered, Waypoint
from onehop.protocols.transport import Ack, Parcel, Relay

_MOST_QUEUED = 256  # at a robot; the base station has room for a whole step's waypoints
_HELD_EVERY = 8  # messages, of a robot that is out of touch


class SourceRouter:
    """One node's part in this. `direct` says that the radio spans the whole area."""

    def __init__(
        self,
        address: int,
        timing: Timing,
        direct: bool,
        on_undelivered: Callable[[Context, Undelivered], None] | None = None,
        room: int = _MOST_QUEUED,
    ) -> None:
        self._address, self._direct, self._room = address, direct, room
        self._on_undelivered = on_undelivered or self.send_up
        self._fallback = Router(address, timing)
        self._link = Link(timing.timeout, on_failure=self._hop_failed)
        self._visits = Recent(_MOST_QUEUED)
        self._queue: deque[tuple[Addresses, Message]] = deque()
        self._uplink: Addresses = (BASE,) if direct else ()
        self._asked_around = 0  # messages given to the router since the last sign of a route

    @property
    def out_of_touch(self) -> bool:
        return self._asked_around > 0 and self._fallback.hops is None

    def start(self, ctx: Context) -> None:
        if not self._direct:
            self._fallback.start(ctx)

    def use_uplink(self, path: Addresses) -> None:
        self._uplink, self._asked_around = (*path, BASE), 0

    def forget_uplink(self) -> None:
        self._uplink = (BASE,) if self._direct else ()

    def send_up(self, ctx: Context, message: Message) -> None:
        if self._uplink:
            self.send(ctx, self._uplink, message)
        else:
            self._ask_around(ctx, message)

    def send(self, ctx: Context, path: Addresses, message: Message) -> None:
        if len(self._queue) == self._room:
            self._queue.popleft()
            ctx.count("relay_overflows")
        self._queue.append((path, message))
        self._flush(ctx)

    def receive(self, ctx: Context, sender: int, message: Message) -> Message | None:
        """The message if it is for this node."""
        if type(message) is Ack:
            self._link.receive(ctx, sender, message)
        self._flush(ctx)
        if type(message) is Parcel and self._circling(message.body):
            if not ctx.timing.confirms:
                ctx.send(sender, Ack(message.serial))
            ctx.count("looped_reports")
            return None
        match self._fallback.receive(ctx, sender, message):
            case _, Routed(path, body):
                self.send(ctx, path, body)
            case _, body:
                return body
        return None

    def _circling(self, relay: Message) -> bool:
        """Robots that are cut off may take each other for the way out. One return is allowed."""
        if type(relay) is not Relay or self._address == BASE:
            return False
        return not any(self._visits.is_new((relay.origin, relay.serial, n)) for n in range(2))

    def _flush(self, ctx: Context) -> None:
        while self._queue and self._link.room:
            path, message = self._queue.popleft()
            self._link.send(ctx, path[0], Routed(path[1:], message) if path[1:] else message)

    def _hop_failed(self, ctx: Context, to: int, message: Message) -> None:
        path, body = message if type(message) is Routed else ((), message)
        if type(body) is Waypoint:
            self._on_undelivered(ctx, Undelivered((to, *path)[-1], self._address, to))
        else:
            if self._uplink[:1] == (to,):
                self.forget_uplink()
            self._ask_around(ctx, body)
        self._flush(ctx)

    def _ask_around(self, ctx: Context, message: Message) -> None:
        if self._fallback.hops is not None:
            self._asked_around = 0
        # Old reports are of little use; a few are enough to keep the router asking.
        if self._asked_around < _HELD_EVERY or self._asked_around % _HELD_EVERY == 0:
            self._fallback.send(ctx, message)
        else:
            ctx.count("reports_unsent")
        self._asked_around += 1
