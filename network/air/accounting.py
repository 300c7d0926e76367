"""Reads the air's counters into totals, and into the final account."""

import numpy as np

from onehop.network.air import records as r
from onehop.network.air.power import listening_ns, sleeping_ns
from onehop.network.channel_use import ChannelUse
from onehop.network.description import Network

_EVENTS = ("acks", "access_failures", "no_ack_failures", "duplicates", "tones", "beacons")


def totals(state: r.State, network: Network) -> dict[tuple[str | int, ...], int]:
    """In the keys of the hosts' tallies, to which these add."""
    rules, books, nodes = state.rules[0], state.books[0], state.nodes
    tally: dict[tuple[str | int, ...], int] = {}
    for label, row in zip(network.labels, state.counts.tolist(), strict=True):
        if row[r.OFFERED] or row[r.FRAMES]:
            tally["offered", label], tally["frames", label] = row[r.OFFERED], row[r.FRAMES]
            tally["energy_pj", label] = round(1000 * row[r.AIRTIME] * rules["send_w"])
        tally |= {("dropped", label, why): n for why, n in zip(r.CAUSES, row, strict=False) if n}
    tally |= {("fault", number, "dropped"): n for number, n in enumerate(state.blamed.tolist())}
    tally |= {("air", name): int(books[name]) for name in _EVENTS}
    tally["air", "latency_ns"] = round(books["latency_ns"])
    tally["air", "busy_ns"] = sum(nodes["busy_ns"][:-1].tolist()) // (len(nodes) - 1)
    tally["air", "busiest_ns"] = int(nodes["busy_ns"].max())
    octaves = state.latencies.reshape(-1, r.BINS_PER_OCTAVE).sum(axis=1)
    tally |= {("latency", octave): n for octave, n in enumerate(octaves.tolist()) if n}
    for name, times in _times(state).items():
        tally["state_pj", name] = round(1e12 * rules[f"{name}_w"] * times.sum())
    return tally


def account(state: r.State, network: Network, end: float) -> ChannelUse:
    nodes, duration = state.nodes, max(end - network.start, 1e-9)
    width = 1e-9 * int(state.rules[0]["bin_ns"])
    load = state.load[: int(np.ceil(duration / width - 1e-6)) or 1]
    starts = width * np.arange(len(load))
    spans = np.diff(starts, append=duration)
    bins = np.flatnonzero(state.latencies)
    times = _times(state)
    return ChannelUse(
        send_s=times["send"],
        listen_s=times["listen"],
        sleep_s=times["sleep"],
        frames=nodes["frames"].copy(),
        busy_share=np.minimum(1e-9 * nodes["busy_ns"] / duration, 1.0),
        latency_s=1e-9 * 2 ** ((bins + 0.5) / r.BINS_PER_OCTAVE),
        latency_counts=state.latencies[bins],
        load=list(
            zip(
                (network.start + starts).tolist(),
                load["frames"].tolist(),
                load["dropped"].tolist(),
                np.minimum(1e-9 * load["busy_ns"] / spans / len(network.senders), 1.0).tolist(),
                np.minimum(1e-9 * load["peak_ns"] / spans, 1.0).tolist(),
                strict=True,
            )
        ),
    )


def _times(state: r.State) -> dict[str, np.ndarray]:
    rules, nodes = state.rules[0], state.nodes
    return {
        "send": 1e-9 * nodes["send_ns"],
        "listen": 1e-9 * np.maximum(listening_ns(rules, nodes), 0),
        "sleep": 1e-9 * np.maximum(sleeping_ns(rules, nodes), 0),
    }
