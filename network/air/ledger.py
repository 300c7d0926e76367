"""The end of each message: who got it and when, who did not and why."""

import math

from onehop.network.air import records as r
from onehop.network.air.agenda import Record, address, compiled, inlined, note
from onehop.network.air.commands import CONFIRM, EVERYONE
from onehop.network.air.medium import gather, release
from onehop.network.air.records import NONE, State


@inlined
def receipt(air: State, hearer: Record) -> None:
    books = air.books[0]
    air.receipts[books.receipts].node = address(air.rules[0], hearer.node)
    air.receipts[books.receipts].delivery = hearer.delivery
    books.receipts += 1


@compiled
def deliver(air: State, message: Record, receivers: int) -> None:
    """Passes a message up to the nodes of the latest receipts."""
    books = air.books[0]
    latency = max(books.now - message.sent, 1)
    books.latency_ns += float(latency) * receivers
    air.latencies[int(math.log2(latency) * r.BINS_PER_OCTAVE)] += receivers
    note(air, r.HEARD, message.node, message.serial, receivers)


@compiled
def conclude(air: State, slot: int, audience: int, cause: int, blame: int) -> None:
    """Counts and frees a message. `cause`, unless NONE, is why it was given up."""
    message = air.messages[slot]
    if audience == NONE:
        audience = gather(air, message.node)
    offered, index = 0, audience
    while index != NONE:
        hearer = air.hearers[index]
        index = hearer.next
        if message.to == EVERYONE or message.to == hearer.node:
            offered += 1
            if hearer.fragments < message.frames and cause != NONE:
                _drop(air, message, hearer.node, cause, blame)
            elif hearer.fragments < message.frames:  # it has no cause if it came in reach late
                _drop(air, message, hearer.node, max(hearer.cause, r.COLLISION), hearer.blame)
    if message.to != EVERYONE and not offered:
        offered = 1
        _drop(air, message, message.to, r.OUT_OF_RANGE, NONE)
    air.counts[message.label, r.OFFERED] += offered
    release(air, audience)
    kind = r.CONFIRMED if message.flags & CONFIRM else r.DONE
    note(air, kind, message.node, message.serial, message.outcome if cause == NONE else r.BUSY)
    free(air, slot)


@inlined
def free(air: State, slot: int) -> None:
    books = air.books[0]
    air.messages[slot].next, books.free_message = books.free_message, slot
    books.spare_messages += 1


@inlined
def load_now(air: State) -> Record:
    return air.load[min(air.books[0].now // air.rules[0].bin_ns, r.LOAD_BINS - 1)]


@inlined
def _drop(air: State, message: Record, receiver: int, cause: int, blame: int) -> None:
    if air.rules[0].traced:
        detail = (address(air.rules[0], receiver) << r.CAUSE_BITS) + cause
        note(air, r.LOST, message.node, message.serial, detail)
    air.counts[message.label, cause] += 1
    load_now(air).dropped += 1
    if blame >= 0:
        air.blamed[blame] += 1
