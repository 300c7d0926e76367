"""The report of a design, in a browser."""

import onehop

NAME = "<img src=x onerror=alert(1)>"


def test_a_design_is_drawn_and_names_stay_text(visit, tmp_path):
    (tmp_path / "walk.csv").write_text("time,x,y\n0,1,1\n8,7,1\n")
    (tmp_path / "old.csv").write_text(f"sensor,x,y\n{NAME},2,2\n")
    scenario = {
        "kind": "field",
        "area": {"x": [0.0, 16.0], "y": [0.0, 4.0]},
        "walls": {"segments": [[8, 0, 8, 4]]},
        "sensors": {"count": 2, "range": 4.0, "position_sd": 0.1},
        "targets": {"file": str(tmp_path / "walk.csv")},
        "design": {"spacing": 2.0, "installed": {"file": str(tmp_path / "old.csv")}},
    }
    design = onehop.design(scenario, count=2, seeds=1, compare=False, engine="inline")
    page = visit(design.folder, width=420)
    assert "2 sensors (1 new)" in page.inner_text("h1")
    assert NAME in page.inner_text("#sensors") and page.locator("img").count() == 0
    assert page.locator("canvas").count() == 6  # two layers each: the map, the curve, the batteries
    assert "days" in page.inner_text("#batteries")
    assert design.summary["blind_spots"][0]["x"] > 8 and "m²" in page.inner_text("#blind")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
