"""Helpers for the tests of live tracking: small sites, a broker on loopback, and a listener."""

import contextlib
import getpass
import json
import shutil
import socket
import subprocess
import threading

import pandas as pd
import pytest
from paho.mqtt import client as paho
from support import eventually, free_port

import onehop

MOTION = {"sensors.senses": "motion"}
ROOMS = pd.DataFrame({"sensor": ["door", "hall", "kitchen"], "x": [0, 3, 6], "range": 2})
ANCHORS = pd.DataFrame(
    {"sensor": ["a", "b"], "x": [0, 12], "y": -3, "range": 100, "position_sd": 0.05}
)
KNOWN_MODEL = {
    "step": 0.5,
    "tracker.model.period": 0.5,
    "tracker.speed_sd": 1.0,
    "tracker.acceleration_variance": 0.05,
    "tracker.clutter": 0.0,
    "tracker.coast": 4,
}


def walk(first, last, y=2.0, start=0.0):
    """What `ANCHORS` read at these steps of someone who walks along x at 0.5 m/s."""
    return [
        {"time": start + step / 2, "sensor": sensor, "x": step / 4, "y": y}
        for step in range(first, last)
        for sensor in "ab"
    ]


def walkers(**options):
    return onehop.live("field", ANCHORS, set=KNOWN_MODEL, **options)


def pushed(live, messages, **options):
    return [row for message in messages for row in live.push(message, **options)]


def places(rows):
    rows = rows.to_dict("records") if isinstance(rows, pd.DataFrame) else rows
    return [(row["time"], row["track"], row["x"], row["y"]) for row in rows]


@contextlib.contextmanager
def serving(live, *ends, **options):
    """Runs the service in a thread, and raises here whatever ends it there."""
    errors = []

    def serve():
        try:
            live.serve(*ends, **options)
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        live.stop()
        thread.join()
        if errors:
            raise errors[0]


class Broker:
    """A mosquitto that keeps its sessions on disk, and listens on loopback alone."""

    def __init__(self, folder, *settings):
        self._program = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
        if not self._program:
            pytest.skip("the MQTT tests need a broker: apt install mosquitto")
        self.port, self._file, self._clients = free_port(), folder / "mosquitto.conf", []
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}", "persistence true"]
        lines += [f"persistence_location {folder}/", *(settings or ["allow_anonymous true"])]
        self._file.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.disconnect()
            client.loop_stop()
        self.stop()

    def start(self):
        quiet = subprocess.DEVNULL
        self._process = subprocess.Popen([self._program, "-c", self._file], stderr=quiet)
        eventually(self._listens)

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def address(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def listen(self, topic="#"):
        """A list that fills with (topic, text), also after the broker has restarted."""
        heard, ready = [], threading.Event()
        client = self._client(f"listener{len(self._clients)}", clean_session=False)
        client.on_message = lambda c, d, said: heard.append((said.topic, said.payload.decode()))
        client.on_subscribe = lambda *_: ready.set()
        client.subscribe(topic, qos=1)
        assert ready.wait(60)
        return heard

    def publish(self, messages, retain=False):
        client = self._client()
        for topic, payload in messages:
            text = json.dumps(payload) if isinstance(payload, dict) else payload
            sent = client.publish(topic, text, qos=1, retain=retain)
        sent.wait_for_publish(60)
        client.disconnect()

    def _client(self, *name, **options):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, *name, **options)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        self._clients.append(client)
        return client

    def _listens(self):
        assert self._process.poll() is None, "mosquitto has stopped"
        with socket.socket() as probe:
            return not probe.connect_ex(("127.0.0.1", self.port))
