"""The docs' commands and examples run, and their links and generated tables are current."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import free_port

import onehop
from onehop.cli.key_reference import key_reference
from onehop.kinds import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    """`console` blocks need a cluster, Docker, outside data or this very suite, and are not run."""
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run_in_order(page, tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    env = {
        **os.environ,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
    }
    for language, code in blocks(page):
        runner = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
        run = [*runner, "-c", code.replace("9464", str(free_port()))]
        done = subprocess.run(run, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_key_reference_is_current():
    page = (ROOT / "docs" / "scenario-keys.md").read_text()
    assert page.endswith(key_reference(KINDS)), "run: make docs/scenario-keys.md"
    assert "|  |\n" not in page, "a key has no help"


def test_the_api_reference_has_every_name_and_argument():
    page = (ROOT / "docs" / "api.md").read_text()
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    functions = filter(inspect.isfunction, (getattr(onehop, name) for name in onehop.__all__))
    arguments = {name for each in functions for name in inspect.signature(each).parameters}
    assert {*onehop.__all__, *arguments} - words == {"options"}
