"""A field sensor. In each step it senses, chooses, measures, and sends each reading to a leader."""

from functools import partial

from onehop.actors.field.best_response import BestResponse
from onehop.actors.field.election import Election, explains, measurement
from onehop.actors.field.leader import FieldLeader
from onehop.actors.field.neighbours import FieldNeighbours, capacity_of
from onehop.actors.field.options import Allocator, list_options, nearest
from onehop.actors.field.readings import observations
from onehop.actors.field.reporting import count_choice, report_allocation
from onehop.actors.field.settings import Rules
from onehop.actors.field.standalone import StandaloneRole
from onehop.actors.field.subgradient import Subgradient
from onehop.actors.field.track_table import KnownTrack, TrackTable, forget_old, identify
from onehop.actors.node import Context, Node
from onehop.algorithms.field.sensor import Observation, coarse
from onehop.algorithms.field.track import ENDED
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.field import FieldEstimate, FieldHandoff, Measurement, Scan, Sighting, TrackId

_SPARE_TRACKS = 6  # old estimates that a node may hold before it tidies up


class FieldSensor(Node):
    def __init__(self, site: Site, rules: Rules) -> None:
        super().__init__(site)
        self.rules = rules
        self._neighbours = FieldNeighbours(site, rules)
        self.sensor, self.capacity = self._neighbours.own, capacity_of(site)
        self._standalone = (
            StandaloneRole(self.sensor, rules) if site.id in rules.standalone else None
        )
        self.heard: TrackTable = {}
        self._room = _SPARE_TRACKS
        self._leader = FieldLeader(site.id, rules, self._neighbours, self.heard)
        self._led = self._leader.tracks
        self._allocator: Allocator | None = None
        self._election: Election | None = None
        self._sensed_at = float("-inf")
        self._served: list[TrackId] = []  # the tracks that it measured when it last sensed

    def on_reading(self, ctx: Context, reading: Scan) -> None:
        rules, glimpses = self.rules, reading[1]
        if self._standalone:
            self._standalone.sense(ctx, reading)
            return
        if self._led:
            self._leader.synchronise(ctx)
        recent = 0 < ctx.now - self._sensed_at < 1.5 * rules.model.step
        last_choice = self._served if recent else []
        self._sensed_at, self._served, self._election, self._allocator = ctx.now, [], None, None
        method = rules.tracker.method
        free = len(glimpses) <= self.capacity and not rules.tracker.energy_price
        if method == "all-on" or (free and method == "best-response"):
            self.measure(reading, ctx, nearest(glimpses, self.capacity))
            return
        self._join_election(ctx, reading)  # to overhear the sensors that need not wait
        options = list_options(self.sensor, glimpses, self.heard, ctx.now, rules.model)
        decided = partial(self.measure, reading)
        if method == "subgradient":
            self._allocator = Subgradient(ctx, rules, options, self.capacity, decided)
        else:
            self._allocator = BestResponse(
                ctx, rules, self._neighbours, options, self.capacity, last_choice, decided
            )

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        if type(message) is FieldEstimate:  # by far the commonest, and mostly at bystanders
            heard = self.heard
            heard[message.track] = (ctx.now, message)
            if self._led:
                self._leader.compare(ctx, message)
            if len(heard) > self._room:
                forget_old(heard, ctx.now, self.rules.model.step)
                self._room = len(heard) + _SPARE_TRACKS
        elif type(message) is Measurement:
            seen = self._neighbours.observation(ctx, sender, message)
            self._deliver(ctx, message.track, message.age, seen)
        elif type(message) is Sighting:
            if self._led or self._election or (message.repeat > 1 and self._served):
                self._hear_sighting(ctx, sender, message)
        elif type(message) is FieldHandoff:
            self._leader.accept(ctx, message.estimate)
        elif self._allocator:
            self._allocator.hear(ctx, sender, message)

    def measure(self, scan: Scan, ctx: Context, numbers: list[int]) -> None:
        """The measurement module: only here are the sharp readings of a scan looked at."""
        time, glimpses, readings = scan
        if self._allocator and not self._led:
            self._neighbours.forget()
        self._allocator = None
        count_choice(ctx, len(readings), len(numbers))
        if not numbers:
            return
        measured = observations(self.sensor, readings, numbers)
        detections = measured
        if len(measured) < len(glimpses):  # an echo left unmeasured may fit a track better
            detections = observations(coarse(self.sensor), glimpses, range(len(glimpses)))
            for seen in measured:
                detections[seen.number] = seen
        model = self.rules.model
        tracks = identify(detections, glimpses, self.heard, self._sensed_at, model)
        for seen in measured:
            track = tracks[seen.number]
            name = track.estimate.track if track else glimpses[seen.number].label
            if name is not None:
                self._served.append(name)
                report_allocation(ctx, time, seen, name)
                self._send(ctx, scan, name, seen, track)
            elif not model.own_clocks and seen.lag - measured[-1].lag > model.simultaneous:
                ctx.count("readings_unassigned")  # a later scan of this step speaks for it
            else:
                name = (ctx.serial() - 1) * self.rules.sensors + self.site.id
                self._join_election(ctx, scan).add(ctx, name, seen, None)

    def _send(
        self, ctx: Context, scan: Scan, name: TrackId, seen: Observation, track: KnownTrack | None
    ) -> None:
        if name in self._led:
            self._leader.collect(ctx, name, self._led[name].track.age + 1, seen)
        elif track is None or track.missed or track.estimate.leader == self.site.id:
            self._join_election(ctx, scan).add(ctx, name, seen, track)
        else:
            ctx.send(track.estimate.leader, measurement(name, track.age, seen))
            if self.site.id in track.estimate.members[:2]:  # it stands in if the leader has died
                self._join_election(ctx, scan).add(ctx, name, seen, track, sent=True)

    def _join_election(self, ctx: Context, scan: Scan) -> Election:
        if self._election is None:
            self._election = Election(
                ctx, scan[0], self.rules, self._neighbours, self.heard, self._leader
            )
            self._election.served = self._served
        return self._election

    def _deliver(self, ctx: Context, name: TrackId, age: int, seen: Observation) -> None:
        if name in self._led:
            self._leader.collect(ctx, name, age, seen)
        elif self._election and name in self._election.open:
            self._election.back(name, seen)
        else:
            ctx.count("readings_leaderless")

    def _hear_sighting(self, ctx: Context, sender: int, message: Sighting) -> None:
        if self._allocator:
            self._allocator.hear(ctx, sender, message)
        if self._election and (self._election.open or self._allocator):
            self._election.overhear(ctx, sender, message)
        if message.repeat:
            # The leader answers a first call; after that, so does any sensor that knows.
            self._answer(ctx, sender, message, [*self._led, *self._served * (message.repeat > 1)])
        elif message.track in self._led:
            age = message.age or self._led[message.track].track.age + 1
            seen = self._neighbours.observation(ctx, sender, message)
            self._leader.collect(ctx, message.track, age, seen)

    def _answer(self, ctx: Context, sender: int, call: Sighting, names: list[TrackId]) -> None:
        """Sends the caller this step's estimate of its target, which it must have missed."""
        rules = self.rules
        for name in dict.fromkeys(names):
            then, estimate = self.heard.get(name, (float("-inf"), None))
            if (
                estimate is None
                or not 0 <= ctx.now - then < rules.airing + (call.repeat + 0.9) * rules.pause
            ):
                continue
            if (name == call.track and (call.age or estimate.status != ENDED)) or (
                not rules.model.labelled
                and explains(estimate, self._neighbours.observation(ctx, sender, call), rules.model)
            ):
                ctx.send(sender, estimate)
