"""Switches the trace on, and afterwards writes each message's fate beside it."""

import dataclasses
from collections import defaultdict
from pathlib import Path

import pandas as pd

from onehop.network.description import Network
from onehop.network.trace import FATES, TRACE
from onehop.protocols.errors import InputError


def traced(network: Network) -> Network:
    protocol = network.protocol
    for table in protocol.tables:
        if table.name in (TRACE.name, FATES.name):
            raise InputError(f"--trace: the protocol has a table of its own called {table.name}")
    protocol = dataclasses.replace(protocol, tables=(*protocol.tables, TRACE, FATES))
    return dataclasses.replace(network, protocol=protocol, traced=True)


def finish_trace(folder: Path) -> None:
    path = folder / f"{FATES.name}.csv"
    fates = pd.read_csv(path, dtype=str, keep_default_na=False)
    # Hosts and the air each wrote some of these rows, so their order must be fixed here.
    order = fates[["time", "sender", "serial", "receiver"]].astype({"time": float, "serial": int})
    _replace(path, fates.loc[order.sort_values(list(order.columns)).index])
    outcomes = defaultdict(list)
    for (sender, serial, fate), count in fates.groupby(["sender", "serial", "fate"]).size().items():
        outcomes[sender, serial].append((fate, count))
    path = folder / f"{TRACE.name}.csv"
    trace = pd.read_csv(path, dtype=str, keep_default_na=False)
    summed = [
        _in_words(outcomes.get((sender, serial), []), bool(receiver))
        for sender, serial, receiver in trace[["sender", "serial", "receiver"]].to_numpy()
    ]
    trace.insert(trace.columns.get_loc("content"), "fate", summed)
    _replace(path, trace)


def _in_words(outcomes: list[tuple[str, int]], addressed: bool) -> str:
    if addressed and outcomes:
        return outcomes[0][0]
    return " + ".join(f"{count} {fate}" for fate, count in outcomes) or "nobody in range"


def _replace(path: Path, frame: pd.DataFrame) -> None:
    """The file may be a link to the spool's, which must stay as it is."""
    path.unlink()
    frame.to_csv(path, index=False, lineterminator="\n")
