"""Why a fleet did badly, and what to try.

A target can go unseen before any robot has found it, or after, when it is lost; or it can be seen
and still have no track, or one that keeps breaking. Each has its own cures, so each gets its own
warning. This is the simulator's judgement after the run, so it may use the truth.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from onehop.actors.pursuit.settings import PursuitTrackerSettings
from onehop.kinds.pursuit.settings import RobotSettings
from onehop.network.settings import RadioSettings
from onehop.results.answer import counted

_OFTEN = 0.1  # of the steps at which a target exists
_MARGIN = 1.5  # a robot must be this much faster than its target, to make up for a swerve


class FleetDesign(NamedTuple):
    """The settings that a user could change, as they were used."""

    sensors: RobotSettings
    tracker: PursuitTrackerSettings
    radio: RadioSettings
    step: float
    robots: int
    reach: float
    """m; the shortest sensing range."""
    span: float
    """m; the radio range at which every robot would reach the base station directly."""
    regional_range: float
    """m; the radio range that suits planning by region."""
    central_is_slow: bool
    faults: bool


class FleetPerformance(NamedTuple):
    accuracy: Mapping[str, Any]
    unfound_share: float
    """Of the targets' time, that before each was first seen."""
    speed: float
    """m/s; of the targets, on average."""
    most_targets: int
    shortfall_share: float
    """Of the plans."""
    flat_batteries: int


def advice(design: FleetDesign, outcome: FleetPerformance) -> list[str]:
    accuracy, warnings = outcome.accuracy, []
    seen = accuracy["detection_rate"]
    if seen is None:
        return []
    kept = accuracy["detection_rate_once_found"]
    if (unfound := outcome.unfound_share) > _OFTEN:
        never = accuracy["targets_never_found"]
        patrol = "tracker.idle=patrol, " * (design.tracker.idle != "patrol")
        warnings.append(
            f"for {unfound:.0%} of their time, targets had not yet been found"
            + f", and {never:,} never {'was' if never == 1 else 'were'}" * bool(never)
            + ". Nobody tells the robots where a target appears, so it must come within range of "
            f"one; try {patrol}a longer sensors.range, or more robots"
            + " (there are more targets than robots)"
            * (outcome.most_targets > design.robots)
        )
    if kept is not None and 1 - kept > _OFTEN:
        causes = _upsets(design, outcome)
        if not (design.tracker.central and design.central_is_slow):  # that would mimic a shortfall
            causes = _losses(design, outcome) + causes
        causes = causes or [_surprises(design)]
        warnings.append(
            f"once found, targets were out of view {1 - kept:.0%} of the time. " + " ".join(causes)
        )
    if (untracked := seen - accuracy["recall"]) > _OFTEN:
        causes = _upsets(design, outcome) + _misfits(design, outcome) or [
            f"A track counts only within {accuracy['cutoff']:g} m of its target, which "
            "score.cutoff sets."
        ]
        warnings.append(
            f"for {untracked:.0%} of their time, targets were in view but had no track. "
            + " ".join(causes)
        )
    if not warnings and accuracy["idf1"] < accuracy["recall"] / 2:
        causes = _misfits(design, outcome) + _upsets(design, outcome) or [_surprises(design)]
        warnings.append(
            f"tracks often broke or changed target, for an IDF1 of {accuracy['idf1']:.2f}. "
            + " ".join(causes)
            + " Targets that pass close by each other may also be swapped."
            * (outcome.most_targets > 1)
        )
    return warnings


def _losses(design: FleetDesign, outcome: FleetPerformance) -> list[str]:
    causes, top = [], design.sensors.max_speed or math.inf
    if top < _MARGIN * outcome.speed:
        causes.append(
            f"The robots are too slow: {top:g} m/s, for targets at {outcome.speed:.2g} m/s; try "
            f"sensors.max_speed={math.ceil(2 * outcome.speed)}."
        )
    if outcome.shortfall_share > _OFTEN or outcome.most_targets > design.robots:
        needed = design.robots + outcome.accuracy["shortfall_max"]
        count = max(min(needed, 4 * design.robots), 2 * outcome.most_targets)
        targets = counted(outcome.most_targets, "target")
        more = f"{count:,} in sensors.file" if design.sensors.file else f"sensors.count={count}"
        causes.append(
            f"The robots are too few: {design.robots:,} for {targets}, "
            f"and {outcome.shortfall_share:.0%} of the plans lacked some; try {more}."
        )
    return _misfits(design, outcome) + causes


def _misfits(design: FleetDesign, outcome: FleetPerformance) -> list[str]:
    """Settings that do not suit the targets' speed."""
    causes, stride = [], outcome.speed * design.step
    if stride > design.reach:
        causes.append(
            f"A target moves {stride:.3g} m in a step, and a robot sees {design.reach:g} m; try "
            f"step={design.reach / outcome.speed / 2:.1g}."
        )
    if outcome.speed > 3 * design.tracker.speed_sd:
        causes.append(
            "A new target is faster than the tracker expects; try "
            f"tracker.speed_sd={outcome.speed:.0f}."
        )
    return causes


def _upsets(design: FleetDesign, outcome: FleetPerformance) -> list[str]:
    causes = []
    if outcome.flat_batteries:
        causes.append(f"Batteries ran flat on {outcome.flat_batteries:,}; raise radio.battery_j.")
    if design.radio.loss >= 0.2:
        causes.append("Reports and waypoints are often lost; try a lower radio.loss.")
    radio_range = design.radio.range or 0.0
    if not design.tracker.central:
        if radio_range < 0.9 * design.regional_range:
            causes.append(
                "Robots may be out of their leaders' radio range; try "
                f"radio.range={design.regional_range:.0f}."
            )
    elif design.central_is_slow:
        causes.append(
            "The fleet is too large for one base station on this channel; try "
            "tracker.central=false."
        )
    elif radio_range < design.span / 4:
        causes.append(
            "Robots may be out of touch with the base station, or held back to stay in touch; try "
            f"radio.range={math.ceil(design.span / 2)}."
        )
    if design.faults:
        causes.append("The run had faults, whose cost the report shows.")
    return causes


def _surprises(design: FleetDesign) -> str:
    if design.tracker.method == "lattice":
        return "Targets may turn more sharply than `lattice` allows for; try tracker.method=lazy."
    return (
        "Targets may turn more sharply than the tracker expects, or leave the area; try "
        f"tracker.process_noise={5 * design.tracker.process_noise:g}."
    )
