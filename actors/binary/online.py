"""The distributed method for presence sensors.

Roles. Every sensor tells its neighbours whether it is on, and keeps what they say in its neighbour
table (`neighbours.py`). Each track is kept by one sensor near its target, its *leader*
(`leader.py`). Tracks that meet share sensors and must be updated together, so they pass to one
leader as a *group*. No sensor is special, and there is no base station.

States. Leading is no state of its own: a sensor that is not IDLE may lead any number of tracks.

    IDLE ───── a reading, or a handoff ─────▶ SCANNING ── on, and in no track ──▶ CANDIDATE
      ▲                                        │   ▲                                 │
      └────── off, and leading nothing ────────┘   └── a track accounts for it, ─────┘
                                                       or it starts one

An IDLE sensor has no timer and sends nothing, so a network with no targets is silent.

One step. The phases are a `pause` apart, so that each can hear the one before.

1. `SensorState`, broadcast twice by each sensor that has changed. One that stays on repeats it
   every few steps, so that a dead sensor's "on" can expire.
2. `TrackGroup`, broadcast by each leader once it has updated its tracks. It lists the sensors that
   they account for. `BinaryHandoff` then takes each track that is leaving to its next leader, and
   is the only message that is acknowledged.
3. `SensorState` again, from a sensor that a `TrackGroup` shows to have been misheard.
4. `Unexplained`, broadcast twice by each sensor that is on and in no track. It becomes a CANDIDATE.
   A leader that did list it repeats its `TrackGroup`, which must have been lost.
5. Initiation. Of the candidates that could be seeing one target, the lowest address starts a track
   and broadcasts a `TrackGroup`. Those that it does not account for try again in the next round.
   If a leader nearby has been silent for a few steps, the new track takes the name and velocity of
   that leader's track. This *adoption* is how a track outlives its leader.
"""

import math
from enum import Enum, auto

import numpy as np

from onehop.actors.binary.debounce import Debounce
from onehop.actors.binary.leader import NEAR, GroupLeader
from onehop.actors.binary.neighbours import REFRESH, BinaryNeighbourTable, LocalMap
from onehop.actors.binary.reporting import report_trail
from onehop.actors.binary.settings import BinaryConfig
from onehop.actors.link import Link
from onehop.actors.node import Context, Node
from onehop.algorithms.binary.coverage import IGNORED, OFF, ON
from onehop.algorithms.binary.health import BLIND, STUCK, HealthMonitor, is_isolated
from onehop.algorithms.binary.initiation import initiate
from onehop.algorithms.binary.motion import Axis
from onehop.algorithms.binary.track import BinaryTrack, BinaryUpdate
from onehop.protocols.binary import SUSPECTS, BinaryHandoff, SensorState, TrackGroup, Unexplained
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site

_ELECTIONS = 4  # rounds in one instant; in the last, a candidate starts a track whoever else stands
_ORPHANED = 3  # steps of its leader's silence after which a track is adopted
_COPIES = 2  # of a new `SensorState` or an `Unexplained`; they are short, and never acknowledged
_WARY = 25  # steps for which a sensor sends one more copy after it has gone unheard


class PresenceState(Enum):
    IDLE = auto()
    SCANNING = auto()
    CANDIDATE = auto()


class PresenceSensor(Node):
    def __init__(self, site: Site, config: BinaryConfig) -> None:
        super().__init__(site)
        self._config, step = config, config.clock.step
        # Readings come through the flicker filter late, so the whole network runs that late.
        self._clock = config.clock._replace(phase=config.clock.phase + config.flicker)
        self._debounce = Debounce(config.flicker, self._sense)
        self._pause = min(1.5 * config.timing.hop, step / 8)
        self._spread = 0.0
        if config.timing.shared:
            # All speak at the same instant, so each copy of a state waits for a time of its own.
            self._spread = min(8 * config.timing.hop, step / 3)
            self._pause = min(self._pause, step / 14)
        self._neighbours = BinaryNeighbourTable()
        self._link = Link(config.timing.timeout, tries=6, on_failure=self._take_back)
        self._leader = GroupLeader(site.id, config, self._neighbours, self._link)
        self._health = HealthMonitor()
        self._state = PresenceState.IDLE
        self._map: LocalMap | None = None  # not kept while idle
        self._raw = False  # the latest reading
        self._pulsed = False  # whether it has been on since the last instant
        self._on = False  # what it reads at this instant
        self._unheard_at = -math.inf
        self._said: int | None = None  # the last `SensorState` that it sent
        self._said_at = 0
        self._candidates: dict[int, int] = {}  # address -> the instant of its `Unexplained`

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._debounce.hear(ctx, reading)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        instant = self._clock.current(ctx.now)
        if type(message) is SensorState:
            self._neighbours.note_state(sender, message.state, instant)
        elif type(message) is TrackGroup:
            self._neighbours.note_group(sender, message, instant)
            self._answer(ctx, message, instant)
        elif type(message) is Unexplained:
            self._hear_candidate(ctx, sender, instant)
        elif type(body := self._link.receive(ctx, sender, message)) is BinaryHandoff:
            local = self._local_map(ctx)
            if sender in local:
                self._lead(ctx, local.unpack_handoff(body, sender))

    def on_finish(self, ctx: Context) -> None:
        for track in self._leader.tracks.values():
            report_trail(ctx, self._config.clock, self.site.id, track)

    @property
    def _reads(self) -> int:
        """What its neighbours should take it to read."""
        return IGNORED if self._health.broken else ON if self._on else OFF

    def _local_map(self, ctx: Context) -> LocalMap:
        if self._map is None:
            self._map = LocalMap(ctx, self.site, self._config)
        return self._map

    def _sense(self, ctx: Context, time: float, on: bool) -> None:
        self._raw = on
        self._pulsed |= on
        self._wake(ctx)

    def _wake(self, ctx: Context) -> None:
        if self._state is PresenceState.IDLE:
            self._state = PresenceState.SCANNING
            ctx.after(self._clock.read_at(self._clock.next(ctx.now)) - ctx.now, self._scan)

    def _scan(self, ctx: Context) -> None:
        """Phase 1, which also sets the timers of the others."""
        instant = self._clock.current(ctx.now)
        on = self._raw or self._pulsed
        if on != self._on:
            self._health = HealthMonitor()
        self._on, self._pulsed = on, False
        if self._reads == ON:
            self._examine_self(ctx, instant)
        is_stale = self._said == ON and abs(instant - self._said_at) >= REFRESH
        if self._reads != self._said or is_stale:
            self._announce(ctx, instant, self._spread)
        if self._leader.tracks:
            ctx.after(self._spread + self._pause, self._update, instant)
        if self._reads == ON:
            ctx.after(self._spread + 2 * self._pause, self._seek_track, instant)
        if self._leader.tracks or self._reads == ON or on != self._raw:
            ctx.after(self._clock.read_at(instant + 1) - ctx.now, self._scan)
        else:
            self._state, self._map, self._candidates = PresenceState.IDLE, None, {}

    def _announce(self, ctx: Context, instant: int, spread: float = 0.0) -> None:
        # A lost change misleads a leader at once; a lost refresh does not.
        news, wary = self._reads != self._said, abs(instant - self._unheard_at) < _WARY
        self._said, self._said_at = self._reads, instant
        self._neighbours.note_state(self.site.id, self._reads, instant)
        for _ in range((_COPIES if news else 1) + wary):
            if spread:
                ctx.after(spread * ctx.random(), self._say_state)
            else:
                self._say_state(ctx)

    def _say_state(self, ctx: Context) -> None:
        ctx.broadcast(SensorState(self._reads))

    def _examine_self(self, ctx: Context, instant: int) -> None:
        local = self._local_map(ctx)
        # The neighbours' states are still those of the last instant.
        isolated = is_isolated(local.coverage, self._neighbours.states(local, instant), local.me)
        sharp = local.coverage.is_sharp(local.me)
        if self._health.stays_on(isolated, sharp, self._config.stuck_limits):
            ctx.report(SUSPECTS, self._clock.time(instant), self.site.id, STUCK)

    def _answer(self, ctx: Context, group: TrackGroup, instant: int) -> None:
        """Phase 3: corrects a leader that has misheard this sensor, and counts its own misses."""
        me = self.site.id
        if me in group.missing:
            if not self._on and self._health.misses(instant):
                ctx.report(SUSPECTS, self._clock.time(instant), me, BLIND)
            assumed = OFF
        elif me in group.explained or me in group.spare:
            assumed = ON
        else:
            return
        if assumed != self._reads:
            self._unheard_at = instant
            self._announce(ctx, instant)

    def _hear_candidate(self, ctx: Context, candidate: int, instant: int) -> None:
        self._neighbours.note_state(candidate, ON, instant)
        if self._on:
            self._candidates[candidate] = instant
        group = self._neighbours.groups(instant).get(self.site.id)
        if group and candidate in group.explained:
            ctx.broadcast(group)
        if self._health.broken and abs(instant - self._said_at) >= REFRESH:
            self._announce(ctx, instant)  # a candidate that has rebooted takes it to be off

    def _update(self, ctx: Context, instant: int) -> None:
        """Phase 2."""
        self._leader.update(ctx, self._local_map(ctx), instant)
        if group := self._neighbours.groups(instant).get(self.site.id):
            self._answer(ctx, group, instant)
        ctx.gauge("tracks", len(self._leader.tracks))

    def _lead(self, ctx: Context, track: BinaryTrack) -> None:
        self._leader.take_over(track)
        ctx.gauge("tracks", len(self._leader.tracks))
        self._wake(ctx)

    def _take_back(self, ctx: Context, successor: int, handoff: Message) -> None:
        assert type(handoff) is BinaryHandoff
        self._leader.mark_unreachable(successor, self._clock.current(ctx.now))
        self._lead(ctx, self._local_map(ctx).unpack_handoff(handoff, self.site.id))

    def _explained(self, instant: int) -> list[int]:
        return [sensor for g in self._neighbours.groups(instant).values() for sensor in g.explained]

    def _seek_track(self, ctx: Context, instant: int) -> None:
        """Phase 4. A wrong clock can bring the next scan first, and leave the sensor idle."""
        if self._state is PresenceState.IDLE or self.site.id in self._explained(instant):
            return
        self._health.was_unexplained = True
        spare = any(self.site.id in g.spare for g in self._neighbours.groups(instant).values())
        if not spare and self._tracks_near(ctx, instant, range(_ORPHANED)):
            # A frame was lost one way or the other; a second track would be the wrong cure.
            self._unheard_at = instant
            self._announce(ctx, instant)
            return
        self._state = PresenceState.CANDIDATE
        for _ in range(_COPIES):
            ctx.broadcast(Unexplained())
        # Long enough for a leader whose announcement was lost to repeat it.
        ctx.after(2 * self._pause, self._elect, instant, _ELECTIONS - 1)

    def _tracks_near(self, ctx: Context, instant: int, ages: range) -> list[BinaryTrack]:
        """The tracks of some ages that may by now be in this sensor's range, nearest first."""
        local = self._local_map(ctx)
        coverage, here = local.coverage, local.place(self.site.id)
        announced = self._neighbours.tracks(local, instant)
        tracks = [track.coasted(age, coverage.scale) for age, _, track in announced if age in ages]
        reach = coverage.outer[local.me] + NEAR * coverage.scale
        near = [track for track in tracks if math.dist(track.place, here) <= reach]
        return sorted(near, key=lambda track: math.dist(track.place, here))

    def _elect(self, ctx: Context, instant: int, rounds_left: int) -> None:
        """Phase 5."""
        if self._state is not PresenceState.CANDIDATE:
            return
        explained, local = self._explained(instant), self._local_map(ctx)
        others = [
            local.number(address)
            for address, stood_at in self._candidates.items()
            if stood_at == instant and address in local and address not in explained
        ]
        if self.site.id not in explained:
            rivals = local.coverage.overlapping(local.me)
            if rounds_left and np.isin(rivals[rivals < local.me], others).any():
                ctx.after(self._pause, self._elect, instant, rounds_left - 1)
                return
            self._initiate(ctx, instant, [local.me, *others])
        self._state = PresenceState.SCANNING

    def _initiate(self, ctx: Context, instant: int, unexplained: list[int]) -> None:
        local, stride = self._local_map(ctx), self._config.stride
        states, name = self._neighbours.states(local, instant), (self.site.id, ctx.serial())
        if new := initiate(local.coverage, states, unexplained, local.me, name, stride):
            self._leader.publish(ctx, local, instant, states, [self._adopted(ctx, instant, new)])
            ctx.gauge("tracks", len(self._leader.tracks))

    def _adopted(self, ctx: Context, instant: int, new: BinaryUpdate) -> BinaryUpdate:
        """The new track under the name and with the velocity of an orphan, if one is near."""
        orphans = self._tracks_near(ctx, instant, range(_ORPHANED, 1 << 30))
        if not orphans:
            return new
        ctx.count("adoptions")
        pairs = zip(new.track.axes, orphans[0].axes, strict=True)
        axes = tuple(Axis(here.x, old.v, here.xx, 0.0, old.vv) for here, old in pairs)
        return new._replace(track=BinaryTrack(orphans[0].name, new.track.exists, axes))
