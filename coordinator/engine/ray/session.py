"""Getting a Ray instance: the program's own, a cluster's, or a private one on loopback."""

import contextlib
import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from onehop.coordinator.engine.capacity import local_resources
from onehop.coordinator.engine.placement import Resources
from onehop.protocols.errors import InputError

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` has each worker reinstall the project
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_INIT: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}


def private_environment(home: Path) -> dict[str, str]:
    """The variables that keep a local instance on loopback. Prepares `home` to match."""
    # Without this file Ray asks cloud metadata addresses where it runs, usage statistics or not.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        **_QUIET,
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),  # keeps `pip install --user` working
        # Workers find a user's own nodes wherever this program does.
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # Hosts use no more than one core each, and idle workers would only slow the start.
        "OPENBLAS_NUM_THREADS": "1",
        "RAY_enable_worker_prestart": "0",
        # Ray would lower its workers' priority, and any other busy program would starve the run.
        "RAY_worker_niceness": "0",
    }


@contextlib.contextmanager
def ray_session(address: str | None = None) -> Iterator[Resources]:
    """Ray, running. It is shut down afterwards only if it was started here."""
    if ray_is_running():
        import ray

        if address not in (None, "auto", ray.get_runtime_context().gcs_address):
            raise InputError(f"--address {address}: this program is already connected to Ray")
        yield _resources()
    elif address is None:
        with _terminable(), _private_instance():
            yield Resources(_resources().cores, local_resources().memory)
    else:
        with _terminable(), _cluster(address):
            yield _resources()


def ray_is_running() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def _resources() -> Resources:
    import ray

    total = ray.cluster_resources()
    return Resources(max(1, int(total.get("CPU", 1))), total.get("memory", 0.0))


@contextlib.contextmanager
def _private_instance() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        # Ray's socket paths must be short, which the user's own temporary folder may not be.
        short = "/tmp" if os.name == "posix" and len(tempfile.gettempdir()) > 20 else None
        scratch = tempfile.TemporaryDirectory("", "onehop-", short, ignore_cleanup_errors=True)
        home = Path(stack.enter_context(scratch))
        with _environment(private_environment(home)), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import ray

            # Ray reads these two on import, which the program may have done already.
            constants = {"ENABLE_RAY_CLUSTER": False, "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
            stack.enter_context(_patched(sys.modules["ray._private.ray_constants"], **constants))
            stack.callback(_shut_down_private, home)
            _reload_token()
            store = int(min(2e9, max(1e8, 0.1 * local_resources().memory)))
            with _quiet_start(), _lean_start():
                ray.init(
                    "local",
                    include_dashboard=False,
                    object_store_memory=store,
                    _temp_dir=str(home),
                    **_INIT,
                )
        yield


@contextlib.contextmanager
def _patched(owner: Any, **values: Any) -> Iterator[None]:
    """Sets attributes for a while. One that this version of Ray lacks is left alone."""
    before = {name: getattr(owner, name) for name in values if hasattr(owner, name)}
    for name in before:
        setattr(owner, name, values[name])
    try:
        yield
    finally:
        for name, value in before.items():
            setattr(owner, name, value)


def _skip(*args: Any, **kwargs: Any) -> None:
    pass


def _quiet_start() -> contextlib.AbstractContextManager[None]:
    """Ray would print a page about each killed worker, whatever its logging settings."""
    return _patched(sys.modules["ray._private.worker"], listen_error_messages=_skip)


def _lean_start() -> contextlib.AbstractContextManager[None]:
    """Leaves out three processes that only a cluster needs, and that would double the start-up."""
    node = sys.modules["ray._private.node"].Node
    return _patched(node, start_api_server=_skip, start_monitor=_skip, start_log_monitor=_skip)


def _reload_token() -> None:
    sys.modules["ray._raylet"].AuthenticationTokenLoader.instance().reset_cache()


def _shut_down_private(home: Path) -> None:
    import ray

    with _uninterrupted():
        started = _processes_of(home)
        ray.shutdown()
        for process in started + _processes_of(home):
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs([process for process in started if _is_alive(process)], timeout=1)
        _reload_token()


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def _processes_of(home: Path) -> list[psutil.Process]:
    """This program's descendants that belong to the instance in `home`, and no others."""
    found = []
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if child.environ().get("HOME") == str(home):
                found += [child, *child.children(recursive=True)]
    return found


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[None]:
    settings = dict(_QUIET)
    if address != "auto" and _check_reachable(address):
        settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    with _environment(settings), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import ray
        from ray.exceptions import AuthenticationError

        try:
            with _quiet_start():
                ray.init(address, **_INIT)
        except AuthenticationError:
            raise InputError(
                f"--address {address}: the cluster's token is missing or wrong. Put it in "
                "RAY_AUTH_TOKEN, or name its file in RAY_AUTH_TOKEN_PATH; `ray get-auth-token` "
                "on the head node prints it"
            ) from None
        except (ConnectionError, ValueError) as error:
            raise InputError(f"--address {address}: cannot join a Ray cluster: {error}") from None
    try:
        yield
    finally:
        ray.shutdown()


def _check_reachable(address: str) -> bool:
    """Fails at once where Ray would retry for minutes. Says whether the address is loopback."""
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdigit() or int(port) > 65535:
        raise InputError(f"--address {address}: expected the head node's HOST:PORT, or auto")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), timeout=3) as probe:
            return probe.getpeername()[0].startswith(("127.", "::1"))
    except OSError as error:
        cause = error.strerror or "timed out"
        raise InputError(f"--address {address}: cannot reach a Ray cluster ({cause})") from None


@contextlib.contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in set(os.environ) - set(before):
            del os.environ[name]
        os.environ.update(before)


@contextlib.contextmanager
def _handling(number: int, handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def _terminable() -> contextlib.AbstractContextManager[None]:
    """SIGTERM unwinds like Ctrl-C, and afterwards Ray's own handler for it is gone."""
    return _handling(signal.SIGTERM, signal.default_int_handler)


def _uninterrupted() -> contextlib.AbstractContextManager[None]:
    return _handling(signal.SIGINT, signal.SIG_IGN)
