"""Unslotted CSMA/CA of IEEE 802.15.4, for each frame of the message at the head of a queue.

    IDLE           the queue is empty
    WAITING        for the message's turn within its spread
    AWAITING_SLOT  to wake the neighbours; see dozing.py
    BACKING_OFF    for a random number of periods, and then it senses the carrier. If the channel
                   is busy it backs off for longer; the fifth time, it gives up the frame
    SENDING        it turns its radio round and sends, and is deaf until it has turned back
    AWAITING_ACK   after a unicast; without one it backs off again, for four tries in all
    ACKNOWLEDGING  a frame that it received, without carrier sense; then it starts its own afresh

A frame that is given up loses its message, but the message's other frames are still sent.
"""

import numpy as np

from onehop.network.air import records as r
from onehop.network.air.agenda import Record, compiled, draw, inlined, schedule
from onehop.network.air.commands import DOZE, EVERYONE
from onehop.network.air.dozing import needs_tone, next_slot, slot_in_the_way, sound_tone
from onehop.network.air.ledger import conclude, deliver, load_now, receipt
from onehop.network.air.medium import (
    end_signal,
    fetch_receivers,
    gather,
    is_clear,
    jammer_at,
    release,
)
from onehop.network.air.power import enter, keep_awake
from onehop.network.air.records import NONE, State

# In symbols, each of 4 bits: 16 µs at 250 kbit/s.
BACKOFF_PERIOD, CARRIER_SENSE, TURNAROUND, ACK_WAIT = np.array([20, 8, 12, 54])
SHORT_GAP, LONG_GAP = np.array([12, 40])
LONGEST_SHORT_FRAME = 18  # bytes
LEAST_EXPONENT, MOST_EXPONENT = 3, 5
MOST_BACKOFFS, MOST_RETRIES = 4, 3


@compiled
def _ns(rules: Record, symbols: int) -> int:
    return int(symbols * rules.symbol_ns + 0.5)


@compiled
def _payload(rules: Record, node: Record, message: Record) -> int:
    return min(message.size - node.fragment * rules.room, rules.room)


@inlined
def _wait(air: State, number: int, state: int, until: int) -> None:
    node = air.nodes[number]
    enter(node, air.books[0].now, state)
    schedule(air, until, r.MAC_TIMER, number, node.timer, node.timer)


@compiled
def enqueue(air: State, slot: int) -> None:
    rules, message = air.rules[0], air.messages[slot]
    node = air.nodes[message.node]
    if node.outages:
        conclude(air, slot, NONE, r.SENDER_DOWN, node.blame)
    elif rules.queue and node.queued >= rules.queue:
        conclude(air, slot, NONE, r.QUEUE_FULL, NONE)
    else:
        message.next, message.outcome = NONE, r.ACKNOWLEDGED
        message.not_before = air.books[0].now + int(draw(node) * message.spread)
        if node.queued:
            air.messages[node.tail].next = slot
        else:
            node.head = slot
        node.tail = slot
        node.queued += 1


@compiled
def serve(air: State, number: int) -> None:
    """Starts an idle MAC on the frame that is next, if there is one."""
    rules, node, now = air.rules[0], air.nodes[number], air.books[0].now
    if node.state != r.IDLE or not node.queued:
        return
    message = air.messages[node.head]
    if needs_tone(rules, node, message, max(now, message.not_before)):
        _wait(air, number, r.AWAITING_SLOT, next_slot(rules, now))
    elif message.not_before > now:
        _wait(air, number, r.WAITING, message.not_before)
    else:
        node.backoffs = 0
        _back_off(air, number, max(now, node.ready_at, node.deaf_until))


@compiled
def _back_off(air: State, number: int, start: int) -> None:
    node = air.nodes[number]
    periods = int(draw(node) * (1 << min(LEAST_EXPONENT + node.backoffs, MOST_EXPONENT)))
    span = _ns(air.rules[0], periods * BACKOFF_PERIOD + CARRIER_SENSE)
    _wait(air, number, r.BACKING_OFF, start + span)


@compiled
def on_timer(air: State, number: int) -> None:
    rules, books, node = air.rules[0], air.books[0], air.nodes[number]
    if node.state == r.BACKING_OFF:
        _sense_carrier(air, number)
    elif node.state == r.AWAITING_ACK:
        _miss_ack(air, number)
    else:
        if node.state == r.AWAITING_SLOT:
            books.tones += 1
            sound_tone(air, number, np.bool_(False))
            turn = int(draw(node) * rules.spread)
            air.messages[node.head].not_before = books.now + rules.tone + turn
        enter(node, books.now, r.IDLE)


@compiled
def _sense_carrier(air: State, number: int) -> None:
    rules, node, now = air.rules[0], air.nodes[number], air.books[0].now
    message = air.messages[node.head]
    start = now + _ns(rules, TURNAROUND)
    airtime = _ns(rules, 2 * (_payload(rules, node, message) + rules.overhead))
    slot_ends = slot_in_the_way(rules, now, start + airtime + _ns(rules, ACK_WAIT))
    if needs_tone(rules, node, message, start + 1):
        enter(node, now, r.IDLE)
    elif slot_ends != NONE:
        _back_off(air, number, slot_ends)
    elif is_clear(air, number):
        if node.audience == NONE:
            node.audience = gather(air, number)
        node.frames += 1
        air.counts[message.label, r.FRAMES] += 1
        air.counts[message.label, r.AIRTIME] += airtime
        load_now(air).frames += 1
        _transmit(air, number, r.SENDING, airtime)
    elif node.backoffs < MOST_BACKOFFS:
        node.backoffs += 1
        _back_off(air, number, now)
    else:
        _fail_access(air, number)


@compiled
def _transmit(air: State, number: int, state: int, airtime: int) -> None:
    rules, node, now = air.rules[0], air.nodes[number], air.books[0].now
    start = now + _ns(rules, TURNAROUND)
    enter(node, now, state)
    node.airtime, node.deaf_until = airtime, start + airtime + _ns(rules, TURNAROUND)
    node.send_ns += airtime
    if start < node.roused_until:
        node.roused_until = max(node.roused_until, start + airtime + rules.pause)
    if node.mode == DOZE:
        keep_awake(node, now, start + airtime + rules.linger)
    schedule(air, start + 1, r.SIGNAL_BEGINS, number, node.timer, node.timer)
    schedule(air, start + 1 + airtime, r.SIGNAL_ENDS, number, node.timer, node.timer)


@compiled
def _fail_access(air: State, number: int) -> None:
    node = air.nodes[number]
    air.books[0].access_failures += 1
    air.messages[node.head].outcome = r.BUSY
    if node.audience == NONE:
        node.audience = gather(air, number)
    jammer, index = jammer_at(air, number, np.int64(0)), node.audience
    while index != NONE:
        hearer = air.hearers[index]
        index = hearer.next
        if hearer.fragments == node.fragment:
            hearer.cause, hearer.blame = (r.CHANNEL_BUSY if jammer == NONE else r.JAMMED), jammer
    _next_frame(air, number)


@compiled
def _miss_ack(air: State, number: int) -> None:
    node = air.nodes[number]
    if node.tries < MOST_RETRIES:
        node.tries += 1
        enter(node, air.books[0].now, r.IDLE)
    else:
        air.books[0].no_ack_failures += 1
        air.messages[node.head].outcome = r.UNANSWERED
        _next_frame(air, number)


@compiled
def _leave_gap(air: State, number: int, since: int) -> None:
    rules, node = air.rules[0], air.nodes[number]
    size = _payload(rules, node, air.messages[node.head]) + rules.mac_bytes
    node.ready_at = since + _ns(rules, SHORT_GAP if size <= LONGEST_SHORT_FRAME else LONG_GAP)


@compiled
def _next_frame(air: State, number: int) -> None:
    node = air.nodes[number]
    enter(node, air.books[0].now, r.IDLE)
    node.tries = 0
    node.fragment += 1
    if node.fragment == air.messages[node.head].frames:
        _dequeue(air, number, NONE)


@compiled
def _dequeue(air: State, number: int, cause: int) -> None:
    node = air.nodes[number]
    slot, audience = node.head, node.audience
    node.head, node.audience, node.fragment, node.tries = air.messages[slot].next, NONE, 0, 0
    node.queued -= 1
    conclude(air, slot, audience, cause, node.blame if cause == r.SENDER_DOWN else NONE)


@compiled
def flush(air: State, number: int, cause: int) -> None:
    enter(air.nodes[number], air.books[0].now, r.IDLE)
    while air.nodes[number].queued:
        _dequeue(air, number, cause)


@compiled
def end_frame(air: State, number: int) -> None:
    rules, books, node = air.rules[0], air.books[0], air.nodes[number]
    message, index, completed = air.messages[node.head], node.audience, 0
    wants_ack, answerer = rules.acks and message.to != EVERYONE, NONE
    fetch_receivers(air, index)
    while index != NONE:
        hearer = air.hearers[index]
        index = hearer.next
        if not end_signal(air, number, hearer, message.to == EVERYONE or message.to == hearer.node):
            continue
        receiver = air.nodes[hearer.node]
        receiver.peer, receiver.peer_until = number, books.now + rules.linger
        answerer = hearer.node
        books.duplicates += hearer.fragments > node.fragment
        if hearer.fragments == node.fragment:
            hearer.fragments += 1
            if hearer.fragments == message.frames:
                receipt(air, hearer)
                completed += 1
    if completed:
        deliver(air, message, completed)
    if node.cut_short:
        return
    if not wants_ack:
        _leave_gap(air, number, books.now - 1)
        _next_frame(air, number)
        return
    _wait(air, number, r.AWAITING_ACK, books.now - 1 + _ns(rules, ACK_WAIT))
    if answerer != NONE:
        _acknowledge(air, answerer, number)


@compiled
def _acknowledge(air: State, number: int, sender: int) -> None:
    rules, node = air.rules[0], air.nodes[number]
    if node.state == r.AWAITING_ACK:
        _miss_ack(air, number)
    air.books[0].acks += 1
    node.ack_to, node.ack_audience = sender, gather(air, number)
    _transmit(air, number, r.ACKNOWLEDGING, _ns(rules, 2 * rules.ack_bytes))


@compiled
def end_ack(air: State, number: int) -> None:
    node, now = air.nodes[number], air.books[0].now
    index = node.ack_audience
    fetch_receivers(air, index)
    while index != NONE:
        hearer = air.hearers[index]
        index = hearer.next
        if not end_signal(air, number, hearer, air.nodes[hearer.node].state == r.AWAITING_ACK):
            continue
        if hearer.node == node.ack_to:
            air.nodes[hearer.node].peer = number
            air.nodes[hearer.node].peer_until = now + air.rules[0].linger
            _leave_gap(air, hearer.node, now)
            _next_frame(air, hearer.node)
        else:  # by the standard, an acknowledgement of another frame ends the wait
            _miss_ack(air, hearer.node)
        serve(air, hearer.node)
    release(air, node.ack_audience)
    enter(node, now, r.IDLE)
