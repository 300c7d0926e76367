import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import quick
from toy import TOY

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def make_folder(folder, sensors=16, targets=3, steps=20, start=0.0, shift=0.0, **settings):
    """A run of the toy kind, enlarged on disk and given targets that drive along x at 1 m/s."""
    quick({"kind": "toy", "duration": 2.0, "step": 1.0, **settings}, kind=TOY, out=folder)
    summary = json.loads((folder / "summary.json").read_bytes())
    summary.update(sensors=sensors, start=start, end=start + steps)
    (folder / "summary.json").write_text(json.dumps(summary))

    side = int(np.ceil(np.sqrt(sensors)))
    number = np.arange(sensors + 1)
    nodes = pd.DataFrame({"node": [*(f"s{n}" for n in range(sensors)), "coordinator"]})
    nodes = nodes.assign(x=shift + 10.0 * (number % side), y=shift + 10.0 * (number // side))
    nodes = nodes.assign(energy_j=number * 1e-6, bytes_sent=number, died_time=np.nan)
    nodes.to_csv(folder / "nodes.csv", index=False)
    layout = nodes[:-1].rename(columns={"node": "sensor"})[["sensor", "x", "y"]]
    layout.assign(range=8.0).to_csv(folder / "sensors.csv", index=False)

    step, target = np.divmod(np.arange(steps * targets), max(targets, 1))
    x = shift + 10 * (target % side) + step
    rows = pd.DataFrame({"time": start + step, "id": target, "x": x})
    rows["y"] = shift + (10 * side * target) // max(targets, 1)
    rows.rename(columns={"id": "target"}).to_csv(folder / "truth.csv", index=False)
    rows.rename(columns={"id": "track"}).to_csv(folder / "tracks.csv", index=False)
    errors = {"time": start + np.arange(steps), "error": 0.5, "targets": targets}
    pd.DataFrame(errors).assign(missed=0, false=0).to_csv(folder / "errors.csv", index=False)
    return folder


@pytest.fixture
def made_up(tmp_path):
    return lambda **options: make_folder(tmp_path / "run", **options)


@pytest.fixture(scope="session")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("the report's browser tests need chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a folder's report. Any script error, blocked content or request fails the test."""
    context, trouble = browser.new_context(offline=True), []

    def visit(folder, width=1200):
        address = (folder / "report.html").as_uri()
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("pageerror", lambda error: trouble.append(error.stack))
        page.on("console", lambda said: said.type != "error" or trouble.append(said.text))
        page.on("request", lambda request: request.url == address or trouble.append(request.url))
        page.goto(address)
        page.evaluate("new Promise((drawn) => requestAnimationFrame(drawn))")
        return page

    yield visit
    context.close()
    assert not trouble
