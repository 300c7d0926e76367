"""How the seconds before a small run's first step are spent, and how a long log fares on Ray."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from benchmarks.harness import Bench, show
from benchmarks.processes import measure
from benchmarks.releases import RELEASE, checked_out

ROUNDS = 3

# Each stage ends where a function that every version has is called.
_TIMED = """
import json, sys, time
marks = {}
def ends_at(label, owner, name):
    inner = getattr(owner, name)
    def outer(*args, **options):
        marks.setdefault(label, time.time())
        return inner(*args, **options)
    setattr(owner, name, outer)
import onehop.cli
from onehop import api
[Supervisor] = {m.Supervisor for n, m in sys.modules.items() if n.endswith(".supervisor")}
marks["imports"] = time.time()
ends_at("scenario", api, "scratch_run")
ends_at("Ray", Supervisor, "__init__")
ends_at("actors", Supervisor, "_run_from_checkpoint")
api.run(sys.argv[1], engine=sys.argv[2], report=False, set=json.loads(sys.argv[3]))
print(json.dumps(marks))
"""


def stages(example: str, engine: str, source: Path | None) -> dict[str, float]:
    env = {**os.environ, **({"PYTHONPATH": str(source)} if source else {})}
    settings = {"duration": 2.0, **({} if source else {"radio.mac": "ideal"})}
    began = time.time()
    command = [sys.executable, "-c", _TIMED, example, engine, json.dumps(settings)]
    marks = json.loads(subprocess.check_output(command, env=env))
    ends = list(marks.values())
    spent = {
        name: end - start for name, start, end in zip(marks, [began, *ends], ends, strict=False)
    }
    return {**spent, "total": ends[-1] - began}


def main(bench: Bench) -> None:
    release, rows = checked_out(RELEASE, bench.out), []
    for engine in ("ray", "inline"):
        for name, source in (("0.1.0", release), ("today", None)):
            runs = [stages("demo", engine, source) for _ in range(1 if bench.quick else ROUNDS)]
            medians = {stage: round(median(run[stage] for run in runs), 2) for stage in runs[0]}
            rows.append({"engine": engine, "version": name, **medians})
    show("Seconds before the first step of `demo`, with nine sensors", rows)

    settings, rows = {"duration": 100 if bench.quick else 1000}, []
    for name, transport in (("inline", ""), ("ray", "sockets"), ("ray", "ray")):
        os.environ["ONEHOP_BARRIERS"] = transport
        run = measure(("run", "demo", "--engine", name), settings, every=5.0, memory=False).run
        each = {"µs a barrier": 1e6 * run["stepping_s"] / run["barriers"]} if transport else {}
        rows.append(
            {"engine": name, "barriers by": transport, "stepping (s)": run["stepping_s"], **each}
        )
    del os.environ["ONEHOP_BARRIERS"]
    show(f"{settings['duration']:,} s of `demo`", rows)
