"""A leader's work in one step: update its tracks, plan their covers, and choose who leads next.

It knows only what its region's robots reported in this step, so it needs no neighbour table, and a
robot that has died or left is simply not there. `regional.py` does the sending.
"""

import math
from collections.abc import Mapping, Sequence

from onehop.actors.node import Context
from onehop.actors.pursuit.settings import FleetConfig
from onehop.actors.pursuit.track_table import NearbyTracks, OwnView, TrackEntry
from onehop.algorithms.pursuit.association import associate
from onehop.algorithms.pursuit.fusion import FusedDetection, RobotSightings, fuse
from onehop.algorithms.pursuit.geometry import Position, clamp, plus
from onehop.algorithms.pursuit.maintenance import PursuitTracker
from onehop.algorithms.pursuit.plan import MovePlan
from onehop.algorithms.pursuit.planning import cover_tracks
from onehop.algorithms.pursuit.track import PursuitTrack
from onehop.protocols.pursuit import LeaderReport

_MOST_SEARCHES = 2  # each takes 16 kB


class RegionLeader:
    def __init__(self, address: int, config: FleetConfig, table: NearbyTracks) -> None:
        self._address, self._config, self._table = address, config, table
        self.tracker = PursuitTracker(config.model, _MOST_SEARCHES)

    def new_id(self, ctx: Context) -> int:
        """No two robots give the same id, and no robot gives one twice."""
        return ctx.serial() * self._config.robots + self._address

    def enter(self, ctx: Context, track: PursuitTrack, step: int) -> TrackEntry | None:
        """Puts a new track in the table, under this robot's lead, if there is room."""
        entry = TrackEntry(track, step, self._address, self._address, False, step)
        if not self._table.add(entry):
            ctx.count("track_table_overflows")
            return None
        ctx.count("tracks_begun")
        return entry

    def unplanned(self, step: int) -> list[TrackEntry]:
        own = (entry for entry in self._table.live() if entry.leader == self._address)
        return [entry for entry in own if entry.step < step or not entry.planned]

    def fitting(
        self, entries: Sequence[TrackEntry], detections: Sequence[FusedDetection]
    ) -> dict[int, TrackEntry]:
        """The entry that each detection belongs to, by index. Entries are from the step before."""
        tracks = [entry.track for entry in entries]
        pairs = associate(tracks, detections, self._config.model, self.tracker.turn_share)
        return {detection: entries[track] for track, detection in pairs.items()}

    def observe(
        self, ctx: Context, step: int, reports: Mapping[int, LeaderReport], view: OwnView
    ) -> list[TrackEntry]:
        """Brings its tracks up to this step, and returns them: ended and new ones too."""
        entries = self.unplanned(step)
        if waiting := [entry for entry in entries if entry.step < step]:
            entries += self._update(ctx, step, waiting, reports)
        for entry in entries:
            if entry.leader is not None and self._table.is_duplicate(entry, view):
                ctx.count("duplicate_tracks")
                entry.leader = None
        return entries

    def _update(
        self,
        ctx: Context,
        step: int,
        entries: Sequence[TrackEntry],
        reports: Mapping[int, LeaderReport],
    ) -> list[TrackEntry]:
        """Returns the tracks that it initiates from sightings that none of `entries` took."""
        corner, tracker = self._config.corner, self.tracker
        looks = [
            RobotSightings([plus(corner, place) for place in report.sightings], report.variance)
            for _, report in sorted(reports.items())
        ]
        # A robot that is not available is blind, or tells another leader of part of what it saw.
        places = [plus(corner, report.place) for report in reports.values() if report.availability]
        detections = fuse(looks, 2 * self._config.model.radius)
        tracker.tracks = [entry.track for entry in entries]
        began, _ = tracker.observe(
            detections, lambda *_: places, lambda: self.new_id(ctx), int(ctx.random() * 2**52)
        )
        for entry in entries:
            entry.step, entry.author, entry.planned = step, self._address, False
            if tracker.is_over(entry.track):
                entry.leader = None
        new = tracker.tracks[len(tracker.tracks) - began :]
        # The robot that sent a sighting here may not have known the track that it belongs to.
        others = [entry for entry in self._table.live() if entry.step < step]
        spare = [FusedDetection((t.state.x, t.state.y), t.state.xx, t.readings) for t in new]
        taken = self.fitting(others, spare) if new else {}
        entered = (self.enter(ctx, track, step) for n, track in enumerate(new) if n not in taken)
        return [entry for entry in entered if entry]

    def plan(
        self,
        step: int,
        entries: Sequence[TrackEntry],
        reports: Mapping[int, LeaderReport],
        time_left: float,
    ) -> MovePlan:
        """Plans for `time_left` seconds of driving, and names each track's next leader."""
        config, corner = self._config, self._config.corner
        free = {
            r: report.availability for r, report in sorted(reports.items()) if report.availability
        }
        starts = {robot: plus(corner, offer.start) for robot, offer in free.items()}
        posts = {robot: plus(corner, offer.post) for robot, offer in free.items()}
        plan = MovePlan(
            starts,
            config.model.radius,
            config.max_speed * time_left,
            config.model.box,
            posts if config.idle == "return" else {},
        )
        self.tracker.tracks = [entry.track for entry in entries]
        cover_tracks(plan, self.tracker, config.planner)
        self.tracker.tracks = []
        for entry in entries:
            target = clamp(entry.place_at(step + 1, config.step), config.model.box)
            entry.leader = self._successor(plan, target, searching=entry.track.cloud is not None)
        return plan

    def _successor(self, plan: MovePlan, target: Position, searching: bool) -> int:
        """A leader that stays near its target keeps the track, since any handoff may fail.

        One that searches holds on for longer, because its particles are too large to hand over.
        """
        gaps = {robot: math.dist(plan.end(robot), target) for robot in plan.starts}
        near = self._config.region / 2 if searching else self._config.model.radius
        if not gaps or gaps.get(self._address, math.inf) <= near:
            return self._address
        return min(gaps, key=gaps.__getitem__)
