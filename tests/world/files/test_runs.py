"""Whole runs give the same result however their files were saved."""

import gzip
import io
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import csv_bytes, quick

import onehop

EXAMPLES = {
    "corridor": ("corridor", {"duration": 40.0, "sensors.count": 5}),
    "field": ("field-small", {"duration": 5.0}),
    "binary": ("binary-small", {"duration": 20.0}),
}
TABLES = ("readings", "sensors", "truth")
USUAL = {"time": "Timestamp", "sensor": "Device ID", "target": "Person", "state": "Value"}


def track(kind, folder):
    return tracked(kind, *(folder / f"{name}.csv" for name in TABLES))


def tracked(kind, *files):
    settings = {} if kind == "field" else {"tracker.method": "online"}  # offline compiles first
    return onehop.track(kind, *files, set=settings, engine="inline", report=False)


def resaved(result, folder, save):
    for name in TABLES:
        table = pd.read_csv(result.folder / f"{name}.csv")
        (folder / f"{name}.csv").write_bytes(save(table.sample(frac=1, random_state=1)))
    return folder


def european(table):
    text = table.rename(columns=USUAL).to_csv(sep=";", decimal=",", lineterminator="\r\n")
    return gzip.compress(f"Export\r\n\r\n{text}".encode("utf-16"))


def workbook(table):
    file = io.BytesIO()
    table.to_excel(file, index=False, startrow=2, startcol=1)
    return file.getvalue()


def in_dates(table):
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"] + 1_773_500_000, unit="s", utc=True)
        table["time"] = table["time"].dt.round("us").dt.tz_convert("Asia/Kolkata")
    return table.to_csv(index=False).encode()


@pytest.fixture(scope="module", params=EXAMPLES)
def simulated(request):
    return request.param, quick(*EXAMPLES[request.param])


def test_every_form_gives_the_same_bytes(simulated, tmp_path):
    kind, run = simulated
    # Away from summary.json, from which a replay would take the simulation's learned settings.
    alone = shutil.copytree(run.folder, tmp_path / "alone", ignore=shutil.ignore_patterns("*.json"))
    plain = csv_bytes(track(kind, alone))
    assert plain["tracks.csv"].count(b"\n") > 5
    for save in (european, workbook, pd.DataFrame.to_parquet):
        assert csv_bytes(track(kind, resaved(run, tmp_path, save))) == plain


def test_a_log_in_dates_gets_dates_and_replays(simulated, tmp_path):
    kind, run = simulated
    first = track(kind, resaved(run, tmp_path, in_dates))
    tracks = pd.read_csv(first.folder / "tracks.csv")
    assert tracks["date"].str.match(r"2026-03-14 14:5\d.*\+00:00").all()
    assert csv_bytes(track(kind, first.folder)) == csv_bytes(first)


def test_sumo_output_is_a_corridors_log_and_its_truth(tmp_path):
    loops = Path(__file__).parent / "loops.xml"
    sensors = pd.DataFrame({"sensor": ["d1", "d2", "d3"], "x": [50, 100, 150]})
    result = tracked("corridor", loops, sensors, loops)
    assert result.summary["accuracy"]["identity"] == 1
    truth = pd.read_csv(result.folder / "truth.csv")
    assert truth["target"].tolist() == ["f.0", "f.1", "f.0", "f.0", "f.1", "f.1"]
