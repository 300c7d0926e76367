"""The Python API. It mirrors the commands."""

import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from onehop.coordinator.engine.capacity import watching_memory
from onehop.execution.own_protocol import found
from onehop.execution.run import Options, ProtocolLike, execute, plan, scratch_run
from onehop.kind import Kind
from onehop.kinds.feed import LIVE
from onehop.protocols.errors import InputError, suggest
from onehop.result import Result
from onehop.scenario.calibration import calibration_beside, settings_of
from onehop.scenario.loading import EXAMPLES, Draft, ScenarioLike, draft, example_names
from onehop.studies import chaos as chaos_testing
from onehop.studies import replay as replaying
from onehop.studies import sweep as sweeping
from onehop.studies.chaos import MAX_STATE_BYTES, Chaos, Check, Trial
from onehop.world.files.listing import pattern_for

if TYPE_CHECKING:
    from onehop.streaming.session import LiveTracker
    from onehop.studies.design.output import NetworkDesign

PathLike = str | os.PathLike[str]
TableLike: TypeAlias = PathLike | list[PathLike] | tuple[PathLike, ...] | pd.DataFrame


def run(
    scenario: ScenarioLike,
    *,
    out: PathLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    protocol: ProtocolLike | None = None,
    kind: Kind | None = None,
    **options: Any,
) -> Result:
    """Simulates a scenario and tracks its targets.

    Args:
        scenario: a TOML file, a built-in example's name, or a mapping with the same keys.
        out: the result folder. Without it the files are temporary, and last as long as the result.
        set: settings by dotted key, such as `{"radio.loss": 0.1}`.
        seed: short for `set={"seed": seed}`.
        protocol: nodes of your own, a function that changes the kind's protocol, or
            `"module:name"` of either. The scenario's `[protocol]` table holds its settings.
        kind: a kind of network of your own.
        options: the commands' other flags: `engine`, `nodes_per_actor`, `address`,
            `metrics_port`, `metrics_host`, `metrics_linger`, `overwrite`, `resume`, `report`
            and `trace`.
    """
    return _finish(with_settings(draft(scenario), set, seed), out, options, kind, protocol)


def track(
    kind: str,
    readings: TableLike,
    sensors: TableLike,
    truth: TableLike | None = None,
    *,
    poses: TableLike | None = None,
    walls: TableLike | None = None,
    settings_from: PathLike | Result | None = None,
    out: PathLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    protocol: ProtocolLike | None = None,
    **options: Any,
) -> Result:
    """Tracks from a recorded log. The other arguments are as in `run`.

    Each table is a data frame or a file, or several files: a list, a folder or a pattern.
    `settings_from` is an earlier result, whose settings are used instead of being learned again.
    """
    with tempfile.TemporaryDirectory(prefix="onehop-") as scratch:
        tables = {"readings": readings, "sensors": sensors, "truth": truth, "poses": poses}
        values = {"kind": kind, **_sources({**tables, "walls": walls}, Path(scratch))}
        if settings_from is None:
            deployed = calibration_beside(Path(values["readings"]["file"]), kind)
        else:
            method = (set or {}).get("tracker.method")
            values, deployed = _inheriting(values, settings_from, method), {}
        settings = with_settings(Draft("onehop track", values).with_settings(deployed), set, seed)
        taken = {key: value for key, value in deployed.items() if key not in (set or {})}
        return _finish(settings, out, options, None, protocol, taken)


def live(
    kind: str,
    sensors: TableLike | None = None,
    *,
    settings_from: PathLike | Result | None = None,
    poses: TableLike | None = None,
    walls: TableLike | None = None,
    out: PathLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    lag: float = 1.0,
    record: bool = True,
    overwrite: bool = False,
) -> "LiveTracker":
    """A tracker to push readings into as they come.

    Args:
        kind: `field`, `binary` or `corridor`.
        sensors: where they stand; by default those of `settings_from`.
        settings_from: an earlier result. Without one, the settings are learned from the feed.
        out: a folder for the feed, the tracks, and what a later tracker needs to go on from here.
        lag: s by which a reading may be older than the newest, and still be used.
        record: whether `out` gets readings.csv and tracks.csv, which grow without end.
        overwrite: start afresh, and not from what `out` holds.
    """
    from onehop.streaming.session import LiveTracker

    if sensors is None and settings_from is None:
        raise InputError("say where the sensors stand, with --sensors FILE or --settings-from DIR")
    with tempfile.TemporaryDirectory(prefix="onehop-") as scratch:
        if sensors is None and settings_from is not None:
            sensors = _folder_of(settings_from) / "sensors.csv"
        tables = {"sensors": sensors, "poses": poses, "walls": walls}
        values = {"kind": kind, **_sources(tables, Path(scratch))}
        if settings_from is not None:
            values = _inheriting(values, settings_from, (set or {}).get("tracker.method", LIVE))
        settings = with_settings(Draft("onehop live", values), set, seed)
        return LiveTracker(settings, lag, None if out is None else Path(out), record, overwrite)


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int = 10,
    *,
    out: PathLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    protocol: ProtocolLike | None = None,
    kind: Kind | None = None,
    engine: str = "ray",
    address: str | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> sweeping.Sweep:
    """Runs every combination of the values in `vary`, on `seeds` seeds from the scenario's on."""
    base = with_settings(draft(scenario), set, seed)
    options = Options(engine, address=address, overwrite=overwrite)
    folder = None if out is None else Path(out)
    return sweeping.sweep(base, vary or {}, seeds, folder, options, kind, found(protocol), progress)


def chaos(
    scenario: ScenarioLike,
    seeds: int = 20,
    *,
    out: PathLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    replay: bool = False,
    protocol: ProtocolLike | None = None,
    kind: Kind | None = None,
    checks: Sequence[Check] = (),
    max_state_bytes: int = MAX_STATE_BYTES,
    engine: str = "ray",
    address: str | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] = lambda share: None,
) -> Chaos:
    """Adds random faults to a scenario, checks invariants, and shrinks what fails.

    With `replay` it checks the scenario as it stands. In a test, call `.require()` on the result.
    """
    base = with_settings(draft(scenario), set, seed)
    trial = Trial(kind, found(protocol), checks, max_state_bytes)
    options = Options(engine, address=address, overwrite=overwrite)
    folder = None if out is None else Path(out)
    return chaos_testing.chaos(base, seeds, replay, trial, folder, options, progress)


def design(
    scenario: ScenarioLike,
    require: str | Sequence[str] = (),
    *,
    count: int | None = None,
    any_one_dead: bool = False,
    seeds: int | None = None,
    compare: bool = True,
    out: PathLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    protocol: ProtocolLike | None = None,
    engine: str = "ray",
    address: str | None = None,
    overwrite: bool = False,
    progress: Callable[[float], None] = lambda share: None,
    log: Callable[[str], None] = lambda line: None,
) -> "NetworkDesign":
    """Finds the fewest sensors that meet some goals, and where they go.

    A goal that cannot be met raises nothing: look at the result's `met` and `limits`.

    Args:
        require: goals on any score or cost, such as `"gospa<=0.3"` or `"lifetime_days>=365"`.
        count: fixes the number of sensors, those already installed included.
        any_one_dead: the goals must also hold after any one sensor has died.
        seeds: runs that confirm the design; by default 4 to 8, fewer if they are long. Each
            layout that the search tries gets half as many.
        compare: also simulates grids and other sizes, for the report's curve.
        log: is given a line of text for each layout simulated.
    """
    from onehop.studies.design.study import DesignRequest, design_network  # slow to import

    base = with_settings(draft(scenario), set, seed)
    goals = [require] if isinstance(require, str) else list(require)
    request = DesignRequest(goals, count, any_one_dead, seeds, compare, protocol, progress, log)
    options = Options(engine, address=address, overwrite=overwrite)
    return design_network(base, request, None if out is None else Path(out), options)


def replay(
    traffic: TableLike,
    nodes: TableLike,
    *,
    out: PathLike | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    overwrite: bool = False,
) -> Result:
    """Sends a `time,sender,receiver,bytes` table through the shared channel alone.

    `nodes` is a `node,x,y` table, and `set` takes the keys of `[radio]`.
    """
    with tempfile.TemporaryDirectory(prefix="onehop-") as scratch, watching_memory():
        values = _sources({"traffic": traffic, "sensors": nodes}, Path(scratch))
        settings = with_settings(Draft("onehop replay", values), set, seed)
        if out is not None:
            replaying.replay(settings, Path(out), overwrite)
            return Result(out)
        folder = tempfile.TemporaryDirectory(prefix="onehop-")
        replaying.replay(settings, Path(folder.name), overwrite, lasting=False)
        return Result(folder.name, keep_alive=folder)


def example(name: str) -> str:
    """The text of a built-in scenario."""
    if name not in example_names():
        raise InputError(f"there is no example {name!r}; {suggest(name, example_names())}")
    return (EXAMPLES / f"{name}.toml").read_text("utf-8")


def with_settings(scenario: Draft, settings: Mapping[str, Any] | None, seed: int | None) -> Draft:
    return scenario.with_settings({**(settings or {}), **({} if seed is None else {"seed": seed})})


def _sources(tables: Mapping[str, TableLike | None], scratch: Path) -> dict[str, Any]:
    """A scenario's section for each table. Data frames are written to `scratch`."""
    values = {}
    for name, table in tables.items():
        if isinstance(table, pd.DataFrame):
            table.to_csv(scratch / f"{name}.csv", index=False)
            values[name] = {"file": str(scratch / f"{name}.csv")}
        elif isinstance(table, list | tuple):
            values[name] = {"file": pattern_for([os.fspath(each) for each in table])}
        elif table is not None:
            values[name] = {"file": os.fspath(table)}
    return values


def _folder_of(result: PathLike | Result) -> Path:
    return result.folder if isinstance(result, Result) else Path(result)


def _inheriting(
    values: dict[str, Any], earlier: PathLike | Result, method: str | None
) -> dict[str, Any]:
    tables = settings_of(_folder_of(earlier), values["kind"], method)
    return {**tables, **values, "sensors": {**tables["sensors"], **values["sensors"]}}


def _finish(
    scenario: Draft,
    out: PathLike | None,
    options: dict[str, Any],
    kind: Kind | None,
    protocol: ProtocolLike | None,
    learned_earlier: Mapping[str, Any] | None = None,
) -> Result:
    how = Options(**options)
    with watching_memory():
        ready = plan(scenario, kind, protocol)
        if learned_earlier:
            learned = {**learned_earlier, **ready.setup.learned}
            ready = replace(ready, setup=replace(ready.setup, learned=learned))
        if out is None:
            return scratch_run(ready, how)
        execute(ready, Path(out), how)
    return Result(out)
