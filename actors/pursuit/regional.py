"""Planning by region: each target is pursued by the robots around it, with no base station.

**Roles.** Each track has one *leader*, a robot near its target, which filters it and plans its
cover. Every robot keeps a table of the tracks that it has overheard. A robot *joins* the nearest
track within `config.region`: for this step it drives for that track's leader and no other. So the
regions never overlap, and leaders have nothing to negotiate. No message goes beyond one hop.

**One step.** Times count from the moment of sensing, in *slots* of about two and a half hop times.
No clocks need to agree.

    0     A robot associates its sightings with the tracks in its table. It sends each sighting in a
          `LeaderReport` to its track's leader alone, and tells the leader that it joins that it is
          available. A sighting that fits no track initiates one, with this robot as its leader. The
          robot then *calls*: it broadcasts a `TrackNotice`, and the robots nearby join it.
    1     Each leader fuses its reports, updates its tracks and plans. It sends a `MoveOrder` to
          each robot that it needs, and broadcasts a `TrackNotice`, twice. That names the next
          leader; for a handoff, it is also sent to that robot with an acknowledgement.
    2.5   A robot with no order goes back to its post. If a track nearby has had no update, its
          leader is taken for dead. The robots wait in order of distance, and the first *takes over*
          the track and calls. It plans one slot later.
    5.5   Whoever still holds the best version of a track reports it for tracks.csv.

Two robots may initiate tracks for one target, or take over the same track. `track_table.py` says
which of them yields.

**Congestion.** A region is sized to hold about seven robots, however dense the fleet. Where many
tracks share one channel, each robot shrinks it further, and leaders stagger their broadcasts.

**States** of a robot, within a step:

    IDLE ──a track is near──▶ JOINED ──a MoveOrder, or its own plan──▶ ORDERED
    BLIND, for ten steps: its sensor repeats itself, or missed a target that was seen beside it
"""

import math
from collections import defaultdict
from enum import Enum, auto
from typing import NamedTuple

from onehop.actors.link import Link
from onehop.actors.node import Context, Node
from onehop.actors.pursuit.leader import RegionLeader
from onehop.actors.pursuit.reporting import report_plan, report_track
from onehop.actors.pursuit.settings import FleetConfig
from onehop.actors.pursuit.track_table import NearbyTracks, OwnView, TrackEntry
from onehop.algorithms.pursuit.fusion import FusedDetection
from onehop.algorithms.pursuit.geometry import Position, clamp, minus, plus, toward
from onehop.algorithms.pursuit.planning import patrol_offset
from onehop.algorithms.steps import step_time
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.pursuit import Availability, LeaderReport, Look, MoveOrder, TrackNotice
from onehop.protocols.transport import Parcel

# In slots.
_PLAN_AT, _REVIEW_AT, _REPORT_AT = 1.0, 2.5, 5.5
_REPEAT_AFTER = 0.5
_ORDER_TAKES = 0.3

_REPEATS = 2  # of a leader's broadcast, which nobody acknowledges
_TRIES = 4
_TRACKS_A_SLOT = 4  # whose whole regions can report on one channel within a slot
_BLIND_STEPS = 10
_NEVER = -(2**62)  # a step before any


class Engagement(Enum):
    IDLE = auto()
    JOINED = auto()
    ORDERED = auto()
    BLIND = auto()


class _Joined(NamedTuple):
    track: int
    leader: int


class RegionalRobot(Node):
    """It is silent while it sees nothing and no track is near."""

    def __init__(self, site: Site, config: FleetConfig) -> None:
        super().__init__(site)
        self._config, self._table = config, NearbyTracks()
        self._leader = RegionLeader(site.id, config, self._table)
        self._link = Link(tries=_TRIES, expired=self._is_stale)
        # Long enough for a few retries on a quick radio, and short enough to fit in the step.
        self._slot = min(max(config.timing.timeout, config.step / 50), config.step / 6)
        self._step = self._blind_until = self._unexplained_at = _NEVER
        self._look = Look(_NEVER, ())
        self._engagement = Engagement.IDLE
        self._joined: _Joined | None = None
        self._reports: dict[int, LeaderReport] = {}  # that it has had as a leader, in this step
        self._reporting = False  # the timer for this step's rows is set

    def on_start(self, ctx: Context) -> None:
        self._goal, self._sensed_at = ctx.position, ctx.now
        self._view = OwnView(ctx.position, self.site.traits["range"], (), self._variance)

    # Slot 0: sensing.

    def on_reading(self, ctx: Context, reading: Look) -> None:
        self._step, self._sensed_at, place = reading.step, ctx.now, ctx.position
        sightings = [plus(place, offset) for offset in self._trusted(ctx, reading)]
        self._view = OwnView(place, self._view.radius, sightings, self._view.variance)
        self._engagement = Engagement.BLIND if self._step < self._blind_until else Engagement.IDLE
        self._joined, self._reports = None, {}
        if self._table.entries and not self._leader.unplanned(self._step):
            ctx.gauge("tracks", 0)
        self._table.expire(self._step)
        if sightings or self._table.entries:
            self._tell_leaders(ctx, [FusedDetection(s, self._variance, 1) for s in sightings])
        if self._table.entries or self._resting_place() != place:
            ctx.after(_REVIEW_AT * self._slot, self._review)

    def _trusted(self, ctx: Context, look: Look) -> tuple[Position, ...]:
        before, self._look = self._look, look
        if look.sightings and look.sightings == before.sightings:
            ctx.count("stuck_readings")  # noise never repeats itself
            self._blind_until = look.step + _BLIND_STEPS
            return ()
        if look.sightings:
            self._blind_until = _NEVER
        return look.sightings

    def _tell_leaders(self, ctx: Context, sightings: list[FusedDetection]) -> None:
        entries = list(self._table.live())
        for entry in entries:
            if entry.step < self._step - 1:  # it missed the last update
                entry.track.coast(self._config.step)
        fits = self._leader.fitting(entries, sightings) if sightings else {}
        told: defaultdict[int | None, list[Position]] = defaultdict(list)
        waited = self._unexplained_at == self._step - 1
        for number, sighting in enumerate(sightings):
            if (fit := fits.get(number)) is None:
                # In a dense fleet, nearer robots have seen it too, and get the first chance.
                if waited or math.dist(self._view.place, sighting.place) <= self._config.region:
                    self._initiate(ctx, sighting)
                self._unexplained_at = self._step
            elif fit.track.misses or fit.leader == self.site.id or self._in_region(fit):
                told[fit.leader].append(sighting.place)
        led = self._leader.unplanned(self._step)
        if led:
            ctx.after(_PLAN_AT * self._slot, self._lead, _PLAN_AT)
        # A leader works for its own tracks, whatever else is nearer.
        near = led or [entry for entry in entries if self._in_region(entry)]
        if near and self._join(nearest := min(near, key=self._distance_to)):
            told.setdefault(nearest.leader, [])
        for leader, places in told.items():
            assert leader is not None
            self._send_report(ctx, leader, places)

    def _initiate(self, ctx: Context, sighting: FusedDetection) -> None:
        track = self._leader.tracker.initiate(self._leader.new_id(ctx), sighting)
        if entry := self._leader.enter(ctx, track, self._step):
            ctx.broadcast(self._notice_of(entry))

    def _join(self, entry: TrackEntry) -> bool:
        """False if it is not available."""
        if self._engagement not in (Engagement.IDLE, Engagement.JOINED) or entry.leader is None:
            return False
        self._engagement, self._joined = Engagement.JOINED, _Joined(entry.track.id, entry.leader)
        return True

    def _send_report(self, ctx: Context, leader: int, sightings: list[Position]) -> None:
        config, corner, availability = self._config, self._config.corner, None
        if self._works_for(leader):
            drive = config.max_speed * (_PLAN_AT + _ORDER_TAKES) * self._slot
            start, post = toward(ctx.position, self._goal, drive), (self.site.x, self.site.y)
            availability = Availability(minus(start, corner), minus(post, corner))
        place, seen = minus(self._view.place, corner), tuple(minus(s, corner) for s in sightings)
        report = LeaderReport(self._step, place, seen, self._variance, availability)
        if seen or leader == self.site.id:
            self._send(ctx, leader, report)
        else:
            ctx.send(leader, report)  # not worth retries: the leader can plan without this robot

    # Messages.

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if (body := self._link.receive(ctx, sender, message)) is not None:
            self._take(ctx, sender, body, addressed=type(message) is Parcel)

    def _send(self, ctx: Context, to: int, message: Message) -> None:
        if to == self.site.id:
            self._take(ctx, to, message, addressed=True)
        else:
            self._link.send(ctx, to, message)

    def _take(self, ctx: Context, sender: int, message: Message, addressed: bool) -> None:
        if type(message) is TrackNotice:
            self._hear_notice(ctx, sender, message, addressed)
        elif type(message) is LeaderReport:
            if message.step == self._step:
                # A second report from one robot only says that it has become available.
                sightings = self._reports.get(sender, message).sightings
                self._reports[sender] = message._replace(sightings=sightings)
            else:
                ctx.count("late_reports")
        elif type(message) is MoveOrder:
            if message.step == self._step and self._works_for(sender):
                self._engagement = Engagement.ORDERED
                self._drive(ctx, plus(self._config.corner, message.goal))
            else:
                ctx.count("stale_waypoints")

    def _hear_notice(self, ctx: Context, sender: int, notice: TrackNotice, addressed: bool) -> None:
        known = self._table.entries.get(notice.track)
        if known and (known.step, known.author, known.leader, known.planned) == (
            (notice.step, notice.author, notice.leader, notice.planned)
        ):
            return  # a repeat
        entry = TrackEntry.of(
            notice, self._config.corner, known.known_since if known else self._step
        )
        if known and known.rank >= entry.rank:
            missed = not addressed and known.author != sender and known.step == self._step
            if missed and (known.author == self.site.id or self._distance_to(known) < self._near):
                self._link.send(ctx, sender, self._notice_of(known))
            return
        if entry.step < self._step - 1 or not self._table.add(entry):
            return
        if entry.leader == self.site.id:
            self._leader.tracker.turn_share = notice.turn_share
        if entry.step != self._step or entry.leader is None:
            return
        if entry.planned:
            self._check_sight(entry)
        elif self._in_region(entry) and self._may_leave_for(entry) and self._join(entry):
            self._send_report(ctx, entry.leader, [])

    def _may_leave_for(self, entry: TrackEntry) -> bool:
        """It answers a call if it has joined nobody, or this track under another leader."""
        if self._joined is None:
            return True
        track, leader = self._joined
        if leader == self.site.id:
            own = self._leader.unplanned(self._step)
            return all(self._table.is_duplicate(each, self._view) for each in own)
        return track == entry.track.id

    def _check_sight(self, entry: TrackEntry) -> None:
        """A robot that saw nothing, while another saw a target right beside it, is broken."""
        if not self._look.sightings and not entry.track.misses and self._view.holds(entry.track):
            self._blind_until = self._step + 1 + _BLIND_STEPS

    def _is_stale(self, ctx: Context, message: Message) -> bool:
        assert isinstance(message, LeaderReport | TrackNotice | MoveOrder)
        planned = ctx.now - self._sensed_at > _PLAN_AT * self._slot
        return message.step < self._step or (planned and type(message) is LeaderReport)

    # Slot 1: leading.

    def _lead(self, ctx: Context, slots_gone: float) -> None:
        reports, self._reports = self._reports, {}
        entries = self._leader.observe(ctx, self._step, reports, self._view)
        if live := [entry for entry in entries if entry.leader is not None]:
            time_left = self._config.step - (slots_gone + _ORDER_TAKES) * self._slot
            plan = self._leader.plan(self._step, live, reports, time_left)
            report_plan(ctx, self._time, plan, len(live), self.site.id)
            for robot, goal in plan.goals.items():
                self._send(ctx, robot, MoveOrder(self._step, minus(goal, self._config.corner)))
            if not self._reporting:
                self._reporting = True
                ctx.after((_REPORT_AT - slots_gone) * self._slot, self._report_tracks)
        for entry in entries:
            self._announce(ctx, entry)

    def _announce(self, ctx: Context, entry: TrackEntry) -> None:
        entry.planned = True
        notice = self._notice_of(entry)
        for turn in range(_REPEATS):
            # Leaders all plan at the same instant, so where there are many they take turns.
            wait = turn + (ctx.random() if self._crowding > 1 else 0.0)
            ctx.after(wait * _REPEAT_AFTER * self._slot, self._broadcast, notice)
        if entry.leader != self.site.id:
            entry.track.cloud = None
        if entry.leader is not None:
            self._check_sight(entry)
            if entry.leader != self.site.id:
                ctx.count("handoffs")
                self._link.send(ctx, entry.leader, notice)

    def _broadcast(self, ctx: Context, notice: TrackNotice) -> None:
        ctx.broadcast(notice)

    # Slot 2.5: taking over, or resting.

    def _review(self, ctx: Context) -> None:
        reach = min(self._region, self._config.radio_range / 2)
        stale = [entry for entry in self._table.live() if entry.step < self._step]
        orphans = [entry for entry in stale if self._distance_to(entry) < reach]
        for entry in orphans:
            wait = self._distance_to(entry) / reach
            ctx.after(wait * self._slot, self._take_over, entry.track.id, _REVIEW_AT + wait)
        if not orphans and self._engagement is not Engagement.ORDERED:
            self._drive(ctx, self._resting_place())

    def _take_over(self, ctx: Context, track: int, slots_gone: float) -> None:
        """The step's sightings went to the old leader, so the track moves on without them."""
        entry = self._table.entries.get(track)
        if entry is None or entry.leader is None or entry.step >= self._step:
            return
        entry.track.coast(self._config.step)
        entry.step, entry.author, entry.planned = self._step, self.site.id, False
        if self._leader.tracker.is_over(entry.track):
            entry.leader, entry.planned = None, True
            return
        ctx.count("takeovers")
        entry.leader = self.site.id
        ctx.broadcast(self._notice_of(entry))
        if self._join(entry):
            self._send_report(ctx, self.site.id, [])
        ctx.after(self._slot, self._lead, slots_gone + 1)

    def _resting_place(self) -> Position:
        config, post = self._config, (self.site.x, self.site.y)
        if config.idle == "patrol":
            reach = config.max_speed * config.step
            offset = patrol_offset(self._step, config.model.box, config.robots, reach)
            return clamp(plus(post, offset), config.model.box)
        # Under `auto` it stays while a track is near, since it may be needed again.
        waits = config.idle == "stay" or (config.idle == "auto" and self._joined is not None)
        return self._view.place if waits else post

    def _drive(self, ctx: Context, goal: Position) -> None:
        """One step's drive at most, so that a robot which hears no more soon stops."""
        config = self._config
        goal = toward(ctx.position, clamp(goal, config.model.box), config.max_speed * config.step)
        if math.dist(goal, self._goal) > config.model.radius / 10_000:
            self._goal = goal
            ctx.move_to(*goal, config.max_speed)

    # Slot 5.5: reporting.

    def _report_tracks(self, ctx: Context) -> None:
        self._reporting, reported = False, 0
        for entry in list(self._table.live()):
            if (entry.author, entry.step) != (self.site.id, self._step):
                continue
            if self._table.is_duplicate(entry, self._view):
                ctx.count("duplicate_tracks")
                entry.leader = None
                ctx.broadcast(self._notice_of(entry))
            else:
                report_track(ctx, self._time, entry.track)
                reported += 1
        ctx.gauge("tracks", reported)

    # What it knows.

    @property
    def _time(self) -> float:
        return step_time(self._step, self._config.step)

    @property
    def _variance(self) -> float:
        return self.site.traits["position_sd"] ** 2

    @property
    def _crowding(self) -> float:
        """Above 1, more tracks are within earshot than the channel has room for."""
        return len(self._table.entries) / _TRACKS_A_SLOT if self._config.timing.shared else 0.0

    @property
    def _region(self) -> float:
        """It shrinks on a crowded channel, so that about as many robots speak as in a quiet one."""
        shrunk = self._config.region / math.sqrt(max(self._crowding, 1.0))
        return max(shrunk, self._near)

    @property
    def _near(self) -> float:
        return min(self._config.model.radius, self._config.region / 2)

    def _works_for(self, leader: int) -> bool:
        joined = self._engagement is Engagement.JOINED
        return joined and self._joined is not None and self._joined.leader == leader

    def _distance_to(self, entry: TrackEntry) -> float:
        return math.dist(self._view.place, entry.place_at(self._step, self._config.step))

    def _in_region(self, entry: TrackEntry) -> bool:
        return self._distance_to(entry) <= self._region

    def _notice_of(self, entry: TrackEntry) -> TrackNotice:
        return entry.notice(self._config.corner, self._leader.tracker.turn_share)
