"""Checkpoints on disk, from which `--resume` goes on.

A checkpoint counts only once it, and the rows that it vouches for, are on the disk. The file is a
line that names the format, a SHA-256 of the rest, a line of JSON that says which run it belongs
to, and the pickled state. The last few are kept. Resuming takes the newest that is whole and whose
rows are whole, or else starts from the beginning; the results are the same bytes in any case.
"""

import hashlib
import json
import os
import pickle
from pathlib import Path
from typing import NamedTuple

from onehop.coordinator.engine.spool import Spool
from onehop.coordinator.engine.supervisor import Checkpoint
from onehop.execution.fingerprint import Fingerprint
from onehop.protocols.errors import InputError
from onehop.protocols.notices import notice
from onehop.results.disk import sync
from onehop.results.folder import CHECKPOINT

KEPT = 3
_FORMAT = b"onehop checkpoint 2\n"
_SEAL_BYTES = hashlib.sha256().digest_size


class Saved(NamedTuple):
    hosts: int
    checkpoint: Checkpoint


class Checkpoints:
    def __init__(self, work: Path, spool: Spool, fingerprint: Fingerprint) -> None:
        self._work, self._spool, self._fingerprint = work, spool, fingerprint
        self._files = [work / CHECKPOINT, *(work / f"{CHECKPOINT}.{n}" for n in range(1, KEPT))]

    def save(self, hosts: int, checkpoint: Checkpoint) -> None:
        label = json.dumps({"fingerprint": self._fingerprint, "hosts": hosts}).encode() + b"\n"
        body = label + pickle.dumps(checkpoint, pickle.HIGHEST_PROTOCOL)
        draft = self._work / "draft"
        try:
            with draft.open("wb") as file:
                file.writelines([_FORMAT, hashlib.sha256(body).digest(), body])
            for path in (*self._spool.paths(), draft):
                sync(path)
        except OSError:
            draft.unlink(missing_ok=True)
            raise
        chain = [draft, *self._files]
        for age in reversed(range(KEPT)):
            if chain[age].exists():
                os.replace(chain[age], chain[age + 1])
        sync(self._work)
        sync(self._work.parent)

    def latest(self) -> Saved | None:
        """The newest checkpoint that can be trusted. Newer ones are deleted."""
        saved, damaged = None, []
        for path in filter(Path.exists, self._files):
            saved = self._read(path)
            if saved and self._spool.holds(saved.checkpoint.spool):
                break
            saved = None
            damaged.append(path)
        for path in damaged:
            path.unlink()
        if damaged:
            start = "an earlier checkpoint" if saved else "the beginning"
            notice(f"files in {self._work} are cut short or damaged, so going on from {start}")
        return saved

    def _read(self, path: Path) -> Saved | None:
        data = path.read_bytes()
        if data.startswith(pickle.PROTO) and b"onehop." in data[:200]:  # a bare pickle, as in 0.1.0
            raise self._refusal("was begun by an earlier version of onehop", "Finish it with that")
        start = len(_FORMAT) + _SEAL_BYTES
        if data[:start] != _FORMAT + hashlib.sha256(memoryview(data)[start:]).digest():
            return None
        line, _, state = data[start:].partition(b"\n")
        label = json.loads(line)
        for difference, value in self._fingerprint.items():
            if label["fingerprint"].get(difference) != value:
                raise self._refusal(f"had {difference}", "Repeat it exactly")
        return Saved(label["hosts"], pickle.loads(state))

    def _refusal(self, cause: str, remedy: str) -> InputError:
        return InputError(
            f"--resume: the run in {self._work.parent} {cause}. {remedy}, or start again with "
            "--overwrite in place of --resume"
        )
