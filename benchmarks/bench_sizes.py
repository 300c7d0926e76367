"""Whole commands on Ray: the demo, 100 sensors as 100 actors, and the other kinds at size."""

from benchmarks import sizes
from benchmarks.bench_scale import row
from benchmarks.harness import Bench, show
from benchmarks.processes import measure


def main(bench: Bench) -> None:
    few = {"sensors.count": 10 if bench.quick else 100, "duration": 10}
    apart = measure(("run", "field", "--nodes-per-actor", 1), few, every=5.0)
    inline = measure(("run", "field", "--engine", "inline"), few)
    rows = [{"run": "demo", **row(measure(("demo",), every=2.0))}, {"run": "field", **row(apart)}]
    show("One actor for each sensor", rows)
    print(f"\nSame bytes as inline: {apart.digest == inline.digest}")

    wandering = bench.out / "wandering.toml"
    wandering.write_text('kind = "pursuit"\n')
    kinds = (
        ("corridor", "corridor", sizes.corridor, 60),
        ("binary", "binary-small", sizes.binary, 30),
        ("pursuit", wandering, sizes.pursuit, 10),
    )
    rows = []
    for kind, scenario, settings, duration in kinds:
        for count in (100,) if bench.quick else (1_000, 10_000):
            # A target is in a long corridor for hours, one handoff at a time: barriers dominate.
            engine = "inline" if kind == "corridor" else "ray"
            run = measure(("run", scenario, "--engine", engine), settings(count, duration))
            found = run.summary["accuracy"].get("detection_rate_once_found")
            more = {"detected once found": found, "bytes": run.summary["radio"]["bytes"]}
            rows.append({"kind": kind, **row(run), **more})
    show("The other kinds", rows)
