"""Processes killed or frozen at random moments must change no byte; and what checkpoints cost."""

import random
import time

import psutil

from benchmarks.harness import Bench, show
from benchmarks.processes import measure, role_of

ARGUMENTS = ("run", "field-faults", "--nodes-per-actor", 100, "--no-report")


class Assassin:
    """Kills or freezes one process of a role, some time after the coordinator has come up."""

    def __init__(self, role: str, delay: float, chance: random.Random, freeze: bool) -> None:
        self._role, self._delay, self._chance = role, delay, chance
        self._due: float | None = None
        self._freeze = freeze
        self._victim: psutil.Process | None = None
        self._struck_at = 0.0
        self.lingered_s = 0.0
        self.struck = False

    def __call__(self, children: list[psutil.Process]) -> None:
        if self.struck:
            if self._victim in children:
                self.lingered_s = time.monotonic() - self._struck_at
            return
        roles = [role_of(child) for child in children]
        if self._due is None and "coordinator" in roles and "hosts" in roles:
            self._due = time.monotonic() + self._delay
        victims = [child for child, role in zip(children, roles, strict=True) if role == self._role]
        if victims and self._due is not None and time.monotonic() >= self._due:
            self._victim, self._struck_at = self._chance.choice(victims), time.monotonic()
            self._victim.suspend() if self._freeze else self._victim.kill()
            self.struck = True


def main(bench: Bench) -> None:
    calm = measure(ARGUMENTS)
    run = calm.summary["run"]
    chance = random.Random(1)
    rows = []
    trials = [(n, False) for n in bench.seeds(20)] + [(n, True) for n in bench.seeds(4)]
    for number, freeze in trials:
        role = "coordinator" if number % 3 == 1 else "hosts"
        delay = chance.uniform(0, 0.8 * run["stepping_s"])
        assassin = Assassin(role, delay, chance, freeze)
        hit = measure(ARGUMENTS, meddle=assassin, every=0.2)
        rows.append(
            {
                "signal": "SIGSTOP" if freeze else "SIGKILL",
                "victim": role if assassin.struck else "nothing",
                "after (s)": delay,
                "gone within (s)": assassin.lingered_s,
                "restarts": hit.summary["run"]["restarts"],
                "same bytes": hit.digest == calm.digest,
                "time / undisturbed": hit.wall_s / calm.wall_s,
            }
        )
    show("Signals during field-faults, on two hosts", rows)
    share = run["checkpoint_s"] / run["stepping_s"]
    print(f"\nUndisturbed: {run['checkpoints']} checkpoints took {share:.1%} of the stepping time")
