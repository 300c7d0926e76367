"""Run by test_cluster.py, in a network with loopback only: a cluster that loses a node."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
from support import csv_bytes, quick
from toy import TOY

from onehop.coordinator.engine.ray.session import private_environment

SCENARIO = {
    "area": {"x": [0, 120], "y": [0, 30]},
    "sensors": {"count": 36},
    "radio": {"loss": 0.1},
    "duration": 6.0,
}


def refusal(address, token):
    env = {name: value for name, value in os.environ.items() if name != "RAY_AUTH_TOKEN"}
    env |= {"RAY_AUTH_TOKEN": token} if token else {}
    command = [sys.executable, "-m", "onehop", "run", "demo", "--address", address]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=100)
    return done.returncode, done.stderr


def pull_the_plug(cluster, node):
    """Ray alone leaves a removed node's actors alive for a second, in which a run can finish."""
    processes = psutil.Process(node.all_processes["raylet"][0].process.pid).children(recursive=True)
    cluster.remove_node(node, allow_graceful=False)
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def main():
    from ray.cluster_utils import Cluster

    small = {"num_cpus": 1, "object_store_memory": 100_000_000}
    # A removed node is noticed in seconds, instead of half a minute.
    quickly = {"health_check_initial_delay_ms": 0, "health_check_period_ms": 500}
    head = {"include_dashboard": False, "_system_config": quickly}
    cluster = Cluster(initialize_head=True, head_node_args={**small, **head})
    try:
        workers = [cluster.add_node(**small) for _ in range(2)]

        def remove_a_node(status):
            if status.fraction > 0.2 and len(workers) == 2:
                pull_the_plug(cluster, workers.pop())

        result = quick(
            SCENARIO, kind=TOY, engine="ray", address=cluster.address, watch=remove_a_node
        )
        return {
            "run": result.summary["run"],
            "same": csv_bytes(result) == csv_bytes(quick(SCENARIO, kind=TOY)),
            "no token": refusal(cluster.address, None),
            "wrong token": refusal(cluster.address, "0" * 64),
        }
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        os.environ.update(private_environment(Path(home)), RAY_TMPDIR=home)
        Path(sys.argv[1]).write_text(json.dumps(main()))
