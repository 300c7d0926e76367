"""Many independent runs, as Ray tasks or in turn. One that fails does not stop the rest."""

import contextlib
import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from onehop.coordinator.engine.capacity import watching_memory
from onehop.coordinator.engine.cleanup import scratch_folder
from onehop.execution.run import Options
from onehop.protocols.errors import InputError, OnehopError
from onehop.scenario.loading import Draft, self_contained

if TYPE_CHECKING:
    from onehop.coordinator.engine.ray.tasks import Tasks

T = TypeVar("T")
MAX_RUNS = 1_000_000


@dataclass(frozen=True)
class Failure:
    cause: str
    bad_input: bool = False


def seeds_from(first: int, count: int, repeats: int = 1) -> range:
    if count < 1:
        raise InputError(f"--seeds {count}: must be at least 1")
    if count * repeats > MAX_RUNS:
        raise InputError(
            f"--seeds {count}: makes {count * repeats:,} runs; the limit is {MAX_RUNS:,}"
        )
    return range(first, first + count)


@contextlib.contextmanager
def run_all(
    work: Callable[[Draft], T], drafts: Sequence[Draft], options: Options
) -> Iterator[Iterator[tuple[int, T | Failure]]]:
    """Gives each draft's number and outcome, in the order in which they finish."""
    if options.engine == "inline":
        yield ((number, _attempt(work, draft)) for number, draft in enumerate(drafts))
        return
    from onehop.coordinator.engine.ray.session import ray_session

    with ray_session(options.address, [__name__]) as resources, scratch_folder() as scratch:
        from onehop.coordinator.engine.ray.tasks import Tasks  # only now may Ray be imported

        with contextlib.closing(Tasks(scratch)) as tasks:
            yield _run_on_ray(tasks, work, drafts, 4 * resources.cores)


def _attempt(work: Callable[[Draft], T], draft: Draft) -> T | Failure:
    try:
        with watching_memory():
            return work(draft)
    except OnehopError as error:
        return Failure(str(error), isinstance(error, InputError))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _attempt_with_files(work: bytes, draft: Draft, names: list[str], *contents: bytes) -> Any:
    """The scenario's files travel with the task, since a cluster may share no disk."""
    with tempfile.TemporaryDirectory(prefix="onehop-") as scratch:
        copies = {}
        for name, content in zip(names, contents, strict=True):
            path, table = Path(scratch) / name, Path(name).parts[1]  # inputs/TABLE, or within it
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            section = max((s for s in draft.paths if f"{table}.".startswith(f"{s}.")), key=len)
            copies[f"{section}.file"] = str(Path(scratch, "inputs", table))
        values = draft.with_settings(copies).values
        return _attempt(pickle.loads(work), Draft(draft.origin, values, draft.overridden))


def _run_on_ray(
    tasks: "Tasks", work: Callable[[Draft], T], drafts: Sequence[Draft], in_flight: int
) -> Iterator[tuple[int, T | Failure]]:
    import cloudpickle
    import ray

    # Ray's own copy of cloudpickle would send a user's protocol by name, without its code.
    code = cloudpickle.dumps(work)
    stored: dict[Path, Any] = {}
    waiting = list(enumerate(drafts))[::-1]
    while waiting or tasks.running:
        if not waiting or len(tasks.running) >= in_flight:
            number, outcome = tasks.next_finished()
            if isinstance(outcome, Exception):
                outcome = Failure(f"its process died ({type(outcome).__name__})")
            yield number, outcome
            continue
        number, draft = waiting.pop()
        _, files = self_contained(draft.values)
        try:
            stored |= {p: ray.put(p.read_bytes()) for p in files.values() if p not in stored}
        except OSError as error:
            yield number, Failure(f"{error.filename}: cannot be read ({error.strerror})", True)
            continue
        contents = map(stored.get, files.values())
        tasks.start(number, _attempt_with_files, code, draft, list(files), *contents)
