"""Result folders and scenario files of every released format still open.

tests/formats/N holds folders written in format N. Never regenerate them; add a new N instead.
"""

from pathlib import Path

import pytest
from support import quick

import onehop

FOLDERS = sorted(Path(__file__).parent.glob("formats/*/*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_result_opens_whole_and_its_scenario_runs(folder):
    stored, again = onehop.Result(folder), quick(folder / "scenario.toml")
    assert sorted(stored.tables) == sorted(path.stem for path in folder.glob("*.csv"))
    for name in stored.tables:
        assert set(getattr(stored, name).columns) <= set(getattr(again, name).columns)
    assert again.sensors.equals(stored.sensors)
    assert set(stored.summary) <= set(again.summary)
