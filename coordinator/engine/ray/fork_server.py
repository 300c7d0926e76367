"""Starts a private Ray instance's Python processes by forking one that has done their imports.

Ray starts each worker as a new interpreter, which imports Ray, twice, and then numpy and onehop.
That is most of a small run's time. Here the imports are done once, in a *server*. The raylet is
given a *launcher* in place of each Python command: this file as a script, with nothing but the
standard library.

1. The launcher connects to the server's socket, which is in a folder that only this user can open.
   It sends the command, its environment and its three standard streams.
2. The server forks. The child takes on what was sent, and runs the command's script.
3. The launcher stays as the raylet's stand-in. Each of the two ends when the other does.

If the server cannot be reached or the command is unusual, the launcher runs the command itself.
"""

import marshal
import os
import socket
import sys

_STARTED = b"+"
_PYTHON_COMMANDS = (
    "--python_worker_command=",
    "--dashboard_agent_command=",
    "--runtime_env_agent_command=",
)
_F_SETSIG = 10  # Linux's; the fcntl module does not always name it
# Not the agents' modules: as they are imported, they read variables that only the raylet sets.
RAY_MODULES = ("ray", "ray._private.workers.default_worker")


def through_launcher(raylet: list[str], path: str) -> list[str]:
    """The raylet's command line, with the launcher before each Python command in it."""
    import subprocess

    launcher = subprocess.list2cmdline([sys.executable, "-I", "-S", __file__, "launch", path])
    return [
        word.replace("=", f"={launcher} ", 1) if word.startswith(_PYTHON_COMMANDS) else word
        for word in raylet
    ]


def _script_of(command: list[str]) -> list[str] | None:
    """The script that a command would end up running, with its arguments."""
    words = command[2:] if command[1] == "-u" else command[1:]
    if words[0].endswith("setup_worker.py"):  # it would only apply a runtime environment
        context = "--serialized-runtime-env-context="
        if any(word.startswith(context) and word != context + "{}" for word in words):
            return None
        words = [word for word in words[1:] if not word.startswith((context, "--language="))]
    return words if words[0].endswith(".py") else None


def _launch(path: str, command: list[str]) -> None:
    if script := _script_of(command):
        try:
            with socket.socket(socket.AF_UNIX) as server:
                server.connect(path)
                request = marshal.dumps((script, dict(os.environ), os.getcwd()))
                socket.send_fds(server, [len(request).to_bytes(8)], [0, 1, 2])
                server.sendall(request)
                if server.recv(1) == _STARTED:
                    server.recv(1)  # until the child has ended
                    return
        except OSError:
            pass
    os.execv(command[0], command)


def _serve(listener: socket.socket, modules: list[str]) -> socket.socket:
    """Returns only in a child, with its connection. The server ends when its input does."""
    import contextlib
    import gc
    import importlib
    import select
    import signal

    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})  # as in all of Ray's processes
    gc.disable()
    for name in modules:
        with contextlib.suppress(Exception):  # whoever needs it will meet the error again
            importlib.import_module(name)
    gc.freeze()  # so that collection does not copy the pages that the children share
    gc.enable()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        launcher, _ = listener.accept()
        if not os.fork():
            listener.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            return launcher
        launcher.close()
    os._exit(0)


def _become(launcher: socket.socket) -> None:
    import fcntl
    import runpy
    import signal

    from onehop.coordinator.engine.ray.patches import reread_environment

    size, streams, _, _ = socket.recv_fds(launcher, 8, 3)
    request = launcher.recv(int.from_bytes(size), socket.MSG_WAITALL)
    sys.argv, environment, folder = marshal.loads(request)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    os.setpgid(0, 0)  # the raylet may kill a worker's whole group
    sys.path.insert(0, os.path.dirname(sys.argv[0]))
    reread_environment()
    # The kernel is to kill this process as soon as the launcher's end of the connection closes.
    fcntl.fcntl(launcher, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(launcher, _F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(launcher, fcntl.F_SETFL, os.O_ASYNC)
    launcher.sendall(_STARTED)
    runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    if sys.argv[1] == "launch":
        _launch(sys.argv[2], sys.argv[3:])
    else:
        _become(_serve(socket.socket(fileno=int(sys.argv[2])), sys.argv[3:]))
