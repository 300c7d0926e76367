"""The result folder: onehop replaces only what it wrote, and only when asked."""

import csv
import hashlib
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import csv_bytes, quick
from toy import TOY

import onehop
from onehop.coordinator.engine import spool
from onehop.protocols.tables import INTEGER, TIME, Table, text_cell, unguard
from onehop.results import disk
from onehop.results.folder import free_folder

RELEASED = Path(__file__).parents[1] / "formats" / "1"
INLINE = {"engine": "inline", "report": False}


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture(scope="module")
def recording():
    return quick("demo")


def test_an_earlier_result_is_replaced_only_when_asked_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    quick({}, kind=TOY, out=tmp_path, report=True)
    with pytest.raises(onehop.InputError, match=r"already holds .*sensors.csv.*with --overwrite"):
        quick({}, kind=TOY, out=tmp_path)
    quick({}, kind=TOY, out=tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "report.html").exists()  # it told of the earlier run


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["sensors.csv", "scenario.toml", "summary.json"])
def test_a_file_that_onehop_did_not_write_is_never_replaced(tmp_path, name, overwrite):
    (tmp_path / name).write_text("mine")
    with pytest.raises(onehop.InputError, match=f"{name}, which onehop did not write") as refusal:
        quick({}, kind=TOY, out=tmp_path, overwrite=overwrite)
    assert "with --overwrite" not in str(refusal.value)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_result_that_the_user_has_edited_is_the_users(tmp_path):
    quick({}, kind=TOY, out=tmp_path, report=True)
    (tmp_path / "report.html").write_text("annotated")
    with pytest.raises(onehop.InputError, match=r"report.html, changed since onehop wrote it"):
        quick({}, kind=TOY, out=tmp_path, overwrite=True, report=True)
    quick({}, kind=TOY, out=tmp_path, overwrite=True)
    assert (tmp_path / "report.html").read_text() == "annotated"


@pytest.mark.parametrize("through_a_link", [False, True])
def test_a_runs_inputs_are_never_replaced_though_onehop_wrote_them(
    recording, tmp_path, through_a_link
):
    out = source = shutil.copytree(recording.folder, tmp_path / "out")
    if through_a_link:
        (source := tmp_path / "link").symlink_to(out)
    before, log = contents(out), (source / "readings.csv", source / "sensors.csv")
    with pytest.raises(onehop.InputError, match=r"own input \(.*sensors.csv") as refusal:
        onehop.track(recording.summary["kind"], *log, out=out, overwrite=True, **INLINE)
    assert "--overwrite" not in str(refusal.value)
    with pytest.raises(onehop.InputError, match=r"own input \(scenario.toml"):
        quick(source / "scenario.toml", out=out, overwrite=True)
    assert contents(out) == before


def test_an_input_outlives_the_result_that_it_was_part_of(tmp_path):
    quick({}, kind=TOY, out=tmp_path)
    scenario = tmp_path / "scenario.toml"
    before = scenario.read_bytes()
    onehop.sweep(scenario, seeds=1, kind=TOY, out=tmp_path, overwrite=True, engine="inline")
    assert scenario.read_bytes() == before


@pytest.mark.parametrize("study", [onehop.sweep, onehop.chaos])
@pytest.mark.parametrize("overwrite", [False, True])
def test_what_another_tools_summary_lists_is_not_deleted(tmp_path, study, overwrite):
    (tmp_path / "thesis.tex").write_text("mine")
    (tmp_path / "summary.json").write_text('{"format": 1, "files": ["thesis.tex"]}')
    before = contents(tmp_path)
    study({}, seeds=1, kind=TOY, out=tmp_path, overwrite=overwrite, engine="inline")
    assert before.items() <= contents(tmp_path).items()


def test_a_record_cannot_claim_files_outside_its_folder(tmp_path):
    out, mine = tmp_path / "out", tmp_path / "mine.txt"
    mine.write_text("mine")
    summary = quick({}, kind=TOY, out=out).summary
    (out / "up").symlink_to(tmp_path)
    names = ["../mine.txt", str(mine), "up/mine.txt"]
    summary["run"]["sha256"] |= dict.fromkeys(names, hashlib.sha256(b"mine").hexdigest())
    (out / "summary.json").write_text(json.dumps(summary))
    quick({}, kind=TOY, out=out, overwrite=True)
    assert mine.read_text() == "mine"


def test_a_sweep_replaces_its_own_files_only(tmp_path):
    def sweep():
        onehop.sweep({}, seeds=1, kind=TOY, out=tmp_path, overwrite=True, engine="inline")

    sweep()
    sweep()
    (tmp_path / "runs.csv").write_text("my marathons")
    with pytest.raises(onehop.InputError, match=r"runs.csv, changed since"):
        sweep()


@pytest.mark.parametrize("released", sorted(RELEASED.iterdir()), ids=lambda path: path.name)
def test_a_folder_of_the_first_release_can_be_overwritten(released, tmp_path):
    out = shutil.copytree(released, tmp_path / "out")
    assert sorted(contents(out)) != (files := quick({}, kind=TOY).summary["files"])
    quick({}, kind=TOY, out=out, overwrite=True)
    assert sorted(contents(out)) == files


def test_a_file_that_appears_during_the_run_stays_and_so_do_the_results(tmp_path):
    def meddle(status):
        (tmp_path / "nodes.csv").write_text("mine")

    with pytest.raises(onehop.OnehopError, match=r"nodes.csv.*The new files are in") as error:
        quick({}, kind=TOY, out=tmp_path, watch=meddle)
    assert (tmp_path / "nodes.csv").read_text() == "mine"
    assert csv_bytes(Path(str(error.value).rpartition(" in ")[2])) == csv_bytes(quick({}, kind=TOY))


def test_runs_started_together_choose_different_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(free_folder, ["demo"] * 40))) == 40


def test_the_lock_for_windows_keeps_a_second_run_out(tmp_path, monkeypatch):
    def locking(handle, mode, size):
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)

    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(disk, "WINDOWS", True)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    with ExitStack() as held:
        held.enter_context(disk.locked(tmp_path))
        with pytest.raises(onehop.InputError, match="another run is writing"):
            held.enter_context(disk.locked(tmp_path))
    assert (tmp_path / ".onehop-lock").exists()
    with disk.locked(tmp_path):
        pass


def test_two_runs_cannot_share_a_folder(tmp_path):
    def intrude(status):
        quick({}, kind=TOY, out=tmp_path, overwrite=True)

    with pytest.raises(onehop.InputError, match="another run is writing"):
        quick({}, kind=TOY, out=tmp_path, watch=intrude)


def test_rows_out_of_order_are_sorted_stably(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_SORT_RUN", 7)
    rows = [(float(n * 7 % 11), n) for n in range(50)]
    store = spool.Spool(tmp_path, [Table("t", time=TIME, n=INTEGER)], None, None)
    store.rewind(store.mark())
    store.add_rows("t", rows)
    store.sorted_files(tmp_path)
    expected = [f"{time},{n}" for time, n in sorted(rows, key=lambda row: row[0])]
    assert (tmp_path / "t.csv").read_text().splitlines() == ["time,n", *expected]


@given(st.text("=+-@' ,;\"a1", min_size=1))
def test_text_survives_a_cell_and_is_never_a_formula(text):
    [[cell]] = csv.reader([text_cell(text)])
    assert unguard(cell) == text
    assert not cell.lstrip().startswith(("=", "+", "-", "@")) or cell[1:].isdigit()
