"""How dozing radios are reached: scheduled channel polling.

The idea is that of Ye, Silva and Heidemann, "Ultra-low duty cycle MAC with scheduled channel
polling". All radios check the channel at the same moments, one wake interval apart. The time around
each check is a slot in which no frame may be sent.

1. A sender whose neighbours may be dozing waits for the next slot, and fills it with a tone. A tone
   need only be noticed, so several at once do no harm.
2. Whoever notices it stays awake for the spread, within which the sender takes its turn.
3. Each frame keeps those who hear it awake for a pause, so more can follow without a tone. Its
   sender and its addressee linger for longer, until a prompt answer can have begun.

Crystals drift, so each node sends a beacon with its time in one slot of every sync interval, and
its neighbours listen to it. The slot is as long as the drift between two beacons requires.
"""

from onehop.network.air.agenda import Record, compiled, schedule
from onehop.network.air.commands import DOZE
from onehop.network.air.medium import barrier, gather, release
from onehop.network.air.power import is_listening, keep_awake
from onehop.network.air.records import BEACON, NONE, State


@compiled
def next_slot(rules: Record, time: int) -> int:
    return -(-time // rules.wake_interval) * rules.wake_interval


@compiled
def needs_tone(rules: Record, node: Record, message: Record, start: int) -> bool:
    """Whether a frame that began at `start` might find its receivers dozing."""
    if not rules.dozes or message.to == rules.base:
        return False
    return start >= node.roused_until and (message.to != node.peer or start >= node.peer_until)


@compiled
def slot_in_the_way(rules: Record, start: int, end: int) -> int:
    """The end of the slot that a span of time touches, or NONE."""
    slot = next_slot(rules, start - rules.tone)
    return slot + rules.tone if rules.dozes and slot <= end else NONE


@compiled
def sound_tone(air: State, sender: int, beacon: bool) -> None:
    rules, now, source = air.rules[0], air.books[0].now, air.nodes[sender]
    until = now + rules.tone + (0 if beacon else rules.spread + rules.pause)
    if now >= source.deaf_until:  # or it has begun a tone in this slot already
        source.wakes += not is_listening(source, now)
        source.send_ns += rules.tone
        source.deaf_until = now + rules.tone
    keep_awake(source, now, until if source.mode == DOZE else now + rules.tone)
    if not beacon:
        source.roused_until = until
    slot = audience = gather(air, sender)
    while slot != NONE:
        number, slot = air.hearers[slot].node, air.hearers[slot].next
        node = air.nodes[number]
        if (beacon or node.mode == DOZE) and barrier(air, sender, number)[0] == NONE:
            node.wakes += node.mode != DOZE and not (node.outages or is_listening(node, now))
            keep_awake(node, now, until)
    release(air, audience)


@compiled
def plan_beacon(air: State, number: int, time: int) -> None:
    schedule(air, next_slot(air.rules[0], time), BEACON, number, number, number)
