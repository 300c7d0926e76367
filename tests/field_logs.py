"""Small made-up logs, built without the simulator."""

import numpy as np
import pandas as pd

import onehop

KNOWN = {"tracker.association": "known"}


def paths(times, **targets):
    """Each target is a function from an array of times to x + iy. `times` may be one for each."""
    own = {name: times[name] if isinstance(times, dict) else times for name in targets}
    places = {name: path(own[name]) + 0j * own[name] for name, path in targets.items()}
    parts = [
        pd.DataFrame({"time": own[name], "target": name, "x": z.real, "y": z.imag})
        for name, z in places.items()
    ]
    return pd.concat(parts, ignore_index=True)


def sensors(places, reach, **columns):
    places = np.array(places, complex)
    names = [f"s{number}" for number in range(len(places))]
    return pd.DataFrame(
        {"sensor": names, "x": places.real, "y": places.imag, "range": reach, **columns}
    )


def ranges(truth, layout, sd, height=0.0, seed=0):
    pairs = truth.merge(layout, how="cross", suffixes=("", "_s"))
    rise = pairs["z"] - height if "z" in pairs else 0.0
    slant = np.sqrt((pairs["x"] - pairs["x_s"]) ** 2 + (pairs["y"] - pairs["y_s"]) ** 2 + rise**2)
    noise = np.random.default_rng(seed).normal(0, sd, len(pairs))
    return pairs[["time", "sensor", "target"]].assign(range=slant + noise)


def places(truth, sd, seed=0):
    noise = np.random.default_rng(seed).normal(0, sd, (2, len(truth)))
    return truth.assign(sensor="s0", x=truth["x"] + noise[0], y=truth["y"] + noise[1])


def track(readings, layout, truth=None, settings=None, **tables):
    settings = settings or {}
    if "tracker.association" not in settings:
        readings = readings.drop(columns="target", errors="ignore")
    return onehop.track(
        "field", readings, layout, truth, set=settings, engine="inline", report=False, **tables
    )


def warned(result, *words):
    return any(all(word in text for word in words) for text in result.summary["warnings"])
