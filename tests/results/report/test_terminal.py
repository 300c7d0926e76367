"""What a run says of itself: its scores, what it learned, and its warnings."""

import io
import json
import sys

import pytest

from onehop.cli.terminal import say, show_summary
from onehop.results.report.page import write_report

LEARNED = {
    "sensors.range_sd": 0.123456,
    "tracker.speed_sd": 1234.5678,
    "offsets": {f"<A{n}>": n / 10 for n in range(6)},
    "unknown": None,
}


@pytest.fixture
def told(made_up):
    folder = made_up()
    summary = json.loads((folder / "summary.json").read_bytes())
    summary.update(learned=LEARNED, warnings=["try <b>step</b>"])
    summary["accuracy"] = {"within": 0.875, "cutoff": 2.5}
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder, summary


def test_the_terminal_shows_within_what_was_learned_and_warnings(told, capsys):
    show_summary(told[1], told[0])
    out, err = capsys.readouterr()
    assert "accuracy  within 2.5 m 87.5%" in out
    assert "learned   sensors.range_sd=0.123, tracker.speed_sd=1235\n" in out
    assert "offsets=[<A0>: 0, <A1>: 0.1, <A2>: 0.2, <A3>: 0.3 and 2 more]" in out
    assert "unknown" not in out
    assert err == "warning: try <b>step</b>\n"


def test_the_report_shows_them_too_as_text(told):
    write_report(told[0])
    html = (told[0] / "report.html").read_text("utf-8")
    for text in ("within 2.5 m</dt><dd>87.5%", "0.123", "&lt;A5&gt;: 0.5", "try &lt;b&gt;step"):
        assert text in html


@pytest.mark.parametrize(("encoding", "hall"), [("ascii", r"\u5eca"), ("cp932", "廊")])
def test_a_terminal_that_lacks_a_character_gets_another(encoding, hall, monkeypatch):
    written = io.BytesIO()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(written, encoding, write_through=True))
    say("3 µJ in 廊")
    assert written.getvalue().decode(encoding) == f"3 uJ in {hall}\n"
