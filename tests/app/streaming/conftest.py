import time

import pytest

from onehop.streaming import session


@pytest.fixture
def wall(monkeypatch):
    """This machine's clock as a live tracker sees it, which stands still until `now` is set."""

    class Wall:
        now = float(round(time.time()))

    monkeypatch.setattr(session, "wall_clock", lambda: Wall.now)
    return Wall
