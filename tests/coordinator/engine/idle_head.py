"""Run by test_cluster.py, in a network with loopback only: a head with no CPUs, which then dies."""

import json
import os
import sys
import tempfile
from pathlib import Path

from support import eventually, start

from onehop.coordinator.engine.ray.session import private_environment


def ending(run):
    errors = run.communicate(timeout=100)[1]
    return run.returncode, errors.splitlines()


def main():
    from ray.cluster_utils import Cluster

    head = {"num_cpus": 0, "object_store_memory": 100_000_000, "include_dashboard": False}
    cluster = Cluster(initialize_head=True, head_node_args=head)
    try:
        raylet = f"127.0.0.1:{cluster.head_node.node_manager_port}"
        outcome = {
            "sweep": ending(start("sweep", "demo", "--address", cluster.address)),
            "raylet's port": ending(start("run", "demo", "--address", raylet)),
        }
        long = ["field", "--set", "duration=5000", "--address", cluster.address, "--out", "lost"]
        run = start("run", *long)
        eventually(Path("lost/.onehop-unfinished/checkpoint").exists)
        cluster.head_node.kill_gcs_server()
        return {**outcome, "head lost": ending(run)}
    finally:
        cluster.shutdown()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        os.environ.update(private_environment(Path(home)), RAY_TMPDIR=home)
        Path(sys.argv[1]).write_text(json.dumps(main()))
