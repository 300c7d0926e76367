"""The field kind's allocation, and the comparisons of Fu, Ling and Tian's section V."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

import onehop
from benchmarks.field_optimum import Judged, judge
from benchmarks.harness import Bench, mean_of, show, simulate
from onehop.results.scores import match, points
from onehop.results.stored import instants

# The paper's sensors know each echo's target, and sense only its strength before they measure.
PAPERS_SENSING = {"tracker.association": "known", "sensors.glimpse": "strength"}
PUBLISHED = {"tracker.method": "subgradient", **PAPERS_SENSING}
CROWDED = {"targets.count": 20, "sensors.capacity": 1}
ALLOCATING = ("Choice", "Offer", "Shares", "Turn", "Verdict")
MOTION = {"tracker.speed_sd": 1.5, "tracker.acceleration_variance": 0.05}  # too brief to learn
IN_TURN = {"tracker.subgradient.round_robin": True}
PRICES = (0.0005, 0.0014, 0.003)


def main(bench: Bench) -> None:
    against_the_optimum(bench)
    against_the_integer_optimum(bench)
    on_the_shared_channel(bench)
    energy_price(bench)
    with bench.figure("field-paper", columns=2, rows=2) as axes:
        fusion(bench, axes[0][0], axes[0][1])
        convergence(bench, axes[1][0])
        messages(bench, axes[1][1])


def against_the_optimum(bench: Bench) -> None:
    # A step of the subgradient is thousands of broadcasts, so it gets fewer steps.
    brief = {"duration": 2.0 if bench.quick else 7.0}
    elected = {"tracker.subgradient.elected": True}
    cases = [
        ("5, 2", "subgradient", {**PUBLISHED, **brief}, 4, 1),
        ("5, 2", "subgradient, elected", {**PUBLISHED, **brief, **elected}, 4, 1),
        ("20, 1", "subgradient", {**PUBLISHED, **CROWDED, **brief}, 2, 1),
        ("20, 1", "subgradient, round robin", {**PUBLISHED, **CROWDED, **brief, **IN_TURN}, 2, 1),
        ("20, 1", "subgradient, elected", {**PUBLISHED, **CROWDED, **brief, **elected}, 4, 1),
        ("20, 1", "best-response", {**PAPERS_SENSING, **CROWDED, **brief}, 4, 1),
        (
            "20, 1",
            "all-on",
            {**PAPERS_SENSING, **CROWDED, **brief, "tracker.method": "all-on"},
            4,
            1,
        ),
    ]
    rows = [
        {
            "targets, capacity": case,
            "method": method,
            **_verdicts([judge(settings, seed, every) for seed in bench.seeds(seeds)]),
        }
        for case, method, settings, seeds, every in cases
    ]
    show("Allocation among 100 sensors, against cvxpy's relaxed optimum", rows)


def against_the_integer_optimum(bench: Bench) -> None:
    """The comparison of the paper's figures 2 to 5. An elected node iterates, as that is quick."""
    elected = {**PUBLISHED, "tracker.subgradient.elected": True}
    methods = {
        "subgradient": elected,
        "subgradient, round robin": {**elected, **IN_TURN},
        "best-response": PAPERS_SENSING,
    }
    rows = []
    for case, crowd in (("5, 2", {}), ("20, 1", CROWDED)):
        for method, settings in methods.items():
            brief = {**settings, **crowd, "duration": 2.0 if bench.quick else 5.0}
            runs = [judge(brief, seed, 2, integer=True) for seed in bench.seeds(3)]
            ratios = [ratio for run in runs for ratio in run.ratios]
            rows.append(
                {
                    "targets, capacity": case,
                    "method": method,
                    "steps solved": len(ratios),
                    "objective / optimum": float(np.mean(ratios)),
                    "worst step": min(ratios),
                    "choices that agree": float(np.mean([a for run in runs for a in run.agreed])),
                }
            )
    show("Allocation against the integer optimum", rows)


def on_the_shared_channel(bench: Bench) -> None:
    crowded = {**PAPERS_SENSING, **CROWDED, "radio.mac": "csma"}
    cases = {
        "subgradient": PUBLISHED,
        "subgradient, round robin": {**PUBLISHED, **IN_TURN},
        "subgradient, elected": {**PUBLISHED, "tracker.subgradient.elected": True},
        "best-response": {},
        "all-on": {"tracker.method": "all-on"},
    }
    rows = []
    for name, settings in cases.items():
        results = [simulate("field", {**crowded, **settings}, seed) for seed in bench.seeds(5)]
        messages = float(np.mean([r.radio["messages"] / len(r.errors) for r in results]))
        rows.append(
            {"method": name, "GOSPA (m)": mean_of(results, "gospa"), "messages a step": messages}
        )
    show("20 targets and capacity 1, on the shared channel", rows)


def _verdicts(verdicts: Sequence[Judged]) -> dict[str, Any]:
    steps, results = sum(v.steps for v in verdicts), [v.result for v in verdicts]
    ratios = [ratio for verdict in verdicts for ratio in verdict.ratios]
    return {
        "steps": steps,
        "GOSPA (m)": mean_of(results, "gospa"),
        "objective / optimum": float(np.mean(ratios)),
        "worst step": min(ratios),
        "steps with a target uncovered": sum(v.uncovered_steps for v in verdicts),
        "steps over capacity": sum(v.overloaded_steps for v in verdicts),
        "allocation messages a step": sum(map(_allocating, results)) / steps,
        "all messages a step": sum(result.radio["messages"] for result in results) / steps,
        "bytes a step": sum(result.radio["bytes"] for result in results) / steps,
    }


def _allocating(result: onehop.Result) -> int:
    by_type = result.radio["by_type"]
    return sum(by_type[name]["messages"] for name in ALLOCATING if name in by_type)


def energy_price(bench: Bench) -> None:
    cases: dict[str, Mapping[str, Any]] = {"all-on": {"tracker.method": "all-on"}}
    cases |= {f"price {price}": {"tracker.energy_price": price} for price in PRICES}
    rows: list[dict[str, Any]] = []
    for name, settings in cases.items():
        results = [simulate("field", settings, seed) for seed in bench.seeds(20)]
        awake, asleep = (
            sum(result.summary["counters"].get(counter, 0) for result in results)
            for counter in ("sensors_measuring", "sensors_resting")
        )
        rmse = mean_of(results, "rmse")
        rows.append(
            {
                "method": name,
                "RMSE (m)": rmse,
                "over all-on": rmse / rows[0]["RMSE (m)"] if rows else 1.0,
                "share that measure": awake / (awake + asleep),
                "radio mJ": 1e3 * float(np.mean([result.radio["energy_j"] for result in results])),
            }
        )
    show("The energy price", rows)


def fusion(bench: Bench, distribution: Any, over_time: Any) -> None:
    """The paper's figures 2 and 3. An elected node iterates, which is far quicker to simulate."""
    common = {"duration": 3.0 if bench.quick else 15.0}
    published = {**PUBLISHED, "tracker.subgradient.elected": True}
    cases = {
        "subgradient": published,
        "subgradient, no fusion": {**published, "tracker.subgradient.fusion": False},
        "best-response": PAPERS_SENSING,
    }
    rows = []
    for name, settings in cases.items():
        runs = [simulate("field", {**common, **settings}, seed) for seed in bench.seeds(4)]
        times, errors = np.concatenate([_errors(result) for result in runs], axis=1)
        style = {
            "label": name,
            "linestyle": "--" if settings is PAPERS_SENSING else "-",
        }  # two curves coincide
        distribution.ecdf(errors, **style)
        steps = np.unique(times)
        over_time.plot(steps, [np.mean(errors[times == step] ** 2) for step in steps], **style)
        quantiles = {f"{q}% within (m)": float(np.percentile(errors, q)) for q in (50, 90, 99)}
        rows.append({"method": name, "RMSE (m)": float(np.sqrt(np.mean(errors**2))), **quantiles})
    distribution.set(xlabel="position error (m)", ylabel="share of estimates", xlim=(0, 0.8))
    over_time.set(xlabel="time (s)", ylabel="mean squared error (m²)", yscale="log")
    distribution.legend()
    show("Position error with and without fusion", rows)


def _errors(result: onehop.Result) -> np.ndarray:
    rows = []
    for time, (truth, tracks) in instants(result.folder, "truth", "tracks"):
        pairs = match(points(truth), points(tracks), result.accuracy["cutoff"])
        rows += [(time, error) for error in np.sqrt(pairs.squared[pairs.chosen])]
    return np.array(rows).T


def convergence(bench: Bench, axes: Any) -> None:
    """How good the rounded allocation is if the search is cut short."""
    limits = (2, 20) if bench.quick else (1, 3, 10, 30, 100, 300)
    brief = {**PUBLISHED, **CROWDED, "duration": 2.0}
    rows = []
    for limit in limits:
        verdict = judge({**brief, "tracker.subgradient.iterations": limit}, seed=1)
        rows.append({"iterations": limit, "objective / optimum": float(np.mean(verdict.ratios))})
    ours = judge({**CROWDED, **PAPERS_SENSING, "duration": 2.0}, seed=1).ratios
    axes.semilogx(limits, [row["objective / optimum"] for row in rows], "o-", label="subgradient")
    axes.axhline(float(np.mean(ours)), color="C2", label="best-response")
    axes.set(xlabel="iterations", ylabel="objective / relaxed optimum")
    axes.legend()
    show("Convergence with 20 targets and capacity 1", rows)


def messages(bench: Bench, axes: Any) -> None:
    """Counted in the third step: in the first two, tracks are so vague that choosing is easy."""
    counts = (100, 150) if bench.quick else (100, 200, 300, 400, 500)
    cases: dict[str, Mapping[str, Any]] = {
        "subgradient": PUBLISHED,
        "subgradient, elected": {**PUBLISHED, "tracker.subgradient.elected": True},
        "best-response": PAPERS_SENSING,
    }
    rows: list[dict[str, Any]] = [{"sensors": count} for count in counts]
    for name, settings in cases.items():
        for row in rows:
            sized = {**settings, **MOTION, "sensors.count": row["sensors"]}
            two, three = (simulate("field", {**sized, "duration": end}) for end in (1.0, 2.0))
            row[name] = three.radio["messages"] - two.radio["messages"]
        axes.semilogy(counts, [row[name] for row in rows], "o-", label=name)
    axes.set(xlabel="sensors", ylabel="messages a step")
    axes.legend()
    show("Messages in one step, with 5 targets", rows)
