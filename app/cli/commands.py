"""The command line. Heavy imports wait for the command that needs them."""

import contextlib
import gc
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from onehop import __version__
from onehop.cli.stopping import command_line, explained
from onehop.cli.terminal import progress_bar, say, show_chaos, show_summary, show_sweep
from onehop.protocols.errors import InputError, NodeError, OnehopError

app = typer.Typer(
    help="Multi-target tracking in sensor networks, with every byte counted.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _option(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar)


ScenarioFile = Annotated[str, typer.Argument(help="A TOML file, or a built-in example's name.")]
Out = Annotated[Path | None, _option("The result folder; by default a new one.", "DIR")]
Set = Annotated[list[str] | None, _option("Any scenario key; repeatable.", "KEY=VALUE", "--set")]
Seed = Annotated[int | None, _option("Short for --set seed=N.", "N")]
FirstSeed = Annotated[int | None, _option("The first seed; by default the scenario's.", "N")]
EngineFlag = Annotated[str, _option("inline is one process, without Ray.", "ray|inline")]
Packing = Annotated[int | None, _option("By default 1 if small, else one actor a core.", "N")]
Address = Annotated[str | None, _option("Join a running Ray cluster.", "HOST:PORT")]
Port = Annotated[int | None, _option("Serve Prometheus metrics.", "PORT")]
MetricsHost = Annotated[str, _option("The address that metrics are served on.", "ADDRESS")]
Linger = Annotated[
    float, typer.Option(help="Serve the final metrics for this long.", metavar="SECONDS", min=0)
]
Overwrite = Annotated[bool, _option("Replace an earlier result in --out.", None, "--overwrite")]
Resume = Annotated[bool, _option("Go on with the interrupted run in --out.", None, "--resume")]
Own = Annotated[str | None, _option("Nodes of your own.", "MODULE:NAME")]
Report = Annotated[bool, _option("Write report.html.")]
Trace = Annotated[bool, _option("Write every message and its fate to trace.csv.", None, "--trace")]

Earlier = Annotated[Path | None, _option("Use the settings of an earlier result.", "DIR")]
Web = Annotated[int | None, _option("Serve a live map.", "PORT")]


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"onehop {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(out: Out = None, engine: EngineFlag = "ray", overwrite: Overwrite = False) -> None:
    """Run a small network, with one Ray actor for each sensor."""
    from onehop import api

    options = {"out": out, "engine": engine, "overwrite": overwrite, "nodes_per_actor": 1}
    _carry_out("demo", lambda **more: api.run("demo", **more), options)


@app.command()
def example(name: Annotated[str | None, typer.Argument()] = None) -> None:
    """List the built-in scenarios, or print one."""
    from onehop import api
    from onehop.scenario.loading import example_names

    if name is not None:
        say(api.example(name).rstrip())
        return
    for each in example_names():
        say(f"{each:20}{api.example(each).splitlines()[0].removeprefix('# ')}")


@app.command()
def keys(kind: Annotated[str | None, typer.Argument()] = None) -> None:
    """List the scenario keys of one kind, or of all."""
    from onehop.cli.key_reference import key_reference
    from onehop.kinds import KINDS

    say(key_reference([kind] if kind else KINDS).rstrip())


@app.command()
def run(
    scenario: ScenarioFile,
    out: Out = None,
    set: Set = None,
    seed: Seed = None,
    protocol: Own = None,
    engine: EngineFlag = "ray",
    nodes_per_actor: Packing = None,
    address: Address = None,
    metrics_port: Port = None,
    metrics_host: MetricsHost = "127.0.0.1",
    metrics_linger: Linger = 0.0,
    overwrite: Overwrite = False,
    resume: Resume = False,
    report: Report = True,
    trace: Trace = False,
    publish: Annotated[
        str | None, _option("Then play the readings in real time, to a broker or to -.", "TO")
    ] = None,
    web: Annotated[int | None, _option("Then play them on a live map.", "PORT")] = None,
    speed: Annotated[float, _option("Play them so many times as fast.", "FACTOR")] = 1.0,
) -> None:
    """Simulate targets and sensors, and track."""
    options = {n: v for n, v in locals().items() if n not in ("publish", "web", "speed")}
    from onehop import api
    from onehop.cli.live import check_playing, play_result

    check_playing(publish, web, speed)
    with contextlib.redirect_stdout(sys.stderr if publish == "-" else sys.stdout):
        result = _carry_out(Path(scenario).stem, api.run, options)
    if publish is not None or web is not None:
        play_result(result.folder, result.summary["kind"], publish, web, speed)


@app.command()
def track(
    kind: Annotated[str, typer.Argument(help="corridor, field or binary.")],
    readings: Annotated[list[str], typer.Argument(help="The log: files, a folder or a pattern.")],
    sensors: Annotated[str, _option("Where the sensors stand.", "FILE")],
    truth: Annotated[str | None, _option("What really happened, for scores.", "FILE")] = None,
    poses: Annotated[
        str | None, _option("Where sensors that move were, for field.", "FILE")
    ] = None,
    walls: Annotated[str | None, _option("A floor plan: a table, GeoJSON or DXF.", "FILE")] = None,
    settings_from: Earlier = None,
    out: Out = None,
    set: Set = None,
    seed: Seed = None,
    protocol: Own = None,
    engine: EngineFlag = "ray",
    nodes_per_actor: Packing = None,
    address: Address = None,
    metrics_port: Port = None,
    metrics_host: MetricsHost = "127.0.0.1",
    metrics_linger: Linger = 0.0,
    overwrite: Overwrite = False,
    resume: Resume = False,
    report: Report = True,
    trace: Trace = False,
) -> None:
    """Track from a recorded log."""
    options = dict(locals())
    from onehop import api

    stem = re.split(r"[.*?[{]", Path(readings[0]).name)[0] if len(readings) == 1 else ""
    _carry_out(stem or kind, api.track, options)


@app.command()
def live(
    kind: Annotated[str, typer.Argument(help="corridor, field or binary.")],
    sensors: Annotated[str | None, _option("Where the sensors stand.", "FILE")] = None,
    source: Annotated[
        str,
        _option("mqtt://HOST:PORT/TOPIC, mqtts://, or - for standard input.", "SOURCE", "--from"),
    ] = "-",
    to: Annotated[str, _option("The same, or - for standard output.", "DESTINATION")] = "-",
    settings_from: Earlier = None,
    poses: Annotated[str | None, _option("Where sensors that move are, for field.", "FILE")] = None,
    walls: Annotated[str | None, _option("A floor plan: a table, GeoJSON or DXF.", "FILE")] = None,
    out: Annotated[Path | None, _option("Record here, and go on from here.", "DIR")] = None,
    record: Annotated[bool, _option("Add to readings.csv and tracks.csv in --out.")] = True,
    overwrite: Annotated[bool, _option("Start afresh in --out.", None, "--overwrite")] = False,
    set: Set = None,
    seed: Seed = None,
    lag: Annotated[float, _option("How late a reading may come.", "SECONDS")] = 1.0,
    web: Web = None,
    web_host: Annotated[str, _option("The address that the map is on.", "ADDRESS")] = "127.0.0.1",
    metrics_port: Port = None,
    metrics_host: MetricsHost = "127.0.0.1",
    discovery: Annotated[
        str, _option("Home Assistant's discovery prefix; '' for none.", "PREFIX")
    ] = "homeassistant",
    queue: Annotated[int, _option("The most messages that may wait.", "N")] = 100_000,
) -> None:
    """Track a feed as it comes, from MQTT or standard input."""
    options = dict(locals())
    from onehop.cli.live import follow_feed

    follow_feed({**options, "set": _settings(set)})


@app.command()
def sweep(
    scenario: ScenarioFile,
    vary: Annotated[
        list[str] | None, _option("Values to compare; repeatable.", "KEY=A,B,C")
    ] = None,
    seeds: Annotated[int, _option("Runs of each design.", "N")] = 10,
    out: Out = None,
    set: Set = None,
    seed: FirstSeed = None,
    protocol: Own = None,
    engine: EngineFlag = "ray",
    address: Address = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare settings over many seeds."""
    options = dict(locals())
    from onehop import api
    from onehop.scenario.loading import parse_variations

    options["vary"] = parse_variations(vary or ())
    result, out = _in_batch("sweep", api.sweep, options)
    show_sweep(result, out)
    if result.failures:
        failed = f"{len(result.failures)} of {len(result.runs)} runs failed, as runs.csv lists"
        bad_input = all(failure.bad_input for failure in result.failures)
        raise (InputError if bad_input else OnehopError)(f"{failed}: {result.failures[0].cause}")


@app.command()
def chaos(
    scenario: ScenarioFile,
    seeds: Annotated[int, _option("Fault schedules to try.", "N")] = 20,
    replay: Annotated[bool, _option("Check the scenario as it stands.", None, "--replay")] = False,
    max_state_bytes: Annotated[int, _option("The most that a node may hold.", "N")] = 65_536,
    out: Annotated[Path | None, _option("Where failing scenarios go.", "DIR")] = None,
    set: Set = None,
    seed: FirstSeed = None,
    protocol: Own = None,
    engine: EngineFlag = "ray",
    address: Address = None,
    overwrite: Overwrite = False,
) -> None:
    """Try random fault schedules, and check invariants and recovery."""
    options = dict(locals())
    from onehop import api

    result, _ = _in_batch("chaos", api.chaos, options)
    show_chaos(result)
    if result.failures:
        raise typer.Exit(1)


@app.command()
def design(
    scenario: ScenarioFile,
    require: Annotated[
        list[str] | None, _option('A goal in quotes, such as "gospa<=0.3"; repeatable.', "GOAL")
    ] = None,
    count: Annotated[int | None, _option("Find the best layout of this many sensors.", "N")] = None,
    any_one_dead: Annotated[
        bool, _option("The goals must hold after any one sensor dies.", None, "--any-one-dead")
    ] = False,
    seeds: Annotated[int | None, _option("Runs that confirm the design; 4 to 8.", "N")] = None,
    compare: Annotated[bool, _option("Simulate grids and other sizes, for the curve.")] = True,
    out: Out = None,
    set: Set = None,
    seed: FirstSeed = None,
    protocol: Own = None,
    engine: EngineFlag = "ray",
    address: Address = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the fewest sensors that meet a goal, and where they go."""
    options = {**locals(), "require": require or [], "set": _settings(set)}
    from onehop.cli.design import run_design

    run_design(options)


@app.command()
def replay(
    traffic: Annotated[str, typer.Argument(help="A table: time,sender,receiver,bytes.")],
    nodes: Annotated[str, _option("Where the nodes stand: node,x,y.", "FILE")],
    out: Out = None,
    set: Set = None,
    seed: Seed = None,
    overwrite: Overwrite = False,
) -> None:
    """Send a table of transmissions through the shared channel alone."""
    from onehop import api
    from onehop.results.folder import free_folder

    out = out or free_folder("replay")
    with explained(lambda: ""):
        result = api.replay(
            traffic, nodes, out=out, set=_settings(set), seed=seed, overwrite=overwrite
        )
    show_summary(result.summary, out)


def _in_batch(name: str, command: Callable[..., Any], options: dict[str, Any]) -> tuple[Any, Path]:
    from onehop.results.folder import free_folder

    out = options["out"] = options["out"] or free_folder(name)
    options["set"] = _settings(options["set"])

    def written_at() -> int | None:
        return (out / "runs.csv").stat().st_mtime_ns if os.path.exists(out / "runs.csv") else None

    before = written_at()

    def kept() -> str:
        return "" if written_at() in (None, before) else f"; the runs that finished are in {out}"

    with explained(kept), progress_bar(name) as advance:
        return command(**options, progress=advance), out


def _settings(assignments: list[str] | None) -> dict[str, Any]:
    from onehop.scenario.loading import parse_assignment
    from onehop.scenario.validation import Typed

    return {key: Typed(value) for key, value in map(parse_assignment, assignments or ())}


def _carry_out(stem: str, command: Callable[..., Any], options: dict[str, Any]) -> Any:
    from onehop.results.folder import WORK, free_folder

    if options.get("resume") and options["out"] is None:
        raise InputError("--resume needs --out, the folder of the interrupted run")
    # `demo` has no --resume of its own.
    words = sys.argv[1:] if "resume" in options else ["run", "demo", *sys.argv[2:]]
    if options["out"] is None:
        options["out"] = free_folder(stem)
        words += ["--out", str(options["out"])]
    out = options["out"]
    words += [] if options.get("resume") else ["--resume"]
    go_on = f"; to go on, run: {command_line(words)}"
    options["set"] = _settings(options.get("set"))
    with (
        explained(lambda: go_on if os.path.exists(out / WORK) else "", if_killed=go_on),
        progress_bar("tracking") as advance,
    ):
        result = command(**options, watch=lambda status: advance(status.fraction))
    show_summary(result.summary, out)
    return result


def main() -> None:
    gc.set_threshold(50_000)  # imports make many objects, and no garbage
    try:
        app(prog_name="onehop")
    except (OnehopError, OSError) as error:
        if isinstance(error, NodeError):
            say(error.trace, error=True)
        say(f"error: {error}", error=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # or the interpreter takes a large network apart before it exits
