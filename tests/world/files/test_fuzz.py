"""Any bytes give a sound table or an InputError. Set ONEHOP_FUZZ to a number for a longer run."""

import gzip
import io
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from onehop.protocols.errors import InputError

fuzz = settings(
    max_examples=int(os.environ.get("ONEHOP_FUZZ", 120)),
    derandomize=True,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
pick = st.sampled_from
LOGS = [
    "crossings",
    "states",
    "bearings",
    "signals",
    "beams",
    "tags",
    "echoes",
    "poses",
    "passings",
]
TABLES = [*LOGS, "sensors", "mounts", "line", "paths"]
NUMBERS = ["0", "1", "2", "3.5", "-1", "-70", "1,5", "1.234", "1e308", "1e-320", "9" * 30, "inf"]
NUMBERS += [
    "nan",
    "1773500966",
    "1773500966123",
    "46095.6",
    "5 cm",
    "1 234",
    "\u0663",
    "²",
    "1e999",
]
TIMES = ["2026-03-14T15:09:26Z", "2026-03-14 15:09", "03/04/2026", "13.04.26 1:02 PM", "25:10"]
TIMES += [
    "1:02:03",
    "0001-01-01",
    "9999-12-31 23:59:60",
    "2026-10-25 02:30+99:99",
    "3 days 1:00:00",
]
TIMES += ["2026-03-29 02:30", "14 Mar 2026 15:09 CET", "99999999999999999999:00:00"]
WORDS = ["a", "b", "c", "on", "off", "unavailable", "DNF", "", " ", "é", "门", "#", "=1", "Total"]
WORDS += ['"', '"a\nb"', "\x00", "\ufeff", "binary_sensor.a", "(m)", "1.0"]
CELLS = NUMBERS + TIMES + WORDS
HEADINGS = ["time", "sensor", "target", "state", "x", "y", "range", "bearing", "rssi", "heading"]
HEADINGS += [
    "date",
    "start",
    "end",
    "duration",
    "lat",
    "lon",
    "frame",
    "id",
    "a",
    "b",
    "a:1",
    "b:1",
]
HEADINGS += ["range_a", "rssi_b", "x (cm)", "time [ms]", "last_changed", "qz", "qw", "dir", ""]
OPTIONS = {
    "bad_rows": ["skip"],
    "other_sensors": ["skip"],
    "repeats": ["skip", "keep"],
    "frame_rate": [25.0, 1e-300],
    "time_unit": ["excel", "min", "h", "ns"],
    "time_zone": ["Europe/Berlin", "+02:00", "../x", "\x00"],
    "date_order": ["dmy", "ymd"],
    "date_format": ["%Y-%m-%d %H:%M", "%", "%z", "%d%d"],
    "encoding": ["utf-16", "hex", "idna", "unicode_escape", "utf-7"],
    "separator": ["space", ";", "\x00"],
    "decimal": [","],
    "skip_lines": [1, 10**7],
    "length_unit": ["mm", 1e300],
    "angle_unit": ["deg"],
    "compass": [True],
    "origin": [[90.0, 0.0]],
    "homography": [[0.0] * 9, [1.0, 0, 0, 0, 1, 0, 0, 1, -1]],
    "names": [["time", "sensor", "state"], ["time", "a", "b"], []],
    "columns": [{"time": 1}, {"sensor": "none"}, {"x": 2, "y": 2}, {"start": 1}, {"state": 9}],
    "where": [{"sensor": "a"}],
    "on": [["1"]],
    "on_above": [1.0],
    "unavailable": ["off"],
    "cells": ["time", "state", "bearing"],
    "missing": [[1]],
    "target": ["t"],
}
options = st.lists(pick([(k, v) for k, values in OPTIONS.items() for v in values]), max_size=2)
layouts = pick([["a", "b"], ["a"], ["1", "2", "é"]])

ROS = "%time,field.header.stamp,field.pose.position.x,field.pose.position.y,"
ROS += "field.pose.orientation.z,field.pose.orientation.w"
FCD = '<fcd-export><timestep time="1"><vehicle id="v" x="1" y="2"/></timestep></fcd-export>'
HISTORY = "entity_id,state,last_changed\na,on,2026-03-04T00:00:00Z\nb,off,2026-03-04T07:00:01.5Z\n"
SAMPLES = [
    ("crossings", "time,sensor\n1,a\n2,b\n2,b\n3,a\n"),
    ("crossings", "bib,date,a,b\n7,2026-01-01,1:00:00,1:10:00\n8,2026-01-01,1:01:00,1:12:00\n"),
    ("crossings", HISTORY),
    ("passings", "bib,a,b\n7,0,25\n8,1,DNF\n"),
    ("states", HISTORY),
    ("states", "start,end,sensor\n0,4,a\n3,7,a\n5,,b\n"),
    (
        "states",
        "date,start,duration,sensor\n03/14/2026,10:00:00,0:00:05,a\n03/15/2026,9:00:00,0:01:00,b\n",
    ),
    ("states", "time,a,b\n0,0,1\n1,1,1\n"),
    ("bearings", "time,sensor,range (cm),bearing\n1,a,150,0.5\n2,b,250,\n"),
    ("signals", "time,a,b\n0,-60,-70\n1,-200,-75\n"),
    ("beams", "time,sensor,direction\n1,a,1\n2,b,-1\n"),
    ("tags", "time,a:1,a:2,b:1\n0,1,2,3\n1,1,0,3\n"),
    ("echoes", "time,sensor,range,x,y\n0,a,1,0,0\n1,b,2,1,0\n"),
    ("poses", f"{ROS},field.sensor\n2000000000,1900000000,1,2,0.6,0.8,a\n"),
    ("sensors", "sensor,lat,lon,range\na,50.1,6.4,5\nb,50.2,6.5,\n"),
    ("line", "sensor,lat,lon\na,50.1,6.4\nb,50.2,6.5\n"),
    ("mounts", "sensor,z,heading (deg),neighbours\na,1,90,b\nb,2,180,a\n"),
    ("paths", "time,id,x,y\n14.03.2026 15:09:26,1,2.5,3\n14.03.2026 15:09:27,1,2.6,3\n"),
    ("paths", "1,4,100,50,20,80,1,-1,-1,-1\n2,4,100,50,20,80,1,-1,-1,-1\n"),
]


def packed():
    frame, book = pd.read_csv(io.StringIO(HISTORY), parse_dates=["last_changed"]), io.BytesIO()
    frame.astype(str).to_excel(book, index=False)
    files = [frame.to_parquet(), book.getvalue(), gzip.compress(HISTORY.encode(), mtime=0)]
    files += [HISTORY.replace("b,", "é,").encode(page) for page in ("utf-16", "cp1252")]
    files.append((Path(__file__).parent / "loops.xml").read_bytes())
    texts = [(table, text.encode()) for table, text in [*SAMPLES, ("paths", FCD)]]
    return [*texts, *(("states", data) for data in files * 3)]


def check(read, table, content, sensors, options):
    sensors = sensors if table in LOGS else None
    options = dict(options)
    if table == "paths" and isinstance(content, bytes) and content[:1].isdigit():
        options.setdefault("frame_rate", 10.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            frame = read.frame(table, content, sensors=sensors, **options)
        except InputError as error:
            assert str(read.folder) in str(error)
            assert len(str(error)) < 3000
            return
    needed = [
        column.name for column in read.columns(table) if column.required and not column.blanks
    ]
    assert not frame[needed].isna().any(axis=None)
    assert not (frame.select_dtypes("number").abs() > 1e13).any(axis=None)
    if "time" in frame:
        assert frame["time"].is_monotonic_increasing
    if "state" in frame:
        assert frame["state"].isin([0, 1]).all()
    if sensors:
        assert (np.array(sensors)[frame["node"]] == frame["sensor"]).all()


@fuzz
@given(
    pick(TABLES),
    pick(
        [b"", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"\xff\xfe", b"<?xml", b"sep=", b"time,sensor\n"]
    ),
    st.binary(max_size=200),
    layouts,
    options,
)
def test_any_bytes(read, table, start, data, sensors, options):
    check(read, table, start + data, sensors, options)


@fuzz
@given(pick(packed()), st.data(), layouts, options)
def test_damaged_files_of_every_format(read, sample, data, sensors, options):
    table, content = sample
    for _ in range(data.draw(st.integers(0, 3))):
        at = data.draw(st.integers(0, len(content)))
        new = data.draw(st.binary(max_size=3) | pick(CELLS).map(str.encode))
        content = content[:at] + new + content[at + data.draw(pick([len(new), 0, 5, 10**6])) :]
    check(read, table, content, sensors, options)


@st.composite
def odd_tables(draw):
    """A sound table with some cells, headings, rows or columns replaced."""
    table, text = draw(pick(SAMPLES))
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(draw(st.integers(0, 4))):
        row, column = (draw(st.integers(0, len(part) - 1)) for part in (rows, rows[0]))
        change = draw(pick(["cell", "cell", "heading", "column", "more", "repeat", "drop"]))
        if change == "cell":
            rows[row][column] = draw(pick(CELLS))
        elif change == "heading":
            rows[0][column] = draw(pick(HEADINGS))
        elif change == "column":
            kind = draw(pick([NUMBERS, TIMES, WORDS]))
            for cells in rows[1:]:
                cells[column] = draw(pick(kind))
        elif change == "more":
            rows = [[*cells, draw(pick(CELLS if n else HEADINGS))] for n, cells in enumerate(rows)]
        elif change == "repeat":
            rows.append(list(rows[row]))
        elif len(rows) > 1:
            del rows[row]
    mark = draw(pick([",", ",", ";", "\t", " "]))
    table = draw(pick([table] * 3 * len(TABLES) + TABLES))
    return table, "".join(mark.join(cells) + "\n" for cells in rows).encode()


@fuzz
@given(odd_tables(), layouts, options)
def test_odd_cells_and_headings(read, odd, sensors, options):
    check(read, *odd, sensors, options)


@fuzz
@given(odd_tables(), odd_tables(), pick(["b.csv", "c.csv"]), st.booleans(), options)
def test_odd_folders(read, one, other, name, alike, options):
    folder = read.folder / name[0]
    folder.mkdir(exist_ok=True)
    (folder / "a.csv").write_bytes(one[1])
    (folder / name).write_bytes(one[1] if alike else other[1])
    check(read, one[0], folder, ["a", "b"], options)


@pytest.mark.parametrize(("table", "text"), SAMPLES)
def test_the_samples_are_sound_before_they_are_damaged(read, table, text):
    options = {"frame_rate": 10} if text[0].isdigit() else {}
    assert read(table, text, sensors=["a", "b"] if table in LOGS else None, **options)
