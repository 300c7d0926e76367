"""What goes into the page, checked against the folder's own files."""

import base64
import json
import re
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onehop.results.answer import accuracy_line, scaled, spelled_out, verdict
from onehop.results.report import excerpt, nodes
from onehop.results.report.document import labels
from onehop.results.report.page import write_report
from onehop.results.report.sweep_page import write_sweep_page


def unpack(value):
    if "packed" not in value:
        return value
    raw = np.frombuffer(base64.b64decode(value["bytes"]), value["packed"])
    return raw.astype(float) + value["origin"]


def read_page(folder):
    html = (folder / "report.html").read_text("utf-8")
    embedded = re.search(r'id="data">(.*?)</script>', html, re.DOTALL)[1]
    return html, json.loads(embedded, object_hook=unpack)


def build(folder):
    write_report(folder)
    return read_page(folder)


def test_far_off_places_and_epoch_times_keep_their_detail(made_up):
    folder = made_up(start=1.7e9 + 0.25, shift=5e6 + 0.01)
    html, data = build(folder)
    stored = pd.read_csv(folder / "tracks.csv").sort_values(["track", "time"])
    for column in ("time", "x", "y"):
        np.testing.assert_allclose(data["tracks"][column], stored[column], rtol=0, atol=1e-4)
    assert data["clock"]["origin"] == 1.7e9 + 0.25
    assert 'id="thinned"' not in html


def test_thinning_keeps_the_same_steps_of_truth_and_tracks_and_says_so(made_up, monkeypatch):
    monkeypatch.setattr(excerpt, "MAX_ROWS", 150)
    html, data = build(made_up(targets=2, steps=100, start=7.0))
    assert set(data["tracks"]["time"]) == set(data["truth"]["time"]) == set(range(7, 107, 3))
    assert "1 step in 3" in html


def test_a_run_too_long_to_thin_shows_its_beginning_and_all_its_errors(made_up, monkeypatch):
    monkeypatch.setattr(excerpt, "MAX_ROWS", 100)
    monkeypatch.setattr(excerpt, "MAX_ERROR_POINTS", 50)
    folder = made_up(targets=3, steps=1000)
    errors = pd.read_csv(folder / "errors.csv")
    errors.loc[987, "error"] = 9.0
    errors.to_csv(folder / "errors.csv", index=False)
    html, data = build(folder)
    assert sorted(data["tracks"]["time"]) == sorted([*range(int(data["until"]) + 1)] * 3)
    assert f"only the part up to {data['until']:g} s" in html
    assert len(data["errors"]["time"]) == 50
    assert data["errors"]["peak"].max() == 9.0
    assert data["errors"]["error"].mean() == pytest.approx(errors["error"].mean())


def test_a_sample_of_sensors_keeps_the_one_that_the_text_names(made_up, monkeypatch):
    monkeypatch.setattr(nodes, "MAX_NODES", 50)
    folder = made_up(sensors=2000)
    html, data = build(folder)
    names = data["nodes"]["names"]
    busiest = json.loads((folder / "summary.json").read_bytes())["radio"]["busiest_node"]["node"]
    assert 25 < len(names) < 100
    assert names[data["nodes"]["marked"]] == busiest
    assert names[data["nodes"]["base"]] == "coordinator"
    assert "of the 2,000 sensors" in html


def test_memory_does_not_grow_with_the_run(made_up, monkeypatch):
    monkeypatch.setattr(excerpt, "MAX_ROWS", 5000)
    folder, peaks = made_up(), []
    write_report(folder)  # imports and templates are paid for once
    for steps in (100_000, 400_000):
        rows = "".join(f"{step},a,1,2\n" for step in range(steps))
        (folder / "tracks.csv").write_text("time,track,x,y\n" + rows)
        tracemalloc.start()
        write_report(folder)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_track_reported_twice_at_once_gives_two_paths(made_up):
    folder = made_up()
    (folder / "tracks.csv").write_text("time,track,x,y\n0,a,0,0\n0,a,9,0\n1,a,1,0\n1,a,8,0\n")
    assert build(folder)[1]["tracks"]["x"].tolist() == [0, 1, 9, 8]


def test_dates_are_shown_in_the_logs_own_zone(made_up):
    folder = made_up(start=1.7e9)
    tracks = "time,track,x,y,date\n1700000000,a,0,0,2023-11-15 03:43:20.000000+05:30\n"
    (folder / "tracks.csv").write_text(tracks)
    (folder / "targets.csv").write_text("track,entry_time,entry_date\na,1700000060,unused\n")
    html, data = build(folder)
    assert data["clock"] == {"dates": True, "origin": -19800, "label": "time (UTC+05:30)"}
    assert "<td>2023-11-15 03:44:20</td>" in html


def test_long_names_are_cut_only_as_far_as_needed():
    assert labels(["hall.motion_sensor_upstairs"]) == ["hall.motion_sensor_upstairs"]
    assert len(json.dumps(labels(["<" * 500] * 20_000)).replace("<", "\\u003c")) < 1_000_000


@given(st.lists(st.text(), min_size=1, max_size=3).map(lambda parts: "</script><!--".join(parts)))
def test_any_text_stays_inside_the_data(text):
    table = pd.DataFrame({"key": [text], "runs": 1, "failed": 0})
    for measure in ("gospa", "bytes", "energy_j"):
        table[[measure, f"{measure}_low", f"{measure}_high"]] = 1.0
    with tempfile.TemporaryDirectory() as folder:
        write_sweep_page(Path(folder), table, ["key"], "gospa")
        html, data = read_page(Path(folder))
    assert data["points"][0]["tip"][0] == spelled_out(f"key = {text}")
    assert html.count("</script>") == 2
    assert "<!--" not in html


@pytest.mark.parametrize(
    ("accuracy", "words"),
    [
        ({"identity": 0.823, "link": 0.9}, "right target at 82.3% of crossings"),
        ({"detection_rate": 0.999, "travel_m": 1234.0}, "99.90% of steps, and drove 1,234 m"),
        ({"recall": 0.98, "rmse": 0.4213}, "98.0% of the time, with a typical error of 0.421 m"),
        ({"recall": 0.0, "rmse": None}, "none of its targets"),
    ],
)
def test_the_verdict(accuracy, words):
    assert words in verdict({"accuracy": accuracy})


def test_no_scores_give_no_verdict():
    assert verdict({"accuracy": {"gospa": None}}) is None
    assert "no truth" in accuracy_line({"accuracy": {}})


def test_units_round_up_to_the_next_prefix():
    assert [scaled(value, "B") for value in (0, 999, 999_999)] == ["0 B", "999 B", "1 MB"]
