"""What a user should know of a design: where it is blind, how long it lasts, and what limits it."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from onehop.protocols.deployment import Layout
from onehop.protocols.errors import OnehopError
from onehop.results.answer import counted
from onehop.results.report.design_page import DesignPicture
from onehop.results.report.design_words import measure_text
from onehop.studies.design.goals import Goal
from onehop.studies.design.planner import LayoutPlanner, Proposal
from onehop.studies.design.search import Brief, SizeSearch
from onehop.studies.design.trials import INTACT, Assessment, Trials

_CELLS, _CELLS_ON_LINE = 8000, 400
_MOST_SPOTS = 8
_SMALLEST_SPOT = 0.002  # of the map, for one that has no traffic
_STATES = {"send": "sending", "listen": "listening", "sleep": "asleep", "sense": "sensing"}


class SiteMap(NamedTuple):
    """The quick model's error over the site, in rows of cells from the lowest y up."""

    corner: np.ndarray
    cell: float
    error: np.ndarray
    """NaN outside the building."""
    blind: np.ndarray
    blind_share: float
    """Of the expected traffic."""
    blind_spots: list[dict[str, float]]


def map_site(planner: LayoutPlanner, layout: Layout) -> SiteMap:
    designer, area, traffic = planner.designer, planner.designer.area, planner.traffic
    corners = np.transpose([area.x, area.y or (0.0, 0.0)])
    everything = np.concatenate([corners, layout.points, traffic])
    low, size = everything.min(axis=0), np.ptp(everything, axis=0)
    cell = math.sqrt(size.prod() / _CELLS) if designer.plane else size[0] / _CELLS_ON_LINE
    cell = max(cell, size.max() / _CELLS)
    columns, rows = np.maximum(np.ceil(size / cell - 1e-9), 1).astype(int)
    y, x = np.indices((rows, columns)).reshape(2, -1) + 0.5
    points = low + cell * np.column_stack([x, y * designer.plane])
    error, blind = designer.error_map(layout, points)
    if designer.walls and designer.plane:
        import shapely

        indoors = shapely.intersects_xy(designer.walls.ground(area), *points.T)
        error, blind = np.where(indoors, error, np.nan), blind & indoors
    blind = (blind & designer.matters(points)).reshape(rows, columns)

    unseen = traffic[designer.error_map(layout, traffic).blind]
    spots, count = ndimage.label(blind)
    column, row = np.minimum((unseen - low) // cell, (columns - 1, rows - 1)).astype(int).T
    shares = np.bincount(spots[row, column], minlength=count + 1) / len(traffic)
    sizes = np.bincount(spots.ravel(), minlength=count + 1)
    listed = []
    notable = (shares > 0) | (sizes > _SMALLEST_SPOT * blind.size)
    ranked = np.lexsort((-sizes[1:], -shares[1:])) + 1
    for spot in ranked[notable[ranked]][:_MOST_SPOTS]:
        own = points[spots.ravel() == spot]
        middle = own[np.hypot(*(own - own.mean(axis=0)).T).argmin()]
        extent = float(sizes[spot] * cell ** (1 + designer.plane))
        found = (*middle.round(2).tolist(), round(extent, 2), float(shares[spot]))
        listed.append(dict(zip(("x", "y", "size", "traffic"), found, strict=True)))
    share = len(unseen) / len(traffic)
    return SiteMap(low, cell, error.reshape(rows, columns), blind, share, listed)


def battery_life(design: Assessment, trials: Trials, radio: Any) -> list[dict[str, Any]]:
    """The design's own figures, if its radio gives any; then one run for each radio that it lacks.

    Only the shared channel knows how long a radio is awake, and sleep changes that most.
    """
    found = [_battery(design, {})] if radio.shared else []
    changes: list[dict[str, Any]] = [] if radio.shared else [{"radio.mac": "csma"}]
    if not radio.sleep:
        changes.append({**(changes[0] if changes else {}), "radio.sleep": True})
    for settings in changes:
        other = Assessment(design.proposal, "battery", design.seeds[:1])
        with contextlib.suppress(OnehopError):  # its other settings may not suit that radio
            trials.run([other], lambda _: [INTACT], settings)
            found.append(_battery(other, settings))
    return [each for each in found if each["days"]]


def _battery(design: Assessment, settings: Mapping[str, Any]) -> dict[str, Any]:
    runs = design.runs.get(INTACT, [])
    days = pd.DataFrame([run.lifetimes for run in runs]).mean()
    energy = pd.DataFrame([run.energy_by_state for run in runs]).sum()
    return {
        "settings": dict(settings),
        "first_days": design.value("lifetime_first_days").mean,
        "median_days": design.value("lifetime_median_days").mean,
        "days": days.to_dict(),
        "energy_shares": (energy / max(energy.sum(), 1e-300)).to_dict(),
        "measures": {name: design.value(name).mean for name in (runs[0].values if runs else ())},
    }


def limits(
    design: Assessment,
    brief: Brief,
    search: SizeSearch,
    planner: LayoutPlanner,
    site: SiteMap,
    batteries: list[dict[str, Any]],
) -> Iterator[str]:
    """Sentences on why the design falls short, each with what to try."""
    if not design.proposal.connected:
        yield _disconnected(design, brief, planner)
    unmet = [goal for goal in brief.goals if not goal.holds(design.worst(goal).mean)]
    for goal in unmet:
        if (dead := design.worst(goal).dead) and goal.holds(design.value(goal.measure).mean):
            yield f"{goal} holds while every sensor works, but not with {dead} dead."
        if goal.is_cost:
            yield _cost_limit(goal, design, brief, search, batteries)
    if scores := [goal for goal in unmet if not goal.is_cost]:
        yield from _score_limits(scores[0], design, brief, search, planner, site)


def _disconnected(design: Assessment, brief: Brief, planner: LayoutPlanner) -> str:
    after = " after every single death" if brief.any_one_dead else ""
    return (
        f"{counted(design.count, 'sensor')} cannot all reach the base station{after} with a "
        f"radio.range of {planner.designer.radio_range:g} m. Raise it, or allow more sensors or "
        "places to mount them."
    )


def _score_limits(
    goal: Goal,
    design: Assessment,
    brief: Brief,
    search: SizeSearch,
    planner: LayoutPlanner,
    site: SiteMap,
) -> Iterator[str]:
    if (unreachable := planner.unreachable_share()) > 0:
        yield (
            f"{unreachable:.1%} of the traffic is out of sight or range of every permitted place. "
            "Allow more places, use a longer sensors.range, or leave that part out of score.areas."
        )
    if site.blind_share > unreachable + 0.01:
        yield f"This layout leaves {site.blind_share:.1%} of the traffic unseen."
    sizes = sorted(n for origin, n in search.tried if origin == "designed")
    largest = search.tried["designed", sizes[-1]]
    if brief.count:
        yield f"The count is fixed at {brief.count:,}; leave out --count to find how many it takes."
    elif search.levelled_off:
        half = search.tried["designed", max(n for n in sizes if n <= sizes[-1] / 2)]
        few, many = (measure_text(goal.measure, each.worst(goal).mean) for each in (half, largest))
        yield (
            f"More sensors help too little: {goal.measure} is {few} with {half.count:,} and {many} "
            f"with {largest.count:,}."
        )
    elif largest.count >= planner.most:
        yield (
            f"All {planner.most:,} permitted places have been tried at once. Add mounts, or lower "
            "design.spacing."
        )
    elif largest.count >= search.ceiling:
        yield (
            f"The number of sensors is limited to {search.ceiling:,}; "
            f'--require "sensors<={2 * search.ceiling}" would let the search go further.'
        )
    else:
        yield "It met the goal on some seeds and not on others; more --seeds would settle it."
    if unreachable < 0.01 and site.blind_share < 0.01:
        yield _source_of_error(design)


def _source_of_error(design: Assessment) -> str:
    """With the paths in view, what is left is the sensors' quality or the tracker's."""
    dead = next(iter(design.runs))
    recall, precision, rmse, cutoff = (
        design.value(name, dead).mean for name in ("recall", "precision", "rmse", "cutoff")
    )
    if math.isnan(rmse):
        return (
            "The paths are in view, so what is left is the tracker's confusion of targets that "
            "pass close together. Try another tracker.method, or more reliable sensors."
        )
    found = (
        f"The paths are in view. Tracks are {rmse:.3g} m from their targets, {1 - recall:.1%} of "
        f"targets have none within {cutoff:g} m, and {1 - precision:.1%} of tracks are false. "
    )
    # Each part's share of GOSPA's square.
    if rmse**2 * recall > cutoff**2 / 2 * (2 - recall - precision) or rmse > cutoff / 2:
        return found + "The sensors' resolution is the limit: try sharper ones, or a shorter step."
    return found + (
        "The time that it takes to start and end tracks is the limit: try a shorter step, more "
        "reliable sensors, or another tracker.method."
    )


def _cost_limit(
    goal: Goal,
    design: Assessment,
    brief: Brief,
    search: SizeSearch,
    batteries: list[dict[str, Any]],
) -> str:
    words = []
    if cheaper := [each.count for each in search.tried.values() if each.meets([goal])]:
        others = ", ".join(map(str, brief.score_goals)) or "the count"
        words.append(f"{goal} holds with {counted(max(cheaper), 'sensor')}, but not with {others}.")
    if not goal.measure.startswith("lifetime") or not batteries:
        advice = "A longer step or a shorter radio.range lowers most of the radio's costs."
        return " ".join([*words, advice] if words else [f"No size tried meets {goal}.", advice])
    state, share = max(batteries[0]["energy_shares"].items(), key=lambda item: item[1])
    words.append(f"The sensors spend {share:.0%} of their energy {_STATES[state]}.")
    if len(batteries) > 1:
        days = measure_text(goal.measure, batteries[1]["measures"][goal.measure])
        words.append(f"With radio.sleep=true this layout gives {days}.")
    else:
        words.append("A longer step or radio.wake_interval saves energy, and adds delay.")
    if (times := goal.bound / design.worst(goal).mean) > 1:
        words.append(f"As it is, it needs {times:.3g} times the battery (radio.battery_j).")
    return " ".join(words)


def picture_of(planner: LayoutPlanner, proposal: Proposal, site: SiteMap) -> DesignPicture:
    designer, layout = planner.designer, proposal.layout
    nodes = np.concatenate([layout.points, [proposal.base]])
    linked = np.array([planner.spans(node, nodes) <= 1 for node in nodes])
    limits = np.array([site.corner, site.corner + site.cell * np.array(site.error.shape[::-1])])
    score, design = designer.scenario.score, designer.scenario.design
    return DesignPicture(
        layout,
        designer.plane,
        designer.error_name,
        site.corner,
        site.cell,
        site.error,
        site.blind,
        planner.traffic,
        np.argwhere(np.triu(linked, 1) & bool(designer.radio_range)),
        designer.walls.segments if designer.walls else np.empty((0, 4)),
        [region.outline(limits) for region in score.areas or ()],
        [region.outline(limits) for region in design.forbidden or ()],
    )
