"""Sends the tracks that any node reports on to the base station, hop by hop.

The tracker's node runs unchanged inside a `DeliveringNode`. It is given a context that copies each
row of tracks.csv to a router. The router is given one that marks its messages as `Upward`.
Timers call back with the host's own context, so each is set through a method that wraps it again.
"""

from collections.abc import Callable
from typing import Any, cast

from onehop.actors.node import Context, Node
from onehop.actors.routing import Router
from onehop.protocols.codec import Message
from onehop.protocols.delivery import TrackRow, Upward
from onehop.protocols.deployment import Site
from onehop.protocols.tables import TRACKS, Table


class _View:
    def __init__(self, ctx: Context, owner: "Uplinked") -> None:
        self._ctx, self._owner = ctx, owner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ctx, name)

    def after(self, delay: float, method: Callable[..., None], *args: Any) -> int:
        return self._ctx.after(delay, self._owner.call_back, type(self), method, args)

    def send_confirmed(
        self, to: int, message: Message, method: Callable[..., None], *args: Any
    ) -> None:
        self._ctx.send_confirmed(to, message, self._owner.confirm, type(self), method, args)


class _RoutersView(_View):
    def send(self, to: int, message: Message) -> None:
        self._ctx.send(to, Upward(message))

    def broadcast(self, message: Message) -> None:
        self._ctx.broadcast(Upward(message))

    def send_confirmed(
        self, to: int, message: Message, method: Callable[..., None], *args: Any
    ) -> None:
        super().send_confirmed(to, Upward(message), method, *args)


class _TrackersView(_View):
    def report(self, table: Table, *row: Any) -> None:
        self._ctx.report(table, *row)
        if table.name == TRACKS.name:
            (time, track, x, y), site = row[:4], self._owner.site
            told = TrackRow(float(time), str(track), x - site.x, y - site.y)
            self._ctx.count("rows_to_deliver")
            self._owner.router.send(self._owner.view(self._ctx, _RoutersView), told)


class Uplinked(Node):
    """A node with a router for delivery. Subclasses take what is left of the messages."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.router = Router(site.id)

    def view(self, ctx: Context, kind: type[_View]) -> Context:
        return cast(Context, kind(ctx, self))

    def call_back(self, ctx: Context, kind: type[_View], method: Any, args: tuple) -> None:
        method(self.view(ctx, kind), *args)

    def confirm(
        self, ctx: Context, outcome: Any, kind: type[_View], method: Any, args: tuple
    ) -> None:
        method(self.view(ctx, kind), outcome, *args)

    def on_start(self, ctx: Context) -> None:
        self.router.start(self.view(ctx, _RoutersView))

    def route(self, ctx: Context, sender: int, message: Upward) -> tuple[int, Message] | None:
        return self.router.receive(self.view(ctx, _RoutersView), sender, message.body)


class DeliveringNode(Uplinked):
    def __init__(self, site: Site, tracker: Callable[[Site], Node]) -> None:
        super().__init__(site)
        self._tracker = tracker(site)

    def on_start(self, ctx: Context) -> None:
        super().on_start(ctx)
        self._tracker.on_start(self.view(ctx, _TrackersView))

    def on_reading(self, ctx: Context, reading: Any) -> None:
        self._tracker.on_reading(self.view(ctx, _TrackersView), reading)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is Upward:
            self.route(ctx, sender, message)
        else:
            self._tracker.on_message(self.view(ctx, _TrackersView), sender, message)

    def on_finish(self, ctx: Context) -> None:
        self._tracker.on_finish(self.view(ctx, _TrackersView))
