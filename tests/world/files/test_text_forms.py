"""One table, saved in many ways."""

import csv
import gzip
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from onehop.protocols.tables import text_cell

PLAIN = "sensor,x,y\n007,1.5,-2\nKüche,1200.25,0.125\n7,3,4\n"
ROWS = [("007", 1.5, -2.0), ("Küche", 1200.25, 0.125), ("7", 3.0, 4.0)]
BODY = PLAIN.partition("\n")[2]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    **{code: PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": PLAIN.encode("cp1252"),
    "one cp1252 byte in UTF-8": "# € ü é\n".encode() + PLAIN.encode("cp1252"),
    "separate accents": PLAIN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "no last newline": PLAIN.rstrip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "spaces": "  " + PLAIN.replace(",", " \t ").replace("\n", "  \n "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "spaces in names too": "sensor id x (m) y (m)\n" + BODY.replace(",", " "),
    "decimal commas": GERMAN,
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands spaces": GERMAN.replace("1200", "1\u00a0200"),
    "thousands commas": PLAIN.replace("1200.25", '"1,200.25"'),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "separator line": "sep=;\n" + GERMAN,
    "titles": "Sensor x positions\nSite:,North wing\nName,Ada\n\n" + PLAIN,
    "comments": '# sensor, x\n# a,"b\n' + PLAIN.replace("\n7", "\n// moved\n# 8,1,1\n7"),
    "commented header": "# survey\n# id x/m y/m\n" + BODY.replace(",", " "),
    "empty rows": PLAIN.replace("\n", "\n\n,,\n  \n"),
    "usual names": " Sensor ID ,Pos X [m],northing\n" + BODY,
    "units row": "sensor,x,y\n-,[m],m\n" + BODY,
    "units in cells": PLAIN.replace("1.5", "150 cm").replace(",3,", ",3m,"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "unnamed columns": ",sensor,x,y,\n" + "".join(f"0,{row},9\n" for row in BODY.split()),
    "joined files": PLAIN.replace("\n7,", "\nsensor,x,y\n7,"),
    "total": PLAIN + "Total,1204.75,2.125\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(read, form):
    assert read("sensors", FORMS[form]) == ROWS


@given(
    rows=st.lists(
        st.tuples(
            st.integers(-9999, 9999).map(lambda n: n / 100),
            st.text('ab07 ,;|"é#', min_size=1, max_size=5).map(lambda text: f"s{text}x"),
        ),
        min_size=1,
        max_size=8,
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_whatever_a_csv_writer_wrote_is_read_in_order(
    read, rows, separator, decimal, encoding, quoting
):
    text = io.StringIO()
    cells = [(str(time).replace(".", decimal), name) for time, name in rows]
    csv.writer(text, delimiter=separator, quoting=quoting).writerows([("Time", "Sensor"), *cells])
    assert read("crossings", text.getvalue().encode(encoding)) == sorted(rows)


@given(st.text('time,sensor;\t\n"#.-:/ 0123456789eé\x00', max_size=60), st.booleans())
def test_any_text_is_read_or_refused(read, text, with_header):
    try:
        frame = read.frame("crossings", "time,sensor\n" * with_header + text)
    except ValueError as error:
        assert type(error).__name__ == "InputError"
    else:
        assert frame["time"].notna().all()


def test_lines_and_counts_survive_titles_comments_and_cells_of_two_lines(read):
    text = 'Log\n\ntime,sensor,note\n2,a,"two\nlines"\n# pause\n\n1,b,\n'
    assert read.frame("crossings", text)["line"].tolist() == [8, 4]
    assert read.facts["left_out"] == {"empty": 2, "above the header": 1, "comment": 1}


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("Вход", "cp1251"),
        ("玄関", "cp932"),
        ("走廊", "gbk"),
        ("복도", "cp949"),
        ("Hałas", "cp1250"),
    ],
)
def test_a_guessed_code_page_is_told(read, name, code):
    assert read("line", f"sensor,x\n{name},1\n".encode(code)) == [(name, 1.0)]
    assert "sensors.format.encoding" in read.inputs.warnings[0]


def test_the_sensors_table_or_the_option_settles_the_code_page(read):
    log = "time,sensor\n1,Dveře\n".encode("cp1250")
    assert read("crossings", log, sensors=["Dveře"]) == [(1.0, "Dveře")]
    assert read("crossings", log, encoding="cp1250") == [(1.0, "Dveře")]
    assert not read.inputs.warnings
    assert "line 2: is not utf-8" in read.refusal("crossings", log, encoding="utf-8")


@pytest.mark.parametrize(
    "name", ["=1+1", "'=x", "-a", "+5", "@b", "#1", "NA", "1e3", "a,b", "1.10"]
)
def test_ids_read_back_as_a_result_table_writes_them(read, name):
    assert read("line", f"sensor,x\n{text_cell(name)},1\n") == [(name, 1.0)]


def test_ids_written_as_floats_are_whole_numbers(read):
    assert read("line", "id x\n1.200000e+01 1\n") == read("line", "id,x\n12.0,1\n") == [("12", 1)]
    assert read("crossings", "t,id\n1,1.0\n", sensors=["1.0", "1.1"]) == [(1, "1.0")]


def test_columns_by_option(read):
    expected = [(2.0, "4", 0.5, 1.0)]
    options = {"frame_rate": 16, "length_unit": "cm"}
    names = ["target", "time", "y", "_", "x"]
    assert read("paths", "Run 3\n4 32 100 9 50 7\n", names=names, **options) == expected
    numbers = {"target": 1, "time": 2, "y": 3, "x": 5}
    assert read("paths", "4 32 100 9 50 7\n", columns=numbers, **options) == expected
    swapped = {"target": "who", "x": "Y", "y": "x"}
    assert (
        read("paths", "who,time,frame,x,y\n4,9,32,100,50\n", columns=swapped, **options) == expected
    )


def test_rows_by_option(read):
    log = "site,time,sensor\nA,1,s\nB,x,s\n"
    assert read("crossings", log, where={"site": "A"}) == [(1, "s")]
    assert read("crossings", log, bad_rows="skip") == [(1, "s")]
    assert read.facts["left_out"] == {"time not a number": 1}
    assert "left out 1 row, line 3" in read.inputs.warnings[0]


def test_a_log_with_no_rows_is_an_empty_frame(read):
    frame = read.frame("states", "time,sensor,state\n", sensors=["a"], on=["x"])
    assert frame.empty
    assert list(frame) == ["time", "sensor", "state", "line", "node"]


REFUSALS = [
    ("line", "", {}, "is empty"),
    ("line", "a 1\nb 2\n", {}, "line 1: found no header .*sensors.format.names"),
    ("line", "sensor,east\na,1\n", {}, "line 1: no column 'x'.*'east'.*sensors.format.columns.x"),
    ("line", "sensor,x,X\na,1,2\n", {}, "x could be .*sensors.format.columns.x"),
    ("line", "sensor,x\na,1\n", {"columns": {"x": "q"}}, "columns.x is 'q'"),
    ("line", "sensor,x\na,1\n", {"columns": {"sensr": 1}}, "did you mean 'sensor'"),
    ("line", "sensor,x\na,1,5\n", {}, "line 2: has 3 cells"),
    ("line", "sensor,x,\na,1,5,\n", {}, "line 2: has 3 cells"),
    ("line", 'sensor,x,note\na,1,"oh\nb,2,\n', {}, "line 2: a quotation mark"),
    ("line", "sensor,x\na,1\nb,\n", {}, "line 3: x is empty.*sensors.format.bad_rows=skip"),
    ("line", "sensor,x\na,inf\n", {}, "line 2: x 'inf' is not a number"),
    ("line", "sensor,x\na,1e300\n", {}, "line 2: x '1e300' is beyond"),
    ("line", "x,sensor\n1,a\n#REF!,b\n", {}, "line 3: x '#REF!' is not a number"),
    ("line", 'sensor,x\na,"1,200"\n', {}, "line 2: .*thousands.*sensors.format.decimal"),
    ("line", "sensor;x\na;950\nb;1.200\n", {}, "line 3: .*thousands"),
    ("line", "sensor;x\na;0,5\nb;1.200\n", {}, "line 3: .*thousands"),
    ("line", "sensor;x\na;0,5\nb;0,6\nc;1.25\n", {}, "line 4: .*decimal mark ','"),
    ("line", "sensor,x (px)\na,1\n", {}, "sensors.format.length_unit"),
    ("line", 'sensor,x\n"a\nb",1\n', {}, r"line 2: sensor 'a\\nb' holds a line break"),
    ("line", "sensor,x\na\x1b[2J,1\n", {}, r"line 2: sensor 'a\\x1b"),
    ("line", "sensor,x\na,1\n", {"frame_rate": 5}, "sensors.format.frame_rate does not apply"),
    ("line", "sensor,x\na,1\n", {"sheet": "s"}, "sensors.format.sheet does not apply"),
    ("line", "sensor,x\na,1\n", {"encoding": "hex"}, "no encoding 'hex'"),
    ("line", "sensor,x\na,z\n", {"bad_rows": "skip"}, "every row was left out"),
    ("line", '[{"sensor": 1}]', {}, "is JSON"),
    ("line", bytes(range(256)), {}, "is not a text file"),
    ("sensors", "sensor,x,range\na,1,0\n", {}, "line 2: range '0' must be above 0"),
    ("crossings", "1,a\n2,b\ntime,sensor\n3,a\n", {}, "line 1: looks like data"),
    ("crossings", "time,sensor\n1,7\n", {"sensors": ["007"]}, "line 2: .*did you mean '007'"),
    ("paths", "time,who,x,y\n1,a,0,0\n1,b,5,5\n", {}, "line 3: .*truth.format.columns.target"),
    ("paths", "1 a 0 0\n", {"names": ["time", "targt", "x", "y"]}, "did you mean 'target'"),
]


@pytest.mark.parametrize(("table", "content", "options", "message"), REFUSALS)
def test_refusals_name_the_place_the_cause_and_the_remedy(read, table, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(table, content, **options)


def test_the_decimal_mark_by_option_or_from_another_column(read):
    assert read("line", "sensor;x\na;1.200\n", decimal=",") == [("a", 1200)]
    assert read("line", 'sensor,x\na,"1,200"\n', decimal=",") == [("a", 1.2)]
    assert read("sensors", "sensor\tx\ty\na\t1,200\t0,5\n") == [("a", 1.2, 0.5)]
