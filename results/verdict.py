"""What a kind's invariants found in one run, and how much they had to look at."""

from collections import Counter
from collections.abc import Iterable, Mapping


class Verdict(list[str]):
    """Violations, each as "name: what and when". A kind may also give a plain list."""

    def __init__(
        self, violations: Iterable[str] = (), judged: Mapping[str, int] | None = None
    ) -> None:
        super().__init__(violations)
        self.judged: Counter[str] = Counter(judged)
        """The cases that each invariant judged. One that judged none has proved nothing."""

    def judge(self, name: str, cases: int) -> None:
        self.judged[name] += int(cases)

    def add(self, other: Iterable[str]) -> None:
        self.extend(other)
        for name, cases in getattr(other, "judged", {}).items():
            self.judge(name, cases)
