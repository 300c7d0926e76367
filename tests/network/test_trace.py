"""`--trace` against the run's own totals, and as input for `replay`."""

import pytest
from support import csv_bytes, quick
from toy import TOY

import onehop

FAULTS = [
    {"kind": "crash", "share": 0.3, "at": 1.0, "until": 2.5},
    {"kind": "partition", "x": 10.0, "at": 2.0, "until": 3.02},
    {"kind": "radio", "loss": 0.2, "corrupt": 0.1, "at": 1.0},
    {"kind": "radio", "delay": 20.0, "at": 4.0},
]


@pytest.mark.parametrize("mobile", [False, True])
@pytest.mark.parametrize("mac", ["ideal", "csma"])
def test_the_trace_accounts_for_everything_and_changes_nothing(mac, mobile):
    def toy(faults=FAULTS, **options):
        settings = {"radio.mac": mac, "sensors.mobile": mobile, "faults": faults}
        return quick({"kind": "toy"}, settings, kind=TOY, **options)

    result = toy(trace=True)
    radio, trace = result.radio, result.trace
    assert (len(trace), trace["bytes"].sum()) == (radio["messages"], radio["bytes"])
    fates = {"delivered": radio["delivered"], **radio["dropped_by_cause"]}
    assert result.fates["fate"].value_counts().to_dict() == fates
    assert {"loss", "corrupt", "partition", "node_down", "run_ended"} <= fates.keys()
    addressed = trace[trace["receiver"].notna()].merge(result.fates, on=["sender", "serial"])
    assert addressed["fate_x"].equals(addressed["fate_y"])
    assert "Hello(value=0, padding=b'')" in set(trace["content"])
    assert csv_bytes(toy()).items() < csv_bytes(result).items()
    killed = toy([*FAULTS, {"kind": "kill", "at": 2.01}], trace=True, nodes_per_actor=2)
    assert csv_bytes(killed) == csv_bytes(result)


def test_a_trace_can_be_replayed():
    run = quick({"kind": "toy"}, {"radio.mac": "ideal"}, kind=TOY, trace=True)
    files = (run.folder / "trace.csv", run.folder / "nodes.csv")
    replayed = onehop.replay(*files, set={"radio.range": 11.0})
    for name in ("messages", "bytes", "offered"):
        assert replayed.radio[name] == run.radio[name]
    assert replayed.summary["warnings"] == []
