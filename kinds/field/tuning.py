"""Fills in what the user left unsaid about motion and noise, from the first readings of a run."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from onehop.algorithms.field.calibration import Learned, Sample, learn
from onehop.kinds.field.settings import NOISES, stated
from onehop.kinds.field.world import Echoes, Instant, Instruments
from onehop.protocols.deployment import Layout

_READINGS, _FEWEST_SCANS, _MOST_SCANS = 4000, 12, 2000


class Motion(NamedTuple):
    speed_sd: float
    acceleration_variance: float
    clutter: float
    guessed: bool


def first_echoes(instants: Iterable[Instant], period: float) -> Echoes:
    """A few thousand readings: in a large network, those of every nth sensor."""
    parts: list[Echoes] = []
    count, times = 0, []
    for instant in instants:
        if len(instant.echoes.node):
            parts.append(instant.echoes)
            times.append(instant.time)
            count += len(instant.echoes.node)
            long_enough = times[-1] - times[0] >= _FEWEST_SCANS * period
            if (long_enough and count >= _READINGS) or len(parts) >= _MOST_SCANS:
                break
    echoes = Echoes.joined(parts)
    nth = np.unique(echoes.node, return_inverse=True)[1] % max(1, count // _READINGS)
    echoes = echoes.take(nth == 0)
    return echoes.take(np.lexsort((echoes.bearing, echoes.range, echoes.time, echoes.node)))


def unstated_noise(
    echoes: Echoes, layout: Layout, period: float, lacking: list[str]
) -> tuple[dict[str, float], bool]:
    """A deviation for each name in `lacking`, and whether any had to be guessed."""
    unknown = ~stated(layout, "snr_db", "position_sd")
    unknown &= ~(stated(layout, "range_sd") & stated(layout, "bearing_sd"))
    learned = _learn(echoes.take(unknown[echoes.node]), layout, period, None)._asdict()
    reach = float(np.median(layout.traits["range"]))
    usual = dict(zip(NOISES, (0.02 * reach, 0.03, 0.02 * reach), strict=True))
    noise = {
        # Exact readings still get a little noise, or the gates would close.
        name: _rounded(
            usual[name] if learned[name] is None else max(learned[name], usual[name] / 50)
        )
        for name in lacking
    }
    return noise, any(learned[name] is None for name in lacking)


def motion_of(echoes: Echoes, instruments: Instruments, period: float, step: float) -> Motion:
    layout = instruments.layout
    reach = float(np.median(layout.traits["range"]))
    along, across = instruments.variances(
        echoes.node, np.abs(np.where(np.isnan(echoes.range), 0.67 * reach, echoes.range))
    )
    learned = _learn(echoes, layout, period, (along, across))
    speed = reach / 8 / period if learned.speed_sd is None else learned.speed_sd
    speed = max(speed, reach / 1000 / period)
    change = (speed / 4 / period) ** 2
    if learned.acceleration_variance is not None:
        # What hides under the noise of a few scans still adds up over many.
        noise = float(np.median(np.minimum(along, across))) / period**4
        change = max(learned.acceleration_variance, noise / 50, change / 400)
    # The same diffusion of the velocity, whatever the length of a step.
    return Motion(
        _rounded(speed),
        _rounded(change * period / step),
        _rounded(learned.clutter or 0.0),
        learned.acceleration_variance is None,
    )


def _learn(
    echoes: Echoes, layout: Layout, period: float, noise: tuple[np.ndarray, np.ndarray] | None
) -> Learned:
    unknown = np.full(len(echoes.node), math.nan)
    reach = layout.traits["range"][echoes.node]
    return learn(Sample(*echoes[:4], reach, *(noise or (unknown, unknown))), period)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
