"""The `radio` part of summary.json."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from onehop.results.spreading import spread

_LISTENERS_IN_A_JOB = 10_000
_TOTALS = ("messages", "frames", "bytes", "offered", "delivered", "dropped")


def radio_cost(
    tally: Mapping[tuple[str | int, ...], int],
    nodes: pd.DataFrame,
    radio_range: float,
    overhead: int,
    duration: float,
) -> dict[str, Any]:
    """`offered`, `delivered` and `dropped` count a message once for each receiver."""
    types: dict[str, Counter[str]] = {}
    causes: Counter[str] = Counter()
    for key, value in tally.items():
        if key[0] in (*_TOTALS, "energy_pj"):
            types.setdefault(str(key[1]), Counter())[str(key[0])] += value
        if key[0] == "dropped":
            causes[str(key[2])] += value
    total: Counter[str] = sum(types.values(), Counter())
    sensors = nodes[nodes["is_sensor"]]
    busiest = sensors.loc[sensors["energy_j"].idxmax()]
    dead = sensors.dropna(subset="died_at").sort_values("died_at", kind="stable")
    return {
        **_figures(total),
        "bytes_on_air": total["bytes"] + overhead * total["frames"],
        "airtime_s": round(float(nodes["airtime_s"].sum()), 6),
        "busiest_airtime_share": round(_busiest_airtime(nodes, radio_range) / duration, 6),
        "busiest_node": {
            "node": busiest["node"],
            "energy_j": float(busiest["energy_j"]),
            "bytes": int(busiest["bytes_sent"] + busiest["bytes_received"]),
        },
        "batteries_dead": len(dead),
        "first_battery_dead": (
            {"node": dead["node"].iloc[0], "time": round(float(dead["died_at"].iloc[0]), 6)}
            if len(dead)
            else None
        ),
        "dropped_by_cause": dict(sorted(causes.items())),
        "by_type": {name: _figures(types[name]) for name in sorted(types)},
    }


def _figures(counts: Counter[str]) -> dict[str, Any]:
    return {**{name: counts[name] for name in _TOTALS}, "energy_j": counts["energy_pj"] / 1e12}


def _busiest_airtime(nodes: pd.DataFrame, radio_range: float) -> float:
    """The most time for which any one node, or a neighbour of it, was transmitting."""
    places, airtime = nodes[["x", "y"]].to_numpy(), nodes["airtime_s"].to_numpy()
    order = np.argsort(places[:, 0])
    places, airtime, reach = places[order], airtime[order], radio_range * (1 + 1e-9)

    def strips() -> Iterator[tuple[Any, ...]]:
        for start in range(0, len(places), _LISTENERS_IN_A_JOB):
            listeners = places[start : start + _LISTENERS_IN_A_JOB]
            span = (listeners[0, 0] - 1.001 * reach, listeners[-1, 0] + 1.001 * reach)
            near = slice(
                places[:, 0].searchsorted(span[0]), places[:, 0].searchsorted(span[1], "right")
            )
            yield listeners, places[near], airtime[near], reach

    return max(spread(_most_heard, strips()))


def _most_heard(
    listeners: np.ndarray, senders: np.ndarray, airtime: np.ndarray, reach: float
) -> float:
    tree, most = KDTree(senders), 0.0
    block = 512  # listeners at a time, to bound memory where everyone hears everyone
    for start in range(0, len(listeners), block):
        some = KDTree(listeners[start : start + block])
        near = some.sparse_distance_matrix(tree, reach, output_type="ndarray")
        most = max(most, float(np.bincount(near["i"], airtime[near["j"]]).max()))
    return most
