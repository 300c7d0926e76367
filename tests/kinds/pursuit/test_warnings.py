"""A fleet that does badly says why, and the setting that it suggests helps."""

import re
import tomllib

import pytest
from support import quick

SHORT = {"duration": 60.0}
WANDERING = {"targets.waypoints": None, "targets.speed": 0.5, "targets.count": 2}


def test_a_fleet_that_does_well_has_no_warning():
    assert quick("pursuit", SHORT).summary["warnings"] == []


@pytest.mark.parametrize(
    ("flaw", "words", "key", "score"),
    [
        ({"sensors.max_speed": 0.5}, "too slow", "sensors.max_speed", "detection_rate"),
        (
            {
                "targets.count": 12,
                "sensors.count": 9,
                "sensors.range": 12.0,
                "tracker.idle": "patrol",
                "tracker.method": "lattice",
                "targets.speed": 8.0,
            },
            "too few",
            "sensors.count",
            "detection_rate",
        ),
        (
            {**WANDERING, "sensors.count": 4, "sensors.range": 4.0},
            "not yet been found",
            "tracker.idle",
            "detection_rate",
        ),
        ({"targets.speed": 30.0, "duration": 20.0}, "in a step", "step", "detection_rate"),
        ({"radio.range": 15.0}, "in view but had no track", "radio.range", "recall"),
        (
            {"tracker.method": "lattice", "tracker.process_noise": 0.01, "duration": 105.0},
            "often broke",
            "tracker.method",
            "idf1",
        ),
    ],
)
def test_the_suggested_setting_helps(flaw, words, key, score):
    before = quick("pursuit", SHORT | flaw)
    (warning,) = (text for text in before.summary["warnings"] if words in text)
    value = re.search(rf"try {key}=([\w.]*\w)", warning)[1]
    value = value if value.isalpha() else tomllib.loads(f"value = {value}")["value"]
    after = quick("pursuit", SHORT | flaw | {key: value})
    assert after.accuracy[score] > before.accuracy[score] + 0.1
