"""An interrupted run goes on to the same bytes, whatever became of its files, or is refused."""

import errno
import itertools
import os
import pickle
import random
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from support import csv_bytes, quick
from toy import TOY
from toy_nodes import HEARD, Hello

import onehop
from onehop.coordinator.engine import supervisor
from onehop.execution import checkpoints
from onehop.execution.fingerprint import fingerprint
from onehop.results.folder import WORK

LOSSY = {"radio": {"loss": 0.2, "jitter": 0.01}, "duration": 10.0, "sensors": {"count": 4}}
LOSSY["area"] = {"x": [0, 20], "y": [0, 20]}
run = partial(quick, LOSSY, kind=TOY)


def interrupt(out, **options):
    def stop(status):
        if status.fraction > 0.4:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(supervisor, "CHECKPOINT_EVERY_S", 0.0)
        patch.setattr(supervisor, "CHECKPOINT_SHARE", 1e9)
        run(out=out, watch=stop, nodes_per_actor=2, **options)
    return out


@pytest.fixture(scope="module")
def undisturbed():
    return csv_bytes(run())


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return interrupt(tmp_path_factory.mktemp("interrupted"))


@pytest.fixture
def interrupted(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


def resume(out):
    """The tables, and the share of the run that did not have to be done again."""
    seen = []
    return csv_bytes(run(out=out, resume=True, watch=seen.append)), seen[0].fraction


def test_a_resumed_run_goes_on_from_its_checkpoint_to_the_same_bytes(interrupted, undisturbed):
    assert [path.name for path in interrupted.iterdir()] == [WORK]
    tables, kept = resume(interrupted)
    assert (tables, kept > 0.3) == (undisturbed, True)
    assert sorted(os.listdir(interrupted)) == onehop.Result(interrupted).summary["files"]


def test_an_unfinished_run_is_kept_from_other_commands(interrupted):
    with pytest.raises(onehop.InputError, match="Go on with --resume"):
        run(out=interrupted)
    with pytest.raises(onehop.InputError, match="had other settings"):
        run(out=interrupted, resume=True, seed=2)
    assert resume(interrupted)[1] > 0.3
    with pytest.raises(onehop.InputError, match="nothing to resume; its run has finished"):
        resume(interrupted)


@pytest.mark.parametrize("seed", range(30))
def test_files_cut_or_damaged_at_random_change_no_byte(interrupted, undisturbed, seed):
    chance = random.Random(seed)
    for path in chance.sample(sorted((interrupted / WORK).iterdir()), chance.randint(1, 4)):
        data = path.read_bytes()
        at = chance.randrange(len(data))
        cut, zeroed = data[:at], data[:at].ljust(len(data), b"\0")
        flipped = data[:at] + bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :]
        path.unlink()
        if (left := chance.choice([cut, zeroed, flipped, data + b"\0" * 99, None])) is not None:
            path.write_bytes(left)
    assert resume(interrupted)[0] == undisturbed


def test_a_damaged_checkpoint_gives_way_to_the_one_before(interrupted, original, caplog):
    whole = resume(shutil.copytree(original, interrupted.with_name("whole")))
    assert not caplog.text
    os.truncate(interrupted / WORK / "checkpoint", 500)
    tables, kept = resume(interrupted)
    assert tables == whole[0]
    assert 0.2 < kept < whole[1]
    assert "going on from an earlier checkpoint" in caplog.text


def test_a_checkpoint_counts_only_once_its_rows_are_on_the_disk(tmp_path, monkeypatch):
    synced, real = {}, os.replace

    def replace(source, target):
        if Path(target).name == "checkpoint":
            files = [source, *(tmp_path / WORK).glob("*.rows")]
            assert {path: path.stat().st_size for path in files}.items() <= synced.items()
            synced.clear()
        real(source, target)

    monkeypatch.setattr(checkpoints, "sync", lambda p: synced.update({p: p.stat().st_size}))
    monkeypatch.setattr(os, "replace", replace)
    assert (interrupt(tmp_path) / WORK / "checkpoint.2").exists()


def test_rows_damaged_during_the_run_are_not_published(tmp_path, undisturbed):
    def meddle(status):
        if 0.5 < status.fraction < 0.6:
            os.truncate(tmp_path / WORK / "heard.rows", 40)

    with pytest.raises(onehop.OnehopError, match="changed or damaged on the disk"):
        run(out=tmp_path, watch=meddle)
    assert resume(tmp_path)[0] == undisturbed


def test_a_failure_at_any_step_of_replacing_a_result_can_be_resumed(tmp_path, undisturbed):
    run(out=tmp_path, seed=2)
    for step in itertools.count():
        calls, real = itertools.count(), os.replace

        def replace(*paths, step=step, calls=calls, real=real):
            if next(calls) == step:
                raise OSError(errno.ENOSPC, "No space left on device")
            real(*paths)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "replace", replace)
            try:
                run(out=tmp_path, overwrite=True)
                break
            except OSError as error:
                assert error.filename == str(tmp_path)
        assert not (tmp_path / "summary.json").exists() or step == 0
        assert csv_bytes(run(out=tmp_path, overwrite=True, resume=True)) == undisturbed
    assert step > 6


def protocol(source, **values):
    """As a notebook makes it: with no file, and under the same names each time."""
    names = {"__name__": "cell", "onehop": onehop, "HEARD": HEARD, **values}
    exec(source, names)
    return onehop.Protocol(partial(names["Mine"]), [Hello])


CELL = """
def scaled(value):
    return GAIN * value

class Mine(onehop.Node):
    offset = 1

    def on_reading(self, ctx, reading):
        ctx.report(HEARD, ctx.now, self.site.id, 0, scaled(reading) + self.offset)
"""


def test_resuming_with_other_nodes_is_refused(tmp_path):
    interrupt(tmp_path, protocol=protocol(CELL, GAIN=2))
    for changed in (
        None,
        protocol(CELL, GAIN=3),
        protocol(CELL.replace("offset = 1", "offset = 2"), GAIN=2),
        protocol(CELL.replace("GAIN * value", "GAIN + value"), GAIN=2),
        protocol(CELL.replace("+ self.offset", "- self.offset"), GAIN=2),
    ):
        with pytest.raises(onehop.InputError, match="had another protocol"):
            run(out=tmp_path, resume=True, protocol=changed)
    same = protocol("# only a comment is new\n" + CELL, GAIN=2)
    assert csv_bytes(run(out=tmp_path, resume=True, protocol=same)) == csv_bytes(run(protocol=same))


def test_the_same_code_has_the_same_fingerprint_in_another_process():
    run()  # use must not change it either
    script = "from onehop.execution.fingerprint import *; from toy import TOY; "
    script += "print(fingerprint('', [], (TOY, {'a', 'b', 'c'})))"
    env = {**os.environ, "PYTHONHASHSEED": "5"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)
    assert printed.strip() == str(fingerprint("", [], (TOY, {"c", "b", "a"})))


def test_a_checkpoint_of_the_first_release_is_refused_and_kept(interrupted):
    old = pickle.dumps(("0" * 64, 1, supervisor.Checkpoint(1, None, {})), pickle.HIGHEST_PROTOCOL)
    (interrupted / WORK / "checkpoint").write_bytes(old)
    with pytest.raises(onehop.InputError, match="earlier version of onehop"):
        resume(interrupted)
    assert (interrupted / WORK / "checkpoint").read_bytes() == old
