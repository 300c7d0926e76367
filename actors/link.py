"""Acknowledged, retried delivery over one hop."""

from collections.abc import Callable

from onehop.actors.node import Context
from onehop.protocols.codec import Message
from onehop.protocols.transport import Ack, Parcel

MAX_UNACKNOWLEDGED = 256
_MOST_PATIENCE = 1000  # times the usual timeout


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
    """

    def __init__(
        self,
        timeout: float,
        tries: int = 8,
        on_failure: Callable[[Context, int, Message], None] | None = None,
    ) -> None:
        self._timeout, self._tries, self._on_failure = timeout, tries, on_failure
        self._patience = timeout
        self._waiting: dict[int, tuple[int, int]] = {}  # serial -> timer, tries before this one
        self._abandoned: dict[int, float] = {}  # serial -> when it was first sent
        self._seen = Recent(MAX_UNACKNOWLEDGED)

    @property
    def room(self) -> int:
        return MAX_UNACKNOWLEDGED - len(self._waiting)

    def send(self, ctx: Context, to: int, message: Message) -> None:
        if self.room:
            self._transmit(ctx, to, Parcel(ctx.serial(), message), 0, ctx.now)
        else:
            ctx.count("link_overflows")

    def receive(self, ctx: Context, sender: int, message: Message) -> Message | None:
        """What the node should act on: None for an acknowledgement or a repeat."""
        if type(message) is Parcel:
            ctx.send(sender, Ack(message.serial))
            return message.body if self._seen.is_new((sender, message.serial)) else None
        if type(message) is Ack:
            self._acknowledged(ctx, message.serial)
            return None
        return message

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
            ctx.count("link_failures")
            if self._on_failure:
                self._on_failure(ctx, to, parcel.body)
            return
        if tried:
            ctx.count("retries")
        ctx.send(to, parcel)
        # Backing off lets later tries outlast a burst of loss.
        wait = self._patience * (1 << min(tried // 2, 4))
        timer = ctx.after(wait, self._transmit, to, parcel, tried + 1, since)
        self._waiting[parcel.serial] = (timer, tried)
