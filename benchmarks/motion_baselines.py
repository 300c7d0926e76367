"""Simple ways to follow people from motion sensors' "on" rows, to compare ours with.

Each gives a table of `time,track,sensor`: a track is at a sensor from that time until its next row.
"""

import math

import numpy as np
import pandas as pd
from scipy import stats

_STRIDE = 0.4  # m: the chance of the next sensor falls as exp(-distance / this)
_WAITS = stats.t(4, math.log(2.9), 1.4)  # of ln(seconds): the recorded flat's median and spread
_WIDTH, _MOST_PEOPLE = 30, 4
_LOGS = np.arange(-2, 18, 0.01)
_SILENCE, _DENSITY = _WAITS.logsf(_LOGS).tolist(), (_WAITS.logpdf(_LOGS) - _LOGS).tolist()


def last_sensor(triggers: pd.DataFrame) -> pd.DataFrame:
    """One person, at whichever sensor fired last."""
    return triggers[["time", "sensor"]].assign(track=1)


def fixed_company(
    triggers: pd.DataFrame, sensors: pd.DataFrame, people: int | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A beam search for people who are there throughout: with hindsight, and without.

    It is given the recorded flat's law of waits. Unless it is told the number of people, it takes
    the likeliest for the whole log.
    """
    places, names = sensors[["x", "y"]].to_numpy(), sensors["sensor"].to_numpy()
    steps = np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / _STRIDE) + 1e-4
    steps = np.vstack([steps, np.ones(len(places))])  # the last row is for someone not yet seen
    steps = np.log(steps / steps.sum(axis=1, keepdims=True)).tolist()
    nodes = pd.Index(names).get_indexer(triggers["sensor"]).tolist()
    seen = list(zip(triggers["time"].tolist(), nodes, strict=True))
    counts = [people] if people else range(1, _MOST_PEOPLE + 1)
    _, *answers = max(_search(seen, steps, count) for count in counts)
    late, prompt = (pd.DataFrame(rows, columns=["time", "track", "sensor"]) for rows in answers)
    return late.assign(sensor=names[late["sensor"]]), prompt.assign(sensor=names[prompt["sensor"]])


def _search(seen: list[tuple[float, int]], steps: list[list[float]], count: int) -> tuple:
    beam = [(0.0, 0.0, ((-1, seen[0][0]),) * count, ())]
    prompt = []
    for time, node in seen:
        options = {}
        for _, score, people, trail in beam:
            waits = [round(100 * (math.log(time - since + 0.25) + 2)) for _, since in people]
            silences = sum(_SILENCE[wait] for wait in waits)
            for who, ((sensor, _), wait) in enumerate(zip(people, waits, strict=True)):
                moved = (*people[:who], (node, time), *people[who + 1 :])
                closed = score + steps[sensor][node] + _DENSITY[wait]
                total, key = closed + silences - _SILENCE[wait], tuple(sorted(p[0] for p in moved))
                if total > options.get(key, (-math.inf,))[0]:
                    options[key] = total, closed, moved, (*trail, who)
        beam = sorted(options.values(), reverse=True)[:_WIDTH]
        prompt += [(time, who, at) for who, (at, _) in enumerate(beam[0][2]) if at >= 0]
    late = [(time, who, node) for (time, node), who in zip(seen, beam[0][3], strict=True)]
    return beam[0][0], late, prompt
