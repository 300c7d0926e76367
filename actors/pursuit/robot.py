"""The robot: it senses, reports, and drives to the waypoints that the coordinator sends."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from onehop.actors.node import Context, Node
from onehop.actors.pursuit.courier import Courier
from onehop.actors.routing import Timing
from onehop.algorithms.pursuit.geometry import Point, toward
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.pursuit import Look, Offset, Report, Waypoint
from onehop.protocols.settings import Settings, doc

IdlePolicy = Literal["stay", "return", "auto", "patrol"]

HEARTBEAT_STEPS = 10
_STEPS_BEFORE_GOING_BACK = 3


class TrackerSettings(Settings, frozen=True):
    """`turn`, `adapt`, `search` and `idle` are on for `lazy` and off for `lattice` unless set."""

    method: Annotated[Literal["lazy", "lattice"], doc("ours, or as published")] = "lazy"
    as_printed: Annotated[
        bool, doc("lattice: count discs by the paper's (7) and (8), which leave holes")
    ] = False
    process_noise: Annotated[
        float, doc("m²/s³ of white acceleration; the least, if it adapts", gt=0)
    ] = 1.0
    confidence: Annotated[
        float, doc("chance that an ellipse holds its target; 0.989 is 3 sigma", ge=0.01, lt=1)
    ] = 0.989
    speed_sd: Annotated[float, doc("m/s on each axis, of a target seen only once", gt=0)] = 3.0
    patience: Annotated[int, doc("steps for which a lost target is sought", ge=0, le=1000)] = 10
    turn: (
        Annotated[float, doc("sd of a sideways swerve, as a share of a step's motion", ge=0, le=2)]
        | None
    ) = None
    adapt: Annotated[bool, doc("learn the motion noise, and new targets' speeds")] | None = None
    search: Annotated[bool, doc("seek a lost target where it has not been ruled out")] | None = None
    idle: (
        Annotated[
            IdlePolicy,
            doc(
                "what idle robots do; `auto` returns them to their posts while targets come and go"
            ),
        ]
        | None
    ) = None


@dataclass(frozen=True)
class Briefing:
    """What every node is told at deployment."""

    step: float
    max_speed: float
    timing: Timing
    radio_range: float
    direct: bool
    """The radio spans the whole area."""


class Robot(Node):
    """It is silent while it stands at its post, sees nothing and has no waypoint to answer."""

    def __init__(self, site: Site, briefing: Briefing) -> None:
        super().__init__(site)
        self._briefing = briefing
        self._courier = Courier(site.id, briefing.timing, briefing.direct)
        self._last_waypoint = 0
        self._owes_report = False
        self._last_place: Point = (site.x, site.y)
        self._last_sightings: tuple[Offset, ...] = ()
        self._steps_out_of_touch = 0

    def on_start(self, ctx: Context) -> None:
        self._owes_report = ctx.serial() > 1  # after a reboot it may have been given up for dead

    def on_reading(self, ctx: Context, reading: Look) -> None:
        x, y = place = ctx.position
        # Noise never repeats itself, so a sensor that does is stuck.
        stuck = bool(reading.sightings) and reading.sightings == self._last_sightings
        if stuck:
            ctx.count("stuck_readings")
        offset = (x - self.site.x, y - self.site.y)
        heartbeat = any(offset) and (reading.step + self.site.id) % HEARTBEAT_STEPS == 0
        if reading.sightings or self._owes_report or place != self._last_place or heartbeat:
            sightings = None if stuck else reading.sightings
            self._courier.send_up(ctx, Report(self.site.id, reading.step, offset, sightings))
        self._last_place, self._last_sightings = place, reading.sightings
        self._owes_report = self._courier.out_of_touch
        self._go_back_if_out_of_touch(ctx)

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        waypoint = self._courier.receive(ctx, sender, message)
        if type(waypoint) is not Waypoint:
            return
        if waypoint.serial <= self._last_waypoint:
            ctx.count("stale_waypoints")
            return
        self._last_waypoint, self._owes_report = waypoint.serial, True
        self._courier.use_uplink(waypoint.uplink)
        if waypoint.goal is not None:
            goal = (self.site.x + waypoint.goal[0], self.site.y + waypoint.goal[1])
            ctx.after(waypoint.wait, self._set_out, waypoint.serial, goal)

    def _set_out(self, ctx: Context, serial: int, goal: Point) -> None:
        if serial == self._last_waypoint:
            ctx.move_to(*goal, self._briefing.max_speed)

    def _go_back_if_out_of_touch(self, ctx: Context) -> None:
        """Its post is where it was last known to be heard, and where it will be looked for."""
        self._steps_out_of_touch = self._steps_out_of_touch + 1 if self._owes_report else 0
        post = (self.site.x, self.site.y)
        if self._steps_out_of_touch > _STEPS_BEFORE_GOING_BACK and math.dist(ctx.position, post):
            speed = self._briefing.max_speed
            ctx.move_to(*toward(ctx.position, post, speed * self._briefing.step), speed)
