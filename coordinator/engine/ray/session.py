"""Getting a Ray instance: the program's own, a cluster's, or a private one on loopback."""

import atexit
import contextlib
import errno
import logging
import os
import secrets
import shutil
import site
import socket
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from onehop.coordinator.engine import signals
from onehop.coordinator.engine.capacity import local_resources
from onehop.coordinator.engine.cleanup import scratch_folder
from onehop.coordinator.engine.placement import Resources
from onehop.coordinator.engine.ray import fork_server, patches
from onehop.coordinator.engine.ray.services import NotRay, finishes_within, greet, is_loopback
from onehop.protocols.errors import InputError, Stopped
from onehop.protocols.notices import notice

_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",  # or a head would still report that reports are off
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or `uv run` has each worker reinstall the project
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
}
_INIT: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
FORK_VARIABLE = "ONEHOP_FORK"  # 0 has Ray start each worker afresh
SCRATCH_BYTES = 20e6  # for Ray's logs and sockets
SLOW_JOIN_S = 5.0
DISCONNECT_S = 15.0
FROZEN_SERVICE_S = 20


def private_environment(home: Path) -> dict[str, str]:
    """The variables that keep a local instance on loopback. Prepares `home` to match."""
    # Without this file Ray asks cloud metadata addresses where it runs, usage statistics or not.
    (home / patches.BOOTSTRAP_FILE).write_text("{}\n")
    return {
        **_QUIET,
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),  # keeps `pip install --user` working
        # Compiled code must outlast the scratch home.
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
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
        # Nothing reads Ray's own metrics and task events here, and each process pays for them.
        "RAY_enable_metrics_collection": "0",
        "RAY_task_events_report_interval_ms": "0",
    }


@contextlib.contextmanager
def ray_session(address: str | None = None, modules: Sequence[str] = ()) -> Iterator[Resources]:
    """Ray, running. It is shut down afterwards only if it was started here.

    `modules` are those that most workers will import. A private instance does that once for all.
    """
    if ray_is_running():
        import ray

        if address not in (None, "auto", ray.get_runtime_context().gcs_address):
            raise InputError(f"--address {address}: this program is already connected to Ray")
        yield _cluster_resources()
    elif address is None:
        with signals.terminable(), _private_instance(modules):
            yield Resources(_resources().cores, local_resources().memory)
    else:
        with signals.terminable(), _cluster(address):
            yield _cluster_resources()


def ray_is_running() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def _cluster_resources() -> Resources:
    from onehop.coordinator.engine.ray.installs import check_installs

    check_installs()
    return _resources()


def _resources() -> Resources:
    import ray

    total = ray.cluster_resources()
    return Resources(max(1, int(total.get("CPU", 1))), total.get("memory", 0.0))


@contextlib.contextmanager
def _private_instance(modules: Sequence[str]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        # Ray's socket paths must be short, which the user's own temporary folder may not be.
        short = "/tmp" if os.name == "posix" and len(tempfile.gettempdir()) > 20 else None
        home = stack.enter_context(scratch_folder(short))
        if shutil.disk_usage(home).free < SCRATCH_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(home.parent))
        store = int(min(2e9, max(1e8, 0.1 * local_resources().memory)))
        environment = private_environment(home)
        # The server does its imports while this process imports Ray.
        forks = stack.enter_context(_fork_server(home, environment, modules))
        ray = _import_ray()
        patches.check_metadata_guard()
        stack.enter_context(patches.applied(patches.LOOPBACK))
        launch = partial(fork_server.through_launcher, path=forks)
        quicker = [*patches.LEAN, patches.watching_for_raylet()]
        quicker += [patches.editing_raylet(launch)] if forks else []
        with _environment(environment), patches.applied(*quicker):
            patches.reread_environment()
            stack.callback(_shut_down_private, home)
            try:
                _init(
                    "local", include_dashboard=False, object_store_memory=store, _temp_dir=str(home)
                )
            except Exception as error:
                cause = str(error).strip().partition("\n")[0]
                raise Stopped(
                    f"Ray did not start ({cause}); --engine inline needs no Ray"
                ) from error
        if not is_loopback(address := ray.nodes()[0]["NodeManagerAddress"]):
            raise patches.unguarded(f"it listened on {address}")
        stack.callback((over := threading.Event()).set)
        threading.Thread(target=_end_frozen_services, args=(home, over), daemon=True).start()
        yield


@contextlib.contextmanager
def _fork_server(home: Path, environment: dict[str, str], modules: Sequence[str]) -> Iterator[str]:
    """Yields the path of its socket, or nothing where forking is not known to be safe."""
    if sys.platform != "linux" or os.environ.get(FORK_VARIABLE) == "0":
        yield ""
        return
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path := str(home / "fork"))
        listener.listen(socket.SOMAXCONN)
        command = [sys.executable, "-P", fork_server.__file__, "serve", str(listener.fileno())]
        server = subprocess.Popen(
            [*command, *fork_server.RAY_MODULES, *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **environment},
            pass_fds=[listener.fileno()],
        )
    with server:
        try:
            yield path
        finally:
            server.kill()


def _import_ray() -> Any:
    with _environment({}), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import ray
    return ray


def _init(address: str, **options: Any) -> None:
    with patches.applied(*patches.COMMON), signals.handlers_kept(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _import_ray().init(address, **options, **_INIT)


def _end_frozen_services(home: Path, over: threading.Event) -> None:
    """A call to a frozen raylet would block this process for ever; one to a dead raylet fails."""
    stopped_s = {p: 0 for p in _processes_of(home) if _is_service(p)}
    while not over.wait(1):
        for process, seconds in stopped_s.items():
            with contextlib.suppress(psutil.Error):
                stopped_s[process] = seconds + 1 if process.status() == psutil.STATUS_STOPPED else 0
                if stopped_s[process] == FROZEN_SERVICE_S:
                    notice(f"Ray's {process.name()} (process {process.pid}) is frozen; ending it")
                    process.kill()


def _is_service(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.name() in ("raylet", "gcs_server")
    return False


def _disconnect() -> None:
    """`ray.shutdown` waits for Ray's services, which may be the very things that were lost."""
    shutdown = _import_ray().shutdown
    if not finishes_within(DISCONNECT_S, shutdown):
        atexit.unregister(shutdown)


def _shut_down_private(home: Path) -> None:
    with signals.uninterrupted():
        started = _processes_of(home)
        _disconnect()
        for process in started + _processes_of(home):
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs([process for process in started if _is_alive(process)], timeout=1)
        patches.reread_environment()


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
    on_loopback = address != "auto" and is_loopback(_reach(address))
    ray = _import_ray()
    slow = threading.Timer(SLOW_JOIN_S, notice, [f"still trying to join Ray at {address}"])
    with patches.applied(*[patches.LOOPBACK] * on_loopback):
        try:
            slow.start()
            with _environment(_QUIET), patches.applied(patches.FEW_TRIES):
                _init(address)
        except ray.exceptions.AuthenticationError:
            raise InputError(
                f"--address {address}: the cluster's token is missing or wrong. Put it in "
                "RAY_AUTH_TOKEN, or name its file in RAY_AUTH_TOKEN_PATH; `ray get-auth-token` "
                "on the head node prints it"
            ) from None
        except (ConnectionError, ValueError, RuntimeError) as error:
            raise InputError(f"--address {address}: cannot join a Ray cluster: {error}") from None
        finally:
            slow.cancel()
        try:
            yield
        finally:
            with signals.uninterrupted():
                _disconnect()


def _reach(address: str) -> str:
    """The head's IP address. Fails at once where Ray would retry for minutes."""
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"--address {address}: expected the head node's HOST:PORT, or auto")
    try:
        return greet(address, timeout=5)
    except NotRay:
        cause = "something else answers there, perhaps the dashboard"
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
    raise InputError(
        f"--address {address}: cannot reach a Ray cluster ({cause}). Give the address that "
        "`ray start --head` printed; its port is 6379 by default"
    )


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
