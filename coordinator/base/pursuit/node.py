"""Central planning, as in the paper: the base station's side.

`actors/pursuit/central.py` lists the roles and the messages. Each step is one *round*: gather
reports, fuse them, update the tracks, plan covers and relays, and send waypoints.

**States** of a round:

    GATHERING ──the window ends, and no report is overdue──▶ plan, and gather for the next step
    GATHERING ──the window ends, and one is──▶ OVERDUE ──the last one comes, or time is up──▶ plan

The *window* is the time that a message needs to cross the network. A report is overdue if its
robot was sent a waypoint. Time spent waiting is lost to driving, so the wait ends after 0.4 of a
step. On a quick radio the window doubles instead, up to the same limit.
"""

import math
from enum import Enum, auto

from onehop.actors.node import Context, Node
from onehop.actors.pursuit.reporting import report_plan, report_track
from onehop.actors.pursuit.settings import FleetConfig
from onehop.actors.pursuit.source_routing import SourceRouter
from onehop.algorithms.pursuit.fusion import FusedDetection, RobotSightings, fuse
from onehop.algorithms.pursuit.geometry import Position, toward
from onehop.algorithms.pursuit.maintenance import PursuitTracker
from onehop.algorithms.pursuit.plan import MovePlan
from onehop.algorithms.pursuit.planning import cover_tracks
from onehop.algorithms.pursuit.relaying import RouteTree, keep_in_touch
from onehop.algorithms.spatial import PointGrid
from onehop.algorithms.steps import step_at_or_after, step_at_or_before, step_time
from onehop.coordinator.base.pursuit.clock import StepClock
from onehop.coordinator.base.pursuit.fleet import Fleet
from onehop.coordinator.base.pursuit.idle import IdleRobots
from onehop.protocols.codec import Message
from onehop.protocols.deployment import BASE, Site
from onehop.protocols.pursuit import RobotReport, Undelivered, Waypoint

_LONGEST_WAIT = 0.4  # of a step, for reports that are due
_LATEST_REPLAN = 0.7  # of a step
_QUICK_HOP = 0.001  # s; on a slower radio, waiting for retries would cost too much driving time
_STILL = 1e-4  # of the sensing range; a shorter trip is not worth a waypoint


class RoundState(Enum):
    GATHERING = auto()
    OVERDUE = auto()


class PursuitBase(Node):
    def __init__(self, site: Site, config: FleetConfig) -> None:
        super().__init__(site)
        self._config = config
        self._model = model = config.model
        self._tracker = PursuitTracker(model)
        self._clock = StepClock(model.step)
        self._reports: dict[int, RobotReport] = {}  # for the step that is being gathered
        self._late: dict[int, None] = {}  # robots that need a better route
        self._ordered: dict[int, Position | None] = {}  # who owes a report, and their goals
        self._depth = 1  # hops on the longest route in use
        self._reckoned_to = 0.0  # s into the step that the fleet's places are for
        self._may_replan = False
        self._slow = config.timing.hop > _QUICK_HOP
        self._state = RoundState.GATHERING

    def on_start(self, ctx: Context) -> None:
        config, survey = self._config, ctx.neighbours()
        self._fleet = Fleet(self.site, survey, config.max_speed)
        self._router = SourceRouter(
            BASE, config.timing, config.direct, self._undelivered, 2 * len(survey)
        )
        self._router.start(ctx)
        self._depth = self._deepest(RouteTree(self._fleet.radio_map(config.radio_range)))
        self._step = self._first_step = step_at_or_after(ctx.now, config.step)
        self._idle = IdleRobots(config.idle, self._fleet.posts)
        self._timer = 0
        self._await_reports(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        body = self._router.receive(ctx, sender, message)
        if type(body) is Undelivered:
            self._undelivered(ctx, body)
        elif type(body) is RobotReport:
            self._take_report(ctx, body)

    def _take_report(self, ctx: Context, report: RobotReport) -> None:
        if self._clock.hear(ctx.now, report.step) or report.step > self._step:
            if report.step > self._step:
                ctx.count("late_reports", len(self._reports))
                self._step, self._reports = report.step, {}
            self._await_reports(ctx)
        if report.step == self._step:
            self._reports[report.robot] = report
            if self._state is RoundState.OVERDUE and not self._overdue:
                ctx.cancel(self._timer)
                self._close_round(ctx, self._clock.since(ctx.now, self._step))
        else:
            ctx.count("late_reports")
            self._fleet.hear(report, self._step)
            self._late[report.robot] = None

    @property
    def _window(self) -> float:
        """Time enough for messages to cross the network, on a quick radio with a few retries."""
        hop, step = self._config.timing.hop, self._config.step
        if self._slow:
            return min(1.01 * self._config.timing.across(self._depth), step / 2)
        crossing = min(1.01 * hop * self._depth, step / 2)
        return max(min(hop * (20 + 3 * self._depth), step / 5), crossing)

    @property
    def _overdue(self) -> list[int]:
        heard, silent = self._reports, self._fleet.silent
        return [robot for robot in self._ordered if robot not in heard and robot not in silent]

    def _await_reports(self, ctx: Context) -> None:
        self._state = RoundState.GATHERING
        ctx.cancel(self._timer)
        window = self._window
        if self._slow and self._step == self._first_step and not self._config.direct:
            # The first reports must wait for routes, which spread at two hops' time for each.
            first = (3 * self._depth + 2) * self._config.timing.hop
            window = max(window, min(first, _LONGEST_WAIT * self._config.step))
        wait = window - self._clock.since(ctx.now, self._step)
        self._timer = ctx.after(wait, self._close_round, window)

    def _close_round(self, ctx: Context, waited: float) -> None:
        overdue, longest = self._overdue, _LONGEST_WAIT * self._config.step
        if overdue and self._slow and waited < longest:
            self._state = RoundState.OVERDUE
            self._timer = ctx.after(longest - waited, self._close_round, longest)
            return
        if overdue and 2 * waited <= longest:
            self._timer = ctx.after(waited, self._close_round, 2 * waited)
            return
        fleet = self._fleet
        fleet.drive(self._config.step - self._reckoned_to)
        fleet.expire_doubts(self._step)
        for report in self._reports.values():
            fleet.hear(report, self._step)
        for robot in overdue:
            fleet.miss(robot, self._step)
        ctx.count("missing_reports", len(overdue))
        self._track(ctx)
        self._clock.end_round(bool(self._reports))
        self._ordered, self._reckoned_to, self._may_replan = {}, 0.0, True
        plan = self._steer(ctx, waited)
        report_plan(ctx, self._time, plan, len(self._tracker.tracks), BASE)
        self._reports, self._late = {}, {}
        now = self._clock.since(ctx.now, 0)
        self._step = max(self._step, step_at_or_before(now, self._config.step)) + 1
        self._await_reports(ctx)

    @property
    def _time(self) -> float:
        return step_time(self._step, self._config.step)

    def _track(self, ctx: Context) -> None:
        fleet, radius = self._fleet, self._model.radius
        looks = [
            RobotSightings(
                [(x + dx, y + dy) for dx, dy in report.sightings], fleet.variances[robot]
            )
            for robot, report in sorted(self._reports.items())
            for x, y in [fleet.places[robot]]
            if report.sightings
        ]
        detections = fuse(looks, 2 * radius)
        self._find_blind(detections)
        seed = int(ctx.random() * 2**52)
        began, ended = self._tracker.observe(
            detections, fleet.sensing_places(radius), ctx.serial, seed
        )
        if self._step > self._first_step:
            self._idle.note_tracks(self._step, began + ended, len(self._tracker.tracks))
        ctx.count("tracks_begun", began)
        ctx.gauge("tracks", len(self._tracker.tracks))
        for track in self._tracker.tracks:
            report_track(ctx, self._time, track)

    def _find_blind(self, detections: list[FusedDetection]) -> None:
        """A robot that saw nothing while another saw a target right beside it is broken."""
        fleet, radius = self._fleet, self._model.radius
        blank = [robot for robot, report in self._reports.items() if report.sightings == ()]
        filed = PointGrid(2 * radius, ((robot, fleet.places[robot]) for robot in blank))
        for place, variance, _ in detections if blank else ():
            for robot in filed.within(place, max(radius - 4 * math.sqrt(variance), 0.0)):
                fleet.doubt_sight(robot, self._step)

    def _steer(self, ctx: Context, elapsed: float) -> MovePlan:
        """Plans the move to the next step, `elapsed` seconds after this one, and orders it."""
        config, fleet = self._config, self._fleet
        wait = 0.0 if config.direct and not self._slow else self._window
        fleet.drive(elapsed + wait - self._reckoned_to)
        self._reckoned_to = elapsed + wait
        radio = fleet.radio_map(config.radio_range)
        routes = RouteTree(radio)
        plan = self._blank_plan(routes)
        cover_tracks(plan, self._tracker, config.planner)
        idle_goals = self._idle.goals(plan, self._step)
        uplinks = routes if config.direct else keep_in_touch(plan, radio, idle_goals)
        calls = dict.fromkeys([*self._late, *fleet.due_a_call(self._step)])
        # On a second plan in one step, robots that only the first had a use for stop.
        stops = {robot: fleet.places[robot] for robot in fleet.goals if self._ordered.get(robot)}
        # Any robot may have a sighting to report, and a slow radio's window has no time to spare.
        self._depth = self._deepest(routes) if self._slow else 1
        for robot, goal in (calls | stops | idle_goals | plan.goals).items():
            if robot in routes:
                self._order(ctx, robot, goal, wait, routes, uplinks if robot in uplinks else routes)
        return plan

    def _deepest(self, routes: RouteTree) -> int:
        return max((len(routes.to(r)) for r in self._fleet.places if r in routes), default=1)

    def _blank_plan(self, routes: RouteTree) -> MovePlan:
        config, fleet = self._config, self._fleet
        alive = [robot for robot in fleet.places if robot not in fleet.silent]
        if not all(robot in routes for robot in alive):
            self._idle.regroup(self._step)
        starts = {r: fleet.places[r] for r in alive if r in routes and r not in fleet.blind}
        time_left = max(config.step - self._reckoned_to, config.step / 100)
        reach, posts = config.max_speed * time_left, self._idle.posts_to_keep(self._step)
        return MovePlan(starts, self._model.radius, reach, self._model.box, posts)

    def _order(
        self,
        ctx: Context,
        robot: int,
        goal: Position | None,
        wait: float,
        down: RouteTree,
        up: RouteTree,
    ) -> None:
        fleet, config, place = self._fleet, self._config, self._fleet.places[robot]
        if goal and math.dist(goal, fleet.goals.get(robot, place)) <= _STILL * self._model.radius:
            goal = None
        path, uplink = down.to(robot), up.to(robot)[-2::-1]
        self._depth = max(self._depth, len(path), len(uplink) + 1)
        if goal is None and robot in self._ordered:
            return
        if goal:
            # One step's drive at most, so that a robot which hears no more soon stops.
            goal = fleet.goals[robot] = toward(place, goal, config.max_speed * config.step)
        self._ordered[robot] = goal
        offset = fleet.offset(robot, goal) if goal else None
        if self._slow:  # the waypoint's own journey uses up some of the wait
            wait = max(wait - config.timing.across(len(path)), 0.0)
        self._router.send(ctx, path, Waypoint(ctx.serial(), offset, wait, uplink))

    def _undelivered(self, ctx: Context, failure: Undelivered) -> None:
        ctx.count("undelivered_waypoints")
        counted_on = failure.robot not in self._fleet.silent
        self._fleet.note_failure(failure, self._step - 1)
        self._ordered.pop(failure.robot, None)
        if counted_on and self._may_replan:
            self._may_replan = False
            ctx.after(self._window, self._replan, self._step)

    def _replan(self, ctx: Context, step: int) -> None:
        """Gives the job of a robot that did not get its waypoint to another, in the same step."""
        elapsed = self._clock.since(ctx.now, step - 1)
        if step == self._step and 0 < elapsed < _LATEST_REPLAN * self._config.step:
            ctx.count("replans")
            self._steer(ctx, elapsed)
