"""The medium: who is in reach of a signal, and who makes sense of it.

An idle receiver locks on the first frame that reaches it, and never switches. Other signals are
interference, under which each bit survives with a chance that follows from the ratio of the
powers. A signal arrives 1 ns after it is sent. Of signals sent at one instant, the nearest sender's
arrives first.

Powers are whole thousandths of the level at which half the frames arrive, so sums are exact.
"""

import math

import numpy as np
from numba.extending import register_jitable

from onehop.network import links
from onehop.network.air import cells
from onehop.network.air import records as r
from onehop.network.air.agenda import (
    Record,
    address,
    compiled,
    draw,
    fraction,
    inlined,
    mixed,
    prefetch,
)
from onehop.network.air.commands import DOZE
from onehop.network.air.power import is_listening, keep_awake
from onehop.network.air.records import NONE, State
from onehop.network.faults import JAMMER_PERIOD
from onehop.network.links import FAINTEST, PathLoss, delivery_at, level_db

DISC_POWER = 4_550_000  # -70 dBm, where the sensitivity is -106.58 dBm
RATIO_STEPS = 768  # of `bit_survival` for each unit of the ratio
_BUSY_POWER = 10_000  # carrier sense finds the channel busy from 10 dB above the sensitivity
_LEAST_RATIO = 10**-0.5  # to lock on a frame: -5 dB
_SAME_INSTANT = 1000  # ns
_LIGHT = 0.299792458  # m/ns
_JAMMER_PERIOD = round(JAMMER_PERIOD * 1e9)


def power_at(level: Record) -> Record:
    return 1000 * 10 ** (np.minimum(level, 70.0) / 10)


for _shared in (links.scramble, links.normal, level_db, delivery_at, power_at):
    register_jitable(_shared)


def bit_survival() -> np.ndarray:
    """The log of a bit's chance under O-QPSK, from annex E of IEEE 802.15.4-2006."""
    ratio = np.arange(4 * RATIO_STEPS) / RATIO_STEPS
    terms = ((-1) ** k * math.comb(16, k) * np.exp(20 * ratio * (1 / k - 1)) for k in range(2, 17))
    return np.log1p(-np.clip(sum(terms) / 30, 0.0, 0.5))


@compiled
def place(node: Record, now: int) -> tuple[float, float]:
    if not node.drive_ns:
        return node.x, node.y
    done = min((now - node.departure) / node.drive_ns, 1.0)
    return node.x + node.dx * done, node.y + node.dy * done


@compiled
def gather(air: State, sender: int) -> int:
    """A new list of the nodes that a signal from `sender` reaches now.

    Where nodes stand still, a list takes a whole block of the pool, as long as the longest can be.
    Walking it then reads memory in order, which is several times as quick.
    """
    if air.rules[0].mobile:
        return _gather_moving(air, sender)
    books, first, last = air.books[0], air.first_link[sender], air.first_link[sender + 1]
    if first == last:
        return NONE
    audience = books.free_hearer
    books.free_hearer = air.hearers[audience].next
    books.spare_hearers -= air.rules[0].most_hearers
    for index in range(last - first):
        link, hearer = air.links[first + index], air.hearers[audience + index]
        hearer.next = audience + index + 1 if first + index + 1 < last else NONE
        _fill(hearer, np.int64(link.node), link.power, np.float64(link.delivery), link.distance)
    return audience


@compiled
def _gather_moving(air: State, sender: int) -> int:
    """Looks among the roaming nodes, and in the nine cells around the sender; see `cells.py`."""
    cells.file_all(air)
    cells.settle_roamers(air)
    x, y = place(air.nodes[sender], air.books[0].now)
    number, audience = air.books[0].first_roaming, np.int64(NONE)
    while number != NONE:
        audience = _add_if_in_reach(air, audience, sender, number, x, y)
        number = air.nodes[number].next_filed
    own_column, own_row = cells.cell_at(air.rules[0], x, y)
    for column in range(own_column - 1, own_column + 2):
        for row in range(own_row - 1, own_row + 2):
            number = air.nodes[cells.bucket_of(air, column, row)].first_in_bucket
            while number != NONE:
                node = air.nodes[number]
                if node.column == column and node.row == row:  # cells may share a bucket
                    audience = _add_if_in_reach(air, audience, sender, number, x, y)
                number = node.next_filed
    return audience  # type: ignore[return-value]


@compiled
def _add_if_in_reach(
    air: State, audience: int, sender: int, number: int, x: float, y: float
) -> int:
    rules = air.rules[0]
    there_x, there_y = place(air.nodes[number], air.books[0].now)
    distance = math.sqrt((there_x - x) ** 2 + (there_y - y) ** 2)
    if (
        number == sender
        or distance > rules.longest
        or (number == rules.base and not rules.has_base)
    ):
        return audience
    power, delivery = _moving_link(rules, sender, number, distance)
    return _add_hearer(air, audience, number, power, delivery, distance)


@inlined
def _add_hearer(
    air: State, audience: int, number: int, power: int, delivery: float, distance: float
) -> int:
    """Puts a node at the head of a list, unless the signal has no power there."""
    if not power:
        return audience
    books = air.books[0]
    slot = books.free_hearer
    hearer = air.hearers[slot]
    books.free_hearer, hearer.next = hearer.next, audience
    books.spare_hearers -= 1
    _fill(hearer, number, power, delivery, distance)
    return slot


@inlined
def _fill(hearer: Record, number: int, power: int, delivery: float, distance: float) -> None:
    hearer.node, hearer.power, hearer.delivery = number, power, delivery
    hearer.distance, hearer.fragments, hearer.cause, hearer.blame = distance, 0, NONE, NONE


@inlined
def fetch_receivers(air: State, audience: int) -> None:
    """Events skip about the whole network, so most of their time would go in waiting for memory."""
    while audience != NONE:
        prefetch(air.nodes[air.hearers[audience].node])
        audience = air.hearers[audience].next


@compiled
def _moving_link(rules: Record, sender: int, receiver: int, distance: float) -> tuple[int, float]:
    if not rules.shadowed:
        return DISC_POWER, 1.0
    model = PathLoss(
        rules.key,
        rules.range,
        rules.exponent,
        rules.margin,
        rules.shadowing,
        rules.asymmetry,
        rules.fading,
    )
    level = level_db(model, address(rules, sender), address(rules, receiver), distance)
    delivery = delivery_at(model, level)
    return (int(power_at(level)) + 1 if delivery >= FAINTEST else 0), delivery


@inlined
def release(air: State, audience: int) -> None:
    books = air.books[0]
    if audience != NONE and not air.rules[0].mobile:
        air.hearers[audience].next, books.free_hearer = books.free_hearer, audience
        books.spare_hearers += air.rules[0].most_hearers
        return
    while audience != NONE:
        hearer = air.hearers[audience]
        hearer.next, books.free_hearer, audience = books.free_hearer, audience, hearer.next
        books.spare_hearers += 1


@inlined
def is_clear(air: State, number: int) -> bool:
    """Carrier sense."""
    node = air.nodes[number]
    if node.locked != NONE or node.power >= _BUSY_POWER:
        return False
    return not len(air.obstacles) or jammer_at(air, number, np.int64(0)) == NONE


@compiled
def jammer_at(air: State, number: int, span: int) -> int:
    """The fault that jams a node at some time in the next `span` ns, or NONE."""
    now = air.books[0].now
    x, y = place(air.nodes[number], now)
    phase = now % _JAMMER_PERIOD
    for index in range(len(air.obstacles)):
        jammer = air.obstacles[index]
        near = (x - jammer.x) ** 2 + (y - jammer.y) ** 2 <= jammer.range**2
        sounds = phase < jammer.burst_ns or phase + span > _JAMMER_PERIOD
        if jammer.kind == r.JAMMER and near and sounds:
            return jammer.fault
    return NONE


@compiled
def barrier(air: State, sender: int, receiver: int) -> tuple[int, int]:
    """What keeps a signal from a node altogether, and the fault to blame; or NONE."""
    rules, now = air.rules[0], air.books[0].now
    x0, y0 = place(air.nodes[sender], now)
    x1, y1 = place(air.nodes[receiver], now)
    for index in range(len(air.obstacles)):
        wall = air.obstacles[index]
        if (wall.kind == r.WALL_X and (x0 < wall.x) != (x1 < wall.x)) or (
            wall.kind == r.WALL_Y and (y0 < wall.y) != (y1 < wall.y)
        ):
            return r.PARTITION, wall.fault
        if wall.kind == r.CUT and wall.sender == sender and wall.receiver == receiver:
            return r.ONE_WAY, wall.fault
    if rules.one_way or rules.burst_loss:
        # The draws of `Channel`, so that both radios lose the same links.
        one, other = address(rules, sender), address(rules, receiver)
        pair = mixed(mixed(rules.link_key, min(one, other)), max(one, other))
        upward = fraction(mixed(pair, np.int64(1))) < 0.5
        if fraction(mixed(pair, np.int64(0))) < rules.one_way and upward == (one < other):
            return r.ONE_WAY, rules.storm
        slot = int(now / rules.burst_ns + fraction(mixed(pair, np.int64(2))))
        if fraction(mixed(mixed(pair, np.int64(3)), slot)) < rules.burst_loss:
            return r.BURST, rules.storm
    return NONE, NONE


@compiled
def begin_signal(air: State, sender: int, audience: int) -> None:
    """Each hearer locks on the frame, or is given the cause for which it will miss it."""
    rules, now, source = air.rules[0], air.books[0].now, air.nodes[sender]
    end, span = now + source.airtime, min(now // rules.bin_ns, r.LOAD_BINS - 1)
    load = air.load[span]
    fetch_receivers(air, audience)
    obstructed = len(air.obstacles) > 0 or rules.one_way > 0 or rules.burst_loss > 0
    _occupy(source, now, end, span, load)
    while audience != NONE:
        hearer = air.hearers[audience]
        audience, node = hearer.next, air.nodes[hearer.node]
        cause, blame = barrier(air, sender, hearer.node) if obstructed else (NONE, NONE)
        hearer.sounding = hearer.power if cause == NONE else 0
        if cause == NONE:
            _occupy(node, now, end, span, load)
            _judge(node, now, rules, air.bit_survival)
            node.power += hearer.power
            cause = _try_to_lock(node, now, sender, hearer)
            blame = node.blame if cause == r.NODE_DOWN else NONE
            if node.mode == DOZE and cause != r.ASLEEP:
                keep_awake(node, now, end + rules.pause)
        if cause == NONE and obstructed:
            blame = jammer_at(air, hearer.node, source.airtime)
            if blame != NONE:
                cause, node.locked = r.JAMMED, NONE
        if hearer.fragments == source.fragment:
            hearer.cause, hearer.blame = (r.COLLISION if cause == NONE else cause), blame


@inlined
def _try_to_lock(node: Record, now: int, sender: int, hearer: Record) -> int:
    if node.outages:
        return r.NODE_DOWN
    if now < node.deaf_until:
        return r.RECEIVER_SENDING
    if not is_listening(node, now):
        return r.ASLEEP
    if hearer.delivery < 1 and draw(node) >= hearer.delivery:
        return r.WEAK_LINK
    if node.locked != NONE:
        lead = now - node.locked_at
        if lead > _SAME_INSTANT or hearer.distance + lead * _LIGHT >= node.lock_distance:
            return r.COLLISION
    elif hearer.power <= _LEAST_RATIO * (node.power - hearer.power):
        return r.COLLISION
    node.locked, node.lock_power, node.lock_distance = sender, hearer.power, hearer.distance
    node.locked_at, node.judged_at, node.log_survival = now, now, 0.0
    return NONE


@inlined
def _judge(node: Record, now: int, rules: Record, survival: np.ndarray) -> None:
    """Accounts for the bits that a locked receiver has had since the interference last changed."""
    if node.locked != NONE and node.power > node.lock_power:
        step = RATIO_STEPS * node.lock_power // (node.power - node.lock_power)
        if step < len(survival):
            node.log_survival += survival[step] * 4 * (now - node.judged_at) / rules.symbol_ns
    node.judged_at = now


@inlined
def end_signal(air: State, sender: int, hearer: Record, matters: bool) -> bool:
    """Takes a signal from one hearer. If that matters, says whether it got the frame."""
    rules, node, source = air.rules[0], air.nodes[hearer.node], air.nodes[sender]
    if not hearer.sounding:
        return False
    _judge(node, air.books[0].now, rules, air.bit_survival)
    node.power -= hearer.sounding
    if node.locked != sender:
        return False
    node.locked = NONE
    if not matters or source.cut_short:
        return False
    if node.log_survival < 0 and draw(node) >= math.exp(node.log_survival):
        return False
    cause = _mishap(rules, node, hearer.distance) if rules.impaired else NONE
    if cause != NONE and hearer.fragments == source.fragment:
        hearer.cause, hearer.blame = cause, rules.storm
    return cause == NONE


@inlined
def _mishap(rules: Record, node: Record, distance: float) -> int:
    if rules.edge_loss and draw(node) < rules.edge_loss * (distance / rules.reach) ** 2:
        return r.DISTANCE
    if rules.loss and draw(node) < rules.loss:
        return r.LOSS
    if rules.corrupt and draw(node) < rules.corrupt:
        return r.CORRUPT
    return NONE


@inlined
def _occupy(node: Record, now: int, end: int, bin_number: int, load: Record) -> None:
    added = max(end - max(now, node.busy_until), 0)
    node.busy_until = max(end, node.busy_until)
    if node.busy_bin != bin_number:
        node.busy_bin, node.busy_in_bin = bin_number, 0
    node.busy_ns += added
    node.busy_in_bin += added
    load.busy_ns += added
    load.peak_ns = max(load.peak_ns, node.busy_in_bin)
