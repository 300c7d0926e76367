"""The rows of tracks.csv and plans.csv, whoever does the planning."""

from onehop.actors.node import Context
from onehop.algorithms.pursuit.plan import MovePlan
from onehop.algorithms.pursuit.track import PursuitTrack
from onehop.protocols.pursuit import PLANS, TRACKS


def report_track(ctx: Context, time: float, track: PursuitTrack) -> None:
    state = track.state
    motion, trace = (state.x, state.y, state.u, state.v), state.xx + state.yy + state.uu + state.vv
    ctx.report(TRACKS, time, track.id, *motion, *state.spread, trace, track.readings)


def report_plan(ctx: Context, time: float, plan: MovePlan, tracks: int, planner: int) -> None:
    counts = (len(plan.starts), plan.needed, plan.shortfall, plan.uncovered, plan.relays)
    ctx.report(PLANS, time, tracks, *counts, planner)
