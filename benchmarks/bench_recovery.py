"""Real processes killed at random moments must change no byte; and what checkpoints cost."""

import random
import time

import psutil

from benchmarks.harness import Bench, show
from benchmarks.processes import measure, role_of

ARGUMENTS = ("run", "field-faults", "--nodes-per-actor", 100, "--no-report")


class Assassin:
    """Kills one process of a role, some time after the coordinator has come up."""

    def __init__(self, role: str, delay: float, chance: random.Random) -> None:
        self._role, self._delay, self._chance = role, delay, chance
        self._due: float | None = None
        self.struck = False

    def __call__(self, children: list[psutil.Process]) -> None:
        if self.struck:
            return
        roles = [role_of(child) for child in children]
        if self._due is None and "coordinator" in roles and "hosts" in roles:
            self._due = time.monotonic() + self._delay
        victims = [child for child, role in zip(children, roles, strict=True) if role == self._role]
        if victims and self._due is not None and time.monotonic() >= self._due:
            self._chance.choice(victims).kill()
            self.struck = True


def main(bench: Bench) -> None:
    calm = measure(ARGUMENTS)
    run = calm.summary["run"]
    chance = random.Random(1)
    rows = []
    for number in bench.seeds(20):
        role = "coordinator" if number % 3 == 1 else "hosts"
        delay = chance.uniform(0, 0.8 * run["stepping_s"])
        assassin = Assassin(role, delay, chance)
        hit = measure(ARGUMENTS, meddle=assassin, every=0.2)
        rows.append(
            {
                "killed": role if assassin.struck else "nothing",
                "after (s)": delay,
                "restarts": hit.summary["run"]["restarts"],
                "same bytes": hit.digest == calm.digest,
                "time / undisturbed": hit.wall_s / calm.wall_s,
            }
        )
    show("SIGKILL during field-faults, on two hosts", rows)
    share = run["checkpoint_s"] / run["stepping_s"]
    print(f"\nUndisturbed: {run['checkpoints']} checkpoints took {share:.1%} of the stepping time")
