"""The time that each radio spends in each state, and the battery that pays for it.

A radio is on, dozing or off. A dozing one checks the channel once in each wake interval; those
checks are not events, but a share of its time. Accounts are settled whenever the state changes.
"""

from onehop.network.air.agenda import Record, compiled, inlined, schedule
from onehop.network.air.commands import DOZE, NEVER, ON
from onehop.network.air.records import BACKING_OFF, BATTERY_CHECK, State

_CLOSE_ENOUGH = 1000  # ns from the moment at which a battery is empty


@inlined
def is_listening(node: Record, now: int) -> bool:
    return _kept_on(node) or now < node.awake_until


@inlined
def _kept_on(node: Record) -> bool:
    # To a dozing radio, a jammer sounds like a wake-up tone that never ends.
    return node.mode == ON or node.state >= BACKING_OFF or (node.mode == DOZE and node.jammed != 0)


@compiled
def settle(node: Record, now: int) -> None:
    span, since = now - node.settled_at, node.settled_at
    node.settled_at = now
    if node.outages:
        return
    on = span if _kept_on(node) else min(max(node.awake_until - since, 0), span)
    node.on_ns += on
    if node.mode == DOZE:
        node.doze_ns += span - on
    else:
        node.off_ns += span - on


@compiled
def enter(node: Record, now: int, state: int) -> None:
    """Changes the MAC's state, which cancels its timer and may start the radio."""
    settle(node, now)
    if state >= BACKING_OFF and not is_listening(node, now):
        node.wakes += 1
    node.state = state
    node.timer += 1


@compiled
def keep_awake(node: Record, now: int, until: int) -> None:
    if until > node.awake_until:
        settle(node, now)
        node.awake_until = until


def listening_ns(rules: Record, node: Record) -> float:
    """For one record in compiled code, and for the array of all at the end."""
    checks = node["doze_ns"] * rules["check_share"] + node["wakes"] * rules["wake_ns"]
    return node["on_ns"] - node["send_ns"] + checks


def sleeping_ns(rules: Record, node: Record) -> float:
    asleep = node["off_ns"] + node["doze_ns"] * (1 - rules["check_share"])
    return asleep - node["wakes"] * rules["wake_ns"]


_listening_ns, _sleeping_ns = compiled(listening_ns), compiled(sleeping_ns)


@compiled
def used_j(rules: Record, node: Record) -> float:
    awake = node.send_ns * rules.send_w + _listening_ns(rules, node) * rules.listen_w
    return 1e-9 * (awake + _sleeping_ns(rules, node) * rules.sleep_w) + node.work_j


@compiled
def watch_battery(air: State, number: int) -> bool:
    """Whether the battery is empty. If not, it is checked again at the soonest that it can be."""
    rules, node, now = air.rules[0], air.nodes[number], air.books[0].now
    settle(node, now)
    node.battery_timer += 1
    if node.flat:
        return False
    most_w = max(rules.send_w, rules.listen_w, rules.sleep_w)
    soonest = 1e9 * (node.budget_j - used_j(rules, node)) / most_w
    if soonest < _CLOSE_ENOUGH:
        return True
    if now + soonest < NEVER and not node.outages:
        timer = node.battery_timer
        schedule(air, now + int(soonest), BATTERY_CHECK, number, timer, timer)
    return False
