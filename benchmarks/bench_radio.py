"""The shared channel: against ns-3, under each kind, under overload, asleep, and its speed."""

import json
import time

import numpy as np
import pandas as pd

import onehop
from benchmarks.harness import Bench, show, simulate

IDEAL, CSMA = {"radio.mac": "ideal"}, {"radio.mac": "csma"}
SLEEP = {**CSMA, "radio.sleep": True}
CENTRAL = {"tracker.central": True}
CASES = [
    ("field", {}, "gospa"),
    ("field", CENTRAL, "gospa"),
    ("field", {"targets.count": 20, "sensors.capacity": 1}, "gospa"),
    ("corridor-small", {}, "identity"),
    ("corridor-small", CENTRAL, "identity"),
    ("binary-plane", {}, "gospa"),
    ("binary-plane", CENTRAL, "gospa"),
    ("pursuit", {}, "travel_m"),
    ("pursuit-small", {}, "travel_m"),
]
RADIOS = {
    "ideal": IDEAL,
    "csma": CSMA,
    "grey": {**CSMA, "radio.links.model": "shadowing"},
    "sleep": SLEEP,
}


def means(bench, example, settings, seeds=5):
    runs = [simulate(example, settings, seed) for seed in bench.seeds(seeds)]
    return pd.DataFrame([run.accuracy | run.radio for run in runs]).mean(numeric_only=True)


def against_ns3(bench):
    if bench.data is None:
        print("ns-3: skipped, as it needs --data")
        return
    rows = []
    for case in sorted((bench.data / "radio").iterdir()):
        expected = json.loads((case / "expected.json").read_text())
        given, theirs = expected["parameters"], {k: v["mean"] for k, v in expected["ns3"].items()}
        settings = {"radio.range": given["range_m"], "radio.acks": given["acknowledge_unicast"]}
        files = (case / "traffic.csv", case / "nodes.csv")
        runs = [onehop.replay(*files, set=settings, seed=seed).radio for seed in bench.seeds(10)]
        ours = pd.DataFrame(runs).mean(numeric_only=True).rename({"frames": "frames_sent"})
        share = 100 * theirs["delivered_share"]
        rows.append(
            {
                "case": case.name,
                "ns-3 delivers": f"{share:.1f}%",
                "points": f"{100 * ours['delivered'] / ours['offered'] - share:+.1f}",
                **{
                    name: f"{ours[name] / theirs[name] - 1:+.1%}"
                    for name in ("latency_mean_s", "latency_p95_s", "frames_sent", "transmit_s")
                },
            }
        )
    show("Ours less ns-3's", rows)


def kinds(bench):
    rows = []
    for example, settings, score in CASES:
        found = {name: means(bench, example, settings | radio) for name, radio in RADIOS.items()}
        rows.append(
            {
                "scenario": f"{example} {settings or ''}",
                "score": score,
                **{name: float(figures[score]) for name, figures in found.items()},
                "messages, csma / ideal": found["csma"]["messages"] / found["ideal"]["messages"],
                "days asleep": found["sleep"]["lifetime_median_days"],
            }
        )
    show("Each kind on each radio", rows)


def pursuit_against_latency(bench):
    radios = [{**IDEAL, "radio.delay": delay} for delay in (0.001, 0.005, 0.02, 0.05)] + [CSMA]
    scores = ["travel_m", "detection_rate"]
    rows = [{"radio": r, **means(bench, "pursuit-small", r, 16)[scores]} for r in radios]
    show("pursuit-small against latency", rows)


def overload(bench):
    rows = []
    for step in (1.0, 0.5, 0.25, 0.125):
        settings = {**CSMA, **CENTRAL, "targets.count": 20, "step": step, "duration": 10.0}
        found = means(bench, "field", settings, 3)
        rows.append({"step": step, **found[["busiest_airtime_share", "messages", "gospa"]]})
    show("The central field with 20 targets, for 10 s", rows)


def life_against_accuracy(bench):
    chosen = ((0.02, 0.02), (0.04, 0.03), (0.04, 0.02), (0.04, 0.01), (0.08, 0.02), (0.15, 0.02))
    designs = [CSMA] + [{**SLEEP, "radio.wake_interval": w, "radio.spread": s} for w, s in chosen]
    names = ["lifetime_first_days", "lifetime_median_days", "gospa"]
    rows = [{"radio": design, **means(bench, "field", design)[names]} for design in designs]
    show("field: life against accuracy", rows)
    with bench.figure("life-against-accuracy") as axes:
        axes.plot(*zip(*sorted((row[names[1]], row["gospa"]) for row in rows), strict=True), "o-")
        axes.set(xlabel="life of the median sensor (days)", ylabel="GOSPA (m)", ylim=(0, None))


def home_asleep(bench):
    names = ["in_room", "lifetime_first_days", "lifetime_median_days"]
    rows = [{"radio": r, **means(bench, "binary-home", r, 1)[names]} for r in (CSMA, SLEEP)]
    show("binary-home", rows)


def speed(bench):
    from onehop.network.air import air

    compiled, spent = air.run, [0.0]

    def timed(*arguments):
        began = time.process_time()
        result = compiled(*arguments)
        spent[0] += time.process_time() - began
        return result

    rows, settings = [], {"duration": 2.0 if bench.quick else 5.0}
    simulate("field-small", CSMA)
    air.run = timed
    try:
        for radio in (IDEAL, CSMA):
            began = time.process_time()
            run = simulate("field-10k", settings | radio)
            rows.append(
                {
                    "radio": radio["radio.mac"],
                    "CPU s": time.process_time() - began,
                    "of which the air": spent[0],
                    "frames a second": run.radio["frames"] / spent[0] if spent[0] else np.nan,
                    "barriers": run.summary["run"]["barriers"],
                }
            )
    finally:
        air.run = compiled
    show("field-10k, inline", rows)


def main(bench: Bench) -> None:
    for part in (
        against_ns3,
        kinds,
        pursuit_against_latency,
        overload,
        life_against_accuracy,
        speed,
        home_asleep,
    ):
        part(bench)
