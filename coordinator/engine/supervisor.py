"""Drives a run from the user's process: feeds it, stores its rows, and brings it back to life.

After any loss, every host goes back to the last checkpoint and the run is replayed from there.
The replay is exact, so the results are those of an undisturbed run.
"""

import itertools
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from onehop.coordinator.engine.blocks import joined
from onehop.coordinator.engine.coordinator import Epoch, Progress
from onehop.coordinator.engine.epochs import Span
from onehop.coordinator.engine.inline import Engine, ProcessLost
from onehop.coordinator.engine.spool import Spool, SpoolMark
from onehop.network.description import Network, Placement
from onehop.network.faults import Kill
from onehop.protocols.errors import Stopped

CHECKPOINT_EVERY_S = 2.0
CHECKPOINT_SHARE = 0.02  # of the run's time, at most
_SNAPSHOT_S = 20e-6  # for each node of a host, at least
MAX_LOSSES_IN_A_ROW = 6  # without getting any further


@dataclass(frozen=True)
class Checkpoint:
    epochs: int
    snapshots: Sequence[bytes] | None
    spool: SpoolMark
    restarts: int = 0
    kills_done: frozenset[int] = frozenset()
    heaviest: tuple[int, int] = (0, 0)
    placement: Placement | None = None


@dataclass(frozen=True)
class Status:
    """How far a run has come, for the progress bar and the metrics."""

    time: float
    fraction: float
    progress: Progress
    restarts: int


class Supervisor:
    def __init__(
        self,
        network: Network,
        placement: Placement,
        spans: Callable[[], Iterable[Span]],
        engine: Engine,
        spool: Spool,
        watch: Callable[[Status], None],
        save: Callable[[Checkpoint], None],
        resume: Checkpoint | None = None,
        count_restarts: Callable[[int], None] = lambda restarts: None,
    ) -> None:
        self._network, self._first_placement, self._spans = network, placement, spans
        self._engine, self._spool, self._watch, self._save = engine, spool, watch, save
        self._checkpoint = resume or Checkpoint(0, None, spool.mark())
        self._restarts = self._earlier_restarts = self._checkpoint.restarts
        self._count_restarts = count_restarts
        self._heaviest = self._checkpoint.heaviest
        self._checkpoints, self._checkpoint_s = 0, 0.0
        self._kills_done = set(self._checkpoint.kills_done)
        self._furthest = self._losses = 0
        self._checkpoint_due = self._stepping_s = self._cpu_s = self.first_step_at = 0.0

    def run(self) -> Progress:
        for attempt in itertools.count():
            try:
                self._restore(attempt)
                self._spool.rewind(self._checkpoint.spool)
                began, cpu_s = time.perf_counter(), time.process_time()
                self.first_step_at = self.first_step_at or began
                try:
                    return self._run_from_checkpoint()
                finally:
                    self._stepping_s += time.perf_counter() - began
                    self._cpu_s += time.process_time() - cpu_s
            except ProcessLost as loss:
                self._losses += 1
                if self._losses > MAX_LOSSES_IN_A_ROW:
                    raise Stopped(
                        f"processes died {self._losses} times without the run getting any "
                        f"further; is memory short? The last loss: {loss}"
                    ) from loss
        raise AssertionError

    def describe(self, final: Progress) -> dict[str, object]:
        """Facts for summary.json."""
        facts: dict[str, object] = {
            "restarts": self._restarts,
            "stepping_s": round(self._stepping_s, 3),
            "driver_cpu_s": round(self._cpu_s, 3),
            "checkpoints": self._checkpoints,
            "checkpoint_s": round(self._checkpoint_s, 3),
            **{name: round(value, 3) for name, value in final.effort.items()},
        }
        if self._network.weigh_nodes:
            size, node = self._heaviest
            facts["heaviest_node"] = {"node": self._network.layout.name(node), "bytes": size}
        return facts

    def _restore(self, attempt: int) -> None:
        try:
            self._engine.restore(attempt, self._checkpoint.snapshots)
        finally:  # a crash loop makes no progress, and must show all the same
            self._restarts = self._earlier_restarts + self._engine.replaced
            self._count_restarts(self._restarts)

    def _run_from_checkpoint(self) -> Progress:
        least_cost = _SNAPSHOT_S * len(self._network.layout) / self._first_placement.hosts
        self._plan_checkpoint(least_cost)
        done, placement = self._checkpoint.epochs, self._checkpoint.placement
        placement = placement or self._first_placement
        upcoming = itertools.islice(self._spans(), done, None)
        span = next(upcoming)
        self._begin(span.dealt(placement), self._network.start, may_checkpoint=False)
        while True:
            # While the engine runs an epoch, this process stores the last and makes the next.
            for table, rows in span.rows.items():
                self._spool.add_rows(table, rows)
            following = next(upcoming, None)
            progress = self._engine.wait()
            done += 1
            try:
                if following:
                    epoch = following.dealt(progress.placement or placement)
                    self._begin(epoch, span.until, progress.snapshots is None)
            finally:
                self._store(span, progress, done, placement)
            if following is None:
                return progress
            span, placement = following, progress.placement or placement

    def _begin(self, epoch: Epoch, now: float, may_checkpoint: bool) -> None:
        for number, episode in enumerate(self._network.faults):
            due = episode.start <= now and number not in self._kills_done
            if isinstance(episode.fault, Kill) and due:
                self._kills_done.add(number)
                self._losses = 0
                self._engine.kill(episode.fault)
                raise ProcessLost("killed on purpose")
        self._engine.begin(epoch, may_checkpoint and time.monotonic() >= self._checkpoint_due)

    def _store(self, span: Span, progress: Progress, done: int, placement: Placement) -> None:
        for table, blocks in progress.blocks.items():
            self._spool.add_block(table, joined(blocks))
        if progress.printed:
            print(progress.printed, end="", flush=True)
        self._heaviest = max(self._heaviest, progress.heaviest)
        if progress.snapshots is not None:
            self._keep_checkpoint(progress, done, placement)
        if done > self._furthest:  # a replay is not news, and totals must never fall
            self._furthest, self._losses = done, 0
            start, end = self._network.start, self._network.end
            fraction = 1.0 if span.last else (span.until - start) / (end - start)
            self._watch(Status(min(span.until, end), fraction, progress, self._restarts))

    def _keep_checkpoint(self, progress: Progress, done: int, placement: Placement) -> None:
        began = time.monotonic()
        self._checkpoint = Checkpoint(
            done,
            progress.snapshots,
            self._spool.mark(),
            self._restarts,
            frozenset(self._kills_done),
            self._heaviest,
            placement,
        )
        self._save(self._checkpoint)
        cost = progress.checkpoint_s + time.monotonic() - began
        self._checkpoints += 1
        self._checkpoint_s += cost
        self._plan_checkpoint(cost)

    def _plan_checkpoint(self, cost_s: float) -> None:
        self._checkpoint_due = time.monotonic() + max(CHECKPOINT_EVERY_S, cost_s / CHECKPOINT_SHARE)
