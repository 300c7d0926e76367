"""Hop-by-hop routes to the base station that mend themselves: a distance-vector tree.

Every node knows its distance from the base station in hops, and forwards a `Relay` only to a
*parent*: a neighbour that is nearer than itself. Nothing is periodic, so a quiet network is silent.

A node is in one of two states:

- Routed (`hops` is a number). It sends each message to its best parent over a `Link`. A parent that
  does not answer is forgotten, and the next one is tried.
- Unrouted (`hops` is None), at first or when no parent is left. It queues its messages.

The messages, in order:

1. The base station broadcasts `Advert(0)`. A node that hears an advert takes one hop more, and
   advertises that, so the wave spreads outward once.
2. A node that loses its last parent broadcasts `Advert(None)`. That withdraws its route and asks
   for another. It then holds off while the nodes behind it withdraw too, or it might route through
   them in a loop.
3. Routed neighbours answer with their adverts, and it takes the best.

A grey link counts as several hops: as many as the tries that it is expected to need. A node judges
that from the strength of the advert, and adds to it each time that the link fails.
"""

from collections import deque
from collections.abc import Callable

from onehop.actors.link import Link, Recent, timing_of
from onehop.actors.node import Context
from onehop.actors.timing import Timing
from onehop.protocols.codec import Message
from onehop.protocols.deployment import BASE
from onehop.protocols.transport import Advert, Relay

__all__ = ["Router", "Timing"]

MAX_QUEUED = 512
MAX_PARENTS = 8
_REMEMBERED_AT_BASE = 16_384
_LONGEST_WAIT = 4.0  # s between requests for a route
_STEADY = 1.0  # s after which a route counts as having been real
_MAX_REQUESTS = 64  # without new data, so that a node cut off for good falls silent
_FAINTEST = 0.1  # links below this quality count as equally bad
_HOPS_FOR_A_FAILURE = 2


class Router:
    """One node's part in routing. Pass it `on_start` and every message; it keeps its own.

    Without a `timing` it takes the radio's. On a shared channel it never assumes a shorter hop.
    `expired` tells of a `Relay` that is no longer worth a place in a queue.
    """

    def __init__(
        self,
        address: int,
        timing: Timing | None = None,
        expired: Callable[[Context, Message], bool] | None = None,
    ) -> None:
        self._address, self._hop = address, timing.hop if timing else 0.0
        self.hops: int | None = 0 if address == BASE else None
        self._link = Link(
            timing.timeout if timing else 0.0, on_failure=self._hop_failed, expired=expired
        )
        self._offers: dict[int, int] = {}  # neighbour -> its hops, plus its link's extra ones
        self._failures: dict[int, int] = {}  # of the latest few neighbours that failed
        self._queue: deque[Relay] = deque()
        self._delivered = Recent(_REMEMBERED_AT_BASE)
        self._choosing = self._advertising = self._asking = False
        self._asked_at = self._lost_at = float("-inf")
        self._hold = 0.0
        self._requests = 0

    def start(self, ctx: Context) -> None:
        if self._address == BASE:
            ctx.broadcast(Advert(0))

    def send(self, ctx: Context, message: Message) -> None:
        """Sends a message to the base station, or holds it until there is a route."""
        self._fit_timers(ctx)
        self._requests = 0
        self._forward(ctx, Relay(self._address, ctx.serial(), 0, message))

    def receive(self, ctx: Context, sender: int, message: Message) -> tuple[int, Message] | None:
        """The origin and the message if it is for this node; None if it was the router's own."""
        self._fit_timers(ctx)
        body = self._link.receive(ctx, sender, message)
        if type(body) is Advert:
            self._hear_advert(ctx, sender, body.hops)
        elif type(body) is not Relay:
            return None if body is None else (sender, body)
        elif self._address == BASE:
            if self._delivered.is_new((body.origin, body.serial)):
                return body.origin, body.body
        else:
            if self.hops is None or self.hops >= body.hops:
                # The sender missed an advert; left uncorrected, that could make a loop.
                self._hear_advert(ctx, sender, body.hops)
                ctx.send(sender, Advert(self.hops))
            self._forward(ctx, body)
        return None

    def _fit_timers(self, ctx: Context) -> None:
        timing = timing_of(ctx)
        if timing.shared or not self._hop:
            self._hop = max(self._hop, timing.hop)

    def _extra_hops(self, ctx: Context, neighbour: int) -> int:
        quality = getattr(ctx, "link_quality", 1.0)
        if quality >= 1:
            return 0
        # A try needs the message and its acknowledgement to get across.
        tries = round(1 / max(quality, _FAINTEST) ** 2)
        return tries - 1 + _HOPS_FOR_A_FAILURE * self._failures.get(neighbour, 0)

    def _forward(self, ctx: Context, relay: Relay) -> None:
        if len(self._queue) == MAX_QUEUED:
            self._queue.popleft()
            ctx.count("relay_overflows")
        self._queue.append(relay)
        self._flush(ctx)

    def _flush(self, ctx: Context) -> None:
        if self.hops is None:
            if self._queue and not self._asking:
                self._asking = True
                ctx.after(4 * self._hop, self._ask_again, 8 * self._hop)
            return
        parent = min(self._offers, key=self._offers.__getitem__)
        while self._queue and self._link.room:
            origin, serial, _, body = self._queue.popleft()
            self._link.send(ctx, parent, Relay(origin, serial, self.hops, body))
        if self._queue and not self._asking:
            self._asking = True
            ctx.after(2.5 * self._hop, self._ask_again, 8 * self._hop)

    def _ask_again(self, ctx: Context, wait: float) -> None:
        self._asking = False
        if self.hops is not None:
            self._flush(ctx)
        elif self._queue and self._requests < _MAX_REQUESTS:
            self._requests += 1
            self._asking = True
            self._ask(ctx)
            ctx.after(wait, self._ask_again, min(2 * wait, max(_LONGEST_WAIT, wait)))

    def _ask(self, ctx: Context) -> None:
        self._asked_at = ctx.now
        ctx.broadcast(Advert(None))

    def _hear_advert(self, ctx: Context, sender: int, hops: int | None) -> None:
        if hops is not None:
            hops += self._extra_hops(ctx, sender)
        if hops is None:
            self._forget(ctx, sender)
            if self.hops is not None:
                self._advertise_soon(ctx)
            elif not self._choosing and abs(ctx.now - self._asked_at) > max(1.0, 50 * self._hop):
                self._ask(ctx)  # pass the request on, toward nodes that have a route
        elif self.hops is not None and hops >= self.hops:
            self._forget(ctx, sender)
        else:
            self._offers[sender] = hops
            if len(self._offers) > MAX_PARENTS:
                del self._offers[max(self._offers, key=self._offers.__getitem__)]
            if self.hops is None:
                self._choose_after(ctx, 0.0)
            elif hops + 1 < self.hops:
                self._choose(ctx)

    def _hop_failed(self, ctx: Context, parent: int, relay: Message) -> None:
        assert type(relay) is Relay
        if parent in self._offers:
            self._failures[parent] = self._failures.pop(parent, 0) + 1
            if len(self._failures) > MAX_PARENTS:
                del self._failures[next(iter(self._failures))]
        self._forget(ctx, parent)
        self._forward(ctx, relay)

    def _forget(self, ctx: Context, neighbour: int) -> None:
        if self._offers.pop(neighbour, None) is not None and not self._offers and self.hops:
            self.hops = None
            ctx.count("routes_lost")
            self._ask(ctx)
            # A route that is lost again at once was probably the echo of one that is gone. Waiting
            # ever longer lets withdrawals overtake such echoes, even where some are lost.
            fleeting = abs(ctx.now - self._lost_at) < self._hold + _STEADY
            self._hold = min(2 * self._hold, 256 * self._hop) if fleeting else 4 * self._hop
            self._lost_at = ctx.now
            self._choose_after(ctx, self._hold)

    def _choose_after(self, ctx: Context, delay: float) -> None:
        if not self._choosing:
            self._choosing = True
            ctx.after(delay, self._choose)

    def _choose(self, ctx: Context) -> None:
        self._choosing = False
        if self._offers:
            self.hops = hops = 1 + min(self._offers.values())
            self._offers = {node: offer for node, offer in self._offers.items() if offer < hops}
            self._advertise_soon(ctx)
        self._flush(ctx)

    def _advertise_soon(self, ctx: Context) -> None:
        if not self._advertising:
            self._advertising = True
            ctx.after(self._hop, self._advertise)

    def _advertise(self, ctx: Context) -> None:
        self._advertising = False
        if self.hops is not None:
            ctx.broadcast(Advert(self.hops))
