"""The pages in headless Chromium. `visit` also fails on any script error or request."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from support import quick
from toy import TOY

from onehop.execution.run import plan
from onehop.network.links import Links
from onehop.results.answer import verdict
from onehop.results.report.page import write_report
from onehop.results.report.sweep_page import write_sweep_page
from onehop.scenario.loading import draft

MARKUP = "</script><img src=x onerror=alert(1)>"
COLOURED = """(canvas) => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0, sum = 0;
  for (let i = 0; i < data.length; i += 4) {
    if (data[i + 3] > 200 && Math.abs(data[i] - data[i + 2]) > 80) {
      count++;
      sum += (i / 4) % canvas.width;
    }
  }
  return { count, x: sum / count };
}"""


def coloured(page, plot, layer=0):
    """How many pixels have a colour, which axes and grids lack, and where their middle is."""
    return page.locator(f"#{plot} canvas").nth(layer).evaluate(COLOURED)


def seek(page, time):
    page.locator("#time").fill(str(time))


def reported(folder, **summary):
    path = folder / "summary.json"
    path.write_text(json.dumps({**json.loads(path.read_bytes()), **summary}))
    write_report(folder)
    return folder


def fits_its_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize(
    ("example", "settings", "on_a_line"),
    [
        ("corridor", {"duration": 100.0}, True),
        ("field-small", {}, False),
        ("binary-small", {}, True),
        ("pursuit-small", {}, False),
    ],
)
def test_each_kind_is_drawn(tmp_path, visit, example, settings, on_a_line):
    run = quick(example, settings, out=tmp_path / "run", report=True)
    page = visit(run.folder, width=360)
    assert page.inner_text("h1") == verdict(run.summary)
    assert page.evaluate("data.tracks.id.length") == len(run.tracks)
    assert coloured(page, "map", 1)["count"] > 10
    for plot in ["error", "energy", *["space-time"] * on_a_line]:
        assert coloured(page, plot)["count"] > 50, plot
    assert page.locator("input[name=sensing], input[name=ranges]").count()
    assert fits_its_window(page)


def test_a_home_has_a_timeline_of_its_rooms(tmp_path, visit):
    settings = {"sensors.layout": "house", "duration": 300.0}
    run = quick("binary-home", settings, out=tmp_path / "run", report=True)
    page = visit(run.folder, width=360)
    assert sorted(page.evaluate("data.occupancy.rooms")) == sorted(run.sensors["sensor"])
    assert coloured(page, "occupancy")["count"] > 500
    assert fits_its_window(page)


def test_the_map_plays_and_its_layers_switch(made_up, visit):
    page = visit(reported(made_up()))
    seek(page, 1)
    early = coloured(page, "map", 1)
    seek(page, 18)
    assert coloured(page, "map", 1)["x"] > early["x"] + 50  # the targets drive to the right
    page.click("#play")
    page.locator("#now", has_text="19 s").wait_for()
    page.locator("#play", has_text="Play").wait_for()
    page.uncheck("input[name=tracks]")
    assert coloured(page, "map", 1)["count"] == 0


def test_playing_skips_a_quiet_day(made_up, visit):
    folder = made_up(targets=0)
    rows = "".join(f"{start + n},t{start},{n},0\n" for start in (0, 86_400) for n in (0, 1))
    (folder / "tracks.csv").write_text("time,track,x,y\n" + rows)
    page = visit(reported(folder))
    seek(page, 5)
    page.select_option("#speed", "1")
    page.click("#play")
    page.locator("#now", has_text="86,401 s").wait_for()


def test_a_click_on_the_error_moves_the_map_also_when_zoomed(made_up, visit):
    page = visit(reported(made_up(steps=101)))

    def time_at(share):
        plot = page.locator("#error")
        plot.click(position={"x": share * plot.bounding_box()["width"], "y": 100})
        return float(page.input_value("#time"))

    whole = time_at(0.9) - time_at(0.1)
    page.locator("#error button[title='Zoom in']").click()
    assert 80 < whole < 90
    assert time_at(0.9) - time_at(0.1) == pytest.approx(whole / 2, abs=0.5)


def test_links_are_those_of_a_k_d_tree(made_up, visit):
    page = visit(reported(made_up()))
    points = np.random.default_rng(1).uniform(-60, 60, (300, 2))
    found = page.evaluate("([x, y]) => linksAmong([...x.keys()], { x, y }, 1e6)", points.T.tolist())
    pairs = {tuple(sorted(pair)) for pair in np.reshape(found, (-1, 2)).tolist()}
    assert pairs == KDTree(points).query_pairs(1.0001 * page.evaluate("data.reach"))


def test_faults_and_dead_batteries_show_while_they_last(tmp_path, visit):
    faults = [
        {"kind": "crash", "at": 1.0, "until": 2.0, "nodes": ["s0"]},
        {"kind": "partition", "at": 1.0, "until": 2.0, "x": 0.0},
        {"kind": "link", "at": 1.0, "until": 2.0, "sender": "s1", "receiver": "coordinator"},
        {"kind": "clock", "at": 1.0, "until": 2.0, "share": 0.3, "offset": 0.1},
        {"kind": "battery", "at": 3.0, "nodes": ["s8"]},
        {"kind": "kill", "at": 1.0},
    ]
    run = quick({"kind": "toy", "faults": faults}, kind=TOY, out=tmp_path / "run", report=True)
    page = visit(run.folder)
    assert "The first battery to die was s8's, at 3 s" in page.inner_text("header")
    dropped = page.locator("#faults td:nth-child(5)").all_inner_texts()
    assert dropped == [str(fault["dropped"]) for fault in run.summary["faults"]]
    assert page.locator("#bytes svg").count() == len(run.radio["by_type"])
    seek(page, 1.5)
    assert page.inner_text("#status") == "Faults now: 1. crash, 2. partition, 3. link, 4. clock"
    assert coloured(page, "map")["count"] > 20
    seek(page, 2.5)
    assert coloured(page, "map")["count"] == 0
    seek(page, 4)
    assert "1 dead battery" in page.inner_text("#status")


def test_users_text_stays_text(made_up, visit):
    folder = made_up(sensors=1, targets=1, steps=1, faults=[{"kind": "crash", "share": 1.0}])
    for table, column in (("nodes", "node"), ("tracks", "track"), ("truth", "target")):
        path = folder / f"{table}.csv"
        pd.read_csv(path).head(1).assign(**{column: MARKUP}).to_csv(path, index=False)
    pd.DataFrame({"track": [MARKUP], MARKUP: 1}).to_csv(folder / "targets.csv", index=False)
    summary = json.loads((folder / "summary.json").read_bytes())
    summary["radio"]["busiest_node"] = {"node": MARKUP, "energy_j": 1.0}
    summary["faults"][0]["nodes"] = [MARKUP]
    summary.update(kind=MARKUP, error_name=MARKUP, warnings=[MARKUP + "\u202e"], files=[MARKUP])
    summary["inputs"] = {"readings": {"sheet": MARKUP, "rows": 9, "left_out": {MARKUP: 2}}}
    summary["accuracy"] = {"suspect_sensors": [MARKUP]}
    page = visit(reported(folder, **summary), width=360)
    assert page.locator("img").count() == 0
    assert page.locator("script").count() == 2
    for place in (".about", "#suspects", "#faults", "#targets", "#battery", "#inputs", "footer"):
        assert MARKUP in page.inner_text(place)
    assert page.inner_text(".notice").endswith("\\u202e")
    box = page.locator("#map").bounding_box()
    middle = {"x": box["width"] / 2 + 22, "y": box["height"] / 2 - 16}
    page.locator("#map").hover(position=middle)
    assert page.inner_text("#map .tip") == f"track {MARKUP}\ntarget {MARKUP}"
    assert fits_its_window(page)


@pytest.mark.parametrize("state", ["empty", "absent", "unknown columns"])
def test_tables_may_be_missing(made_up, visit, state):
    folder = made_up(targets=0)
    (folder / "errors.csv").unlink()
    for path in (folder / "tracks.csv", folder / "truth.csv"):
        if state == "absent":
            path.unlink()
        elif state == "unknown columns":
            path.write_text("time,colour\n1,red\n")
    page = visit(reported(folder))
    expected = "found no targets" if state == "empty" else "messages"
    assert expected in page.inner_text("h1")
    assert coloured(page, "energy")["count"] > 100


def test_a_million_rows_and_100_000_sensors_stay_under_15_mb(made_up, visit):
    folder = made_up(sensors=100_000, targets=5000, steps=1)
    for table, name in (("tracks", "track"), ("truth", "target")):
        instant = "".join(f"@,walker-{n},{n % 70 * 45},{n // 70 * 44}\n" for n in range(5000))
        steps = (instant.replace("@", str(step)) for step in range(100))
        (folder / f"{table}.csv").write_text(f"time,{name},x,y\n" + "".join(steps))
    page = visit(reported(folder, end=100.0))
    assert (folder / "report.html").stat().st_size < 15e6
    assert "of the 100,000 sensors" in page.inner_text("#thinned")
    assert "1 step in 4" in page.inner_text("#thinned")
    assert coloured(page, "map", 1)["count"] > 1000


def sweep_table(**scores):
    table = pd.DataFrame({"method": ["dear", "cheap", "poor", MARKUP], "runs": [5, 5, 5, 0]})
    table["failed"] = 5 - table["runs"]
    costs = {"bytes": [1e6, 1e4, 1e3, math.nan], "energy_j": [1.0, 0.01, 0.001, math.nan]}
    for name, means in {**scores, **costs}.items():
        table[name] = means
        table[f"{name}_low"], table[f"{name}_high"] = 0.95 * table[name], 1.05 * table[name]
    return table


@pytest.mark.parametrize(
    ("score", "means"), [("gospa", [1.0, 1.05, 3.0, None]), ("identity", [0.9, 0.88, 0.5, None])]
)
def test_a_sweep_names_the_best_design_and_a_cheaper_one(tmp_path, visit, score, means):
    write_sweep_page(tmp_path, sweep_table(**{score: means}), ["method"], score)
    page = visit(tmp_path, width=360)
    assert "method = dear" in page.inner_text("h1")
    assert "method = cheap, sends 99% fewer bytes" in page.inner_text(".lead")
    assert "5 runs failed" in page.inner_text(".notice")
    assert MARKUP in page.inner_text("#designs")
    assert coloured(page, "against-bytes")["count"] > 100
    assert coloured(page, "against-energy")["count"] > 100
    assert fits_its_window(page)


def test_a_sweep_with_one_seed_or_no_score(tmp_path, visit):
    table = sweep_table(gospa=[1.0, 2.0, 3.0, None])
    table[table.filter(regex="_low|_high").columns] = math.nan
    write_sweep_page(tmp_path, table, ["method"], "gospa")
    assert "no interval" in visit(tmp_path).inner_text(".lead")
    write_sweep_page(tmp_path, table, ["method"], "idf1")
    assert "no score" in visit(tmp_path).inner_text("h1")


def test_the_shared_channel_and_a_trace_are_drawn(tmp_path, visit):
    jammer = {"kind": "jammer", "x": 15.0, "y": 15.0, "range": 3.0, "at": 1.0, "until": 2.0}
    settings = {"radio.mac": "csma", "radio.sleep": True, "faults": [jammer]}
    run = quick({"kind": "toy"}, settings, kind=TOY, out=tmp_path / "run", report=True, trace=True)
    page = visit(run.folder, width=360)
    for plot in ("load", "busy", "energy"):
        assert coloured(page, plot)["count"] > 50, plot
    assert page.evaluate("data.sequence.message.length") == run.radio["offered"]
    assert fits_its_window(page)
    page.fill("#sequence-from", "0")
    page.fill("#sequence-nodes", "s4, coordinator, nobody")
    page.evaluate("new Promise((drawn) => requestAnimationFrame(drawn))")
    assert coloured(page, "sequence")["count"] > 20
    assert page.inner_text("#sequence-note") == "There is no node nobody."


def test_walls_are_drawn_and_cut_views_and_links(tmp_path, visit):
    settings = {"duration": 2.0, "radio.range": 9.0}
    run = quick("hall", settings, out=tmp_path / "run", report=True)
    page = visit(run.folder)
    assert page.is_checked("input[name=walls]")
    # The first sensor stands at (1.875, 2), near the corner of the building.
    assert min(page.evaluate("outlineOf(0).map(([x]) => x)")) == pytest.approx(-1.875, abs=1e-3)
    links = Links(plan(draft("hall").with_settings(settings)).network)
    count = sum(len(links.of(node).receivers) for node in range(len(run.sensors)))
    assert page.evaluate("linksAmong(everySensor, nodes, 1e4).length") == count


def test_the_map_of_one_far_camera_opens_on_its_tracks(made_up, visit):
    folder = made_up(sensors=1, targets=1, steps=10)
    (folder / "truth.csv").unlink()
    for name, columns in {"nodes": {"x": -60.0}, "sensors": {"x": -60.0, "range": 200.0}}.items():
        path = folder / f"{name}.csv"
        pd.read_csv(path).assign(**columns).to_csv(path, index=False)
    page = visit(reported(folder))
    seek(page, 1)
    first = coloured(page, "map", 1)["x"]
    seek(page, 9)
    assert coloured(page, "map", 1)["x"] - first > 300
