"""The names under which people keep each column."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from onehop.world.files.units import UNIT_WORDS

FRAMES = "frame frames frameid frameno framenr framenumber frameindex"
_SENSOR = "sensor detector device entity node mote loop robot anchor receiver gateway camera mat"
_PLACES = "name channel room zone location rosframe"
VAGUE = frozenset(["id", *_PLACES.split()])
"""Names for the sensor's column that may as well stand for something else."""
_TARGET = "target track object vehicle veh person pedestrian ped tag agent robot runner bib"


def _numbered(nouns: str) -> str:
    endings = ("", "id", "name", "no", "nr", "number")
    return " ".join(noun + ending for noun in nouns.split() for ending in endings)


def _position(axis: str) -> str:
    before = (word + axis for word in ("pos", "position", "local", "coord", "location"))
    after = (axis + word for word in ("pos", "position", "coord", "coordinate"))
    return " ".join([*before, *after])


def _end(axis: str, number: str) -> tuple[str, str]:
    """Of a segment: `start_x` or `xa` for x1, and then `lon1`."""
    words = ("start", "from", "begin", "a") if number == "1" else ("end", "to", "stop", "b")
    degrees = ("lon", "lng", "longitude") if axis == "x" else ("lat", "latitude")
    plain = " ".join(f"{word}{axis} {axis}{word}" for word in words)
    return plain, " ".join(name + word for name in degrees for word in (number, *words[:2]))


def _deviation(quantities: str) -> str:
    words = ("sd", "std", "stddev", "sigma", "noise")
    return " ".join(f"{q}{word} {word}{q}" for q in quantities.split() for word in words)


# After a column's own name: groups of other names, the most telling first.
_GROUPS = {
    "time": (
        "timestamp datetime lastchanged eventtime ts t epoch epochtime unixtime unixtimestamp zeit "
        "zeitstempel stamp timesteptime",
        "lastupdated createdat recordedat elapsed elapsedtime seconds timeofday uhrzeit",
        FRAMES,
    ),
    "start": ("starttime begin begintime from ontime timeon startedat since", "entered entry"),
    "end": ("endtime stop stoptime until offtime timeoff endedat finish", "to exited exit"),
    "duration": ("dur dwell dwelltime",),
    **{f"q{axis}": (f"quat{axis} orientation{axis}",) for axis in "xyzw"},
    "date": ("datum day",),
    "sensor": (_numbered("sensor"), _numbered(_SENSOR) + " eventparam", "id", _PLACES),
    "target": (_numbered("target"), _numbered(_TARGET), "id"),
    "state": ("onoff sensorstate eventcode", "status value event occupied occupancy motion on"),
    "x": (_position("x") + " easting vehiclex", "position pos chainage"),
    "y": (_position("y") + " northing vehicley",),
    "z": (_position("z") + " height mountingheight", "altitude alt elevation"),
    "heading": ("yaw facing orientation boresight", "theta azimuth angle direction course"),
    "fov": ("fieldofview hfov horizontalfov beamwidth openingangle viewangle",),
    "rssi": ("rssidbm rssidb rss rssdbm signalstrength rxpower receivedpower", "signal dbm"),
    "confidence": ("conf detectionconfidence detectionscore", "score probability prob"),
    "neighbours": ("neighbors neighbour neighbor adjacent adjacentto connectedto",),
    "direction": ("dir traveldirection directionoftravel",),
    **{axis + number: _end(axis, number) for axis in "xy" for number in "12"},
    "layer": ("layername", "type kind category class"),
    "material": ("walltype construction",),
    "loss": ("lossdb attenuation attenuationdb wallloss",),
    "latitude": ("lat gpslat gpslatitude",),
    "longitude": ("lon lng long gpslon gpslongitude",),
    "range": (
        "radius sensingrange maxrange outerrange outerradius",
        "distance dist r distancefromtag",
    ),
    "sender": ("from src source tx transmitter",),
    "receiver": ("to dst dest destination rx",),
    "delivery": ("prr pdr deliveryratio deliveryrate", "probability prob"),
    "bytes": ("size length payload payloadbytes",),
    "inner_range": ("innerradius",),
    "bearing": ("azimuth", "angle theta"),
    "range_sd": (_deviation("range"),),
    "bearing_sd": (_deviation("bearing"),),
    "position_sd": (_deviation("position pos"),),
}


class Heading(NamedTuple):
    """A cell of the header: `Pos X (cm)` has the key `posx` and the unit `cm`."""

    text: str
    key: str
    unit: str | None


def headings_of(names: Sequence[str]) -> list[Heading]:
    lower = [name.lower() for name in names]
    if "%time" in lower and any(name.startswith("field") for name in lower):
        return [_of_rostopic(name) for name in names]
    return [heading(name) for name in names]


def _of_rostopic(text: str) -> Heading:
    """A message's fields are named by their paths, and its times are in nanoseconds."""
    path = re.sub(r"^field\.(transforms0\.)?(header\.)?", "", text.lower())
    if path in ("%time", "stamp"):
        return Heading(text, "time" if path == "%time" else "rosstamp", "ns")
    path = re.sub(r"^(pose\.|transform\.)*(position\.|point\.|translation\.)?", "", path)
    path = re.sub(r"^(orientation|rotation)\.", "q", path).replace("frame_id", "rosframe")
    return heading(path)._replace(text=text)


@functools.lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    spaced = re.sub(
        r"(?<=[a-z])(?=[A-Z][a-z])(?!Bm)", " ", unicodedata.normalize("NFKC", text[:200])
    )
    plain = spaced.casefold().strip()
    if bracket := re.fullmatch(r"(.*\w.*?)[(\[]\s*(?:in )?(.+?)\s*[)\]]", plain):
        return Heading(text, bare(bracket[1]), bracket[2])
    ending = re.fullmatch(r"(.*?[^\W_])(?:[ _]in)?[ _/.,-]+([^ _/.,-]+)", plain)
    if ending and ending[2] in UNIT_WORDS:
        return Heading(text, bare(ending[1]), ending[2])
    return Heading(text, bare(plain), None)


def bare(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


@functools.cache
def keys_for(name: str) -> list[frozenset[str]]:
    return [frozenset(group.split()) for group in (bare(name), *_GROUPS.get(name, ()))]
