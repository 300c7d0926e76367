"""Motion sensors: a recorded house and simulated homes, beside simple baselines; faults; speed."""

import shutil
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import onehop
from benchmarks.bench_binary import RADIOS
from benchmarks.harness import Bench, mean_of, replay, show, simulate
from benchmarks.motion_baselines import fixed_company, last_sensor
from onehop.kinds.binary.home.scores import room_scores
from onehop.results.scores import score_positions

MOTION = {"sensors.senses": "motion"}
METHODS: dict[str, dict[str, Any]] = {
    "offline": {"tracker.method": "offline"},
    "online": {"tracker.method": "online"},
    "online, central": {"tracker.method": "online", "tracker.central": True},
}
# The tracker is always told a range of 1 m.
FLATS: dict[str, dict[str, Any]] = {
    "two people": {},
    "one person": {"targets.count": 1},
    "two, sensors that see 1.5 m": {"sensors.range": 1.5, "sensors.miss": 0.6},
    "one, sensors that see 1.5 m": {"sensors.range": 1.5, "sensors.miss": 0.6, "targets.count": 1},
}
HOUSES: dict[str, dict[str, Any]] = {
    "one person": {"targets.count": 1},
    "two": {},
    "four": {"targets.count": 4},
    "one and a pet": {"targets.count": 1, "targets.pets": 1},
    "one, hold 60 s": {"targets.count": 1, "sensors.hold": 60},
    "one, hold 60 s, no off": {"targets.count": 1, "sensors.hold": 60, "sensors.sends_off": False},
}
FAULTS: dict[str, dict[str, Any]] = {
    "none": {},
    "20% loss": {"radio.loss": 0.2},
    "a third crash for 5 min": {
        "faults": [{"kind": "crash", "share": 0.33, "at": 600, "until": 900}]
    },
    "split for 5 min": {"faults": [{"kind": "partition", "x": 3.0, "at": 600, "until": 900}]},
}


def main(bench: Bench) -> None:
    recorded(bench)
    flat(bench)
    house(bench)
    faults(bench)
    radios(bench)
    long_log(bench)


def recorded(bench: Bench) -> None:
    if (case := bench.case("sphere-a", "recorded")) is None:
        return
    rows = []
    for method, settings in METHODS.items():
        result = replay("binary", case, MOTION | settings)
        rows.append(_rooms(method, result.accuracy) | _cost(result))
    truth = result.truth.merge(result.sensors[["sensor", "x", "y"]])
    tracks = _held(last_sensor(_triggers(result)), result.sensors, truth["time"].unique())
    scores = room_scores(_by_room(truth, "target"), _by_room(tracks, "track"))
    show("sphere-a: a PIR in each of nine rooms", [*rows, _rooms("last sensor", scores)])


def flat(bench: Bench) -> None:
    """Replays half-hours, with the truth that a person labelling the triggers would give."""
    seeds, rows, logs = bench.seeds(20), [], []
    for name, settings in FLATS.items():
        scores = []
        for seed in seeds[: len(seeds) // 2] if settings else seeds:
            world = simulate(
                "binary-home",
                {"targets.outings": 0, **METHODS["online, central"], **settings},
                seed,
            )
            logs += [] if settings else [world]
            scores += _replayed(world)
        means = pd.DataFrame(scores).groupby("method", sort=False)
        table = means.mean().assign(**{"most tracks": means["tracks"].max()}).round(2)
        rows += [{"home": name, "method": m, **row.dropna()} for m, row in table.iterrows()]
    show(f"Half an hour in the flat, cut-off 2 m; {len(seeds)} seeds, then half as many", rows)
    show("The simulated flat against the recorded one (CASAS)", _likeness(logs))


def _replayed(world: onehop.Result) -> list[dict[str, Any]]:
    sensors, triggers = world.sensors.assign(range=1.0, inner_range=1.0), _triggers(world)
    times = world.truth["time"].unique()
    truth = _held(_labelled(world), sensors, times).rename(columns={"track": "target"})
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        truth.to_csv(folder / "truth.csv", index=False)
        sensors.to_csv(folder / "sensors.csv", index=False)
        case = {"readings": world.folder / "readings.csv", "sensors": folder / "sensors.csv"}

        def score(method: str, tracks: pd.DataFrame, **more: float) -> None:
            tracks.to_csv(folder / "tracks.csv", index=False)
            found = score_positions(folder, 2.0).accuracy
            scores = {"GOSPA": found["gospa"], "IDF1": found["idf1"]}
            rows.append({"method": method, **scores, "tracks": tracks["track"].nunique(), **more})

        for method in ("offline", "online"):
            began = time.process_time()
            result = replay("binary", case, MOTION | METHODS[method] | {"duration": times[-1]})
            score(method, result.tracks, **{"CPU s": time.process_time() - began})
        score("last sensor", _held(last_sensor(triggers), sensors, times))
        late, prompt = fixed_company(triggers, sensors, truth["target"].nunique())
        score("fixed company, told its size", _held(late, sensors, times))
        score("the same, without hindsight", _held(prompt, sensors, times))
        score("fixed company, not told", _held(fixed_company(triggers, sensors)[0], sensors, times))
    return rows


def _likeness(worlds: list[onehop.Result]) -> list[dict[str, Any]]:
    lengths, waits, strides = [], [], []
    for world in worlds:
        log = world.readings
        lengths += log.groupby("sensor")["time"].diff()[log["state"] == 0].tolist()
        placed = _labelled(world).merge(world.sensors, on="sensor")
        steps = placed.groupby("track")[["time", "x", "y"]].diff().dropna()
        waits += steps["time"].tolist()
        strides += np.hypot(steps["x"], steps["y"]).tolist()

    def at(values: list[float], *percents: float) -> str:
        return ", ".join(f"{value:.3g}" for value in np.percentile(values, percents))

    figures = {
        "rows": ("630", f"{np.mean([len(world.readings) for world in worlds]):.0f}"),
        "s on: 10, 50, 90%": ("1.6, 3.5, 10", at(lengths, 10, 50, 90)),
        "s between triggers: 10, 50, 90, 99%": ("0.5, 2.9, 24, 230", at(waits, 10, 50, 90, 99)),
        "m between triggers: 90%": ("2.2", at(strides, 90)),
    }
    return [{"": name, "recorded": a, "simulated": b} for name, (a, b) in figures.items()]


def house(bench: Bench) -> None:
    seeds, rows = bench.seeds(2), []
    days = {"sensors.layout": "house", "duration": 7200 if bench.quick else 129_600, "step": 60}
    for name, settings in HOUSES.items():
        found: dict[str, list[float]] = {"offline": [], "online": [], "last sensor": []}
        for seed in seeds:
            for method in ("offline", "online"):
                result = simulate("binary-home", days | settings | METHODS[method], seed)
                found[method].append(_agreement(result, result.tracks))
            times = np.arange(0, days["duration"], days["step"])
            tracks = _held(last_sensor(_triggers(result)), result.sensors, times)
            found["last sensor"].append(_agreement(result, tracks.assign(room=tracks["sensor"])))
        rows.append({"home": name, **{k: round(float(np.mean(v)), 2) for k, v in found.items()}})
    show(f"A day and a half in the house, {len(seeds)} seeds: F1 of the people in each room", rows)


def _agreement(result: onehop.Result, tracks: pd.DataFrame) -> float:
    truth, sensors = result.truth, result.sensors
    gaps = truth[["x", "y"]].to_numpy()[:, None] - sensors[["x", "y"]].to_numpy()
    truth = truth.assign(room=sensors["sensor"].to_numpy()[(gaps**2).sum(axis=2).argmin(axis=1)])
    counts = pd.concat([rows.groupby(["time", "room"]).size() for rows in (truth, tracks)], axis=1)
    return 2 * counts.fillna(0).min(axis=1).sum() / (len(truth) + len(tracks))


def faults(bench: Bench) -> None:
    seeds, rows = bench.seeds(10), []
    for name, settings in FAULTS.items():
        for method in METHODS if not settings else ("online", "online, central"):
            results = [simulate("binary-home", settings | METHODS[method], seed) for seed in seeds]
            table = pd.DataFrame(
                {"GOSPA": r.accuracy["gospa"], "IDF1": r.accuracy["idf1"], **_cost(r)}
                for r in results
            )
            rows.append({"fault": name, "method": method, **table.mean().round(2).to_dict()})
    show(f"The example binary-home against true positions, {len(seeds)} seeds", rows)


def radios(bench: Bench) -> None:
    seeds, rows = bench.seeds(4), []
    sleeping = {"csma, asleep": {**RADIOS["csma"], "radio.sleep": True}}
    for method, chosen in METHODS.items():
        for radio, settings in (RADIOS | sleeping).items():
            results = [simulate("binary-home", settings | chosen, seed) for seed in seeds]
            row = {"method": method, "radio": radio, "GOSPA": round(mean_of(results, "gospa"), 2)}
            costs = pd.DataFrame(
                {
                    "messages": r.radio["messages"],
                    "first battery, days": r.nodes.get("lifetime_days", pd.Series()).min(),
                }
                for r in results
            )
            rows.append({**row, **costs.mean().round().dropna()})
    show(f"The example binary-home on each radio, {len(seeds)} seeds", rows)


def long_log(bench: Bench) -> None:
    """Longer logs are one simulated week, over and over."""
    week = 3600 if bench.quick else 7 * 86_400
    settings = {"duration": week, "step": 300, "targets.count": 1, **METHODS["online, central"]}
    world, rows = simulate("binary-home", settings), []
    with tempfile.TemporaryDirectory() as scratch:
        case = {name: Path(scratch, f"{name}.csv") for name in ("readings", "sensors")}
        shutil.copy(world.folder / "sensors.csv", case["sensors"])
        for weeks in (1, 4 if bench.quick else 52):
            log = world.readings
            pd.concat(
                log.assign(time=(log["time"] + n * week).round(3)) for n in range(weeks)
            ).to_csv(case["readings"], index=False)
            began = time.process_time()
            replay("binary", case, MOTION)
            rows.append(
                {"weeks": weeks, "rows": weeks * len(log), "CPU s": time.process_time() - began}
            )
    show("`offline` on a long log of one person in the flat", rows)


def _triggers(result: onehop.Result) -> pd.DataFrame:
    return result.readings[result.readings["state"] == 1]


def _labelled(world: onehop.Result) -> pd.DataFrame:
    """Each trigger with the person nearest to it, unless nobody was near."""
    triggers = _triggers(world).merge(world.sensors, on="sensor")
    gaps = pd.DataFrame(
        {
            name: np.hypot(
                *(np.interp(triggers["time"], path["time"], path[a]) - triggers[a] for a in "xy")
            )
            for name, path in world.truth.groupby("target")
        }
    )
    return triggers[["time", "sensor"]].assign(track=gaps.idxmin(axis=1))[gaps.min(axis=1) < 2.5]


def _held(changes: pd.DataFrame, sensors: pd.DataFrame, times: np.ndarray) -> pd.DataFrame:
    """A row for each track at each of `times` from its first on."""
    instants = pd.DataFrame({"time": times.astype(float)})
    rows = pd.concat(
        pd.merge_asof(instants, own, on="time").dropna() for _, own in changes.groupby("track")
    )
    return rows.merge(sensors[["sensor", "x", "y"]]).sort_values("time", kind="stable")


def _by_room(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    return rows.assign(instant=rows["time"].round(), name=rows[name], room=rows["sensor"])


def _rooms(method: str, scores: Mapping[str, Any]) -> dict[str, Any]:
    keys = "in_room", "room_occupied", "tracks_at_once"
    return {"method": method, **{key: round(scores[key], 3) for key in keys}}


def _cost(result: onehop.Result) -> dict[str, Any]:
    return {"messages": result.radio["messages"], "kB": result.radio["bytes"] / 1000}
