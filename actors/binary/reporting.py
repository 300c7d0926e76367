"""Writing a presence network's tracks to tracks.csv, at once or after `tracker.lag`."""

from collections.abc import Sequence

from onehop.actors.binary.settings import BinaryConfig
from onehop.actors.node import Context
from onehop.algorithms.binary.clock import ScanClock
from onehop.algorithms.binary.fixed_lag import extended
from onehop.algorithms.binary.track import BinaryTrack
from onehop.protocols.binary import TRACKS


def report_row(
    ctx: Context,
    clock: ScanClock,
    leader: int,
    instant: int,
    name: str,
    axes: Sequence[Sequence[float]],
) -> None:
    """One row. Each axis starts with its position and its distance per step."""
    (x, vx, *_), (y, vy, *_) = (*axes, (0.0, 0.0))[:2]
    place = clock.reported(x, vx), clock.reported(y, vy)
    ctx.report(TRACKS, clock.time(instant), name, *place, vx / clock.step, vy / clock.step, leader)


def report_track(
    ctx: Context, config: BinaryConfig, leader: int, instant: int, track: BinaryTrack
) -> BinaryTrack:
    """Reports what is due of a track at this instant, and returns it with the rest of its trail."""
    clock = config.clock
    if not clock.first <= instant <= clock.last:
        return report_trail(ctx, clock, leader, track)
    if not config.lag:
        if track.believed:
            report_row(ctx, clock, leader, instant, track.label, track.axes)
        return track
    if track.exists:
        track = track._replace(trail=extended(track.trail, instant, track.axes, track.believed))
    if not track.exists or instant == clock.last:
        return report_trail(ctx, clock, leader, track)
    # A clock that was set back must not let the trail grow.
    due = sum(point.instant <= instant - config.lag for point in track.trail)
    return report_trail(ctx, clock, leader, track, max(due, len(track.trail) - config.lag))


def report_trail(
    ctx: Context, clock: ScanClock, leader: int, track: BinaryTrack, count: int | None = None
) -> BinaryTrack:
    """Reports the oldest `count` points of the trail, or all. Returns the track without them."""
    trail = track.trail
    count = len(trail) if count is None else count
    for number, point in enumerate(trail[:count]):
        # A trail holds no velocities, so a point's is the way to the next.
        velocity = [axis.v for axis in track.axes]
        if number + 1 < len(trail):
            pairs = zip(point.axes, trail[number + 1].axes, strict=True)
            velocity = [then.x - now.x for now, then in pairs]
        if point.believed:
            axes = [(axis.x, v) for axis, v in zip(point.axes, velocity, strict=True)]
            report_row(ctx, clock, leader, point.instant, track.label, axes)
    return track._replace(trail=trail[count:])
