"""Which sensor an MQTT topic is about, and what it says of it.

| publisher | topic | payload |
|---|---|---|
| anyone | `.../SENSOR` | a JSON object |
| Zigbee2MQTT | `zigbee2mqtt/SENSOR` | a JSON object; the name may hold slashes |
| Zigbee2MQTT | `zigbee2mqtt/SENSOR/availability` | `online` or `{"state": "online"}` |
| Zigbee2MQTT, by attribute | `zigbee2mqtt/SENSOR/occupancy` | `true` |
| Home Assistant's state stream | `BASE/binary_sensor/NAME/state` | `on` |
"""

from collections.abc import Mapping
from typing import NamedTuple

# Home Assistant's `light/hall` and `sensor/hall` are not the motion sensor called `hall`.
_OTHER_DOMAINS = frozenset(
    [
        "automation",
        "button",
        "camera",
        "climate",
        "cover",
        "device_tracker",
        "event",
        "fan",
        "input_boolean",
        "light",
        "lock",
        "media_player",
        "number",
        "person",
        "scene",
        "script",
        "select",
        "sensor",
        "siren",
        "switch",
        "update",
        "zone",
    ]
)


class Subject(NamedTuple):
    node: int | None
    aspect: str
    """The level after the sensor's name, such as `state`; empty if there is none."""


def subject_of(topic: str, addresses: Mapping[str, int]) -> Subject:
    levels = topic.split("/")[-16:]
    if (node := _named_last(levels, addresses)) is not None:
        return Subject(node, "")
    *levels, aspect = levels
    node = addresses.get(".".join(levels[-2:]))
    if node is None and not (len(levels) > 2 and levels[-2] in _OTHER_DOMAINS):
        node = _named_last(levels, addresses)
    return Subject(node, aspect)


def is_housekeeping(topic: str) -> bool:
    """A bridge's own news, or a device's description for Home Assistant."""
    return "/bridge/" in topic or topic.endswith("/config") or topic.startswith("$SYS/")


def _named_last(levels: list[str], addresses: Mapping[str, int]) -> int | None:
    names = ("/".join(levels[first:]) for first in range(len(levels)))
    return next((addresses[name] for name in names if name in addresses), None)
