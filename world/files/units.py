"""Units, as the size of each in metres, seconds or radians."""

import math


def _spelled(sizes: dict[str, float]) -> dict[str, float]:
    return {word: size for words, size in sizes.items() for word in words.split()}


# Words are in the form that NFKC and casefold give them.
UNITS = {
    "time": _spelled(
        {
            "s sec secs second seconds": 1.0,
            "ms msec millis milliseconds": 1e-3,
            "us \u03bcs usec micros microseconds": 1e-6,
            "ns nsec nanos nanoseconds": 1e-9,
            "min mins minutes": 60.0,
            "h hr hours": 3600.0,
        }
    ),
    "length": _spelled(
        {
            "m metre metres meter meters": 1.0,
            "cm centimetres centimeters": 0.01,
            "mm millimetres millimeters": 0.001,
            "km kilometres kilometers": 1000.0,
            "in inch inches": 0.0254,
            "ft foot feet": 0.3048,
            "yd yards": 0.9144,
            "mi miles": 1609.344,
        }
    ),
    "angle": _spelled(
        {"rad radian radians": 1.0, "mrad": 1e-3, "deg degree degrees °": math.pi / 180}
    ),
}
# Columns of plain numbers that may yet be written with a unit.
OWN_UNITS = {"rssi": {"dbm": 1.0, "db": 1.0}, "confidence": {"%": 0.01, "0-1": 1.0}}
UNIT_WORDS = {"utc", "px", "pixels", "frames"}.union(*UNITS.values())
