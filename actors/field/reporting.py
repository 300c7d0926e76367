"""The rows and counts that sensors and the base station both give to the observer."""

from onehop.actors.field.settings import Rules
from onehop.actors.node import Context
from onehop.algorithms.field.track import SHOWN, FieldTrack, reported_spread
from onehop.protocols.field import ALLOCATION, TRACKS, TrackId


def count_choice(ctx: Context, detections: int, measurements: int) -> None:
    """For one step of a sensor that saw something. The host counts the measurements."""
    ctx.count("sensors_measuring" if measurements else "sensors_resting")
    if detections > measurements:
        ctx.count("echoes_unmeasured", detections - measurements)


def report_allocation(ctx: Context, time: float, sensor: int, number: int, name: TrackId) -> None:
    """A sensor has given the reading `number` of its scan to a track."""
    ctx.report(ALLOCATION, time, sensor, _text(name), number)


def report_track(
    ctx: Context, rules: Rules, time: float, track: FieldTrack, leader: int, offered: int, used: int
) -> None:
    """A track's row for one step, in which it used some of the readings that it was offered."""
    if used:
        ctx.count("readings_fused", used)
    if offered > used:
        ctx.count("readings_rejected", offered - used)
    if track.status == SHOWN:
        state, (origin_x, origin_y) = track.state, rules.origin
        x, y, u, v = state.x + origin_x, state.y + origin_y, state.u, state.v
        xx, xy, yy = reported_spread(state, track.best.information, rules.model)
        spread = f"{xx:.12f}", f"{xy:.12f}", f"{yy:.12f}"
        ctx.report(TRACKS, time, _text(track.name), x, y, u, v, *spread, leader, used)
        if not used:
            ctx.count("tracks_unmeasured")


def _text(name: TrackId) -> str:
    return name if isinstance(name, str) else f"t{name}"
