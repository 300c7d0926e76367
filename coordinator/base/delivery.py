"""The base station of a distributed tracker: it only collects the rows that reach it."""

import dataclasses
from functools import partial

from onehop.actors.delivery import DeliveringNode, Uplinked
from onehop.actors.node import Context, Protocol
from onehop.protocols.codec import Message
from onehop.protocols.delivery import DELIVERED, MESSAGES, TrackRow, Upward


class DeliveryBase(Uplinked):
    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        arrived = self.route(ctx, sender, message) if type(message) is Upward else None
        if arrived is not None and type(row := arrived[1]) is TrackRow:
            origin = ctx.neighbours()[arrived[0]]
            place = (origin.x + row.dx, origin.y + row.dy)
            ctx.count("rows_delivered")
            ctx.report(DELIVERED, row.time, row.track, *place, origin.id, ctx.now - row.time)


def delivering(protocol: Protocol) -> Protocol:
    return dataclasses.replace(
        protocol,
        node=partial(DeliveringNode, tracker=protocol.node),
        messages=(*protocol.messages, *MESSAGES),
        tables=(*protocol.tables, DELIVERED),
        base=DeliveryBase,
        base_is_neighbour=False,
    )
