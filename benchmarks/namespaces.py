"""Separate machines on one Linux computer, for `real_cluster.py`.

    head ──cable──┐
    worker1 ──────┼── bridge          all inside one outer namespace, which has no route out
    worker2 ──────┘

A *machine* has its own network, mounts, processes and host name. It sees this computer's files
through an overlay, so onehop is installed on it, but nothing that it writes is seen by any other.
A *cable* is a pair of TAP devices with a relay between them, which can hold each frame back. That
does what netem would, on kernels that lack it.

The outer namespace also has its own process ids. When its first process ends, for whatever reason,
the kernel ends all the others, and the mounts, devices and firewall rules go with them.
"""

import fcntl
import os
import select
import shlex
import struct
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import psutil

HOME = "/home/onehop"
_INSIDE = "ONEHOP_INSIDE_NAMESPACE"
_LAYERS = Path("/dev/shm")  # where machines keep what they write; the outer namespace has its own
_UNSHARE = ("unshare", "--net", "--mount", "--ipc", "--uts", "--pid", "--fork", "--kill-child")
_TUNSETIFF, _IFF_TAP, _IFF_NO_PI = 0x400454CA, 0x0002, 0x1000
_MTU = 9000


def enter_outer_namespace() -> None:
    """Starts this program again inside the outer namespace, and returns only there."""
    if _INSIDE not in os.environ:
        command = [*_UNSHARE, "--mount-proc", *sys.orig_argv]
        os.execvpe(command[0], command, {**os.environ, _INSIDE: "1"})
    if os.getpid() != 1 or any(device.isup for device in psutil.net_if_stats().values()):
        raise SystemExit(f"{_INSIDE} is set, but this is not a fresh namespace; unset it")
    _shell(f"mount -t tmpfs tmpfs {_LAYERS}; ip link add switch type bridge; ip link set switch up")


def _shell(script: str) -> None:
    subprocess.run(["sh", "-ec", script], check=True)


class Cables(threading.Thread):
    """Carries frames between the two ends of every cable, each `delay` seconds late."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.delay = 0.0
        self._other_end: dict[int, int] = {}

    def lay(self, one: str, other: str) -> None:
        ends = [os.open("/dev/net/tun", os.O_RDWR) for _ in range(2)]
        for end, name in zip(ends, (one, other), strict=True):
            fcntl.ioctl(
                end, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TAP | _IFF_NO_PI)
            )
        self._other_end |= dict(zip(ends, reversed(ends), strict=True))

    def run(self) -> None:
        held: deque[tuple[float, int, bytes]] = deque()
        while True:
            wait = max(held[0][0] - time.monotonic(), 0.0) if held else None
            for end in select.select(self._other_end, [], [], wait)[0]:
                frame = os.read(end, 2 * _MTU)
                held.append((time.monotonic() + self.delay, self._other_end[end], frame))
            while held and held[0][0] <= time.monotonic():
                _, end, frame = held.popleft()
                os.write(end, frame)


class Machine:
    """`addresses` gives every machine's IP address by name, as /etc/hosts would."""

    def __init__(
        self, name: str, addresses: Mapping[str, str], cables: Cables, env: Mapping[str, str]
    ) -> None:
        self.name, self.address = name, addresses[name]
        self._env = {**env, "HOME": HOME}
        boot = [*_UNSHARE, "sh", "-ec", _boot_script(name, addresses)]
        holder = subprocess.Popen(boot, stdout=subprocess.PIPE)
        if not holder.stdout or not holder.stdout.readline():
            raise SystemExit(f"the machine {name} could not be made")
        self._pid = psutil.Process(holder.pid).children()[0].pid
        self.home = Path(f"/proc/{self._pid}/root{HOME}")
        """Its home folder, as seen from the outer namespace."""
        cables.lay(name, "eth0")
        _shell(
            f"ip link set {name} master switch mtu {_MTU} up; ip link set eth0 netns {self._pid}"
        )
        self.run("ip", "address", "add", f"{self.address}/24", "dev", "eth0")
        self.run("ip", "link", "set", "eth0", "mtu", _MTU, "up")
        self.run("ip", "link", "set", "lo", "up")

    def start(self, *command: object, **options: Any) -> "subprocess.Popen[str]":
        """Starts a program in the machine's home folder."""
        spaces = ("--net", "--mount", "--ipc", "--uts", "--pid", "--root", "--wd")
        enter = ["nsenter", f"--target={self._pid}", *spaces, *map(str, command)]
        return subprocess.Popen(enter, env=self._env, text=True, **options)

    def run(self, *command: object) -> str:
        """Runs a program to its end, and returns what it printed."""
        # A file, since a pipe would be held open by any daemon that the program leaves behind.
        with open(self.home / ".printed", "w+") as printed:
            status = self.start(*command, stdout=printed, stderr=subprocess.STDOUT).wait()
            printed.seek(0)
            text = printed.read()
        if status:
            raise RuntimeError(f"{self.name}: {' '.join(map(str, command))} failed:\n{text}")
        return text

    def cut_link(self) -> None:
        """Drops every packet in and out, so that its peers get no answer, not even a refusal."""
        chain = "chain {0} {{ type filter hook {0} priority 0; {1} eth0 drop; }}"
        rules = f"{chain.format('input', 'iifname')}; {chain.format('output', 'oifname')};"
        self.run("nft", f"table inet cut {{ {rules} }}")

    def mend_link(self) -> None:
        self.run("nft", "delete table inet cut")

    def unroutable(self) -> int:
        """How often a program here has asked for an IPv4 address outside the cluster."""
        lines = Path(f"/proc/{self._pid}/net/snmp").read_text().splitlines()
        names, values = (line.split() for line in lines[:2])
        return int(values[names.index("OutNoRoutes")])


def _boot_script(name: str, addresses: Mapping[str, str]) -> str:
    """Builds the machine's file system, and becomes its first process, which reaps orphans."""
    layers, root = _LAYERS / name, _LAYERS / name / "root"
    lines = [f"mkdir -p {root}", f"hostname {name}"]
    for number, mount in enumerate(_mounts_holding([sys.prefix, sys.base_prefix, __file__])):
        upper, work = layers / f"upper{number}", layers / f"work{number}"
        options = shlex.quote(f"lowerdir={mount},upperdir={upper},workdir={work}")
        target = shlex.quote(f"{root}{mount}")
        lines += [f"mkdir {upper} {work}", f"mount -t overlay overlay -o {options} {target}"]
    hosts = "".join(f"{address} {host}\n" for host, address in addresses.items())
    inside = f"""
        mkdir -p {HOME}; cd {HOME}
        echo '{{}}' > ray_bootstrap_config.yaml
        rm -f /etc/hosts /etc/nsswitch.conf
        printf '127.0.0.1 localhost\n{hosts}' > /etc/hosts
        echo 'hosts: files' > /etc/nsswitch.conf
        echo up; sleep infinity & wait
    """
    lines += [
        f"mount --bind /dev {root}/dev",
        f"mount -t tmpfs tmpfs {root}/dev/shm",
        f"mount --rbind /sys {root}/sys",
        f"mount -t proc proc {root}/proc",
        f"exec chroot {root} sh -ec {shlex.quote(inside)}",
    ]
    return "\n".join(lines)


def _mounts_holding(paths: Sequence[str]) -> list[Path]:
    """An overlay shows one file system only, so each that holds a part of onehop needs its own."""
    folders = (folder for path in paths for folder in Path(path, "_").resolve().parents)
    return sorted({folder for folder in folders if os.path.ismount(folder)})
