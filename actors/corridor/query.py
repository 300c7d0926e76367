"""Asking the neighbours what they have seen since a crossing that is to be settled.

The asker is IDLE or ASKING. It broadcasts a `CrossingQuery` that names the sensors it wants, and
each sends a `CrossingReply`. Neither is acknowledged: the query is repeated for those that have not
replied, `ROUNDS` times in all. The asker then goes on with the replies that it has.
"""

from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import NamedTuple

from onehop.actors.corridor.state import SLACK, Adjacent
from onehop.actors.node import Context
from onehop.protocols.corridor import CrossingQuery, CrossingReply

ROUNDS = 4


class QueryState(Enum):
    IDLE = auto()
    ASKING = auto()


class NeighbourView(NamedTuple):
    """A neighbour's `CrossingReply`, on this sensor's clock."""

    crossings: list[float]
    until: float
    directions: tuple[int, ...]
    times: list[float]
    paces: tuple[int, ...]
    learned: tuple[int, ...]


class NeighbourQuery:
    """Calls `on_done(ctx)` whenever it returns to IDLE."""

    def __init__(self, timeout: float, on_done: Callable[[Context], None]) -> None:
        self._timeout, self._on_done = timeout, on_done
        self.views: dict[int, NeighbourView | None] = {}  # None if the neighbour did not reply
        self.unanswered: list[int] = []
        self._asked_at: dict[int, float] = {}
        self._timer = 0

    @property
    def state(self) -> QueryState:
        return QueryState.ASKING if self.unanswered else QueryState.IDLE

    def is_current(self, ctx: Context, neighbours: Iterable[Adjacent]) -> bool:
        """Whether `views` is as good as it will get for these. If not, it asks them."""
        for address, _ in neighbours:
            asked = self._asked_at.get(address)
            if asked is None or abs(ctx.now - asked) > ROUNDS * self._timeout + SLACK:
                self._asked_at[address], self.views[address] = ctx.now, None
                self.unanswered.append(address)
        if self.state is QueryState.ASKING:
            ctx.count("look_aheads")
            self._ask(ctx, ROUNDS)
        return self.state is QueryState.IDLE

    def take(self, ctx: Context, sender: int, reply: CrossingReply, sent: float) -> None:
        """A reply, which was `sent` at that time by this sensor's clock."""
        if sender not in self.unanswered:
            return
        self.views[sender] = NeighbourView(
            crossings=[sent - age for age in reply.crossings],
            until=sent - (reply.until or 0.0),
            directions=reply.directions,
            times=[sent - age for age in reply.times],
            paces=reply.paces,
            learned=reply.learned,
        )
        self.unanswered.remove(sender)
        if not self.unanswered:
            ctx.cancel(self._timer)
            self._on_done(ctx)

    def _ask(self, ctx: Context, rounds: int) -> None:
        if rounds:
            ctx.broadcast(CrossingQuery(tuple(self.unanswered)))
            self._timer = ctx.after(self._timeout, self._ask, rounds - 1)
        else:
            self.unanswered = []
            self._on_done(ctx)
