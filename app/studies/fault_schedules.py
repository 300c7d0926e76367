"""Random schedules of faults that all heal, and smaller versions of a schedule."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from onehop.algorithms.keyed import generator
from onehop.execution.run import Plan
from onehop.protocols.deployment import BASE_NAME

TomlTable = dict[str, Any]

FIRST, LAST = 0.1, 0.5  # the shares of the duration between which faults fall
MOST_FAULTS = 4
_STORMS = {
    "loss": 0.5,
    "edge_loss": 0.8,
    "burst_loss": 0.4,
    "one_way": 0.4,
    "duplicate": 0.5,
    "corrupt": 0.3,
    "delay": 0.02,
    "jitter": 0.02,
}


def draw_faults(plan: Plan) -> list[TomlTable]:
    network, scenario = plan.network, plan.setup.scenario
    chance = generator(network.seed, "chaos")
    duration = scenario.duration or network.end - network.start
    faults = []
    for _ in range(chance.integers(1, MOST_FAULTS + 1)):
        at = chance.uniform(FIRST, LAST - 0.05)
        until = chance.uniform(at + 0.02, LAST)
        window = {"at": round(at * duration, 3), "until": round(until * duration, 3)}
        faults.append({**_draw_fault(chance, plan), **window})
    return faults


def _draw_fault(chance: np.random.Generator, plan: Plan) -> TomlTable:
    layout = plan.network.layout

    def up_to(most: float) -> float:
        return round(float(chance.uniform(0.1, 1.0) * most), 5)

    sender = int(chance.integers(len(layout)))
    gaps = np.hypot(layout.x - layout.x[sender], layout.y - layout.y[sender])
    nearest = np.argsort(gaps, kind="stable")[: 2 if len(layout) > 1 else 1]
    axis = "y" if plan.setup.plane and chance.random() < 0.5 else "x"
    line = np.quantile(getattr(layout, axis), chance.uniform(0.2, 0.8))
    storms = [str(name) for name in chance.choice(list(_STORMS), size=2, replace=False)]
    storm = {"kind": "radio", **{name: up_to(_STORMS[name]) for name in storms}}
    step = plan.setup.scenario.step or 1.0
    menu: list[TomlTable] = [
        storm,
        storm,  # it stands for eight kinds of trouble, so it is drawn twice as often
        {"kind": "crash", "share": up_to(0.4)},
        {"kind": "battery", "share": up_to(0.3), "joules": up_to(0.001)},
        {"kind": "partition", axis: round(float(line) + 1e-3, 3)},
        {"kind": "link", "sender": layout.names[sender], "receiver": layout.names[nearest[-1]]},
        {"kind": "stuck", "share": up_to(0.15), "state": str(chance.choice(["on", "off"]))},
        {"kind": "noisy", "share": up_to(0.3), "factor": 1 + up_to(7)},
        {"kind": "clock", "share": up_to(0.5), "offset": up_to(step / 2), "drift": up_to(0.005)},
    ]
    if plan.network.radio.shared:
        place = {"x": float(layout.x[sender]), "y": float(layout.y[sender])}
        menu.append({"kind": "jammer", **place, "duty": min(up_to(1.5), 1.0)})
    if plan.network.protocol.base is not None:
        menu.append({"kind": "crash", "nodes": [BASE_NAME]})
    return menu[chance.integers(len(menu))]


def simpler(values: TomlTable, plan: Plan) -> Iterator[TomlTable]:
    """Scenarios that are one step smaller than `values`, the greatest steps first."""
    faults = values.get("faults", [])
    for number in range(len(faults)):
        yield {**values, "faults": faults[:number] + faults[number + 1 :]}
    for number, (fault, episode) in enumerate(zip(faults, plan.network.faults, strict=True)):
        names = [plan.network.layout.name(node) for node in episode.nodes]
        for smaller in _simpler_faults(fault, names):
            yield {**values, "faults": [*faults[:number], smaller, *faults[number + 1 :]]}
    if values.get("targets", {}).get("count", 0) > 1:
        fewer = copy.deepcopy(values)
        fewer["targets"]["count"] //= 2
        yield fewer
    last = max((fault.get("until", fault["at"]) for fault in faults), default=0.0)
    duration = values.get("duration", 0.0)
    if max(last, 1.0) < (shorter := round(0.7 * duration)) < duration:
        yield {**values, "duration": float(shorter)}


def _simpler_faults(fault: TomlTable, names: list[str]) -> Iterator[TomlTable]:
    if names and ("share" in fault or len(fault.get("nodes", ())) > 1):
        rest = {key: value for key, value in fault.items() if key != "share"}
        half = len(names) // 2
        groups = [names[:half], names[half:]] if half else []
        yield from ({**rest, "nodes": group} for group in groups + [names] * ("share" in fault))
    if len(storms := [name for name in _STORMS if fault.get(name)]) > 1:
        yield from ({**fault, name: 0.0} for name in storms)
    if fault.get("until", 0.0) - fault["at"] > 1.0:
        middle = round((fault["at"] + fault["until"]) / 2, 3)
        yield from ({**fault, "until": middle}, {**fault, "at": middle})
