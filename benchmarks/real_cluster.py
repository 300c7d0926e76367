"""Runs onehop on a real Ray cluster, as near as one computer allows: `make cluster`, as root.

A head and two workers are started with `ray start`, each on a machine of its own (see
`namespaces.py`). They demand a token and share no folder. Every run on them must give the same
bytes as the same command with `--engine inline`. The parts can be chosen by name:

    runs      each radio, robots that move, a protocol and an input file that only the head has,
              and a sweep
    latency   what a millisecond of round trip costs
    cut       a worker's link is cut in mid-run: first for a few seconds, and then for good
    refusals  a missing token, and a worker whose onehop differs
"""

import argparse
import contextlib
import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import show
from benchmarks.namespaces import Cables, Machine, enter_outer_namespace

ADDRESSES = {"head": "10.77.0.1", "worker1": "10.77.0.2", "worker2": "10.77.0.3"}
PORT = 6379
LONGEST_RUN_S = 600
LONGEST_EXIT_S = 120
SHORT_CUT_S = 5
ADDED_ROUND_TRIPS_MS = (0, 2, 4)
FIELD = ("run", "field", "--set=sensors.count=200")
IDEAL, SHARED = "--set=radio.mac=ideal", "--set=radio.mac=csma"
SHORT_FIELD = (*FIELD, IDEAL, "--set=duration=10")
EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"

# Times TCP's handshake with the head, which takes one round trip.
_ROUND_TRIP = f"""
import socket, statistics, time
def once():
    began = time.perf_counter()
    with socket.create_connection(("{ADDRESSES["head"]}", {PORT})):
        return time.perf_counter() - began
print(1e3 * statistics.median(once() for _ in range(51)))
"""
_EDIT_SOURCE = """
import onehop.actors.node as module
with open(module.__file__, "a") as source:
    source.write("# edited")
"""


class RealCluster:
    def __init__(self) -> None:
        env = {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "PYTHONPATH": os.environ.get("PYTHONPATH", ""),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "",
            "OPENBLAS_NUM_THREADS": "1",
            "RAY_worker_niceness": "0",  # or any other busy program would starve the hosts
        }
        self.cables = Cables()
        self.machines = [Machine(name, ADDRESSES, self.cables, env) for name in ADDRESSES]
        self.head, *self.workers = self.machines
        self.cables.start()
        self.address = f"{self.head.address}:{PORT}"
        self.failures: list[str] = []
        self._inline: dict[Sequence[str], dict[str, bytes]] = {}
        # The head offers no CPUs, so that every host is on a worker, as in deploy/rayjob.yaml.
        role = ("--head", f"--port={PORT}", "--include-dashboard=false", "--num-cpus=0")
        self.rays: dict[Machine, subprocess.Popen[str]] = {}
        self._start_ray(self.head, *role)
        for worker in self.workers:
            self.start_worker(worker)

    def start_worker(self, worker: Machine) -> None:
        self._start_ray(worker, f"--address={self.address}", "--num-cpus=1")

    def _start_ray(self, machine: Machine, *role: str) -> None:
        """With `--block`, as in deploy/, so that the command ends if Ray does."""
        common = (f"--node-ip-address={machine.address}", "--object-store-memory=200000000")
        log = machine.home / "ray.log"
        with log.open("w") as output:
            ray = self.rays[machine] = machine.start(
                "ray", "start", *role, *common, "--block", stdout=output, stderr=output
            )
        while "block forever" not in log.read_text():
            if ray.poll() is not None:
                raise SystemExit(f"Ray did not start on {machine.name}:\n{log.read_text()}")
            time.sleep(0.2)

    def refusal(self, *prefix: str) -> str:
        """What a run on the head says as it fails."""
        command = (*prefix, "onehop", "run", "demo", f"--address={self.address}", "--out=refused")
        run = self.head.start(*command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        return run.communicate()[1]

    def check(self, holds: bool, claim: str) -> bool:
        if not holds:
            self.failures.append(claim)
        return holds

    def compare(
        self, name: str, arguments: Sequence[str], meddle: Callable[[], None] | None = None
    ) -> dict[str, Any]:
        """Runs a command inline and on the cluster, and returns the latter's `run` summary.

        `meddle` is called once the run on the cluster has made a checkpoint.
        """
        print(f"{time.strftime('%X')} {name}", file=sys.stderr)
        if arguments not in self._inline:
            self.head.run("onehop", *arguments, "--engine=inline", "--out=inline")
            self._inline[arguments] = self._tables("inline")
            shutil.rmtree(self.head.home / "inline")
        out, began = self.head.home / "out", time.monotonic()
        shutil.rmtree(out, ignore_errors=True)
        command = ("onehop", *arguments, f"--address={self.address}", "--out=out")
        # The manual asks a user for the token, and for no other variable.
        prefix = ("timeout", LONGEST_RUN_S, "env", "-u", "RAY_AUTH_MODE")
        run = self.head.start(*prefix, *command, stdout=subprocess.DEVNULL)
        if meddle:
            while run.poll() is None and not (out / ".onehop-unfinished/checkpoint").exists():
                time.sleep(0.05)
            if self.check(run.poll() is None, f"{name}: the run lasts until the cut"):
                meddle()
        finished = self.check(run.wait() == 0, f"{name}: the run finishes")
        same = self.check(self._tables("out") == self._inline[arguments], f"{name}: same bytes")
        facts = {"": name, "same bytes": same, "seconds": round(time.monotonic() - began, 1)}
        if finished and arguments[0] == "run":
            facts |= json.loads((out / "summary.json").read_text())["run"]
        return facts

    def _tables(self, folder: str) -> dict[str, bytes]:
        return {path.name: path.read_bytes() for path in (self.head.home / folder).glob("*.csv")}


def runs(cluster: RealCluster) -> None:
    head = cluster.head
    shutil.copy(EXAMPLES / "shadow.py", head.home)
    posts = [f"r{n},{10 + 20 * (n % 3)},{10 + 20 * (n // 3)}\n" for n in range(9)]
    (head.home / "posts.csv").write_text("sensor,x,y\n" + "".join(posts))
    seen = any((worker.home / "posts.csv").exists() for worker in cluster.workers)
    cluster.check(not seen, "no folder is shared")
    robots = ("pursuit-small", "--set=duration=10", "--set=sensors.file=posts.csv")
    own = (*robots, "--protocol=shadow.py:PROTOCOL")
    rows = [
        cluster.compare("field, ideal radio", SHORT_FIELD),
        cluster.compare("pursuit, shared channel", ("run", *robots, "--nodes-per-actor=5")),
        cluster.compare("a protocol of one's own", ("run", *own, "--nodes-per-actor=5")),
        cluster.compare("a sweep of it", ("sweep", *own, "--vary=protocol.speed=2,6", "--seeds=1")),
    ]
    cluster.check(rows[0].get("machines") == 2, "hosts run on both workers")
    _show("Undisturbed runs", rows, "machines")


def latency(cluster: RealCluster) -> None:
    cases = {
        "ideal radio": (*FIELD, IDEAL, "--set=duration=20"),
        "shared channel": (*FIELD, SHARED, "--set=duration=10"),
    }
    for name, arguments in cases.items():
        rows = []
        for added in ADDED_ROUND_TRIPS_MS:
            cluster.cables.delay = added / 4e3  # there and back, a packet crosses four cables
            round_trip = float(cluster.workers[0].run("python", "-c", _ROUND_TRIP))
            rows.append({**cluster.compare(name, arguments), "round trip (ms)": round_trip})
        cluster.cables.delay = 0.0
        _show(f"Latency, {name}", rows, "round trip (ms)", "stepping_s", "barriers")
        if all("stepping_s" in row for row in rows):
            trips, times = ([row[key] for row in rows] for key in ("round trip (ms)", "stepping_s"))
            cost = np.polyfit(trips, times, 1)[0]
            each = 1e3 * cost / rows[0]["barriers"]
            print(f"\nA millisecond costs {cost:.2f} s, or {each:.2f} ms for each barrier.")


def cut(cluster: RealCluster) -> None:
    worker, arguments = cluster.workers[-1], (*FIELD, IDEAL, "--set=duration=150")

    def briefly() -> None:
        worker.cut_link()
        time.sleep(SHORT_CUT_S)
        worker.mend_link()

    rows = [
        cluster.compare(f"cut for {SHORT_CUT_S} s", arguments, briefly),
        cluster.compare("cut for good", arguments, worker.cut_link),
    ]
    cluster.check(rows[-1].get("restarts", 0) > 0, "the lost worker's hosts are replaced")
    worker.mend_link()
    with contextlib.suppress(subprocess.TimeoutExpired):
        cluster.rays[worker].wait(LONGEST_EXIT_S)
    # deploy/ counts on that failure to have the worker started again.
    if cluster.check(bool(cluster.rays[worker].poll()), "Ray fails on a worker that was given up"):
        cluster.start_worker(worker)
        rows.append(cluster.compare("the worker started again", SHORT_FIELD))
        cluster.check(rows[-1].get("machines") == 2, "the worker is used again")
    _show("A worker's link is cut in mid-run", rows, "machines", "restarts", "stepping_s")


def refusals(cluster: RealCluster) -> None:
    said = cluster.refusal("env", "-u", "RAY_AUTH_TOKEN")
    cluster.check("token is missing or wrong" in said, "a token is demanded")
    worker = cluster.workers[0]
    worker.run("python", "-c", _EDIT_SOURCE)  # its own copy, which no other machine sees
    said += cluster.refusal()
    cluster.check(f"not the same as here, on {worker.address}." in said, "other code is refused")
    print(f"\nRefusals\n\n{said}")


def _show(title: str, rows: Sequence[dict[str, Any]], *columns: str) -> None:
    names = ("", "same bytes", "seconds", *columns)
    show(title, [{name: row.get(name) for name in names} for row in rows])


PARTS = {"runs": runs, "latency": latency, "cut": cut, "refusals": refusals}


def main() -> None:
    parser = argparse.ArgumentParser("make cluster")
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(PARTS)}")
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := [name for name in chosen if name not in PARTS]:
        parser.error(f"no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if sys.platform != "linux" or os.geteuid():
        parser.error("this needs Linux, and root to make namespaces")
    if missing := [tool for tool in ("ip", "nft", "unshare", "nsenter") if not shutil.which(tool)]:
        parser.error(f"{missing[0]} is missing; install iproute2, nftables and util-linux")
    enter_outer_namespace()
    cluster = RealCluster()
    for name, part in PARTS.items():
        if name in chosen:
            part(cluster)
    counts = {machine.name: machine.unroutable() for machine in cluster.machines}
    print(f"\nLook-ups of a route out, by which Ray learns its own address: {counts}")
    if cluster.failures:
        raise SystemExit("\n".join(f"FAILED: {claim}" for claim in cluster.failures))
    print("Every check passed.")


if __name__ == "__main__":
    main()
