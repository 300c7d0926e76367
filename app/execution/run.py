"""One run from start to finish: set it up, run it on an engine, and publish its folder."""

import contextlib
import dataclasses
import gc
import math
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from onehop.coordinator.base.delivery import delivering
from onehop.coordinator.engine import capacity
from onehop.coordinator.engine.epochs import Span, cut, cut_for_hosts
from onehop.coordinator.engine.inline import Engine, InlineEngine
from onehop.coordinator.engine.memory import collect_garbage_seldom
from onehop.coordinator.engine.patch_sensing import World
from onehop.coordinator.engine.placement import count_hosts, place
from onehop.coordinator.engine.spool import Spool
from onehop.coordinator.engine.supervisor import Checkpoint, Status, Supervisor
from onehop.coordinator.engine.watchdog import timeout_s
from onehop.execution.checkpoints import Checkpoints
from onehop.execution.fingerprint import fingerprint
from onehop.execution.idle_settings import idle_settings
from onehop.execution.own_protocol import ProtocolLike as ProtocolLike
from onehop.execution.own_protocol import fitted, found, own_node_name, replaces_tracker
from onehop.execution.site import among_walls, read_site
from onehop.execution.summary import summarise, write_summary
from onehop.execution.tracing import finish_trace, traced
from onehop.kind import Kind, Setup
from onehop.network.description import Measured, Network, Placement
from onehop.network.faults import schedule
from onehop.protocols.deployment import BASE, Site
from onehop.protocols.errors import InputError, suggest
from onehop.result import Result
from onehop.results.folder import ResultFolder
from onehop.results.spreading import spreading_by
from onehop.scenario.loading import Draft, as_toml, as_values, self_contained, store_scenario
from onehop.scenario.settings import FILE_SECTIONS
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Format, Source
from onehop.world.layout import middle_sensor
from onehop.world.limits import check_steps
from onehop.world.links import LINKS, read_links

ENGINES = ("ray", "inline")
FEWEST_IN_A_PATCH = 256  # sensors; each host with fewer would mostly repeat its neighbours' work


@dataclass(frozen=True)
class Options:
    """How to run. None of these changes a result."""

    engine: str = "ray"
    nodes_per_actor: int | None = None
    address: str | None = None
    metrics_port: int | None = None
    metrics_host: str = "127.0.0.1"
    metrics_linger: float = 0.0
    overwrite: bool = False
    resume: bool = False
    report: bool = True
    trace: bool = False
    watch: Callable[[Status], None] | None = None

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise InputError(f"--engine {self.engine}: {suggest(self.engine, ENGINES)}")
        if self.nodes_per_actor is not None and self.nodes_per_actor < 1:
            raise InputError(f"--nodes-per-actor {self.nodes_per_actor}: must be at least 1")
        if self.address and self.engine != "ray":
            raise InputError("--address needs --engine ray")
        timeout_s()  # refuses a bad value here, and not in some actor


@dataclass(frozen=True)
class Plan:
    """A scenario with its files read and its settings derived."""

    setup: Setup
    network: Network
    inputs: Inputs
    files: Sequence[Path] = ()
    """What it was read from, the scenario's file included."""
    own_code: object = None
    """The kind and the protocol, if the user gave any."""
    own_node: str | None = None
    """The name of the node class, if the user gave one in place of the kind's."""


def plan(
    draft: Draft,
    kind: Kind | None = None,
    protocol: ProtocolLike | None = None,
    endless: bool = False,
) -> Plan:
    protocol = found(protocol)
    own_code, own_node = (kind, protocol), None
    kind, scenario = draft.check(kind)
    if scenario.truth.file and not scenario.recorded:
        raise InputError(f"{draft.origin}: truth.file needs readings.file; use targets.file")
    for name in FILE_SECTIONS:
        source = scenario.radio.links if name == LINKS else getattr(scenario, name, None)
        if isinstance(source, Source) and not source.file and source.format != Format():
            raise InputError(f"{draft.origin}: {name}.format is set, but {name}.file is not")
    if scenario.duration and scenario.step:
        check_steps(scenario.duration, scenario.step, f"{draft.origin}: duration")
    inputs = Inputs(draft.paths)
    inputs.endless = endless
    scenario, range_given = read_site(scenario, inputs), scenario.radio.range is not None
    try:
        setup = kind.prepare(scenario, inputs)
        episodes = schedule(scenario.faults, setup.layout, scenario.seed, setup.start)
    except InputError as error:
        files = [getattr(getattr(scenario, name, None), "file", None) for name in FILE_SECTIONS]
        if any(file and file in str(error) for file in files):
            raise
        raise InputError(f"{draft.origin}: {error}") from None
    if protocol is not None:
        own = fitted(setup.protocol, protocol, scenario.protocol or {})
        own_node = own_node_name(own)
        learned = {} if replaces_tracker(own) else setup.learned
        setup = dataclasses.replace(setup, protocol=own, learned=learned)
    elif scenario.protocol:
        raise InputError(f"{draft.origin}: the [protocol] table needs --protocol MODULE:NAME")
    if scenario.coordinator.deliver and setup.protocol.base is None:
        setup = dataclasses.replace(setup, protocol=delivering(setup.protocol))
    elif scenario.coordinator.deliver:
        inputs.warnings.append("coordinator.deliver has no effect: this method has a base station")
    scenario, layout = setup.scenario, setup.layout
    middle, spot = layout.site(middle_sensor(layout)), scenario.coordinator
    base = Site(
        BASE, middle.x if spot.x is None else spot.x, middle.y if spot.y is None else spot.y, {}
    )
    network = Network(
        setup.protocol,
        layout,
        base,
        scenario.radio,
        scenario.seed,
        setup.start,
        setup.end,
        episodes,
        setup.mobile,
        setup.latched,
        inputs.dates,
        measured=_measured_links(setup, inputs, base),
        host_tables=setup.host_tables,
        sensing_j=setup.sensing_j,
    )
    if inputs.walls is not None:
        network = among_walls(network, inputs, range_given)
        setup = dataclasses.replace(setup, scenario=replace(scenario, radio=network.radio))
    inputs.warnings += idle_settings(scenario, network)
    return Plan(setup, network, inputs, input_files([draft]), own_code, own_node)


def _measured_links(setup: Setup, inputs: Inputs, base: Site) -> Measured | None:
    links = setup.scenario.radio.links
    if links.file and setup.mobile:
        raise InputError(
            "radio.links.file: measured links do not hold for nodes that move; "
            "try radio.links.model=shadowing"
        )
    on_air = base if setup.protocol.base else None
    return read_links(inputs, links, setup.layout, on_air) if links.file else None


def input_files(drafts: Iterable[Draft]) -> list[Path]:
    """Every file that these scenarios read."""
    files = set()
    for draft in {(draft.origin, *draft.paths.items()): draft for draft in drafts}.values():
        files.add(Path(draft.origin))
        with contextlib.suppress(InputError):  # the run that needs them will say what is wrong
            files.update(self_contained(draft.values)[1].values())
    return sorted(filter(os.path.isfile, files))


def execute(plan: Plan, out: Path, options: Options, lasting: bool = True) -> None:
    """A run that is not `lasting` cannot be resumed, and does not wait for the disk."""
    began = time.perf_counter()
    setup, network = plan.setup, traced(plan.network) if options.trace else plan.network
    tables = [*setup.world_tables, *network.protocol.tables]
    values = as_values(setup.scenario)
    portable, copies = self_contained(values)
    files = [f"{table.name}.csv" for table in tables] + [*setup.extra_files, *copies]
    files += ["sensors.csv", "nodes.csv", "errors.csv", "scenario.toml", "summary.json"]
    if network.radio.shared:
        if "channel.csv" in files:
            raise InputError("channel.csv is the shared channel's; give your table another name")
        files.append("channel.csv")
    files += ["walls.csv"] if plan.inputs.walls else []
    files += ["report.html"] if options.report else []
    folder = ResultFolder(out, plan.files, lasting)
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            folder.claimed(files, options.overwrite, options.resume, resumable=lasting)
        )
        stack.callback(gc.set_threshold, *gc.get_threshold())
        collect_garbage_seldom(len(network.layout))
        watch, count_restarts = _watchers(stack, plan, options)
        spool = Spool(folder.work, tables, network.layout, network.dates)
        asked = as_toml(portable) + "# traced" * options.trace
        made_of = fingerprint(asked, copies.values(), plan.own_code) if lasting else {}
        checkpoints = Checkpoints(folder.work, spool, made_of)
        hosts, checkpoint = (checkpoints.latest() if options.resume else None) or (None, None)
        with contextlib.ExitStack() as running:
            engine, placement = _start_engine(running, setup, network, options, hosts)

            def save(checkpoint: Checkpoint) -> None:
                if lasting:
                    checkpoints.save(placement.hosts, checkpoint)

            supervisor = Supervisor(
                network,
                placement,
                partial(_spans, setup, network, placement),
                engine,
                spool,
                watch,
                save,
                checkpoint,
                count_restarts,
            )
            final = supervisor.run()
            spool.sorted_files(folder.staged)
            if options.trace:
                finish_trace(folder.staged)
            store_scenario(folder.staged / "scenario.toml", values)
            with spreading_by(engine.starmap):
                summary = summarise(folder.staged, setup, network, plan.inputs, final)
        if plan.own_node:
            summary["protocol"] = plan.own_node
        summary["run"] = {**engine.describe(), **supervisor.describe(final)}
        summary["run"]["startup_s"] = round(supervisor.first_step_at - began, 3)
        _write_summary_and_report(folder, summary, options.report, began)
        folder.publish()
        if options.metrics_port is not None:
            with contextlib.suppress(KeyboardInterrupt):  # the result is already whole
                time.sleep(options.metrics_linger)


def scratch_run(plan: Plan, options: Options | None = None) -> Result:
    """A run in a temporary folder; by default in this process, and without the report."""
    scratch = tempfile.TemporaryDirectory(prefix="onehop-")
    try:
        execute(plan, Path(scratch.name), options or Options("inline", report=False), lasting=False)
    except BaseException:
        scratch.cleanup()
        raise
    return Result(scratch.name, keep_alive=scratch)


def _write_summary_and_report(
    folder: ResultFolder, summary: dict[str, Any], report: bool, began: float
) -> None:
    last = ["summary.json", "report.html"] if report else ["summary.json"]
    summary["files"] = sorted([*folder.staged_files(), *last])
    summary["run"]["wall_s"] = round(time.perf_counter() - began, 3)
    write_summary(folder.staged, summary)
    if report:
        from onehop.results.report.page import write_report

        write_report(folder.staged)


def _start_engine(
    stack: contextlib.ExitStack, setup: Setup, network: Network, options: Options, hosts: int | None
) -> tuple[Engine, Placement]:
    sensors, packing = len(network.layout), options.nodes_per_actor
    capacity.check_crowding(network)
    if options.engine == "inline":
        capacity.check_memory(sensors)
        placement = place(network.layout, hosts or math.ceil(sensors / (packing or sensors)))
        return InlineEngine(network, placement, _hosts_world(setup, placement)), placement
    from onehop.coordinator.engine.ray.session import ray_is_running, ray_session

    if options.address is None and not ray_is_running():
        count_hosts(sensors, packing, capacity.local_resources())  # before anything is launched
    resources = stack.enter_context(ray_session(options.address, _hosts_modules(setup)))
    from onehop.coordinator.engine.ray.engine import RayEngine  # only now may Ray be imported

    placement = place(network.layout, hosts or count_hosts(sensors, packing, resources))
    engine = RayEngine(network, placement, _hosts_world(setup, placement))
    stack.callback(engine.close)
    return engine, placement


def _hosts_modules(setup: Setup) -> list[str]:
    """Those of onehop's own modules that every host will import."""
    parts = [getattr(part, "func", part) for part in (setup.protocol.node, setup.patch_world)]
    names = [getattr(part, "__module__", "") for part in parts]
    return ["onehop.coordinator.engine.ray.actors", *(n for n in names if n.startswith("onehop."))]


def _hosts_world(setup: Setup, placement: Placement) -> World | None:
    """None if the driver is to make the readings."""
    if setup.patch_world is None or len(setup.layout) < FEWEST_IN_A_PATCH * placement.hosts:
        return None
    return setup.patch_world, list(setup.world_tables)


def _spans(setup: Setup, network: Network, placement: Placement) -> Iterable[Span]:
    if _hosts_world(setup, placement):
        return cut_for_hosts(network, placement.hosts, setup.scenario.step or 1.0)
    return cut(setup.world(), network)


def _watchers(
    stack: contextlib.ExitStack, plan: Plan, options: Options
) -> tuple[Callable[[Status], None], Callable[[int], None]]:
    """Whom to tell of progress, and of restarts."""
    own = options.watch or (lambda status: None)
    if options.metrics_port is None:
        return own, lambda restarts: None
    from onehop.coordinator.engine.metrics import RunMetrics, serving

    network = plan.network
    metrics = RunMetrics(len(network.layout), network.start, plan.setup.scenario.step or 1.0)
    stack.enter_context(serving(metrics, options.metrics_host, options.metrics_port))

    def watch(status: Status) -> None:
        own(status)
        metrics.update(status)

    return watch, metrics.count_restarts
