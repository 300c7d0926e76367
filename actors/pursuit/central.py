"""Central planning, as in the paper: the robot's side.

**Roles.** The base station (`coordinator/base/pursuit/node.py`) keeps every track and plans every
move. A robot senses, reports, drives where it is sent, and relays for others. Its *post* is the
place where it was deployed.

**One step.**

1. All robots sense at once.
2. Each sends a `RobotReport` to the base station if it saw something, has moved or was called. One
   that is away from its post also reports every tenth step, in case the base station has rebooted.
3. The base station updates its tracks, plans, and sends a `Waypoint` to each robot that must move.
4. If a relay gets no answer from the next hop, it sends `Undelivered` back. The base station then
   plans again, within the step.

Over several hops each of these travels inside a `Routed`; see `source_routing.py`.

**States** of a robot:

    QUIET ──waypoint, or reboot──▶ CALLED ──senses and reports──▶ QUIET
    any ──its report finds no route──▶ OUT_OF_TOUCH ──a route is found──▶ QUIET

After more than three steps out of touch, it drives back to its post.
"""

import math
from enum import Enum, auto

from onehop.actors.node import Context, Node
from onehop.actors.pursuit.settings import FleetConfig
from onehop.actors.pursuit.source_routing import SourceRouter
from onehop.algorithms.pursuit.geometry import Position, toward
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.pursuit import Look, Offset, RobotReport, Waypoint

HEARTBEAT_STEPS = 10
_STEPS_BEFORE_GOING_BACK = 3
_UPLINK_STEPS = 5  # of silence, after which the robots along its route may have driven away


class Contact(Enum):
    QUIET = auto()
    CALLED = auto()
    OUT_OF_TOUCH = auto()


class CentralRobot(Node):
    """It is silent while it stands at its post, sees nothing and has no waypoint to answer."""

    def __init__(self, site: Site, config: FleetConfig) -> None:
        super().__init__(site)
        self._config = config
        self._router = SourceRouter(site.id, config.timing, config.direct)
        self._contact = Contact.QUIET
        self._last_waypoint = 0
        self._last_place: Position = (site.x, site.y)
        self._last_sightings: tuple[Offset, ...] = ()
        self._steps_out_of_touch = self._steps_silent = 0

    def on_start(self, ctx: Context) -> None:
        if ctx.serial() > 1:  # after a reboot it may have been given up for dead
            self._contact = Contact.CALLED

    def on_reading(self, ctx: Context, reading: Look) -> None:
        x, y = place = ctx.position
        # Noise never repeats itself, so a sensor that does is stuck.
        stuck = bool(reading.sightings) and reading.sightings == self._last_sightings
        if stuck:
            ctx.count("stuck_readings")
        offset = (x - self.site.x, y - self.site.y)
        heartbeat = any(offset) and (reading.step + self.site.id) % HEARTBEAT_STEPS == 0
        owed = self._contact is not Contact.QUIET
        if reading.sightings or owed or place != self._last_place or heartbeat:
            sightings = None if stuck else reading.sightings
            self._router.send_up(ctx, RobotReport(self.site.id, reading.step, offset, sightings))
            self._steps_silent = 0
        else:
            self._steps_silent += 1
            if self._steps_silent == _UPLINK_STEPS:
                self._router.forget_uplink()
        self._last_place, self._last_sightings = place, reading.sightings
        if self._router.out_of_touch:
            self._contact = Contact.OUT_OF_TOUCH
            self._steps_out_of_touch += 1
            self._go_back(ctx)
        else:
            self._contact, self._steps_out_of_touch = Contact.QUIET, 0

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        waypoint = self._router.receive(ctx, sender, message)
        if type(waypoint) is not Waypoint:
            return
        if waypoint.serial <= self._last_waypoint:
            ctx.count("stale_waypoints")
            return
        self._last_waypoint, self._contact = waypoint.serial, Contact.CALLED
        self._router.use_uplink(waypoint.uplink)
        if waypoint.goal is not None:
            dx, dy = waypoint.goal
            goal = (self.site.x + dx, self.site.y + dy)
            ctx.after(waypoint.wait, self._set_out, waypoint.serial, goal)

    def _set_out(self, ctx: Context, serial: int, goal: Position) -> None:
        if serial == self._last_waypoint:
            ctx.move_to(*goal, self._config.max_speed)

    def _go_back(self, ctx: Context) -> None:
        """Its post is where it was last known to be heard, and where it will be looked for."""
        post = (self.site.x, self.site.y)
        if self._steps_out_of_touch > _STEPS_BEFORE_GOING_BACK and math.dist(ctx.position, post):
            speed = self._config.max_speed
            ctx.move_to(*toward(ctx.position, post, speed * self._config.step), speed)
