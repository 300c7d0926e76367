"""The air as the coordinator sees it: commands go in, and what nodes must hear of comes out.

Carrier sense couples neighbours within 192 µs, too little for hosts to run apart, so all MACs live
here. A command takes effect `radio.delay` after a node gives it, and that is the look-ahead.
This class keeps the payloads, switches faults on and off, and grows the compiled code's arrays.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from onehop.network.air import commands as c
from onehop.network.air import records as r
from onehop.network.air.accounting import account, totals
from onehop.network.air.building import fresh_state, impair, own_commands, with_links
from onehop.network.air.loop import FINISHED, NO_ROOM_TO_ACCEPT, run
from onehop.network.channel_use import ChannelUse
from onehop.network.description import Network, Placement
from onehop.network.device import FLAT
from onehop.network.radio import FAULT, FRAME, OUTCOME
from onehop.network.trace import Tracer

Events = defaultdict[int, list[tuple[Any, ...]]]
"""By host."""

_NO_COMMANDS = np.empty((0, 10), np.int64)
_HEARD, _DONE, _CONFIRMED, _LOST = map(int, (r.HEARD, r.DONE, r.CONFIRMED, r.LOST))


class Air:
    """If nobody `answers` what is heard, it never waits for the hosts."""

    def __init__(
        self, network: Network, placement: Placement, saved: Any = None, answers: bool = True
    ) -> None:
        self._network, self.clock = network, c.Clock(network.start, network.end)
        self._host_of = [*placement.host_of.tolist(), placement.hosts]
        self._delay = c.nanoseconds(network.radio.lookahead)
        self._grey = network.radio.links.grey
        edges = {edge for episode in network.faults for edge in (episode.start, episode.end)}
        self._switches = sorted({self.clock.ns(edge) for edge in edges} | {c.NEVER})
        self._payloads: dict[tuple[int, int], tuple[bool, bytes]]
        if saved is None:
            lookahead = self._delay - self.clock.slack if answers else c.NEVER
            saved = fresh_state(network, lookahead), own_commands(network, self.clock), {}, 0
        state, self._commands, self._payloads, self._switched = saved
        self._state = with_links(state, network)
        self._next = 0
        self.tracer = Tracer(network) if network.traced else None

    def saved(self) -> Any:
        state = self._state._replace(links=None, first_link=None)  # type: ignore[arg-type]
        return state, self._commands, self._payloads, self._switched

    @property
    def next_time(self) -> float:
        """No node will hear from the air before then, unless it is given more commands."""
        return self.clock.seconds(self._next)

    @property
    def holds_messages(self) -> bool:
        return bool(self._payloads)

    def accept(self, requests: Iterable[c.Request]) -> None:
        for command, payload in requests:
            self._commands.append(command)
            self._next = min(self._next, command[0])
            if payload is not None:
                self._payloads[command[2], command[3]] = (command[4] != c.EVERYONE, payload)

    def advance(self, earliest: float, until: float) -> tuple[float, Events]:
        """Runs as far as is safe if no node acts before `earliest`, or before it hears from here.

        Returns the time up to which hosts may then run, and the events for them.
        """
        clock = self.clock
        limit = min(clock.ns(earliest) + self._delay, clock.ns(until) + clock.slack)
        events: Events = defaultdict(list)
        while True:
            switch = self._switches[self._switched]
            if self._next < min(limit, switch):
                limit = self._run(limit, switch, c.NOTHING, events)
            if switch >= limit:
                return min(clock.seconds(limit), until), events
            self._switch_faults(switch)

    def settle(self, time: float) -> None:
        """Brings the energy accounts up to a time that the air has reached."""
        self._run(self.clock.ns(time), c.NEVER, c.SETTLE, defaultdict(list))

    def close(self, time: float) -> ChannelUse:
        """Counts what is still queued as dropped, and sums up."""
        self.settle(time)
        self._run(0, c.NEVER, c.CLOSE, defaultdict(list))
        return account(self._state, self._network, time)

    def totals(self) -> dict[tuple[str | int, ...], int]:
        return totals(self._state, self._network)

    def _switch_faults(self, now: int) -> None:
        self._switched += 1
        ns, faults = self.clock.ns, enumerate(self._network.faults)
        active = [number for number, each in faults if ns(each.start) <= now < ns(each.end)]
        self._state = impair(self._state, self._network, active)
        self._run(now, c.NEVER, c.FEEL_JAMMERS, defaultdict(list))

    def _run(self, limit: int, pause: int, then: int, events: Events) -> int:
        commands = _NO_COMMANDS
        if self._commands:
            words = itertools.chain.from_iterable(self._commands)
            commands = np.fromiter(words, np.int64, 10 * len(self._commands)).reshape(-1, 10)
            self._commands = []
        while True:
            status, limit, self._next, notes, receipts = run(
                self._state, commands, limit, pause, then
            )
            if notes:
                self._read_notes(notes, receipts, events)
            if status == FINISHED:
                return limit
            if status != NO_ROOM_TO_ACCEPT:
                commands = _NO_COMMANDS
            self._grow(len(commands))

    def _read_notes(self, notes: int, receipts: int, events: Events) -> None:
        host_of, seconds, first = self._host_of, self.clock.seconds, 0
        receivers = self._state.receipts["node"][:receipts].tolist()
        qualities = self._state.receipts["delivery"][:receipts].tolist() if self._grey else []
        for time, kind, node, serial, detail in self._state.notes[:notes].tolist():
            if kind == _HEARD:
                heard = receivers[first : first + detail]
                quality = dict(zip(heard, qualities[first : first + detail], strict=False))
                first += detail
                by_host = defaultdict(list)
                for receiver in heard:
                    by_host[host_of[receiver]].append(receiver)
                head, sent = (seconds(time), FRAME, node, serial), self._payloads[node, serial]
                for host, here in by_host.items():
                    events[host].append((*head, here, quality, *sent))
            elif kind in (_DONE, _CONFIRMED):
                del self._payloads[node, serial]
                if kind == _CONFIRMED:
                    events[host_of[node]].append((seconds(time), OUTCOME, node, serial, detail))
            elif kind == _LOST:
                receiver, cause = divmod(detail, 1 << r.CAUSE_BITS)
                assert self.tracer is not None
                self.tracer.ended(seconds(time), node, serial, (receiver,), r.CAUSES[cause])
            else:
                events[host_of[node]].append((seconds(time), FAULT, FLAT, node, detail))

    def _grow(self, commands: int) -> None:
        state = self._state
        books, most = state.books[0], int(state.rules[0]["most_hearers"])
        messages = r.pool(state.messages, books, "free_message", "spare_messages", commands)
        self._state = state._replace(
            messages=messages,
            hearers=r.pool(state.hearers, books, "free_hearer", "spare_hearers", 2 * most),
            events=r.at_least(state.events, books["events"] + commands + most + r.SPARE_EVENTS),
            notes=r.at_least(state.notes, len(messages) * (1 + state.rules["notes_each"][0]) + 2),
            receipts=r.at_least(state.receipts, 2 * most + len(messages)),
        )
