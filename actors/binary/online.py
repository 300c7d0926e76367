"""The sensor of the distributed method.

At each instant, a little apart so that each can hear the one before:

1. a sensor that has changed state tells its neighbours;
2. each leader updates its tracks, announces them, and hands on those that are leaving;
3. a sensor that is on, and that no track accounts for, calls out; a leader may correct it;
4. of the callers that could be seeing one target, the lowest address starts a track.

A sensor that is off and leads nothing sets no timer.
"""

import math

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

_ELECTIONS = 4  # rounds in one instant; a caller starts a track in the last whoever else calls
_ORPHANED = 3  # steps of its leader's silence after which a track is adopted
_COPIES = 2  # of a change of state or a call; they are short, and nobody acknowledges them
_WARY = 25  # steps for which a sensor says its state once more after it has gone unheard


class PresenceSensor(Node):
    def __init__(self, site: Site, config: BinaryConfig) -> None:
        super().__init__(site)
        # Readings come through the flicker filter late, so the whole network runs that late.
        self._config, self._clock = (
            config,
            config.clock._replace(phase=config.clock.phase + config.flicker),
        )
        self._debounce = Debounce(config.flicker, self._sense)
        self._pause = min(1.5 * config.timing.hop, config.clock.step / 8)
        self._spread = 0.0
        if config.timing.shared:
            # All speak at the same instant, so each copy of a state waits for a time of its own.
            self._spread = min(8 * config.timing.hop, config.clock.step / 3)
            self._pause = min(self._pause, config.clock.step / 14)
        self._neighbours = BinaryNeighbourTable()
        self._link = Link(config.timing.timeout, tries=6, on_failure=self._take_back)
        self._leader = GroupLeader(site.id, config, self._neighbours, self._link)
        self._health = HealthMonitor()
        self._map: LocalMap | None = None  # kept only while awake
        self._neighbour_ids: frozenset[int] = frozenset()
        self._awake = False
        self._raw = self._pulsed = self._on = False
        self._unheard_at = -math.inf
        self._said: tuple[int | None, int] = (None, 0)  # its last announced state, and when
        self._callers: dict[int, int] = {}  # address -> instant

    def on_reading(self, ctx: Context, reading: bool) -> None:
        self._debounce.hear(ctx, reading)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        self._neighbour_ids = self._neighbour_ids or frozenset(site.id for site in ctx.neighbours())
        if sender not in self._neighbour_ids:  # a freak link, from a sensor whose place is unknown
            return
        instant = self._clock.current(ctx.now)
        if type(message) is SensorState:
            self._neighbours.note_state(sender, message.state, instant)
        elif type(message) is TrackGroup:
            self._neighbours.note_group(sender, message, instant)
            self._answer(ctx, message, instant)
        elif type(message) is Unexplained:
            self._hear_call(ctx, sender, instant)
        elif type(body := self._link.receive(ctx, sender, message)) is BinaryHandoff:
            self._lead(ctx, self._local_map(ctx).unpack_handoff(body, sender))

    def on_finish(self, ctx: Context) -> None:
        for track in self._leader.tracks.values():
            report_trail(ctx, self._config.clock, self.site.id, track)

    @property
    def _state(self) -> int:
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
        if not self._awake:
            self._awake = True
            ctx.after(self._clock.read_at(self._clock.next(ctx.now)) - ctx.now, self._tick)

    def _tick(self, ctx: Context) -> None:
        instant = self._clock.current(ctx.now)
        on = self._raw or self._pulsed
        if on != self._on:
            self._health = HealthMonitor()
        self._on, self._pulsed = on, False
        if self._state == ON:
            self._examine_self(ctx, instant)
        state, said_at = self._said
        if self._state != state or (state == ON and abs(instant - said_at) >= REFRESH):
            self._announce(ctx, instant, self._spread)
        if self._leader.tracks:
            ctx.after(self._spread + self._pause, self._update, instant)
        if self._state == ON:
            ctx.after(self._spread + 2 * self._pause, self._seek_track, instant)
        self._awake = bool(self._leader.tracks) or self._state == ON or on != self._raw
        if self._awake:
            ctx.after(self._clock.read_at(instant + 1) - ctx.now, self._tick)
        else:
            self._map, self._callers = None, {}

    def _announce(self, ctx: Context, instant: int, spread: float = 0.0) -> None:
        # A lost change misleads a leader at once; a lost refresh does not.
        news, wary = self._state != self._said[0], abs(instant - self._unheard_at) < _WARY
        self._said = (self._state, instant)
        self._neighbours.note_state(self.site.id, self._state, instant)
        for _ in range((_COPIES if news else 1) + wary):
            if spread:
                ctx.after(spread * ctx.random(), self._say_state)
            else:
                self._say_state(ctx)

    def _say_state(self, ctx: Context) -> None:
        ctx.broadcast(SensorState(self._state))

    def _examine_self(self, ctx: Context, instant: int) -> None:
        local = self._local_map(ctx)
        # The neighbours' states are still those of the last instant.
        isolated = is_isolated(local.coverage, self._neighbours.states(local, instant), local.me)
        if self._health.stays_on(
            isolated, local.coverage.is_sharp(local.me), self._config.stuck_limits
        ):
            ctx.report(SUSPECTS, self._clock.time(instant), self.site.id, STUCK)

    def _answer(self, ctx: Context, group: TrackGroup, instant: int) -> None:
        """Corrects a leader that has this sensor's state wrong, and owns up to misses."""
        me = self.site.id
        if me in group.missing:
            if not self._on and self._health.misses(instant):
                ctx.report(SUSPECTS, self._clock.time(instant), me, BLIND)
            assumed = OFF
        elif me in group.explained or me in group.spare:
            assumed = ON
        else:
            return
        if assumed != self._state:
            self._unheard_at = instant
            self._announce(ctx, instant)

    def _hear_call(self, ctx: Context, caller: int, instant: int) -> None:
        self._neighbours.note_state(caller, ON, instant)
        if self._on:
            self._callers[caller] = instant
        group = self._neighbours.groups(instant).get(self.site.id)
        if group and caller in group.explained:
            ctx.broadcast(group)
        if self._health.broken and abs(instant - self._said[1]) >= REFRESH:
            self._announce(ctx, instant)  # a caller that has rebooted takes it to be off

    def _update(self, ctx: Context, instant: int) -> None:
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
        self._leader.shun(successor, self._clock.current(ctx.now))
        self._lead(ctx, self._local_map(ctx).unpack_handoff(handoff, self.site.id))

    def _explained(self, instant: int) -> list[int]:
        return [sensor for g in self._neighbours.groups(instant).values() for sensor in g.explained]

    def _seek_track(self, ctx: Context, instant: int) -> None:
        if self.site.id in self._explained(instant):
            return
        self._health.was_unexplained = True
        spare = any(self.site.id in g.spare for g in self._neighbours.groups(instant).values())
        if not spare and self._tracks_near(ctx, instant, range(_ORPHANED)):
            # A frame was lost one way or the other; a second track would be the wrong cure.
            self._unheard_at = instant
            self._announce(ctx, instant)
            return
        for _ in range(_COPIES):
            ctx.broadcast(Unexplained())
        # Long enough for a leader whose announcement was lost to repeat it.
        ctx.after(2 * self._pause, self._elect, instant, _ELECTIONS - 1)

    def _tracks_near(self, ctx: Context, instant: int, ages: range) -> list[BinaryTrack]:
        """The tracks of some ages that may by now be in this sensor's range, nearest first."""
        local = self._local_map(ctx)
        coverage, here = local.coverage, local.place(self.site.id)
        heard = self._neighbours.tracks(local, instant)
        tracks = [track.coasted(age, coverage.scale) for age, _, track in heard if age in ages]
        reach = coverage.outer[local.me] + NEAR * coverage.scale
        near = [track for track in tracks if math.dist(track.place, here) <= reach]
        return sorted(near, key=lambda track: math.dist(track.place, here))

    def _elect(self, ctx: Context, instant: int, rounds_left: int) -> None:
        explained, local = self._explained(instant), self._local_map(ctx)
        if self.site.id in explained:
            return
        self._callers = {a: at for a, at in self._callers.items() if at == instant}
        callers = [local.number(a) for a in self._callers if a not in explained]
        rivals = local.coverage.overlapping(local.me)
        if rounds_left and np.isin(rivals[rivals < local.me], callers).any():
            ctx.after(self._pause, self._elect, instant, rounds_left - 1)
            return
        states, name = self._neighbours.states(local, instant), (self.site.id, ctx.serial())
        unexplained = [local.me, *callers]
        if new := initiate(
            local.coverage, states, unexplained, local.me, name, self._config.stride
        ):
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
