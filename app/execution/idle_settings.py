"""Settings that are valid, but can have no effect on this run. Each gets a warning."""

from collections.abc import Iterator

from onehop.network.description import Network
from onehop.network.faults import Clock, Episode, Interference, LinkFault, Noisy, Partition
from onehop.scenario.settings import CoordinatorSettings, Scenario


def idle_settings(scenario: Scenario, network: Network) -> Iterator[str]:
    for number, episode in enumerate(network.faults):
        if cause := _why_idle(episode, network):
            yield f"faults[{number}] ({episode.kind}) has no effect: {cause}"
    designed = scenario.design.require or scenario.design.count  # which places it in any case
    if not (network.protocol.base or designed) and scenario.coordinator != CoordinatorSettings():
        yield "coordinator.x and coordinator.y have no effect: this method has no base station"
    if scenario.score.since > network.end - network.start:
        yield "score.since lies after the end of the run, so nothing is scored"
    if scenario.score.max_gap is not None and not scenario.truth.file:
        yield "score.max_gap has no effect without a truth file"


def _why_idle(episode: Episode, network: Network) -> str | None:
    fault, layout = episode.fault, network.layout
    if episode.start > network.end:
        length = network.end - network.start
        return f"it begins at {fault.at:g} s, and the run ends {length:g} s after its start"
    if getattr(fault, "share", None) == 0:
        return "its share is 0"
    if network.protocol.base is None and network.base.id in episode.nodes:
        return (
            "this method has no base station"
            if len(episode.nodes) <= 1 + isinstance(fault, LinkFault)
            else None
        )
    if isinstance(fault, Partition) and not network.mobile:
        axis, line = ("x", fault.x) if fault.x is not None else ("y", fault.y)
        places = [
            *getattr(layout, axis),
            *([getattr(network.base, axis)] if network.protocol.base else []),
        ]
        if line is not None and not min(places) <= line <= max(places):
            span = f"{axis} from {min(places):g} to {max(places):g}"
            return f"every node is on one side of it, with {span}"
    if isinstance(fault, LinkFault) and not network.mobile:
        sender, receiver = map(network.site, episode.nodes)
        if abs(complex(sender.x - receiver.x, sender.y - receiver.y)) > network.reach:
            return "the two are out of each other's range"
    return "it changes nothing" if _is_blank(episode) else None


def _is_blank(episode: Episode) -> bool:
    fault = episode.fault
    if isinstance(fault, Interference):
        return not any(
            getattr(fault, name) for name in fault.__struct_fields__ if name not in ("at", "until")
        )
    if isinstance(fault, Clock):
        return not (fault.offset or fault.drift)
    return isinstance(fault, Noisy) and fault.factor == 1
