"""Acknowledged, retried delivery over one hop.

Each message travels in a `Parcel` with a serial number, by which the receiver drops repeats.
How it is acknowledged depends on the radio:

- Where the MAC acknowledges frames, a link relies on that. It has one parcel at a time on its way
  to each neighbour, and queues the rest. It tries again only once the MAC has given up, after a
  random wait that doubles. So a crowded channel slows its senders down.
- Otherwise the receiver answers each parcel with an `Ack`, and a timer brings the next try.
"""

from collections import deque
from collections.abc import Callable

from onehop.actors.node import Context, Outcome
from onehop.actors.timing import Timing
from onehop.protocols.codec import Message
from onehop.protocols.transport import Ack, Parcel

MAX_UNACKNOWLEDGED = 256
_MOST_PATIENCE = 1000  # times the usual timeout
_MOST_DOUBLINGS = 3  # of the wait after the MAC has given up
_BUSY_TRY = 0.5  # a busy channel says little about the neighbour, so it counts as half a try
_UNKNOWN = Timing(0.0)


def timing_of(ctx: Context) -> Timing:
    """A stand-in for the context, as in a user's test, need not have one."""
    return getattr(ctx, "timing", _UNKNOWN)


class Recent:
    """Remembers the last few keys, to tell a repeat from news in bounded memory."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._keys: dict[object, None] = {}

    def is_new(self, key: object) -> bool:
        if key in self._keys:
            return False
        self._keys[key] = None
        if len(self._keys) > self._size:
            del self._keys[next(iter(self._keys))]
        return True


class Link:
    """Sends each message until it is acknowledged, and hides repeats from the receiver.

    After `tries` it calls `on_failure(ctx, to, message)`. The message may have arrived all the
    same, if only the acknowledgements were lost. One that comes after that shows that the radio
    has become slow, and the link then waits longer; or each slow hop would multiply the traffic.

    Without a `timeout` it takes the radio's. On a shared channel it never waits less than that.
    There, messages queue, and it drops those that have `expired` by the time of their turn.
    """

    def __init__(
        self,
        timeout: float = 0.0,
        tries: int = 8,
        on_failure: Callable[[Context, int, Message], None] | None = None,
        expired: Callable[[Context, Message], bool] | None = None,
    ) -> None:
        self._expired = expired
        self._timeout, self._tries, self._on_failure = timeout, tries, on_failure
        self._patience = timeout
        self._waiting: dict[int, tuple[int, int]] = {}  # serial -> timer, tries before this one
        self._abandoned: dict[int, float] = {}  # serial -> when it was first sent
        self._queues: dict[int, deque[Parcel]] = {}  # by neighbour; the first is with the MAC
        self._seen = Recent(MAX_UNACKNOWLEDGED)

    @property
    def room(self) -> int:
        return MAX_UNACKNOWLEDGED - len(self._waiting) - sum(map(len, self._queues.values()))

    def send(self, ctx: Context, to: int, message: Message) -> None:
        timing = timing_of(ctx)
        if not self.room:
            ctx.count("link_overflows")
        elif timing.confirms:
            queue = self._queues.setdefault(to, deque())
            queue.append(Parcel(ctx.serial(), message))
            if len(queue) == 1:
                self._hand_over(ctx, to, 0.0)
        else:
            if (timing.shared or not self._timeout) and self._timeout < timing.timeout:
                self._timeout = self._patience = timing.timeout
            self._transmit(ctx, to, Parcel(ctx.serial(), message), 0, ctx.now)

    def receive(self, ctx: Context, sender: int, message: Message) -> Message | None:
        """What the node should act on: None for an acknowledgement or a repeat."""
        if type(message) is Parcel:
            if not timing_of(ctx).confirms:
                ctx.send(sender, Ack(message.serial))
            return message.body if self._seen.is_new((sender, message.serial)) else None
        if type(message) is Ack:
            self._acknowledged(ctx, message.serial)
            return None
        return message

    def _hand_over(self, ctx: Context, to: int, tried: float) -> None:
        ctx.send_confirmed(to, self._queues[to][0], self._hear_outcome, to, tried)

    def _hear_outcome(self, ctx: Context, outcome: Outcome, to: int, tried: float) -> None:
        failed = outcome is not Outcome.ACKNOWLEDGED
        tries = tried + (_BUSY_TRY if outcome is Outcome.BUSY else 1)
        queue = self._queues[to]
        if failed and self._expired and self._expired(ctx, queue[0].body):
            ctx.count("messages_expired")
            failed = False
        if failed and tries < self._tries:
            ctx.count("retries")
            longest = ctx.timing.hop * 2 ** min(int(tries), _MOST_DOUBLINGS)
            ctx.after(longest * ctx.random(), self._hand_over, to, tries)
            return
        parcel = queue.popleft()
        while queue and self._expired and self._expired(ctx, queue[0].body):
            ctx.count("messages_expired")
            queue.popleft()
        if queue:  # after a failure the neighbour is probably dead, so the rest get one try each
            self._hand_over(ctx, to, self._tries - _BUSY_TRY if failed else 0.0)
        else:
            del self._queues[to]
        if failed:
            self._give_up(ctx, to, parcel)

    def _give_up(self, ctx: Context, to: int, parcel: Parcel) -> None:
        ctx.count("link_failures")
        if self._on_failure:
            self._on_failure(ctx, to, parcel.body)

    def _acknowledged(self, ctx: Context, serial: int) -> None:
        if serial in self._waiting:
            timer, tried = self._waiting.pop(serial)
            ctx.cancel(timer)
            if not tried:
                self._patience = max(self._timeout, 0.8 * self._patience)
        elif serial in self._abandoned:
            round_trip = ctx.now - self._abandoned.pop(serial)
            self._patience = max(self._patience, min(round_trip, _MOST_PATIENCE * self._timeout))

    def _transmit(self, ctx: Context, to: int, parcel: Parcel, tried: int, since: float) -> None:
        if tried == self._tries:
            del self._waiting[parcel.serial]
            self._abandoned[parcel.serial] = since
            if len(self._abandoned) > MAX_UNACKNOWLEDGED:
                del self._abandoned[next(iter(self._abandoned))]
            self._give_up(ctx, to, parcel)
            return
        if tried:
            ctx.count("retries")
        ctx.send(to, parcel)
        # Backing off lets later tries outlast a burst of loss.
        wait = self._patience * (1 << min(tried // 2, 4))
        timer = ctx.after(wait, self._transmit, to, parcel, tried + 1, since)
        self._waiting[parcel.serial] = (timer, tried)
