"""A connection to an MQTT broker that comes back by itself.

The session is persistent and every subscription asks for QoS 1, so the broker keeps what is
published while either side is away. Credentials are read from the environment and given to the
client library, and to nothing else.
"""

import contextlib
import os
import re
import secrets
import ssl
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from onehop.protocols.errors import InputError, OnehopError
from onehop.protocols.notices import notice

VARIABLES = "ONEHOP_MQTT"
_ADDRESS = re.compile(r"mqtt(s?)://(\[[\w:.%]+\]|[\w.-]+)(?::(\d{1,5}))?/(.+)")
_FIRST_CONTACT = 15.0  # s, for a broker that starts when we do
_KEEPALIVE, _LONGEST_RETRY = 30, 2  # s
_MOST_UNSENT = 20_000
_PATIENCE = 5.0  # s for a connected broker to take what we send


class BrokerAddress(NamedTuple):
    host: str
    port: int
    tls: bool
    topic: str

    @classmethod
    def of(cls, text: str, flag: str, wildcards: bool) -> "BrokerAddress":
        if re.match(r"(\w+://)?([^/]*|[^/:]*:(?!\d+/).*)@", text):
            raise InputError(  # the text holds a password, and is not repeated
                f"{flag}: an address cannot hold credentials, as other users could read them; "
                f"set {VARIABLES}_USERNAME and {VARIABLES}_PASSWORD"
            )
        found = _ADDRESS.fullmatch(text)
        if not found or not 0 < int(found[3] or 1) < 65_536:
            raise InputError(f"{flag} {text}: expected -, or mqtt://HOST:PORT/TOPIC, or mqtts://")
        tls, levels = bool(found[1]), found[4].split("/")
        whole = [level for level in levels if level == "+"] + ["#"] * (levels[-1] == "#")
        if len(re.findall("[+#]", found[4])) != len(whole) * wildcards:
            cause = (
                "+ must be a whole level, and # the last" if wildcards else "it cannot have + or #"
            )
            raise InputError(f"{flag} {text}: is not a valid topic; {cause}")
        return cls(found[2].strip("[]"), int(found[3] or (8883 if tls else 1883)), tls, found[4])

    @property
    def broker(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def filter(self) -> str:
        """A topic with no wildcard stands for itself and all below it."""
        return self.topic if re.search("[+#]", self.topic) else f"{self.topic.rstrip('/')}/#"


class BrokerConnection:
    """`client_id` names a session that outlasts this process. Without one, it ends with it."""

    def __init__(
        self, address: BrokerAddress, client_id: str | None = None, variables: str = VARIABLES
    ) -> None:
        self.address, self._variables, self._lasting = address, variables, client_id is not None
        self._id = client_id or new_client_id()
        self._client = self._new_client(clean=False)
        self.connected = False
        self.reconnections = self.unsent = 0
        self.on_connect: Callable[[], None] = lambda: None
        self._filter: str | None = None
        self._ready, self._failure = threading.Event(), ""
        self._closing = False
        self._last_sent: Any = None

    def subscribe(self, receive: Callable[[paho.MQTTMessage], None]) -> None:
        self._filter = self.address.filter
        self._client.on_message = lambda client, data, message: receive(message)

    def set_will(self, topic: str, payload: str) -> None:
        self._client.will_set(topic, payload, qos=1, retain=True)

    def open(self, stopped: Callable[[], bool] = lambda: False) -> None:
        """Returns once the broker has let us in. Until then, a failure is an error."""
        client, address = self._client, self.address
        client.on_connect, client.on_disconnect = self._connected, self._disconnected
        client.on_subscribe = self._subscribed
        deadline, told = time.monotonic() + _FIRST_CONTACT, False
        while not stopped():
            try:
                client.connect(address.host, address.port, _KEEPALIVE)
                break
            except ssl.SSLError as error:
                raise InputError(
                    f"{address.broker}: TLS failed ({error}); if the broker's certificate is from "
                    f"an authority of your own, set {self._variables}_CA to that authority's file"
                ) from None
            except (OSError, UnicodeError) as error:
                cause = f"cannot reach the broker at {address.broker} ({error})"
                if time.monotonic() > deadline:
                    raise OnehopError(cause) from None
                if not told:
                    notice(f"{cause}; trying for {_FIRST_CONTACT:g} s")
                told = True
                time.sleep(0.25)
        else:
            return
        client.loop_start()
        deadline = time.monotonic() + _FIRST_CONTACT
        while not (self._ready.wait(0.1) or stopped()) and time.monotonic() < deadline:
            pass
        if self._failure or not (self._ready.is_set() or stopped()):
            self.close()
            mute = "it does not answer as an MQTT broker; if it needs TLS, write mqtts://"
            raise InputError(f"{address.broker}: {self._failure or mute}")

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """Waits for a slow broker. For one that is away, messages are kept as far as room lasts."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            sent = self._client.publish(topic, payload, qos=1, retain=retain)
            if sent.rc != MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
                self._last_sent = sent
                return
            if not self.connected or time.monotonic() > deadline:
                self.unsent += 1
                return
            time.sleep(0.01)

    def close(self) -> None:
        if self._closing:
            return
        self._closing, was_connected = True, self.connected
        if was_connected and self._last_sent:
            with contextlib.suppress(RuntimeError, ValueError):  # it was queued while away
                self._last_sent.wait_for_publish(_PATIENCE)
        self._client.disconnect()
        self._client.loop_stop()
        if was_connected and not self._lasting:
            with contextlib.suppress(OSError):  # a clean session takes the old one's place
                client = self._new_client(clean=True)
                client.connect(self.address.host, self.address.port)
                client.loop(1.0)
                client.disconnect()

    def _new_client(self, clean: bool) -> paho.Client:
        client = paho.Client(CallbackAPIVersion.VERSION2, self._id, clean_session=clean)
        client.reconnect_delay_set(1, _LONGEST_RETRY)
        client.max_queued_messages_set(_MOST_UNSENT)
        client.max_inflight_messages_set(200)
        prefix = f"{self._variables}_"
        names = ("USERNAME", "PASSWORD", "CA", "CERT", "KEY")
        given = {name: value for name in names if (value := os.environ.get(prefix + name))}
        if "USERNAME" in given:
            client.username_pw_set(given["USERNAME"], given.get("PASSWORD"))
        if self.address.tls:
            client.tls_set_context(_tls_context(given, prefix))
        return client

    def _connected(self, client: paho.Client, data: Any, flags: Any, reason: Any, _: Any) -> None:
        first = not self._ready.is_set()
        if reason.is_failure:
            variables = f"{self._variables}_USERNAME and {self._variables}_PASSWORD"
            self._fail(f"the broker refuses us ({reason}); check {variables}")
            return
        if not first:
            self.reconnections += 1
            lost = (
                "" if flags.session_present or not self._filter else ", which kept nothing for us"
            )
            notice(f"connected again to {self.address.broker}{lost}")
        self.connected, self._failure = True, ""
        # Subscribing again would bring the retained states ahead of the events that were kept.
        if self._filter and (first or not flags.session_present):
            client.subscribe(self._filter, qos=1)
        else:
            self._ready.set()
        self.on_connect()

    def _subscribed(self, client: Any, data: Any, number: int, reasons: Any, _: Any) -> None:
        if reasons[0].is_failure:
            self._fail(f"the broker does not let us subscribe to {self._filter}")
        self._ready.set()

    def _disconnected(self, client: Any, data: Any, flags: Any, reason: Any, _: Any) -> None:
        if self.connected and not self._closing:
            notice(f"lost the broker at {self.address.broker}; trying again until it is back")
        self.connected = False

    def _fail(self, cause: str) -> None:
        if self._ready.is_set() and cause != self._failure:
            notice(f"{self.address.broker}: {cause}")
        self._failure = cause
        self._ready.set()


def new_client_id() -> str:
    return f"onehop{secrets.token_hex(7)}"  # some brokers allow only 23 letters and digits


def _tls_context(given: Mapping[str, str], prefix: str) -> ssl.SSLContext:
    name = "CA"
    try:
        context = ssl.create_default_context(cafile=given.get(name))
        if (name := "CERT") in given:
            context.load_cert_chain(given[name], given.get("KEY"), password="")
    except OSError as error:
        raise InputError(f"{prefix}{name}: cannot use {given.get(name)} ({error})") from None
    return context
