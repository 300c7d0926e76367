"""The air as the coordinator sees it: commands go in, and what nodes must hear of comes out.

Carrier sense couples neighbours within 192 µs, too little for hosts to run apart, so all MACs live
here. A command takes effect `radio.delay` after a node gives it, and that is the look-ahead.
This class keeps the payloads, switches faults on and off, and grows the compiled code's arrays.
"""

from collections import defaultdict, deque
from typing import Any

import numpy as np

from onehop.network.air import commands as c
from onehop.network.air import records as r
from onehop.network.air.accounting import account, totals
from onehop.network.air.arrivals import Arrivals
from onehop.network.air.building import fresh_state, impair, own_commands, with_links
from onehop.network.air.loop import FINISHED, NO_ROOM_TO_ACCEPT, run
from onehop.network.air.sorting import by_host
from onehop.network.channel_use import ChannelUse
from onehop.network.description import Network, Placement
from onehop.network.trace import Tracer

ArrivalsByHost = defaultdict[int, list[Arrivals]]

_NO_COMMANDS = np.empty((0, c.COMMAND_WORDS), np.int64)


class Air:
    """If nobody `answers` what is heard, it never waits for the hosts."""

    def __init__(
        self, network: Network, placement: Placement, saved: Any = None, answers: bool = True
    ) -> None:
        self._network, self.clock = network, c.AirClock(network.start, network.end)
        self.regroup(placement)
        self._delay = c.nanoseconds(network.radio.lookahead)
        self._grey = network.radio.links.grey
        edges = {edge for episode in network.faults for edge in (episode.start, episode.end)}
        self._switches = sorted({self.clock.ns(edge) for edge in edges} | {c.NEVER})
        self._payloads: dict[int, c.Attachment]
        self._commands: bytearray
        if saved is None:
            lookahead = self._delay - self.clock.slack if answers else c.NEVER
            own = bytearray(np.array(own_commands(network, self.clock), np.int64).tobytes())
            saved = fresh_state(network, lookahead), own, {}, 0
        state, self._commands, self._payloads, self._switched = saved
        self._state = with_links(state, network)
        self._next = 0
        self.tracer = Tracer(network) if network.traced else None

    def regroup(self, placement: Placement) -> None:
        self._host_of, self._hosts = placement.with_base, placement.hosts + 1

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

    def accept(self, commands: c.PackedCommands | None) -> None:
        if commands:
            self._commands += commands.words
            self._payloads.update(commands.attachments)
            self._next = min(self._next, commands.first)

    def advance(self, earliest: float, until: float) -> tuple[float, ArrivalsByHost]:
        """Runs as far as is safe if no node acts before `earliest`, or before it hears from here.

        Returns the time up to which hosts may then run, and what arrives at them.
        """
        clock = self.clock
        limit = min(clock.ns(earliest) + self._delay, clock.ns(until) + clock.slack)
        arrivals: ArrivalsByHost = defaultdict(list)
        while True:
            switch = self._switches[self._switched]
            if self._next < min(limit, switch):
                limit = self._run(limit, switch, c.NOTHING, arrivals)
            if switch >= limit:
                return min(clock.seconds(limit), until), arrivals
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

    def _run(self, limit: int, pause: int, then: int, arrivals: ArrivalsByHost) -> int:
        commands = _NO_COMMANDS
        if self._commands:
            commands = np.frombuffer(self._commands, np.int64).reshape(-1, c.COMMAND_WORDS)
            self._commands = bytearray()
        while True:
            status, limit, self._next, notes, _ = run(self._state, commands, limit, pause, then)
            if notes:
                self._pass_on(self._state.notes[:notes], arrivals)
            if status == FINISHED:
                return limit
            if status != NO_ROOM_TO_ACCEPT:
                commands = _NO_COMMANDS
            self._grow(len(commands))

    def _pass_on(self, notes: np.ndarray, arrivals: ArrivalsByHost) -> None:
        words, qualities, keys, ends, done = by_host(
            notes, self._state.receipts, self._host_of, self._hosts
        )
        payloads = list(map(self._payloads.__getitem__, keys.tolist()))
        word = key = 0
        for host, (word_end, key_end) in enumerate(ends.T.tolist()):
            if word_end > word:
                first, own = self.clock.seconds(int(words[word])), words[word:word_end].tobytes()
                links = qualities[word:word_end].tobytes() if self._grey else b""
                arrivals[host].append(Arrivals(first, own, links, payloads[key:key_end]))
            word, key = word_end, key_end
        deque(map(self._payloads.pop, done.tolist()), maxlen=0)
        if self.tracer:
            for time, _, node, serial, detail in notes[notes["kind"] == r.LOST].tolist():
                receiver, cause = divmod(detail, 1 << r.CAUSE_BITS)
                fate = r.CAUSES[cause]
                self.tracer.ended(self.clock.seconds(time), node, serial, (receiver,), fate)

    def _grow(self, commands: int) -> None:
        state = self._state
        books, most = state.books[0], int(state.rules[0]["most_hearers"])
        block = 1 if self._network.mobile else most
        messages = r.pool(state.messages, books, "free_message", "spare_messages", commands)
        self._state = state._replace(
            messages=messages,
            hearers=r.pool(state.hearers, books, "free_hearer", "spare_hearers", 2 * most, block),
            events=r.at_least(state.events, books["events"] + commands + most + r.SPARE_EVENTS),
            notes=r.at_least(state.notes, len(messages) * (1 + state.rules["notes_each"][0]) + 2),
            receipts=r.at_least(state.receipts, 2 * most + len(messages)),
        )
