"""Every private name of Ray's that onehop changes or calls to start an instance.

They can move in any release, so pyproject.toml bounds Ray's version. A patch that saves time or
noise falls away if its name is gone. One that keeps Ray on loopback is a guard: without it, onehop
refuses to start Ray. Ray is imported under the user's own environment, and its constants are
changed only for a while, so a program that goes on to use Ray itself finds it as it would have.
"""

import contextlib
import importlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from onehop.protocols.errors import OnehopError

BOOTSTRAP_FILE = "ray_bootstrap_config.yaml"
_CONSTANTS = "ray._private.ray_constants"
_NODE = "ray._private.node:Node"


class RayPatch(NamedTuple):
    owner: str  # a module, or module:Class
    name: str
    value: Any
    guard: bool = False

    def find_owner(self) -> Any:
        """None if this version of Ray lacks the name."""
        module, _, inner = self.owner.partition(":")
        try:
            owner = importlib.import_module(module)
        except ImportError:
            return None
        found = getattr(owner, inner, None) if inner else owner
        return found if hasattr(found, self.name) else None


def _skip(*args: Any, **kwargs: Any) -> None:
    pass


LOOPBACK = RayPatch(_CONSTANTS, "ENABLE_RAY_CLUSTER", False, guard=True)
NO_API_SERVER = RayPatch(_NODE, "start_api_server", _skip)
COMMON = (
    # Under `uv run`, each worker would install the project again.
    RayPatch(_CONSTANTS, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
    # SIGTERM would print a C++ trace, and could abort the process before it has tidied up.
    RayPatch(_CONSTANTS, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True),
    RayPatch("ray._private.utils", "set_sigterm_handler", _skip),
    # Ray would print a page about each killed worker, whatever its logging settings.
    RayPatch("ray._private.worker", "listen_error_messages", _skip),
)
# Three processes that only a cluster needs, and that would double the start-up.
LEAN = (
    NO_API_SERVER,
    RayPatch(_NODE, "start_monitor", _skip),
    RayPatch(_NODE, "start_log_monitor", _skip),
)
# The address has just answered, so twenty tries would only put off the error.
FEW_TRIES = RayPatch(_CONSTANTS, "NUM_REDIS_GET_RETRIES", 2)


def editing_raylet(edit: Callable[[list[str]], list[str]]) -> RayPatch:
    """Passes the raylet's command line through `edit`."""
    patch = RayPatch("ray._private.services", "start_ray_process", None)
    start: Any = getattr(patch.find_owner(), patch.name, None)

    def start_edited(command: list[str], *args: Any, **options: Any) -> Any:
        return start(edit(command), *args, **options)

    return patch._replace(value=start_edited)


def watching_for_raylet() -> RayPatch:
    """Ray asks only once a second whether its new raylet is up. This asks more often first."""
    patch = RayPatch("ray._private.services", "get_node", None)
    get_node: Any = getattr(patch.find_owner(), patch.name, None)

    def get_node_promptly(gcs_address: str, *args: Any) -> Any:
        with contextlib.suppress(Exception):
            gcs = importlib.import_module("ray._raylet").GcsClient(address=gcs_address)
            deadline = time.monotonic() + 5
            while not gcs.get_all_node_info(timeout=1) and time.monotonic() < deadline:
                time.sleep(0.02)
        return get_node(gcs_address, *args)

    return patch._replace(value=get_node_promptly)


@contextlib.contextmanager
def applied(*patches: RayPatch) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for patch in patches:
            if (owner := patch.find_owner()) is not None:
                stack.callback(setattr, owner, patch.name, getattr(owner, patch.name))
                setattr(owner, patch.name, patch.value)
            elif patch.guard:
                raise unguarded(f"it has no {patch.name}")
        yield


def check_metadata_guard() -> None:
    """Ray's API server asks cloud metadata addresses where it runs. Two things prevent that.

    The server is not started, and a file in the scratch home gives it the answer. One must hold.
    """
    import ray

    if NO_API_SERVER.find_owner() is None:
        asker = Path(ray.__file__).parent / "dashboard/modules/usage_stats/usage_stats_head.py"
        if not (asker.is_file() and BOOTSTRAP_FILE in asker.read_text("utf-8")):
            raise unguarded("it might ask cloud metadata addresses where it runs")


def reread_environment() -> None:
    """Ray's core reads its settings and token once, and each private instance has its own."""
    try:
        core = importlib.import_module("ray._raylet")
        core.Config.initialize("")
        core.AuthenticationTokenLoader.instance().reset_cache()
    except (ImportError, AttributeError):
        raise unguarded("its token cannot be set") from None


def unguarded(cause: str) -> OnehopError:
    import ray

    return OnehopError(
        f"Ray {ray.__version__} cannot be kept private to this machine: {cause}. Install the "
        "version that onehop asks for (`pip check` names it), or use --engine inline"
    )
