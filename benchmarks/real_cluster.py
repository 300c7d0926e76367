"""Runs onehop on a real Ray cluster, as near as one computer allows: `make cluster`, as root.

A head and two workers are started with `ray start`, each on a machine of its own (see
`namespaces.py`). They demand a token and share no folder. Every run on them must give the same
bytes as the same command with `--engine inline`. The parts can be chosen by name:

    runs      each radio, robots that move, a protocol and an input file that only the head has,
              and a sweep
    latency   what a millisecond of round trip costs
    cut       a worker's link is cut in mid-run: first for a few seconds, and then for good
"""

import argparse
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
SHORT_CUT_S = 5
ADDED_ROUND_TRIPS_MS = (0, 2, 4)
FIELD = ("run", "field", "--set=sensors.count=200")
IDEAL, SHARED = "--set=radio.mac=ideal", "--set=radio.mac=csma"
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


class RealCluster:
    def __init__(self) -> None:
        env = {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
            "PYTHONPATH": os.environ.get("PYTHONPATH", ""),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_USAGE_STATS_ENABLED": "0",
            "OPENBLAS_NUM_THREADS": "1",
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
        self._start_ray(self.head, *role)
        for worker in self.workers:
            self._start_ray(worker, f"--address={self.address}", "--num-cpus=1")

    def _start_ray(self, machine: Machine, *role: str) -> None:
        common = (f"--node-ip-address={machine.address}", "--object-store-memory=200000000")
        machine.run("ray", "start", *role, *common)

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
        if arguments not in self._inline:
            self.head.run("onehop", *arguments, "--engine=inline", "--out=inline")
            self._inline[arguments] = self._tables("inline")
            shutil.rmtree(self.head.home / "inline")
        out, began = self.head.home / "out", time.monotonic()
        shutil.rmtree(out, ignore_errors=True)
        command = ("onehop", *arguments, f"--address={self.address}", "--out=out")
        run = self.head.start("timeout", LONGEST_RUN_S, *command, stdout=subprocess.DEVNULL)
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
        cluster.compare("field, ideal radio", (*FIELD, IDEAL, "--set=duration=10")),
        cluster.compare("pursuit, shared channel", ("run", *robots, "--nodes-per-actor=5")),
        cluster.compare("a protocol of one's own", ("run", *own, "--nodes-per-actor=5")),
        cluster.compare("a sweep of it", ("sweep", *own, "--vary=protocol.speed=2,6", "--seeds=1")),
    ]
    cluster.check(rows[0].get("machines") == 2, "hosts run on both workers")
    _show("Undisturbed runs", rows, "machines")
    join = ("onehop", "run", "demo", f"--address={cluster.address}")
    refused = head.start("env", "-u", "RAY_AUTH_TOKEN", *join, stderr=subprocess.PIPE)
    cluster.check("token is missing or wrong" in refused.communicate()[1], "a token is demanded")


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
    worker, arguments = cluster.workers[-1], (*FIELD, IDEAL, "--set=duration=100")

    def briefly() -> None:
        worker.cut_link()
        time.sleep(SHORT_CUT_S)
        worker.mend_link()

    rows = [
        cluster.compare(f"cut for {SHORT_CUT_S} s", arguments, briefly),
        cluster.compare("cut for good", arguments, worker.cut_link),
    ]
    cluster.check(rows[-1].get("restarts", 0) > 0, "the lost worker's hosts are replaced")
    _show("A worker's link is cut in mid-run", rows, "restarts", "stepping_s")


def _show(title: str, rows: Sequence[dict[str, Any]], *columns: str) -> None:
    names = ("", "same bytes", "seconds", *columns)
    show(title, [{name: row.get(name) for name in names} for row in rows])


PARTS = {"runs": runs, "latency": latency, "cut": cut}  # `cut` is last, as it loses a worker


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
    print(f"\nRequests for a route out of the cluster, all refused: {counts}")
    if cluster.failures:
        raise SystemExit("\n".join(f"FAILED: {claim}" for claim in cluster.failures))
    print("Every check passed.")


if __name__ == "__main__":
    main()
