"""Serves the live map: one page, and the state that the page asks for a few times a second."""

import ipaddress
import json
import math
import socket
import threading
import time
from collections import defaultdict
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import urlsplit

from onehop.coordinator.engine.live.mqtt import BrokerConnection
from onehop.protocols.errors import InputError
from onehop.protocols.feed import Unused
from onehop.protocols.notices import notice
from onehop.results.answer import spelled_out
from onehop.results.report.live import live_page
from onehop.streaming.session import LiveTracker

_TRAIL = 25  # steps
_MOST_LISTED = 300  # sensors, of which those in trouble come first
_WAIT = 5.0  # s for the tracker's thread, which may be learning


class LiveMap:
    def __init__(self, live: LiveTracker, host: str, port: int) -> None:
        self._live = live
        blank = live.planner.blank
        self.page = live_page(
            live.summary, live.layout, blank.setup.plane, blank.network.reach, blank.inputs.walls
        )
        self._state = b"null"
        self._wanted, self._fresh = False, threading.Event()
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = type("Server", (ThreadingHTTPServer,), {"address_family": family, "map": self})
        try:
            self._server = server((host, port), _MapRequest)
        except (OSError, OverflowError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"--web {port}: cannot listen on {host} ({cause}); choose another port"
            ) from None
        self._server.handle_error = lambda *_: None  # a browser that has gone away
        self.on_loopback = ipaddress.ip_address(self._server.server_address[0]).is_loopback
        name = f"[{host}]" if ":" in host else host
        notice(f"the map is at http://{name}:{self._server.server_port}/")

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()

    def state(self) -> bytes:
        """For a request's thread."""
        self._fresh.clear()
        self._wanted = True
        self._fresh.wait(_WAIT)
        return self._state

    def update(self, broker: BrokerConnection | None) -> None:
        """For the tracker's thread. It costs nothing while nobody is watching."""
        if self._wanted:
            self._wanted = False
            state = {**self._scene(), "connected": broker is None or broker.connected}
            self._state = json.dumps(state, allow_nan=False).encode()
            self._fresh.set()

    def _scene(self) -> dict[str, Any]:
        live, wall = self._live, time.time()
        deployed, adapter = live.tracker.deployment, live.tracker.adapter
        now = deployed.stepper.until - adapter.report_delay if deployed else None
        first = math.inf if now is None else now - _TRAIL * (adapter.step or 10.0)
        paths = defaultdict(list)
        for row in live.tracker.ids.recent:
            if row.time >= first:
                paths[spelled_out(row.track)].append((row.time, row.x, row.y))
        warnings = [*live.warnings, *live.intake.last_refusals.values()]
        troubles = [sensor.trouble(wall) for sensor in live.health]
        listed = sorted(range(len(troubles)), key=lambda node: not troubles[node])[:_MOST_LISTED]
        # A presence or motion sensor is lit while it is on, and any other while it is reading.
        lasts = bool(adapter.state_keys and adapter.step)
        since = live.tracker.clock.expected(wall) - 1.5 * (adapter.step or 0.5)
        return {
            "time": now,
            "step": adapter.step,
            "paths": paths,
            "lit": [
                node
                for node, sensor in enumerate(live.health)
                if (sensor.on if lasts else sensor.time >= since)
            ],
            "troubles": {node: text for node, text in enumerate(troubles) if text},
            "sensors": [self._about(node, wall) for node in listed],
            "count": live.count,
            "rooms": [(spelled_out(room), count) for room, count in live.rooms.items()],
            "readings": live.readings,
            "refused": live.intake.refused,
            "causes": [f"{n:,} {c}" for c, n in live.unused.items() if not Unused(c).is_routine],
            "behind": live.tracker.behind(wall),
            "learning": live.tracker.is_learning and (deployed is None or bool(live.learned)),
            "warnings": [spelled_out(text[:2000]) for text in warnings],
        }

    def _about(self, node: int, wall: float) -> dict[str, Any]:
        sensor = self._live.health[node]
        told = {
            name: getattr(sensor, name)
            for name in ("readings", "refused", "battery", "linkquality")
        }
        return {"node": node, "silence": sensor.heard_at and wall - sensor.heard_at, **told}


class _MapRequest(BaseHTTPRequestHandler):
    timeout = 10

    def do_GET(self) -> None:
        live_map: LiveMap = self.server.map  # type: ignore[attr-defined]
        path = self.path.partition("?")[0]
        # Another site's script can reach loopback under a name of its own. Refuse such names.
        if live_map.on_loopback and not _is_local(self.headers.get("Host", "localhost")):
            self.send_error(HTTPStatus.FORBIDDEN, "use 127.0.0.1 or localhost")
        elif path == "/":
            self._send(live_map.page, "text/html")
        elif path == "/state":
            self._send(live_map.state(), "application/json")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: bytes, form: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{form}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        pass


def _is_local(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
