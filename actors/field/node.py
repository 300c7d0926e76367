"""A field sensor, and the theory of operation of the distributed field tracker.

The scheme is that of Fu, Ling and Tian, "Distributed Sensor Allocation for Multi-Target Tracking in
Wireless Sensor Networks": allocate, measure, fuse, relay. They assume that tracks exist and that
radios never fail. Starting tracks and replacing leaders are our additions.

Roles, which a sensor holds for each track separately:

    leader      keeps the track and fuses its readings; usually the sensor nearest the target
    member      measures the target in this step, and sends the reading to the leader
    standby     a member that checks that the leader is alive: one of the two that were nearest
                the target, or one that missed the last estimate
    candidate   has a reading and no leader for it, and may become the leader
    bystander   keeps the last estimate, to recognise the target if it comes into view

States (`SensorPhase`). A scan starts the step afresh, whatever the state:

    LISTENING     nothing is pending
    ALLOCATING    it sees more than it can measure, and negotiates; then it measures
    STANDING_BY   its readings are sent, and it waits for a leader's estimate
    ELECTING      it is a candidate, until it is answered, gives way or takes the lead

The messages of one step, at the times that `Rules` names:

    0 to decide_at   Choice, or the subgradient's   between sensors that are ALLOCATING
    on measuring     Measurement                    member to leader, within `stagger`
                     ForwardedMeasurement           last leader to this one, for a member that
                                                    missed the handoff
                     TrackProposal                  broadcast: a reading that fits no track
                     LeaderlessReading              broadcast: a track whose leader is unknown
    fuse_at          FieldEstimate                  broadcast by the leader; or else
                     FieldHandoff                   to the next leader, which broadcasts it
    first_call on    LeaderCall                     broadcast by a candidate, a few times
                     FieldEstimate                  the answer to a call, or the winner's broadcast

In a quiet step a track costs one Measurement for each member but the leader, and one FieldEstimate.
`leader.py` has fusion and handoff, and `election.py` the candidates' part.
"""

from collections.abc import Sequence
from enum import Enum
from functools import partial
from typing import NamedTuple

from onehop.actors.field.best_response import BestResponse
from onehop.actors.field.election import Election, explains
from onehop.actors.field.leader import FieldLeader
from onehop.actors.field.neighbours import FieldNeighbours, capacity_of
from onehop.actors.field.options import Allocator, list_options, nearest
from onehop.actors.field.readings import measurement, observation
from onehop.actors.field.reporting import count_choice, report_allocation
from onehop.actors.field.settings import Rules
from onehop.actors.field.standalone import StandaloneRole
from onehop.actors.field.subgradient import Subgradient
from onehop.actors.field.track_table import (
    KnownTrack,
    TrackTable,
    arrived_since,
    by_label,
    forget_old,
    identify,
)
from onehop.actors.node import Context, Node
from onehop.algorithms.field.sensor import Observation, coarse, worst_noise
from onehop.algorithms.field.track import ENDED
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.field import (
    FieldEstimate,
    FieldHandoff,
    ForwardedMeasurement,
    LeaderCall,
    LeaderlessReading,
    Measurement,
    Reading,
    Scan,
    TrackId,
    TrackProposal,
)

_STANDBYS = 2  # of a track's members; the first is usually the leader itself

_OWN_TRACKS = 16  # that a sensor may add to its table before it clears out the old ones


class SensorPhase(Enum):
    LISTENING = 0
    ALLOCATING = 1
    STANDING_BY = 2
    ELECTING = 3


LISTENING, ALLOCATING, STANDING_BY, ELECTING = SensorPhase


class _Watched(NamedTuple):
    """A reading that went to a leader whose estimate this sensor is waiting for."""

    number: int
    reading: Reading
    track: KnownTrack


class FieldSensor(Node):
    def __init__(self, site: Site, rules: Rules) -> None:
        super().__init__(site)
        self.rules = rules
        self._neighbours = FieldNeighbours(site, rules)
        self.sensor, self.capacity = self._neighbours.own, capacity_of(site)
        self._noise = worst_noise(self.sensor)
        self._standalone = (
            StandaloneRole(self.sensor, rules) if site.id in rules.standalone else None
        )
        self.heard: TrackTable = {}
        self._room = 0  # the table is cleared of old tracks whenever it grows beyond this
        self._leader = FieldLeader(site.id, rules, self._neighbours, self.heard)
        self._led = self._leader.tracks
        # The rest belongs to the latest step in which it sensed something.
        self.phase = LISTENING
        self._sensed_at = float("-inf")
        self._measured: list[TrackId] = []
        self._allocator: Allocator | None = None
        self._election: Election | None = None

    def on_reading(self, ctx: Context, reading: Scan) -> None:
        if self._standalone:
            self._standalone.sense(ctx, reading)
            return
        if self._led:
            self._leader.synchronise(ctx)
        if len(self.heard) > self._room + _OWN_TRACKS:  # a leader that never hears another
            forget_old(self.heard, ctx.now, self.rules.model.step)
            self._room = len(self.heard)
        last_sensed, last_measured = self._sensed_at, self._measured
        self.phase, self._sensed_at, self._measured = LISTENING, ctx.now, []
        self._allocator = self._election = None
        rules, count = self.rules, len(reading.glimpses)
        if count <= self.capacity and rules.measures_freely:
            self.measure(reading, ctx, range(count))
        elif rules.tracker.method == "all-on":
            self.measure(reading, ctx, nearest(reading.glimpses, self.capacity))
        else:
            running = 0 < ctx.now - last_sensed < 1.5 * rules.model.step
            self._allocate(ctx, reading, last_measured if running else [])

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is FieldEstimate:  # by far the commonest, and mostly at bystanders
            heard = self.heard
            heard[message.track] = (ctx.now, message)
            if self._led:
                self._leader.compare(ctx, message)
            if len(heard) > self._room:
                forget_old(heard, ctx.now, self.rules.model.step)
                self._room = len(heard) + len(heard) // 4
        elif type(message) is Measurement:
            if message.track in self._led:
                seen = self._neighbours.observation(ctx, sender, message)
                self._leader.collect(ctx, message.track, message.age, seen)
            elif not self._take_backing(ctx, sender, message):
                self._forward(ctx, sender, message)
        elif type(message) is TrackProposal or type(message) is LeaderlessReading:
            if self._election or self._led:
                self._hear_broadcast_reading(ctx, sender, message)
        elif type(message) is LeaderCall:
            if self._election or self._led or message.attempt > 1:
                self._hear_call(ctx, sender, message)
        elif type(message) is FieldHandoff:
            self._leader.accept(ctx, message.estimate)
        elif type(message) is ForwardedMeasurement:
            self._take_forwarded(ctx, message.sensor, message.measurement)
        elif self._allocator:
            self._allocator.hear(ctx, sender, message)

    def measure(self, scan: Scan, ctx: Context, numbers: Sequence[int]) -> None:
        """Measures these detections of the scan, and sends each reading on its way.

        Only here are a scan's sharp readings looked at, which is what the host charges for.
        """
        time, glimpses, readings = scan
        if self._allocator:
            self.phase, self._allocator = LISTENING, None
            if not self._led:
                self._neighbours.forget()
        count_choice(ctx, len(glimpses), len(numbers))
        if not numbers:
            return
        detections = list(glimpses)
        for number in numbers:
            detections[number] = readings[number]
        tracks, address, watched = self._associate(detections, numbers), self.sensor.address, []
        # A sensor that had to negotiate is late already, and has the channel to itself.
        stagger = self.rules.stagger if ctx.now == self._sensed_at else 0.0
        for number in numbers:
            reading, track = detections[number], tracks[number]
            if track is None:
                self._propose(ctx, time, number, reading, detections[numbers[-1]].lag)
                continue
            estimate = track.estimate
            name, leader = estimate.track, estimate.leader
            self._measured.append(name)
            report_allocation(ctx, time, address, number, name)
            if name in self._led:
                self._leader.collect(ctx, name, None, observation(self.sensor, number, reading))
            elif track.missed > 1 or leader == address:  # anyone may lead it by now
                self._stand(ctx, time, name, observation(self.sensor, number, reading), track)
            else:
                message = measurement(name, track.age, number, reading)
                if stagger:
                    ctx.after(stagger * ctx.random(), self._send, leader, message)
                else:
                    ctx.send(leader, message)
                if track.missed or address in estimate.members[:_STANDBYS]:
                    watched.append(_Watched(number, reading, track))
        if watched:
            if self.phase is LISTENING:
                self.phase = STANDING_BY
            wait = self.rules.until_first_call(ctx.now - self._sensed_at)
            ctx.after(wait, self._check_leaders, time, self._sensed_at, watched)

    def _send(self, ctx: Context, leader: int, message: Measurement) -> None:
        ctx.send(leader, message)

    def _allocate(self, ctx: Context, scan: Scan, last_choice: list[TrackId]) -> None:
        rules, self.phase = self.rules, ALLOCATING
        self._join_election(scan.time)  # to overhear the sensors that measure at once
        options = list_options(self.sensor, scan.glimpses, self.heard, ctx.now, rules.model)
        decided = partial(self.measure, scan)
        if rules.tracker.method == "subgradient":
            self._allocator = Subgradient(ctx, rules, options, self.capacity, decided)
        else:
            self._allocator = BestResponse(
                ctx, rules, self._neighbours, options, self.capacity, last_choice, decided
            )

    def _associate(
        self, detections: Sequence[Reading], measured: Sequence[int]
    ) -> Sequence[KnownTrack | None]:
        """The track of each detection. One left unmeasured may fit a track better, so all count."""
        model, sensor, now = self.rules.model, self.sensor, self._sensed_at
        if model.labelled:
            return by_label(detections, self.heard, now, model)
        noise = self._noise if len(measured) == len(detections) else worst_noise(coarse(sensor))
        return identify(sensor, detections, measured, noise, self.heard, now, model)

    def _propose(
        self, ctx: Context, time: float, number: int, reading: Reading, latest_lag: float
    ) -> None:
        """Offers a reading that fits no track as the start of a new one."""
        model, address = self.rules.model, self.site.id
        seen = observation(self.sensor, number, reading)
        if (label := reading.label) is not None:
            self._measured.append(label)
            report_allocation(ctx, time, address, number, label)
            if label in self._led:
                self._leader.collect(ctx, label, None, seen)
            else:
                self._stand(ctx, time, label, seen, None)
        elif not model.own_clocks and reading.lag - latest_lag > model.simultaneous:
            ctx.count("readings_unassigned")  # a later scan of this step speaks for it
        else:
            self._stand(ctx, time, self.rules.track_id(address, ctx.serial()), seen, None)

    def _stand(
        self, ctx: Context, time: float, name: TrackId, seen: Observation, track: KnownTrack | None
    ) -> None:
        self.phase = ELECTING
        self._join_election(time).stand(ctx, name, seen, track)

    def _check_leaders(
        self, ctx: Context, time: float, sensed_at: float, watched: list[_Watched]
    ) -> None:
        """A standby that has heard no estimate in this step becomes a candidate."""
        if sensed_at != self._sensed_at:  # a slow clock let the next scan come first
            return
        overdue = [
            (track, observation(self.sensor, number, reading))
            for number, reading, track in watched
            if not arrived_since(self.heard, track.estimate.track, sensed_at)
        ]
        if overdue:
            self.phase = ELECTING
            self._join_election(time).stand_in(ctx, overdue)
        elif self.phase is STANDING_BY:
            self.phase = LISTENING

    def _join_election(self, time: float) -> Election:
        if self._election is None:
            self._election = Election(
                time, self._sensed_at, self._leader, self._measured, self._leave_election
            )
        return self._election

    def _leave_election(self, election: Election) -> None:
        if election is self._election:
            self.phase, self._election = LISTENING, None

    def _take_backing(self, ctx: Context, sender: int, message: Measurement) -> bool:
        """Keeps the reading if this sensor is a candidate for its track."""
        if self._election is None or message.track not in self._election.candidacies:
            return False
        self._election.back(message.track, self._neighbours.observation(ctx, sender, message))
        return True

    def _take_forwarded(self, ctx: Context, sensor: int, message: Measurement) -> None:
        if message.track in self._led and self._neighbours.sensor(ctx, sensor):
            seen = self._neighbours.observation(ctx, sensor, message)
            self._leader.collect(ctx, message.track, message.age, seen)
        else:
            ctx.count("readings_leaderless")

    def _forward(self, ctx: Context, sender: int, message: Measurement) -> None:
        """Passes a reading to the leader that the sender has not heard of. It goes no further."""
        _, estimate = self.heard.get(message.track, (0.0, None))
        if (
            estimate is not None
            and estimate.age == message.age - 1
            and estimate.status != ENDED
            and estimate.leader not in (self.site.id, sender)
        ):
            ctx.send(estimate.leader, ForwardedMeasurement(sender, message))
        else:
            ctx.count("readings_leaderless")

    def _hear_broadcast_reading(
        self, ctx: Context, sender: int, message: TrackProposal | LeaderlessReading
    ) -> None:
        if self._allocator:
            self._allocator.hear(ctx, sender, message)
        if self._election and self.phase is not LISTENING:
            self._election.overhear(sender, message)
        if message.track in self._led:
            seen = self._neighbours.observation(ctx, sender, message)
            self._leader.collect(ctx, message.track, message.age or None, seen)

    def _hear_call(self, ctx: Context, sender: int, call: LeaderCall) -> None:
        """Sends the caller this step's estimate of its target, which it must have missed.

        The leader answers a first call. After that so does any member, in case the leader cannot.
        """
        if self._election and self.phase is not LISTENING:
            self._election.overhear(sender, call)
        rules, model = self.rules, self.rules.model
        since_fusion = rules.airing + (call.attempt + 0.9) * rules.pause
        for name in dict.fromkeys([*self._led, *(self._measured if call.attempt > 1 else ())]):
            then, estimate = self.heard.get(name, (0.0, None))
            if estimate is None or not 0 <= ctx.now - then < since_fusion:
                continue
            if (name == call.track and (call.age or estimate.status != ENDED)) or (
                not model.labelled
                and explains(estimate, self._neighbours.observation(ctx, sender, call), model)
            ):
                ctx.send(sender, estimate)
