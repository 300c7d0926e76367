"""Checks that a cluster's machines have the same onehop as this one.

Ray compares only its own version and Python's. A machine with other code would run its share of the
nodes all the same, and the result would belong to neither version.
"""

import contextlib
from typing import Any

import ray
from ray.exceptions import RayError

from onehop.coordinator.engine.ray.monitor import on_machine
from onehop.coordinator.engine.version import code_version
from onehop.protocols.errors import InputError

_PATIENCE_S = 20.0


def check_installs() -> None:
    """A machine that does not answer is passed over; the run deals with lost machines."""

    def installed() -> str | None:  # nested, so that it is sent whole and needs no onehop to load
        try:
            from onehop.coordinator.engine import version
        except ImportError:
            return None
        return version.code_version()

    here = ray.get_runtime_context().get_node_id()
    task: Any = ray.remote(num_cpus=0, max_retries=0)(installed)
    calls = {
        task.options(**on_machine(machine["NodeID"])).remote(): machine["NodeManagerAddress"]
        for machine in ray.nodes()
        if machine["Alive"] and machine["Resources"].get("CPU") and machine["NodeID"] != here
    }
    differing = []
    for call in ray.wait(list(calls), num_returns=len(calls), timeout=_PATIENCE_S)[0]:
        with contextlib.suppress(RayError):
            if ray.get(call) != code_version():
                differing.append(calls[call])
    if differing:
        raise InputError(
            f"onehop is missing, or is not the same as here, on {', '.join(sorted(differing))}. "
            "Install the same version on every machine of the cluster"
        )
