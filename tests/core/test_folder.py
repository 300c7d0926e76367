"""The result folder: nothing is overwritten unasked, and an interrupted run goes on."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import csv_bytes, quick
from toy import TOY

import onehop
from onehop.coordinator.engine import spool
from onehop.protocols.tables import INTEGER, TIME, Table, text_cell, unguard

LOSSY = {"radio": {"loss": 0.2, "jitter": 0.01}, "duration": 20.0}


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    def stop_half_way(status):
        if status.fraction > 0.4:
            raise KeyboardInterrupt

    monkeypatch.setattr("onehop.coordinator.engine.supervisor.CHECKPOINT_EVERY_S", 0.0)
    with pytest.raises(KeyboardInterrupt):
        quick(LOSSY, kind=TOY, out=tmp_path, watch=stop_half_way, nodes_per_actor=3)
    return tmp_path


def test_a_resumed_run_goes_on_from_its_checkpoint_to_the_same_bytes(interrupted):
    assert [path.name for path in interrupted.iterdir()] == [".onehop-unfinished"]
    seen = []
    resumed = quick(LOSSY, kind=TOY, out=interrupted, resume=True, watch=seen.append)
    assert seen[0].fraction > 0.03
    assert csv_bytes(resumed) == csv_bytes(quick(LOSSY, kind=TOY))
    assert sorted(path.name for path in interrupted.iterdir()) == resumed.summary["files"]


def test_an_unfinished_run_is_kept_from_other_commands(interrupted):
    with pytest.raises(onehop.InputError, match="Go on with --resume"):
        quick(LOSSY, kind=TOY, out=interrupted)
    with pytest.raises(onehop.InputError, match="had other settings"):
        quick(LOSSY, kind=TOY, out=interrupted, resume=True, seed=2)
    assert quick(LOSSY, kind=TOY, out=interrupted, resume=True).radio["messages"] > 0
    with pytest.raises(onehop.InputError, match="nothing to resume; its run has finished"):
        quick(LOSSY, kind=TOY, out=interrupted, resume=True)


def test_users_files_and_earlier_results_stay_unless_asked(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "sensors.csv").write_text("mine")
    with pytest.raises(onehop.InputError, match=r"already holds sensors.csv.*--overwrite"):
        quick({}, kind=TOY, out=tmp_path)
    assert (tmp_path / "sensors.csv").read_text() == "mine"
    quick({}, kind=TOY, out=tmp_path, overwrite=True, report=True)
    quick({}, kind=TOY, out=tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "report.html").exists()  # it told of the earlier run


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
