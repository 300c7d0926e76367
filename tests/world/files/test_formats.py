"""Workbooks, Parquet, gzip and SUMO's XML, and the limits on them."""

import gzip
import io
from datetime import UTC, datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from onehop.protocols.errors import InputError
from onehop.world.files import body, grid, opening, parquet, workbook
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column, Source
from onehop.world.limits import MAX_FILE_BYTES

MOMENT = datetime(2026, 3, 4, 10, 0, 1, 250_000)
SECONDS = MOMENT.replace(tzinfo=UTC).timestamp()
LOOPS = (Path(__file__).parent / "loops.xml").read_text()
HEADER = ["time", "sensor", "state"]


def book(**sheets):
    made = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = made.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return made


def saved(made):
    file = io.BytesIO()
    made.save(file)
    return file.getvalue()


def test_a_workbook_with_notes_a_title_and_typed_cells(read):
    rows = [[None, "Hall"], [], [None, *HEADER], [None, MOMENT, 7, True], [None, MOMENT, 8.0, 0]]
    made = book(Notes=[["time is local"]], Log=rows)
    made["Log"]["C4"].number_format = "000"
    assert read("states", saved(made)) == [(SECONDS, "007", 1), (SECONDS, "8", 0)]
    made["Log"]["B5"] = "soon"
    assert "sheet 'Log', row 5: time 'soon'" in read.refusal("states", saved(made))


def test_numbers_typed_as_text_beside_real_ones(read):
    made = book(S=[["sensor", "x"], ["a", 1.125], ["b", "0,5"]])
    assert read("line", saved(made), decimal=",") == [("a", 1.125), ("b", 0.5)]


def test_which_sheet(read):
    monday, tuesday = [HEADER, [1, "a", 1]], [HEADER, [2, "a", 1]]
    both = saved(book(Mon=monday, Tue=tuesday))
    assert "readings.format.sheet to one of 'Mon', 'Tue'" in read.refusal("states", both)
    assert read("states", both, sheet="tue") == [(2, "a", 1)]
    assert read("states", saved(book(Truth=monday, Readings=tuesday))) == [(2, "a", 1)]


@pytest.mark.parametrize(
    "time",
    [
        pd.Timestamp(MOMENT).as_unit("ns"),
        pd.Timestamp(MOMENT, tz="UTC").tz_convert("Asia/Tokyo"),
        pd.Timedelta(seconds=SECONDS),
        int(SECONDS * 1000),
    ],
)
def test_parquet_types(read, time):
    columns = {"time": [time], "sensor": pd.Categorical(["007"]), "state": [True], "more": [[1]]}
    assert read("states", pd.DataFrame(columns).to_parquet()) == [(SECONDS, "007", 1)]


def test_a_null_in_parquet_is_refused_with_its_row(read):
    table = pd.DataFrame({"sensor": [1, 2], "x": [0.5, None]}).to_parquet()
    assert "row 2: x is empty" in read.refusal("line", table)


def test_sumo_vehicles_turn_loops_on_and_off(read):
    frame = read.frame("states", gzip.compress(LOOPS.encode()))
    first = frame[frame["sensor"] == "d1"][["time", "state", "line"]].to_numpy().tolist()
    assert first == [[2.8, 1, 6], [3.11, 0, 8], [5.5, 1, 11], [5.9, 0, 12]]
    assert read.facts["left_out"] == {"SUMO's stay events": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LOOPS[:900], "line 12: the XML is broken"),
        ('<?xml version="1.0"?>\n<detector/>', "line 2: .*instantInductionLoop"),
        ('<!DOCTYPE instantE1 [<!ENTITY a "b">]><instantE1/>', "the only XML"),
        (gzip.compress(b"time,sensor,state\n" * 9)[:-9], "damaged gzip"),
        (saved(book())[:-40], "damaged workbook"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0", r"\.xls workbook"),
    ],
    ids=range(7),
)
def test_damaged_and_foreign_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read("states", content)


def test_files_that_unpack_past_the_limit(read, monkeypatch):
    rows = [["a" * 1000 + str(n), 1] for n in range(100)]
    frame = pd.DataFrame(rows, columns=["sensor", "x"])
    packed = [gzip.compress(frame.to_csv().encode()), saved(book(S=rows)), frame.to_parquet()]
    for module in (opening, workbook, parquet):
        monkeypatch.setattr(module, "MAX_FILE_BYTES", 50_000)
    for content in packed:
        assert "unpacks to more than 50,000 bytes" in read.refusal("line", content)


def test_small_files_that_stand_for_huge_tables(read, monkeypatch):
    for module in (body, workbook):
        monkeypatch.setattr(module, "MAX_PADDING", 1000)
    monkeypatch.setattr(parquet, "MAX_FILE_BYTES", 50_000)
    ragged = "sensor,x," + ",".join(f"c{n}" for n in range(100)) + "\n" + "a,1\n" * 100
    assert "most rows have far fewer" in read.refusal("line", ragged)
    far = book(S=[["sensor", "x"], ["a", 1]])
    far["S"]["A900000"] = 1
    assert "very far from its table" in read.refusal("line", saved(far))
    repeated = pd.DataFrame({"sensor": ["a" * 200] * 1000, "x": 1}).to_parquet()
    assert "unpacks to more than 50,000" in read.refusal("line", repeated)
    assert "30,001 columns" in read.refusal("line", "a," * 30_000 + "a")


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_texts_that_are_in_no_dictionary(read, encoding):
    table = pd.DataFrame({"sensor": ["a", "b"], "x": [1, 2]})
    content = table.to_parquet(use_dictionary=False, column_encoding={"sensor": encoding})
    assert read("line", content) == [("a", 1), ("b", 2)]


def test_parquet_texts_that_are_not_utf8(read):
    content = pd.DataFrame({"sensor": ["hall"], "x": [1]}).to_parquet(compression=None)
    assert "'sensor' cannot be read" in read.refusal("line", content.replace(b"hall", b"h\xffll"))


def test_too_many_rows(read, monkeypatch):
    monkeypatch.setattr(grid, "MAX_ROWS", 10)
    assert "more than 10 rows" in read.refusal("line", "sensor,x\n" + "a,1\n" * 11)


def test_what_is_not_a_readable_file(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    (tmp_path / "bare").mkdir()
    messages = {"huge": "the limit is", "bare": "a folder with no", "no": "cannot be read"}
    messages["no*.csv"] = "no file fits"
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            Inputs().read("sensors", Source(str(tmp_path / name)), [Column("x", "length")])
