"""The model that belief propagation uses: a first guess, and a better one from its beliefs."""

import math

import numpy as np

from onehop.algorithms.corridor.log import CrossingLog, FixedRates, busy_time
from onehop.algorithms.corridor.motion import LEAST_SPREAD, SPREAD_PER_CHANGE
from onehop.algorithms.corridor.offline.estimates import (
    STUDENT,
    mean,
    means,
    shape,
    shrunk,
    slope,
    student_weight,
)
from onehop.algorithms.corridor.offline.links import (
    UNUSUAL,
    CandidateLinks,
    LinkModel,
    PaceEffects,
    Roles,
)
from onehop.algorithms.corridor.offline.rates import LinkCounts, counted_rates, guessed_rates

_FIRST_SPREAD = 0.1


def first_guess(log: CrossingLog, known: FixedRates) -> LinkModel:
    spread = SPREAD_PER_CHANGE * known.speed_change if known.speed_change else _FIRST_SPREAD
    return LinkModel(
        rates=guessed_rates(log, known, busy_time(log)),
        drift=np.zeros((len(log.x), 2)),
        spread=np.full(len(log.x), spread),
        pace_effects=PaceEffects(0.0, 0.0, 0.0),
        first_centre=-0.5,
        first_scale=1.5,
        shapes=np.array([STUDENT, STUDENT]),
    )


def improved(
    log: CrossingLog,
    model: LinkModel,
    links: CandidateLinks,
    believed: np.ndarray,
    roles: Roles,
    known: FixedRates,
) -> LinkModel:
    """One step of expectation-maximisation."""
    each = links.each
    start = log.place[each["source"]]
    tally = LinkCounts(start, start + each["step"], believed, roles.first, roles.last, roles.false)
    model = model._replace(rates=counted_rates(log, known, busy_time(log), tally))
    single = each["step"][roles.before] * each["step"][roles.after] == 1
    if roles.pair[single].sum() < 3:
        return model
    pace, weight = each["pace"].astype(float), roles.first + believed / len(log.x)
    centre = mean(pace, weight)
    scale = math.sqrt(((weight * (pace - centre) ** 2).sum() + 0.5) / weight.sum())
    model = model._replace(first_centre=centre, first_scale=max(scale, 0.1))
    before, after = each[roles.before[single]], each[roles.after[single]]
    return _with_motion(log, model, before, after, roles.pair[single], known.speed_change is None)


def _with_motion(
    log: CrossingLog,
    model: LinkModel,
    before: np.ndarray,
    after: np.ndarray,
    chance: np.ndarray,
    learn_spread: bool,
) -> LinkModel:
    place = log.place[after["source"]]
    cell, places = 2 * place + (after["step"] < 0), len(log.x)
    pace = before["pace"].astype(float)
    change, usual = after["pace"] - pace, mean(pace, chance)
    unusual = np.clip(pace - usual, -UNUSUAL, UNUSUAL)
    z = (after["pace"] - before["centre"]) * before["sharpness"]
    weight = chance * student_weight(z)
    reversion = min(max(-slope(unusual, change, weight), 0.0), 0.9)
    change += reversion * unusual
    own, samples = means(cell, change, weight, 2 * places)
    pooled = mean(change, weight)
    drift = shrunk(own, samples, pooled, mean((change - pooled) ** 2, weight))
    change -= drift[cell]
    model = model._replace(
        drift=drift.reshape(places, 2), pace_effects=PaceEffects(usual, reversion, 0.0)
    )
    if not learn_spread:
        return model
    size = np.abs(change) * weight / chance
    scale_by_pace = min(max(slope(unusual, size / (mean(size, chance) + 1e-9), chance), -1), 1.5)
    change /= np.exp(scale_by_pace * unusual)
    spread = _spreads(place, change, chance, places)
    return model._replace(
        spread=spread,
        pace_effects=PaceEffects(usual, reversion, float(scale_by_pace)),
        shapes=np.array([shape(change / spread[place], chance), STUDENT]),
    )


def _spreads(place: np.ndarray, change: np.ndarray, chance: np.ndarray, count: int) -> np.ndarray:
    """The scale of Student's t at each place."""
    squares = change * change
    variance = mean(squares, chance)
    for _ in range(5):
        tamed = squares * 5 / (4 + squares / max(variance, LEAST_SPREAD**2))
        variance = ((chance * tamed).sum() + 0.2 * _FIRST_SPREAD**2) / (chance.sum() + 0.2)
    own, samples = means(place, tamed, chance, count)
    each = shrunk(own, samples, variance, mean((tamed - variance) ** 2, chance))
    return np.maximum(np.sqrt(each), LEAST_SPREAD)
