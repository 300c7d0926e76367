"""Turns a network's description into the air's arrays."""

import math
from collections.abc import Sequence

import numpy as np

from onehop.algorithms.keyed import key
from onehop.network.air import commands as c
from onehop.network.air import records as r
from onehop.network.air.medium import DISC_POWER, bit_survival, power_at
from onehop.network.channel import Channel
from onehop.network.description import Network
from onehop.network.device import PICO
from onehop.network.faults import JAMMER_PERIOD, Battery, Crash, Jammer, LinkFault, Partition
from onehop.network.links import Links, PathLoss
from onehop.network.topology import Topology

_ACK_BYTES = 5
_CHECK_BITS = 32  # a check of the channel lasts as long as carrier sense does
_OWN_SERIALS = 1 << 34  # above any node's


def fresh_state(network: Network, lookahead: int) -> r.State:
    radio, layout = network.radio, network.layout
    nodes = np.zeros(len(layout) + 1, r.NODE)
    nodes["x"], nodes["y"] = [*layout.x, network.base.x], [*layout.y, network.base.y]
    for name in ("locked", "blame", "head", "tail", "audience", "peer", "budget_fault"):
        nodes[name] = r.NONE
    mac_key = key(network.seed, "mac")
    nodes["chance"] = [key(mac_key, node) >> 2 for node in range(len(nodes))]
    nodes["mode"][:-1] = c.DOZE if radio.dozes else c.ON
    nodes["budget_j"] = radio.battery_j or math.inf
    nodes["budget_j"][-1] = math.inf
    nodes["outages"][-1] = network.protocol.base is None
    books = np.zeros(1, r.BOOKS)
    books["free_message"] = books["free_hearer"] = r.NONE
    state = r.State(
        rules=_rules(network, lookahead),
        books=books,
        nodes=nodes,
        messages=np.zeros(0, r.MESSAGE),
        hearers=np.zeros(0, r.HEARER),
        events=np.zeros(0, r.EVENT),
        notes=np.zeros(0, r.NOTE),
        receipts=np.zeros(0, r.RECEIPT),
        counts=np.zeros((len(network.labels), r.COLUMNS), np.int64),
        blamed=np.zeros(len(network.faults), np.int64),
        latencies=np.zeros(62 * r.BINS_PER_OCTAVE, np.int64),
        load=np.zeros(r.LOAD_BINS, r.LOAD),
        obstacles=np.zeros(0, r.OBSTACLE),
        links=np.zeros(0, r.LINK),
        first_link=np.zeros(0, np.int64),
        bit_survival=bit_survival(),
    )
    return impair(state, network, ())


def _rules(network: Network, lookahead: int) -> np.ndarray:
    radio, chip, ns = network.radio, network.radio.currents, c.nanoseconds
    path_loss = PathLoss.of(radio, network.seed)
    shadowed = radio.links.model == "shadowing"
    values = {
        "base": len(network.layout),
        "has_base": network.protocol.base is not None,
        "mobile": network.mobile,
        "shadowed": shadowed,
        "lookahead": lookahead,
        "queue": radio.queue,
        "acks": radio.acks,
        "room": radio.room,
        "overhead": radio.overhead,
        "mac_bytes": radio.mac_bytes,
        "ack_bytes": _ACK_BYTES + radio.phy_bytes,
        "dozes": radio.dozes,
        "wake_interval": max(ns(radio.wake_interval), 1),
        "tone": ns(radio.tone_s),
        "spread": ns(radio.spread),
        "linger": ns(radio.linger_s),
        "pause": ns(radio.pause_s),
        "traced": network.traced,
        "sync_interval": ns(radio.sync_interval),
        "bin_ns": max(-(-ns(network.end - network.start) // r.LOAD_BINS), ns(10 * radio.frame_s)),
        "link_key": np.uint64(key(network.seed, "link")).astype(np.int64),
        "burst_ns": max(ns(radio.burst_length), 1),
        "symbol_ns": 4e9 / radio.bitrate,
        "reach": network.reach,
        "longest": path_loss.longest() if shadowed else network.reach,
        "send_w": chip.watts(chip.send_ma),
        "listen_w": chip.watts(chip.listen_ma),
        "sleep_w": chip.watts(chip.sleep_ma),
        "check_share": min((chip.wake_s + _CHECK_BITS / radio.bitrate) / radio.wake_interval, 1),
        "wake_ns": ns(chip.wake_s),
        "battery_j": radio.battery_j or math.inf,
        **path_loss._asdict(),
    }
    rules = np.zeros(1, r.RULES)
    for name, value in values.items():
        rules[name] = value
    return rules


def with_links(state: r.State, network: Network) -> r.State:
    """Adds who hears whom, which checkpoints leave out."""
    count = len(state.nodes)
    senders = [] if network.mobile else [*range(count - 1), -1]
    rows = list(map(Links(network).of, senders)) if network.radio.links.grey else []
    heard = [row.receivers for row in rows] or list(map(Topology(network).in_range, senders))
    first = np.cumsum([0, *map(len, heard)], dtype=np.int64)
    table = np.zeros(first[-1], r.LINK)
    table["delivery"], table["power"] = 1.0, DISC_POWER
    if heard:
        table["node"] = np.concatenate(heard) % count
        x, y = (state.nodes[axis].copy() for axis in "xy")
        dx, dy = (each[table["node"]] - np.repeat(each, np.diff(first)) for each in (x, y))
        table["distance"] = np.sqrt(dx * dx + dy * dy)
    if rows:
        levels = np.concatenate([row.levels for row in rows])
        table["delivery"] = np.concatenate([row.deliveries for row in rows])
        table["power"] = np.where(np.isinf(levels), DISC_POWER, power_at(levels) + 1)
    state.rules["most_hearers"] = max(np.diff(first).max(), 1) if heard else count
    state.rules["notes_each"] = 1 + network.traced * state.rules["most_hearers"]
    return state._replace(nodes=r.aligned(state.nodes), links=table, first_link=first)


def impair(state: r.State, network: Network, active: Sequence[int]) -> r.State:
    """Sets the conditions that hold while the given faults are active."""
    channel, obstacles = Channel(network, active), []
    for number in active:
        fault, _, _, nodes = network.faults[number]
        if isinstance(fault, Partition):
            kind = r.WALL_Y if fault.x is None else r.WALL_X
            obstacles.append((kind, number, 0, 0, 0, fault.x or 0.0, fault.y or 0.0, 0.0))
        elif isinstance(fault, LinkFault):
            sender, receiver = (node % len(state.nodes) for node in nodes)
            obstacles.append((r.CUT, number, sender, receiver, 0, 0.0, 0.0, 0.0))
        elif isinstance(fault, Jammer):
            burst, reach = c.nanoseconds(fault.duty * JAMMER_PERIOD), fault.range or network.reach
            obstacles.append((r.JAMMER, number, 0, 0, burst, fault.x, fault.y, reach))
    chances = {name: chance for name, chance in channel.chances.items() if name != "duplicate"}
    for name, chance in chances.items():
        state.rules[name] = chance
    state.rules["storm"] = r.NONE if channel.storm is None else channel.storm
    state.rules["impaired"] = bool(obstacles) or any(chances.values())
    return state._replace(obstacles=np.array(obstacles, r.OBSTACLE))


def own_commands(network: Network, clock: c.AirClock) -> list[c.AirCommand]:
    """Starts, crashes and batteries: known in advance, so they need no look-ahead."""
    planned = []
    if network.radio.dozes or network.radio.battery_j:
        planned += [(0, 0, c.START, node, 0, 0) for node in range(-1, len(network.layout))]
    for number, (fault, start, end, nodes) in enumerate(network.faults):
        if isinstance(fault, Crash | Battery):
            left = min(round(getattr(fault, "joules", 0) * PICO), c.NEVER)
            begin, heal = (c.CRASH, c.REBOOT) if isinstance(fault, Crash) else (c.DRAIN, c.RECHARGE)
            for node in nodes if network.protocol.base else (n for n in nodes if n >= 0):
                planned.append((clock.ns(start), 2, begin, node, number, left))
                planned.append((clock.ns(end), 1, heal, node, number, 0))
    return [
        (time, kind, node, _OWN_SERIALS + serial, fault, left, 0, 0, 0, 0)
        for serial, (time, _, kind, node, fault, left) in enumerate(sorted(planned))
        if time < c.NEVER
    ]
