"""Small made-up logs of motion sensors."""

import pandas as pd

import onehop

ROOMS = ["porch", "lobby", "galley", "snug", "desk", "nook"]
ROW = pd.DataFrame({"sensor": ROOMS, "x": [2.5 * n for n in range(6)], "range": 1.5})
METHODS = {
    "offline": {"tracker.method": "offline"},
    "online": {"tracker.method": "online"},
    "central": {"tracker.method": "online", "tracker.central": True},
}


def walk(start, rooms, pace=2.5):
    return [(start + pace * n, room) for n, room in enumerate(rooms)]


def log_of(movements, hold=3.0, sends_off=True):
    """A sensor stays on until `hold` s after the last movement that it saw."""
    rows, until = [], {}
    for time, room in sorted(movements):
        if time > until.get(room, -1):
            rows += [(until[room], room, 0)] if room in until else []
            rows.append((time, room, 1))
        until[room] = time + hold
    rows += [(time, room, 0) for room, time in until.items()]
    log = pd.DataFrame(sorted(rows), columns=["time", "sensor", "state"])
    return log if sends_off else log[log["state"] == 1]


def follow(folder, log, settings=None, sensors=ROW, truth=None, senses="motion", report=False):
    files = {}
    for name, table in {"readings": log, "sensors": sensors, "truth": truth}.items():
        if table is not None:
            table.to_csv(files.setdefault(name, folder / f"{name}.csv"), index=False)
    settings = {"sensors.senses": senses, **(settings or {})}
    return onehop.track("binary", **files, set=settings, engine="inline", report=report)


def rooms_at(result, time):
    return sorted(result.tracks.loc[result.tracks["time"] == time, "room"])


def warned(result, words):
    return any(words in warning for warning in result.summary["warnings"])


SITS = [*walk(0, ROOMS), (95, "nook"), (260, "nook"), (275, "nook"), *walk(700, ROOMS[::-1])]
