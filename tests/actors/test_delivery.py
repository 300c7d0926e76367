"""`coordinator.deliver`: a distributed tracker's rows reach the base station, at a cost."""

import numpy as np
import pytest
from support import csv_bytes, quick

DELIVER = {"coordinator.deliver": True}


@pytest.mark.parametrize("mac", ["ideal", "csma"])
@pytest.mark.parametrize("example", ["field-small", "binary-small", "demo"])
def test_rows_arrive_and_are_paid_for(example, mac):
    silent = quick(example, {"radio.mac": mac})
    result = quick(example, {**DELIVER, "radio.mac": mac})
    both = result.tracks.merge(result.delivered, on=["time", "track"])
    assert len(both) > 0.85 * len(result.tracks) > 0.8 * len(silent.tracks) > 0
    assert np.allclose(both["x_x"], both["x_y"], atol=1e-4) and result.delivered["delay"].min() >= 0
    assert result.radio["by_type"]["TrackRow"]["messages"] >= len(both)


def test_a_restart_changes_no_byte():
    killed = quick(
        "field-small", {**DELIVER, "faults": [{"kind": "kill", "at": 9.41}]}, nodes_per_actor=8
    )
    assert csv_bytes(killed) == csv_bytes(quick("field-small", DELIVER))
