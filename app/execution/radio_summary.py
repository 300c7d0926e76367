"""What a run's radio cost: nodes.csv, channel.csv, and the `radio` part of summary.json."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from onehop.coordinator.engine.coordinator import Progress
from onehop.network.channel_use import ChannelUse
from onehop.network.description import Network
from onehop.network.device import Usage
from onehop.network.settings import SHARED_ONLY, TWO_AA_CELLS_J, RadioSettings
from onehop.protocols.deployment import BASE
from onehop.protocols.tables import INTEGER, NODE, NUMBER, TEXT, TIME, Table
from onehop.results.radio_cost import radio_cost

# Energies are given as text, since six decimals of a joule would hide a quiet node's cost.
_COLUMNS = {
    "node": NODE,
    "x": NUMBER,
    "y": NUMBER,
    "messages_sent": INTEGER,
    "bytes_sent": INTEGER,
    "messages_received": INTEGER,
    "bytes_received": INTEGER,
    "energy_j": TEXT,
    "frames_sent": INTEGER,
    "airtime_s": NUMBER,
    "work_j": TEXT,
    "travel_m": NUMBER,
    "died_time": TIME,
}
_SHARED_COLUMNS = ("listen_s", "sleep_s", "sense_s", "busy_share", "lifetime_days")
NODES = Table("nodes", **_COLUMNS)
SHARED_NODES = Table("nodes", **_COLUMNS, **dict.fromkeys(_SHARED_COLUMNS, NUMBER))
CHANNEL = Table(
    "channel", time=TIME, frames=INTEGER, dropped=INTEGER, mean_busy=NUMBER, most_busy=NUMBER
)
_DAY = 86_400.0
_QUANTILES = (50, 95, 99)
_CROWDED = 0.5  # a busy share beyond which CSMA loses many frames
_LOST_TO_CROWDING = ("collision", "receiver_sending", "channel_busy", "queue_full")


class RadioSummary(NamedTuple):
    tables: list[tuple[Table, Iterable[Any]]]
    figures: dict[str, Any]
    warnings: list[str]


def summarise_radio(network: Network, final: Progress) -> RadioSummary:
    radio, use = network.radio, final.channel
    nodes = pd.DataFrame(final.usage, columns=Usage._fields)
    nodes = nodes.sort_values("node", key=lambda node: node == BASE, kind="stable")
    names = list(Usage._fields[: len(_COLUMNS)])
    if use:
        nodes, names = _on_shared_channel(nodes, use, radio), [*names, *_SHARED_COLUMNS]
    rows = zip(*[_cells(nodes[name]) for name in names], strict=True)
    nodes["is_sensor"] = nodes["node"] != BASE
    nodes["node"] = list(map(network.layout.name, nodes["node"].tolist()))
    duration = max(network.end - network.start, radio.lookahead, 1e-9)
    figures = {"mac": radio.mac}
    figures |= radio_cost(final.tally, nodes, network.reach, radio.overhead, duration)
    if use is None:
        return RadioSummary([(NODES, rows)], figures, _ideal_warnings(radio, figures))
    figures |= _channel_figures(final, use, nodes) | _battery_figures(nodes, radio)
    tables: list[tuple[Table, Iterable[Any]]] = [(SHARED_NODES, rows), (CHANNEL, use.load)]
    return RadioSummary(tables, figures, _shared_warnings(figures))


def _cells(column: pd.Series) -> list[Any]:
    return (
        column.astype(object).where(column.notna(), None) if column.hasnans else column
    ).tolist()


def _on_shared_channel(nodes: pd.DataFrame, use: ChannelUse, radio: RadioSettings) -> pd.DataFrame:
    """Energy is the time in each state, times the chip's power in it."""
    chip, node, readings = radio.currents, nodes["node"].to_numpy(), nodes["readings"].to_numpy()
    send, listen, sleep = use.send_s[node], use.listen_s[node], use.sleep_s[node]
    charge: Any = send * chip.send_ma + listen * chip.listen_ma + sleep * chip.sleep_ma
    energy = [round(each, 12) for each in (chip.watts(charge) + readings * chip.sense_j).tolist()]
    spent, up_s = energy + nodes["work_j"].to_numpy(), send + listen + sleep
    with np.errstate(divide="ignore", invalid="ignore"):
        lifetime = (radio.battery_j or TWO_AA_CELLS_J) / spent * up_s / _DAY
    return nodes.assign(
        energy_j=energy,
        frames_sent=use.frames[node],
        airtime_s=send,
        listen_s=listen,
        sleep_s=sleep,
        sense_s=readings * chip.sense_s,
        busy_share=use.busy_share[node],
        lifetime_days=np.where((node != BASE) & (spent > 0) & (up_s > 0), lifetime, np.nan),
    )


def _channel_figures(final: Progress, use: ChannelUse, nodes: pd.DataFrame) -> dict[str, Any]:
    tally, deliveries = final.tally, int(use.latency_counts.sum())
    octaves = np.floor(np.log2(use.latency_s * 1e3))
    return {
        "energy_j": math.fsum(nodes["energy_j"]),
        "busiest_airtime_share": round(float(nodes["busy_share"].max()), 6),
        "transmit_s": math.fsum(nodes["airtime_s"]),
        **{name: tally["air", name] for name in ("acks", "access_failures", "no_ack_failures")},
        **{name: tally["air", name] for name in ("duplicates", "tones", "beacons")},
        "latency_mean_s": 1e-9 * tally["air", "latency_ns"] / deliveries if deliveries else None,
        **{f"latency_p{share}_s": use.latency_at(share / 100) for share in _QUANTILES},
        "latency_histogram": [
            {"up_to_s": 2e-3 * 2**octave, "count": int(use.latency_counts[octaves == octave].sum())}
            for octave in np.unique(octaves).tolist()
        ],
    }


def _battery_figures(nodes: pd.DataFrame, radio: RadioSettings) -> dict[str, Any]:
    chip, sensors = radio.currents, nodes[nodes["is_sensor"]]
    lives = sensors.set_index("node")["lifetime_days"].dropna().astype(float)
    times = {"send": sensors["airtime_s"], "listen": sensors["listen_s"]}
    times |= {"sleep": sensors["sleep_s"], "sense": sensors["sense_s"]}
    return {
        "chip": radio.chip if isinstance(radio.chip, str) else "own",
        "battery_j": radio.battery_j or TWO_AA_CELLS_J,
        "lifetime_first_days": float(lives.min()) if len(lives) else None,
        "lifetime_first_node": lives.idxmin() if len(lives) else None,
        "lifetime_median_days": float(lives.median()) if len(lives) else None,
        "sensors_energy_by_state_j": {
            state: chip.watts(getattr(chip, f"{state}_ma")) * math.fsum(seconds)
            for state, seconds in times.items()
        },
    }


def _ideal_warnings(radio: RadioSettings, figures: dict[str, Any]) -> list[str]:
    warnings, usual = [], RadioSettings()
    if idle := [name for name in SHARED_ONLY if getattr(radio, name) != getattr(usual, name)]:
        keys = ", ".join(f"radio.{name}" for name in idle)
        warnings.append(f"the ideal radio ignores {keys}; set radio.mac=csma")
    if figures["busiest_airtime_share"] > 1:
        warnings.append(
            f"the busiest neighbourhood needs {figures['busiest_airtime_share']:.0%} of the "
            "airtime; a real radio could not carry this traffic"
        )
    return warnings


def _shared_warnings(figures: dict[str, Any]) -> list[str]:
    lost = sum(figures["dropped_by_cause"].get(cause, 0) for cause in _LOST_TO_CROWDING)
    busy, share = figures["busiest_airtime_share"], lost / max(figures["offered"], 1)
    if busy < _CROWDED and share < 1 / 3:
        return []
    return [
        f"the channel is crowded: it is busy {busy:.0%} of the time at the worst place, and "
        f"{share:.0%} of deliveries were lost to that. Send less often, shorten radio.range, or "
        "raise radio.spread if nodes speak at the same instant"
    ]
