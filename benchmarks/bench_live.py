"""Live tracking: its speed, its delay, its memory, and what it loses by starting from nothing.

`ONEHOP_LIVE_PARTS=speed,delay,month,logs` chooses parts, and `ONEHOP_LIVE_CASES` among the logs.
Only `delay` is measured in wall time, so it needs an idle machine.
"""

import gc
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

import onehop
from benchmarks.harness import Bench, replay, show, simulate
from onehop.results.scores import score_positions

STEP = 0.25
FIELD = {
    "kind": "field",
    "step": STEP,
    "area": {"x": [0.0, 60.0], "y": [0.0, 60.0]},
    "sensors": {"count": 100, "layout": "grid", "range": 8.0, "range_sd": 0.1, "bearing_sd": 0.03},
    "targets": {"count": 20, "speed_sd": 0.8},
}
KNOWN, MOTION = {"tracker.association": "known"}, {"sensors.senses": "motion"}
ONLINE = {"tracker.method": "online"}
LOGS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "field-zara": ("cases", "field", {}),
    "binary-hall": ("cases", "binary", ONLINE),
    "corridor-two-way": ("cases", "corridor", ONLINE),
    "uwb-outdoor-b3": ("recorded", "field", {**KNOWN, "score.cutoff": 5.0}),
    "ble-zigzag": ("recorded", "field", {**KNOWN, "score.cutoff": 10.0}),
    "pets-s2l1": ("recorded", "field", {}),
    "ais-first": ("recorded", "field", {**KNOWN, "score.cutoff": 200.0}),
    "sphere-a": ("recorded", "binary", {**MOTION, **ONLINE}),
}


def main(bench: Bench) -> None:
    parts = os.environ.get("ONEHOP_LIVE_PARTS", "speed,delay,month,logs").split(",")
    for part in (speed, delay, month, logs):
        if part.__name__ in parts:
            part(bench)


def _command(result: onehop.Result, *more: str) -> subprocess.Popen:
    words = [sys.executable, "-m", "onehop", "live", "field", "--settings-from", str(result.folder)]
    pipe = subprocess.PIPE
    return subprocess.Popen([*words, *more], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)


def speed(bench: Bench) -> None:
    """The command's CPU time from its first row to its last, with pipes on both sides."""
    result = simulate(FIELD, {"duration": 30.0 if bench.quick else 100.0})
    readings, rows = result.readings, []
    began = time.process_time()
    onehop.track(
        "field", readings, result.sensors, settings_from=result, engine="inline", report=False
    )
    tracked = len(readings) / (time.process_time() - began)
    forms = {
        "CSV": readings.to_csv(index=False),
        "JSON": readings.to_json(orient="records", lines=True),
    }
    for form, text in forms.items():
        process = _command(result)
        assert process.stdin and process.stdout
        threading.Thread(target=_send, args=[process, text.encode()]).start()
        marks = []  # a row's time, and the CPU time used when it came
        for number, line in enumerate(process.stdout):
            if number % 200 == 0:
                cpu = psutil.Process(process.pid).cpu_times()
                marks.append((json.loads(line)["time"], cpu.user + cpu.system))
        process.wait()
        (first, at_first), (last, at_last) = marks[len(marks) // 8], marks[-3]
        rate = readings["time"].between(first, last, "right").sum() / (at_last - at_first)
        rows.append({"feed": form, "readings a CPU second": rate, "of track's": rate / tracked})
    show(f"Speed: 100 sensors, 20 targets, {len(readings):,} readings", rows)


def _send(process: subprocess.Popen, data: bytes) -> None:
    assert process.stdin
    process.stdin.write(data)
    process.stdin.close()


def delay(bench: Bench) -> None:
    """A feed in real time. A step ends a tenth of a step after its time, plus the lag."""
    lag, result = 0.1, simulate(FIELD, {"duration": 20.0 if bench.quick else 110.0})
    with tempfile.TemporaryDirectory() as out:
        process = _command(result, f"--lag={lag}", f"--out={out}")
        assert process.stdin and process.stdout
        output, seen = process.stdout, dict[float, float]()
        reader = threading.Thread(
            target=lambda: seen.update((json.loads(row)["time"], time.time()) for row in output)
        )
        reader.start()
        start = round(time.time()) + 5.0
        for when, rows in result.readings.groupby("time"):
            text = rows.assign(time=start + when).to_json(orient="records", lines=True)
            time.sleep(max(0.0, start + when - time.time()))
            process.stdin.write(text.encode())
            process.stdin.flush()
        time.sleep(1.0)
        process.terminate()
        reader.join()
        process.wait()
    waits = [at - (when + 0.1 * STEP + lag) for when, at in seen.items() if when >= start + 10]
    shares = {"median": 0.5, "90%": 0.9, "99%": 0.99, "most": 1.0}
    row = {name: 1000 * float(np.quantile(waits, share)) for name, share in shares.items()}
    show("Delay in ms from a step's end to its last row", [{"steps": len(waits), **row}])


def month(bench: Bench) -> None:
    """A simulated home's day, over and over, with the simulation's settings and with `out`."""
    settings = {"duration": 86_400.0, "step": 60.0, "sensors.layout": "house", "sensors.hold": 30.0}
    result, rows = simulate("binary-home", {**settings, "targets.count": 1}), []
    day = result.readings.to_csv(index=False, header=False).splitlines()
    with tempfile.TemporaryDirectory() as out:
        live = onehop.live("binary", settings_from=result, out=out)
        live.push("time,sensor,state")
        for number in range(1, 4 if bench.quick else 31):
            cells = (line.partition(",") for line in day)
            live.push("\n".join(f"{float(t) + 86_400 * number:.6f},{rest}" for t, _, rest in cells))
            if number in (1, 10, 15, 20, 25, 30):
                gc.collect()
                memory = psutil.Process().memory_info().rss / 1e6
                counts = {"readings": live.readings, "rows": live.rows}
                rows.append(
                    {"day": number, **counts, "MB": memory, "objects": len(gc.get_objects())}
                )
        live.close(check=False)
    show("A month of a home", rows)


def logs(bench: Bench) -> None:
    rows = []
    for name in os.environ.get("ONEHOP_LIVE_CASES", ",".join(LOGS)).split(","):
        group, kind, settings = LOGS[name]
        if not (case := bench.case(name, group)):
            continue
        tracked = replay(kind, case, settings)
        fresh = _piped(kind, case, settings)
        again = _piped(kind, case, settings, settings_from=tracked)
        columns = ["time", "track", "x", "y"]
        # `track` goes on for as long as the truth does.
        same = again[columns].equals(
            tracked.tracks[columns][: len(again)].astype(again[columns].dtypes)
        )
        row: dict[str, Any] = {"log": name}
        for label, tracks in (("track", tracked.tracks), ("live", fresh)):
            row |= {f"{score}, {label}": v for score, v in _scores(kind, tracks, tracked).items()}
        rows.append({**row, "same, given the settings": same})
        print(rows[-1], flush=True)
    show("Logs piped in from nothing, beside `track`", rows)


def _piped(kind: str, case: dict[str, Path], settings: dict, **options: Any) -> pd.DataFrame:
    live = onehop.live(kind, case["sensors"], set=settings, **options)
    rows = pd.DataFrame(live.push(case["readings"].read_bytes()) + live.close(check=False))
    return rows.sort_values("time", kind="stable", ignore_index=True)


def _scores(kind: str, tracks: pd.DataFrame, tracked: onehop.Result) -> dict[str, float]:
    """Against the truth of `tracked`, and so at the multiples of its step."""
    truth = tracked.truth
    if kind == "corridor":  # its nodes learn by themselves, so nothing should differ
        same = list(tracks["track"]) == list(tracked.tracks["track"])
        return {"identity": tracked.accuracy["identity"] if same else np.nan}
    # Before the step is learned, rows fall at other times. Each instant takes the nearest.
    instants = pd.DataFrame({"at": np.unique(np.append(truth["time"], tracked.tracks["time"]))})
    own = pd.DataFrame({"time": np.unique(tracks["time"])})
    reach = 0.51 * max(instants["at"].diff().median(), 0.0)
    reach = max(reach, 0.51 * own["time"].diff()[:20].median())
    nearest = pd.merge_asof(
        instants, own, left_on="at", right_on="time", direction="nearest", tolerance=reach
    )
    on_grid = np.isin(tracks["time"], instants["at"]).mean() > 0.99
    if not on_grid:
        tracks = (
            nearest.merge(tracks, on="time").drop(columns="time").rename(columns={"at": "time"})
        )
    with tempfile.TemporaryDirectory() as folder:
        tracks[["time", "track", "x", "y"]].sort_values("time", kind="stable").to_csv(
            Path(folder, "tracks.csv"), index=False
        )
        truth.to_csv(Path(folder, "truth.csv"), index=False)
        accuracy = score_positions(Path(folder), tracked.accuracy["cutoff"]).accuracy
    return {"GOSPA": accuracy["gospa"], "IDF1": accuracy["idf1"]}
