"""The compiled air's one entry: take commands, and run events up to a limit."""

import math

import numpy as np

from onehop.algorithms import compiling
from onehop.network.air import commands as c
from onehop.network.air import records as r
from onehop.network.air.agenda import Record, compiled, draw, note, schedule, take_next
from onehop.network.air.cells import refile
from onehop.network.air.dozing import plan_beacon, sound_tone
from onehop.network.air.ledger import conclude, free
from onehop.network.air.mac import end_ack, end_frame, enqueue, flush, on_timer, serve
from onehop.network.air.medium import begin_signal, jammer_at, place
from onehop.network.air.power import is_listening, keep_awake, settle, used_j, watch_battery
from onehop.network.air.records import NONE, State

FINISHED, NO_ROOM_TO_ACCEPT, NO_ROOM_TO_RUN = range(3)


@compiled
def _accept(air: State, command: np.ndarray) -> None:
    rules, books = air.rules[0], air.books[0]
    slot = books.free_message
    message = air.messages[slot]
    books.free_message = message.next
    books.spare_messages -= 1
    message.kind, message.serial = command[1], command[3]
    message.node = rules.base if command[2] == -1 else command[2]
    message.to, message.size, message.label = command[4], command[5], command[6]
    message.flags, message.spread, message.sent = command[7], command[8], command[9]
    if message.kind == c.SEND:
        message.to = rules.base if message.to == -1 else message.to
        message.frames = max(-(-message.size // rules.room), 1)
    schedule(air, command[0], r.COMMAND, message.node, message.serial, slot)


@compiled
def _obey(air: State, number: int, command: Record) -> bool:
    """Carries out a command for one node, other than SEND. True if it bears on the battery."""
    rules, node, now = air.rules[0], air.nodes[number], air.books[0].now
    kind, first, second, third = command.kind, command.to, command.size, command.label
    settle(node, now)
    if kind == c.LISTEN:
        node.wakes += first == c.ON and not (node.outages or is_listening(node, now))
        node.mode = first
        if first == c.OFF:
            node.awake_until, node.locked = min(node.awake_until, node.deaf_until), NONE
    elif kind == c.MOVE:
        node.x, node.y = place(node, now)
        node.dx, node.dy = first * 1e-6 - node.x, second * 1e-6 - node.y
        node.departure, node.drive_ns = now, max(third, 1)
        refile(air, number)
    elif kind == c.SPEND:
        node.work_j += first * 1e-12
    elif kind == c.CRASH:
        _power_down(air, number, first)
    elif kind == c.DRAIN and used_j(rules, node) + second * 1e-12 < node.budget_j:
        node.budget_j, node.budget_fault = used_j(rules, node) + second * 1e-12, first
    elif kind == c.RECHARGE:
        full = math.inf if number == rules.base else rules.battery_j
        node.budget_j, node.budget_fault = used_j(rules, node) + full, NONE
    elif kind == c.START and rules.dozes:
        plan_beacon(air, number, int(draw(node) * rules.sync_interval))
    if kind == c.REBOOT or (kind == c.RECHARGE and node.flat and node.flat_by == first):
        node.flat = node.flat and kind == c.REBOOT
        _power_up(rules, node, now, number)
    return kind != c.LISTEN and kind != c.MOVE


@compiled
def _power_down(air: State, number: int, fault: int) -> None:
    node = air.nodes[number]
    if not node.outages:
        node.blame = fault
    node.outages += 1
    node.locked = NONE
    if node.state == r.SENDING or node.state == r.ACKNOWLEDGING:
        node.cut_short = True  # the queue is flushed once the signal has left its hearers
    else:
        flush(air, number, r.SENDER_DOWN)


@compiled
def _power_up(rules: Record, node: Record, now: int, number: int) -> None:
    node.outages -= 1
    node.mode = c.DOZE if rules.dozes and number != rules.base else c.ON
    if rules.dozes:  # it has lost the time, and listens until every neighbour has sent a beacon
        keep_awake(node, now, now + rules.sync_interval)


@compiled
def _check_battery(air: State, number: int) -> None:
    node = air.nodes[number]
    if watch_battery(air, number):
        node.flat, node.flat_by = True, node.budget_fault
        _power_down(air, number, node.budget_fault)
        note(air, r.FLAT, number, node.battery_timer, node.budget_fault)


@compiled
def _settle_all(air: State, feel_jammers: bool) -> None:
    for number in range(len(air.nodes)):
        settle(air.nodes[number], air.books[0].now)
        if feel_jammers:
            air.nodes[number].jammed = jammer_at(air, number, np.int64(c.NEVER)) != NONE


@compiled
def _close(air: State) -> None:
    for number in range(len(air.nodes)):
        flush(air, number, r.RUN_ENDED)
    while air.books[0].events:
        _, kind, _, slot = take_next(air)
        if kind == r.COMMAND and air.messages[slot].kind == c.SEND:
            conclude(air, slot, NONE, r.RUN_ENDED, NONE)


@compiled
def _step(air: State) -> None:
    rules, books = air.rules[0], air.books[0]
    books.now, kind, number, subject = take_next(air)
    node = air.nodes[number]
    if kind == r.MAC_TIMER:
        if subject == node.timer:
            on_timer(air, number)
    elif kind == r.SIGNAL_BEGINS:
        begin_signal(air, number, node.audience if node.state == r.SENDING else node.ack_audience)
    elif kind == r.SIGNAL_ENDS:
        if node.state == r.SENDING:
            end_frame(air, number)
        else:
            end_ack(air, number)
        if node.cut_short:
            node.cut_short = False
            flush(air, number, r.SENDER_DOWN)
    elif kind == r.BATTERY_CHECK:
        if subject == node.battery_timer:
            _check_battery(air, number)
    elif kind == r.BEACON:
        if not node.outages:
            books.beacons += 1
            sound_tone(air, number, np.bool_(True))
        plan_beacon(air, number, books.now + max(rules.sync_interval - rules.wake_interval, 0) + 1)
    elif air.messages[subject].kind == c.SEND:
        enqueue(air, subject)
    else:
        if _obey(air, number, air.messages[subject]):
            _check_battery(air, number)
        free(air, subject)
    serve(air, number)


@compiled
def _has_room(air: State) -> bool:
    """For whatever one event may need. A flush notes every message of a queue."""
    books, most = air.books[0], air.rules[0].most_hearers
    in_use = len(air.messages) - books.spare_messages
    return (
        books.spare_hearers >= 2 * most
        and len(air.events) - books.events >= most + r.SPARE_EVENTS
        and len(air.receipts) - books.receipts >= most
        and len(air.notes) - books.notes >= in_use * air.rules[0].notes_each + 2
    )


@compiling.compiled(_nrt=False)
def run(
    air: State, commands: np.ndarray, limit: int, pause: int, then: int
) -> tuple[int, int, int, int, int]:
    """Runs the events before both `limit` and `pause`. Each note for a node may lower the limit.

    Returns a status, the limit, the next event's time, and how many notes and receipts there are.
    """
    books, count = air.books[0], len(commands)
    books.limit, books.notes, books.receipts = limit, 0, 0
    if books.spare_messages < count or len(air.events) - books.events < count:
        return NO_ROOM_TO_ACCEPT, limit, 0, 0, 0
    for row in range(count):
        _accept(air, commands[row])
    while _has_room(air):
        if books.events and air.events[0].time < min(books.limit, pause):
            _step(air)
            continue
        if then == c.CLOSE:
            _close(air)
        elif then != c.NOTHING:
            books.now = max(books.now, limit)
            _settle_all(air, then == c.FEEL_JAMMERS)
        upcoming = air.events[0].time if books.events else c.NEVER
        return FINISHED, books.limit, upcoming, books.notes, books.receipts
    return NO_ROOM_TO_RUN, books.limit, 0, books.notes, books.receipts
