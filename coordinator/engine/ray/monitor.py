"""How the driver waits for Ray, so that it never waits for ever.

While it waits, it checks about once a second on three things.

1. Ray's own services: the GCS, which is the cluster's directory, and this machine's raylet. The
   run cannot go on without them, and is stopped while that can still be done in good order.
2. The workers' notices, which it passes on.
3. After a long silence, whether a worker is frozen. Asking the worker would not tell, since one
   that is busy in compiled code answers nothing either. So a probe on each machine reads the
   workers' processor time. Ray's threads keep that rising even in an idle worker. If it stands
   still in one of this run's workers, that is killed, and is replaced like any that has died.

Patience is counted in checks and not by the clock, so a run that was suspended blames nobody.
"""

import contextlib
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from onehop.coordinator.engine.ray.process_probe import Activity, ProcessProbe
from onehop.coordinator.engine.ray.services import finishes_within, greet, is_loopback
from onehop.coordinator.engine.ray.worker_setup import WorkerSetup
from onehop.protocols.errors import Stopped
from onehop.protocols.notices import notice

CHECK_EVERY_S = 1.0
QUIET_CHECKS = 12  # with nothing finished, before probes are started
FROZEN_CHECKS = 15
SILENT_CHECKS = 40  # at a service; at 60 s, Ray ends this process by itself
CLOSING_S = 5.0

Worker = tuple[str, int]
"""A machine's id in Ray, and a process id on it."""


def on_machine(machine: str) -> dict[str, Any]:
    """Options for an actor. Ray ignores a soft wish for one that reserves no CPU."""
    strategy = NodeAffinitySchedulingStrategy(machine, soft=False)
    return {"scheduling_strategy": strategy, "enable_task_events": False}


class Monitor:
    def __init__(self, on_frozen_unknown: Callable[[str], None] = lambda machine: None) -> None:
        """A frozen worker that is not known to be this run's is only reported, by its machine."""
        self.worker_setup = WorkerSetup()
        self.workers: dict[Worker, str] = {}  # this run's, with their names for messages
        self._on_frozen_unknown = on_frozen_unknown
        context = ray.get_runtime_context()
        [here] = [m for m in ray.nodes() if m["NodeID"] == context.get_node_id()]
        self._services = {
            "GCS": context.gcs_address,
            "raylet": f"{here['NodeManagerAddress']}:{here['NodeManagerPort']}",
        }
        self._silences: Counter[str] = Counter()
        self._probes: dict[str, _ProbeHandle] = {}
        self._said: set[str] = set()
        self._next_check = time.monotonic() + CHECK_EVERY_S

    def get(self, calls: Sequence[Any]) -> list[Any]:
        """As `ray.get`."""
        waiting = set(calls)
        while waiting:
            ready = self.wait(list(waiting))
            if len(ready) < len(calls):
                ray.get(ready)  # a failure need not wait for the others
            waiting.difference_update(ready)
        return ray.get(list(calls))

    def wait(self, calls: list[Any], meanwhile: Callable[[], None] = lambda: None) -> list[Any]:
        """The calls that have finished, once there is one. `meanwhile` is called at each check."""
        quiet = 0
        while True:
            if time.monotonic() >= self._next_check:
                self._next_check, quiet = time.monotonic() + CHECK_EVERY_S, quiet + 1
                if self.check_services():
                    self._pass_on_notices()
                    meanwhile()
                    if quiet > QUIET_CHECKS:
                        self._find_frozen_workers()
            if ready := ray.wait(calls, timeout=max(0.01, self._next_check - time.monotonic()))[0]:
                return ready

    def check_services(self) -> bool:
        """Whether both answer. Raises Stopped if one is lost."""
        for name, address in self._services.items():
            try:
                greet(address, CHECK_EVERY_S)
                self._silences[name] = 0
            except OSError as error:
                self._silences[name] += 1
                # A cluster may be set up to start its GCS again.
                final = name == "raylet" or is_loopback(address.rpartition(":")[0])
                if final and isinstance(error, ConnectionRefusedError):
                    raise Stopped(f"Ray's {name} at {address} has died") from None
                if self._silences[name] >= SILENT_CHECKS:
                    raise Stopped(f"Ray's {name} at {address} has stopped answering") from None
                return False
        return True

    def close(self, end_work: Callable[[], None]) -> None:
        """Calls `end_work`, unless Ray is lost. A signal to the whole job ends both at once."""

        def tidy_up() -> None:
            with contextlib.suppress(Exception):
                if self.check_services():
                    self._pass_on_notices()
                    end_work()

        finishes_within(CLOSING_S, tidy_up)
        self._probes.clear()

    def _pass_on_notices(self) -> None:
        for text in self.worker_setup.collect():
            if text not in self._said:
                self._said.add(text)
                notice(text)

    def _find_frozen_workers(self) -> None:
        for node in (node for node in ray.nodes() if node["Alive"]):
            machine, place = node["NodeID"], node["NodeManagerAddress"]
            known = [pid for where, pid in self.workers if where == machine]
            if machine not in self._probes or self._probes[machine].failed:
                self._probes[machine] = _ProbeHandle(machine, self._probes.get(machine))
            handle = self._probes[machine]
            for pid, seen in handle.frozen(known).items():
                name = self.workers.pop((machine, pid), None)
                if name or self.worker_setup.name in seen.title:
                    notice(f"{name or 'a run'} (process {pid} on {place}) is frozen; replacing it")
                    handle.probe.kill.remote(pid)
                else:
                    self._on_frozen_unknown(machine)


class _ProbeHandle:
    """The driver's side of one probe. It never waits for it, as a probe can freeze too."""

    def __init__(self, machine: str, earlier: "_ProbeHandle | None") -> None:
        kind: Any = ProcessProbe
        self.probe = kind.options(**on_machine(machine)).remote()
        self.failed = False
        self._patience: int = 2 * earlier._patience if earlier else FROZEN_CHECKS
        self._call: Any = None
        self._unanswered = 0
        self._still: dict[int, tuple[float, int]] = {}  # activity, and checks since it moved

    def frozen(self, known: list[int]) -> dict[int, Activity]:
        """The workers whose stillness has just reached the limit."""
        if self._call and not ray.wait([self._call], timeout=0)[0]:
            self._unanswered += 1
            self.failed = self._unanswered > self._patience
            return {}
        try:
            activities: dict[int, Activity] = ray.get(self._call) if self._call else {}
        except RayError:
            self.failed = True
            return {}
        self._call, self._unanswered = self.probe.activities.remote(known), 0
        before, self._still = self._still, {}
        for pid, seen in activities.items():
            activity, checks = before.get(pid, (None, 0))
            moved = seen.runnable or seen.clock != activity
            self._still[pid] = (seen.clock, 0 if moved else checks + 1)
        return {pid: p for pid, p in activities.items() if self._still[pid][1] == FROZEN_CHECKS}
