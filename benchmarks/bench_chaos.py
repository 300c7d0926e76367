"""Random fault schedules for each kind."""

import onehop
from benchmarks.harness import Bench, show
from onehop.coordinator.engine.ray.session import ray_session
from onehop.kinds import KINDS

# These two examples run their papers' methods, which make no claim to recover.
OURS = {"corridor": {"tracker.method": "online"}, "binary": {"tracker.method": "online"}}


def main(bench: Bench) -> None:
    rows = []
    with ray_session():
        for kind in KINDS:
            for scenario, seeds in ((f"{kind}-small", 1000), (kind, 25)):
                out = bench.out / f"chaos-{scenario}"
                count, settings = len(bench.seeds(seeds)), OURS.get(scenario)
                outcome = onehop.chaos(scenario, count, set=settings, out=out, overwrite=True)
                failed = ", ".join(str(failure.seed) for failure in outcome.failures)
                rows.append(
                    {"scenario": scenario, "seeds": len(outcome.seeds), "failed": failed or "none"}
                )
    show("Chaos", rows)
