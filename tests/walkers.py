"""Small made-up corridor logs, with their truth."""

import numpy as np
import pandas as pd

import onehop


def beams(x):
    return pd.DataFrame({"sensor": [f"b{n}" for n in range(len(x))], "x": x})


def crossings(times):
    """From an array of times by target and sensor."""
    rows = [(round(t, 6), f"p{n}", f"b{k}") for (n, k), t in np.ndenumerate(times)]
    return pd.DataFrame(rows, columns=["time", "target", "sensor"])


def walking(count, x, gap=30.0, seed=0, change=0.02):
    """Times by target and sensor, for walkers `gap` seconds apart."""
    chance = np.random.default_rng(seed)
    steps = chance.normal(0, change, (count, len(x) - 1)).cumsum(axis=1)
    travel = np.diff(x) / chance.uniform(1.0, 1.6, (count, 1)) * np.exp(steps)
    return np.column_stack([gap * np.arange(count), travel]).cumsum(axis=1)


def tracked(method, truth, sensors, readings=None, **settings):
    """Settings are named with __ for the dot."""
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return onehop.track(
        "corridor",
        truth.drop(columns="target") if readings is None else readings,
        sensors,
        truth[["time", "target", "sensor"]],
        set={"tracker.method": method, **settings},
        engine="inline",
        report=False,
    )
