"""Ray retries a lost service for minutes. These check on one, and bound a call to it."""

import ipaddress
import os
import socket
import threading
from collections.abc import Callable

# gRPC runs over HTTP/2, where each side opens with a frame of settings.
_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])
_SETTINGS = b"\x04"


class NotRay(OSError):
    """Something listens there, but does not speak gRPC."""


def uses_tls() -> bool:
    return os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true")


def greet(address: str, timeout: float) -> str:
    """The IP address of the service at HOST:PORT. Raises OSError if it does not answer."""
    host, _, port = address.rpartition(":")
    with socket.create_connection((host.strip("[]"), int(port)), timeout) as link:
        peer = link.getpeername()[0]
        if not uses_tls():
            link.sendall(_GREETING)
            with link.makefile("rb") as answer:
                if answer.read(4)[3:] != _SETTINGS:
                    raise NotRay
    return peer


def finishes_within(seconds: float, work: Callable[[], object]) -> bool:
    """Work that does not is left behind, in a thread that will not keep the process alive."""
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(seconds)
    return not thread.is_alive()


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]").removeprefix("::ffff:")).is_loopback
    except ValueError:
        return host == "localhost"
