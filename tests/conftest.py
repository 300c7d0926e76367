import os
from pathlib import Path

import pytest
from hypothesis import settings

import onehop
from onehop.coordinator.engine.ray.session import ray_session

settings.register_profile("onehop", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("onehop")

# Ray's workers and the commands under test must find the tests' own nodes.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
)


def pytest_sessionstart(session):
    """Compiles the shared channel once, before the workers start, so that no test hears of it."""
    if not hasattr(session.config, "workerinput"):
        onehop.run("field-small", set={"duration": 1.0}, engine="inline", report=False)


@pytest.fixture(scope="module")
def shared_ray():
    """One private Ray instance for a whole test file."""
    with ray_session():
        yield
