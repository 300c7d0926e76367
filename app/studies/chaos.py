"""`onehop chaos`: break the network at random, heal it, and require that it recovers."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from onehop.execution.batch import Failure, run_all, seeds_from
from onehop.execution.run import Options, Plan, ProtocolLike, input_files, plan, scratch_run
from onehop.kind import Kind
from onehop.protocols.errors import InputError, NodeError
from onehop.protocols.metering import REFUSED
from onehop.result import Result
from onehop.results.folder import ResultFolder
from onehop.results.verdict import Verdict
from onehop.scenario.loading import Draft, as_toml, as_values, self_contained, store_scenario
from onehop.studies.fault_schedules import TomlTable, draw_faults, simpler

Check = Callable[[Result, float], Sequence[str]]
"""Given a result and the time of healing, lists violations as "name: what and when"."""

MAX_STATE_BYTES = 65_536
MOST_SHRUNK = 3
_IDLE = "nothing judged"
MOST_SHRINKING_RUNS = 60


@dataclass(frozen=True)
class Counterexample:
    seed: int
    violations: Sequence[str]
    scenario: TomlTable
    """Shrunk, if this is one of the first few failures. `chaos(scenario, replay=True)` fails."""
    file: Path | None = None


@dataclass(frozen=True)
class Chaos:
    seeds: Sequence[int]
    failures: Sequence[Counterexample]
    judged: Mapping[str, int] = field(default_factory=dict)
    """The cases that each invariant judged, over all seeds."""

    @property
    def passed(self) -> bool:
        return not self.failures

    def __bool__(self) -> bool:
        return self.passed

    def require(self) -> None:
        """Raises AssertionError, with a scenario that replays the first failure."""
        if self.failures:
            first = self.failures[0]
            lines = [
                f"{len(self.failures)} of {len(self.seeds)} seeds failed",
                *first.violations[:5],
            ]
            raise AssertionError("\n".join([*lines, "", as_toml(first.scenario)]))


@dataclass(frozen=True)
class Trial:
    """What is under test, and what it is held to."""

    kind: Kind | None = None
    protocol: ProtocolLike | None = None
    checks: Sequence[Check] = ()
    max_state_bytes: int = MAX_STATE_BYTES

    def plan(self, draft: Draft) -> Plan:
        ready = plan(draft, self.kind, self.protocol)
        return dataclasses.replace(
            ready, network=dataclasses.replace(ready.network, weigh_nodes=True)
        )

    def violations(self, ready: Plan) -> Verdict:
        try:
            result = scratch_run(ready)
        except NodeError as error:
            return Verdict([f"node failed: {error}"])
        ends = (e.end if math.isfinite(e.end) else e.start for e in ready.network.faults)
        healed_at = max(ends, default=ready.network.start)
        found = Verdict(self._heavy_nodes(result) + _unaccounted(result) + _overdrawn(result))
        found.add(ready.setup.invariants(result.folder, healed_at))
        for check in self.checks:
            found.add(check(result, healed_at))
        return found

    def _heavy_nodes(self, result: Result) -> list[str]:
        node, size = result.summary["run"]["heaviest_node"].values()
        if size <= self.max_state_bytes:
            return []
        return [f"bounded state: {node} held {size:,} bytes, over {self.max_state_bytes:,}"]


def _unaccounted(result: Result) -> list[str]:
    return [
        f"every frame accounted for: of {counts['offered']} {name}, {counts['delivered']} were "
        f"delivered and {counts['dropped']} dropped"
        for name, counts in result.radio["by_type"].items()
        if counts["offered"] != counts["delivered"] + counts["dropped"]
    ]


def _overdrawn(result: Result) -> list[str]:
    refused = result.summary["counters"].get(REFUSED)
    return [f"capacity: {refused:,} measurements beyond it were refused"] if refused else []


def chaos(
    base: Draft,
    seeds: int,
    replay: bool,
    trial: Trial,
    out: Path | None,
    options: Options,
    progress: Callable[[float], None],
) -> Chaos:
    numbers = seeds_from(trial.plan(base).network.seed, 1 if replay else seeds)
    drafts = [base.with_settings({"seed": seed}) for seed in numbers]
    work = functools.partial(_try_seed, trial=trial, replay=replay)
    failed: dict[int, tuple[list[TomlTable], list[str]]] = {}
    total = Verdict()
    first: list[TomlTable] = []
    folder = ResultFolder(out, input_files([base])) if out else None
    names = [_file_name(seed) for seed in numbers] + list(self_contained(base.values)[1])
    with folder.claimed(names, options.overwrite) if folder else contextlib.nullcontext():
        with run_all(work, drafts, options) as finished:
            for done, (number, outcome) in enumerate(finished, 1):
                if isinstance(outcome, Failure):
                    if outcome.bad_input:
                        raise InputError(outcome.cause)
                    faults = draw_faults(trial.plan(drafts[number]))
                    outcome = faults, Verdict([f"run failed: {outcome.cause}"])
                total.add(outcome[1])
                first = outcome[0] if number == 0 else first
                if outcome[1]:
                    failed[number] = outcome
                progress(done / len(drafts))
        idle = [name for name, cases in sorted(total.judged.items()) if not cases]
        if idle and not failed:
            failed[0] = first, [f"{_IDLE}: {name!r} never had a case to judge" for name in idle]
        failures = []
        for rank, (number, (faults, violations)) in enumerate(sorted(failed.items())):
            values = _with_faults(drafts[number], trial, faults)
            if rank < MOST_SHRUNK and not replay:
                values, violations = _shrink(values, violations, trial)
            file = out / names[number] if out else None
            failures.append(Counterexample(numbers[number], violations, values, file))
        if folder:
            _publish(folder, failures)
    return Chaos(numbers, failures, dict(sorted(total.judged.items())))


def _file_name(seed: int) -> str:
    return f"failure-{seed}.toml"


def _with_faults(draft: Draft, trial: Trial, faults: list[TomlTable]) -> TomlTable:
    values = as_values(draft.check(trial.kind)[1])
    return {**values, "faults": [*values["faults"], *faults]}


def _try_seed(draft: Draft, trial: Trial, replay: bool) -> tuple[list[TomlTable], Verdict]:
    faults = [] if replay else draw_faults(trial.plan(draft))
    faulty = Draft(draft.origin, _with_faults(draft, trial, faults))
    return faults, trial.violations(trial.plan(faulty))


def _shrink(values: TomlTable, violations: list[str], trial: Trial) -> tuple[TomlTable, list[str]]:
    """Takes any smaller scenario that breaks the same invariant, until there is none."""
    wanted = violations[0].partition(":")[0]
    candidates = simpler(values, trial.plan(Draft("chaos", values)))
    for _ in range(MOST_SHRINKING_RUNS):
        if wanted in ("run failed", _IDLE) or (candidate := next(candidates, None)) is None:
            break
        with contextlib.suppress(InputError):
            ready = trial.plan(Draft("chaos", candidate))
            same = [v for v in trial.violations(ready) if v.partition(":")[0] == wanted]
            if same:
                values, violations, candidates = candidate, same, simpler(candidate, ready)
    return values, violations


def _publish(folder: ResultFolder, failures: Sequence[Counterexample]) -> None:
    for failure in failures:
        remarks = [*failure.violations[:5], "Replay with: onehop chaos THIS_FILE --replay"]
        store_scenario(folder.staged / _file_name(failure.seed), failure.scenario, remarks)
    folder.publish()
