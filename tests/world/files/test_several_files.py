"""A table in several files, and one with no column for its sensor."""

import shutil

import cloudpickle
import pandas as pd
import pytest
from support import command, csv_bytes, quick

import onehop
from onehop.execution.batch import _attempt_with_files
from onehop.execution.run import plan
from onehop.scenario.loading import Draft, self_contained

ANCHORS = ["A1", "A2", "A12"]


@pytest.mark.parametrize("name", ["{}.csv", "uwb_{}_2026-03-01.txt", "{}/log.csv", "anchor-{}.csv"])
def test_a_files_name_says_which_sensor_it_is_of(read, save, name):
    files = {name.format(id): f"time,range\n{n},{n + 5}\n" for n, id in enumerate(ANCHORS)}
    rows = read("ranges", save(files) / name.replace("{}", "*"), sensors=ANCHORS)
    assert rows == [(0, "A1", 5), (1, "A2", 6), (2, "A12", 7)]
    assert read.facts["files"] == 3


def test_each_file_may_have_its_own_form(read, save):
    files = {
        "A1.csv": "Time;Distance\n03/04/2026 10:00;1.5\n",
        "A2.csv": "range,time\n2.5,13/04/2026 10:00\n",
        "A12.csv": "",
        "README.md": "About these files",
    }
    first, second = read("ranges", save(files), sensors=ANCHORS)
    assert (first[1:], second[1:]) == (("A1", 1.5), ("A2", 2.5))
    assert second[0] - first[0] == 10 * 86_400
    assert "A12.csv: is empty" in read.warnings


def test_an_error_names_the_file_and_its_own_line(read, save):
    folder = save({"A1.csv": "time,range\n0,1\n1,1\n", "A2.csv": "time,range\n0,1\n1,far\n"})
    assert "A2.csv, line 3: range 'far'" in read.refusal("ranges", folder, sensors=ANCHORS)
    save({"A2.csv": "time,range\n\n7,1\n"})
    last = read.frame("ranges", folder, sensors=ANCHORS)["line"].iloc[-1]
    assert read.inputs.place("readings", last) == f"{folder / 'A2.csv'}, line 3"


def test_files_in_other_units_and_files_of_no_sensor_are_refused(read, save):
    folder = save({"A1.csv": "time,range (m)\n0,1\n", "A2.csv": "time,range (cm)\n0,100\n"})
    assert "the same unit" in read.refusal("ranges", folder, sensors=ANCHORS)
    save({"A2.csv": "time,range (m)\n0,1\n", "A3.csv": "time,range (m)\n0,1\n"})
    message = read.refusal("ranges", folder, sensors=ANCHORS)
    assert "A3.csv" in message
    assert "holds no sensor's id" in message


def test_a_file_for_each_day_or_each_target(read, save):
    days = {"log/mon.csv": "time,sensor\n1,a\n", "log/tue.csv": "time,sensor\n2,b\n"}
    paths = {"gps/ann.csv": "time,x,y\n0,1,2\n", "gps/bo.csv": "time,x,y\n0,3,4\n"}
    folder = save(days | paths)
    assert read("crossings", folder / "log", sensors=["a", "b"]) == [(1, "a"), (2, "b")]
    assert read("paths", folder / "gps") == [(0, "ann", 1, 2), (0, "bo", 3, 4)]


def test_one_sensor_needs_no_column_and_two_do(read):
    assert read("ranges", "time,range\n0,4\n", sensors=["radar"]) == [(0, "radar", 4)]
    assert read("ranges", "id,time,range\n17,0,4\n", sensors=["radar"]) == [(0, "radar", 4)]
    assert "no column 'sensor'" in read.refusal("ranges", "time,range\n0,4\n", sensors=ANCHORS)
    other = "time,sensor,range\n0,sonar,4\n"
    assert "'sonar' is not in the sensors" in read.refusal("ranges", other, sensors=["radar"])


def test_one_target_can_be_named(read):
    log = "time,sensor,range\n0,A1,4\n"
    assert "readings.format.target" in read.refusal("tags", log, sensors=ANCHORS)
    assert read("tags", log, sensors=ANCHORS, target="cart") == [(0, "A1", "cart", 4)]


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """A simulated run, and a folder with its sensors, its truth and a log for each sensor."""
    folder, run = tmp_path_factory.mktemp("apart"), quick("field-small", {"duration": 4.0})
    for sensor, rows in pd.read_csv(run.folder / "readings.csv").groupby("sensor"):
        rows.drop(columns="sensor").to_csv(folder / f"log_{sensor}.csv", index=False)
    run.sensors.to_csv(folder / "places.csv", index=False)
    run.truth.to_csv(folder / "mocap.csv", index=False)
    return run, folder


def test_a_folder_a_list_and_the_stored_copy_track_as_one_file_does(
    apart, tmp_path, tmp_path_factory
):
    run, folder = apart
    others = folder / "places.csv", folder / "mocap.csv"
    one_file = shutil.copy(run.folder / "readings.csv", tmp_path_factory.mktemp("alone"))
    whole, several = (
        onehop.track("field", log, *others, engine="inline", report=False)
        for log in (one_file, folder)
    )
    assert len(whole.tracks)
    assert csv_bytes(several) == csv_bytes(whole)
    assert csv_bytes(quick(several.folder / "scenario.toml")) == csv_bytes(whole)
    flags = ["--sensors", others[0], "--truth", others[1], "--engine", "inline", "--no-report"]
    done = command("track", "field", *folder.glob("log_*"), *flags, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert csv_bytes(tmp_path) == csv_bytes(whole)


def test_the_files_travel_with_a_task(apart):
    run, folder = apart
    tables = {"readings": {"file": str(folder / "log*")}}
    draft = Draft("", {"kind": "field", "sensors": {"file": str(folder / "places.csv")}, **tables})
    files = self_contained(draft.values)[1]
    contents = (path.read_bytes() for path in files.values())
    work = cloudpickle.dumps(lambda sent: plan(sent).inputs.files)
    facts = _attempt_with_files(work, draft, [*files], *contents)
    assert facts["readings"]["rows"] == len(run.readings)
