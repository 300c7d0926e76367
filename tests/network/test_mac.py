"""The MAC alone, through `replay`, against closed forms from IEEE 802.15.4."""

import math

import numpy as np
import pandas as pd
import pytest
from support import command

import onehop

PERIOD, SENSE, TURN, GAP = 320e-6, 128e-6, 192e-6, 640e-6
PAIR = {"a": 0.0, "b": 5.0}
HIDDEN = {"a": 0.0, "b": 8.0, "c": 16.0}


def airtime(payload):
    return (payload + 17) * 32e-6


def replay(rows, places=PAIR, seed=None, **radio):
    traffic = pd.DataFrame(rows, columns=["time", "sender", "receiver", "bytes"])
    nodes = pd.DataFrame({"node": list(places), "x": list(places.values()), "y": 0.0})
    settings = {f"radio.{key}".replace("__", "."): v for key, v in {"range": 10, **radio}.items()}
    result = onehop.replay(traffic, nodes, set=settings, seed=seed)
    assert result.radio["offered"] == result.radio["delivered"] + result.radio["dropped"]
    return result


def test_a_lone_frame_takes_one_of_eight_back_offs():
    result = replay([(n / 10, "a", "b", 50) for n in range(800)])
    periods = (result.deliveries["latency_s"] - SENSE - TURN - airtime(50)) / PERIOD
    assert np.allclose(periods, periods.round(), atol=0.01)
    counts = periods.round().value_counts()
    assert sorted(counts.index) == list(range(8))
    assert counts.between(70, 130).all()
    assert result.radio["transmit_s"] == pytest.approx(800 * (airtime(50) + 352e-6))
    assert result.radio["latency_p95_s"] == pytest.approx(
        result.deliveries["latency_s"].max(), rel=0.002
    )


def test_a_saturated_link_carries_what_the_standard_allows():
    result = replay([(0.0, "a", "b", 116)] * 1000)
    cycle = 3.5 * PERIOD + SENSE + TURN + airtime(116) + TURN + 352e-6 + GAP
    assert result.deliveries["time"].max() == pytest.approx(1000 * cycle, rel=0.01)


def test_two_broadcasts_of_one_instant_clash_when_they_draw_one_back_off():
    result = replay([(n / 10, s, None, 40) for n in range(1500) for s in "ab"])
    lost = result.radio["dropped_by_cause"]["receiver_sending"]
    assert lost / 3000 == pytest.approx(1 / 8, abs=0.025)


def test_of_two_hidden_senders_the_first_is_captured_and_the_second_lost():
    rows = [(n / 10, s, "b", 116) for n in range(1000) for s in "ac"]
    bare = replay(rows, HIDDEN, acks=False).radio
    # They always overlap, and start on average 2.625 periods apart.
    bits = (airtime(116) - 2.625 * PERIOD) * 250_000
    assert bare["delivered"] / 1000 == pytest.approx((1 - 1.6e-4) ** bits, abs=0.035)
    assert bare["dropped_by_cause"].keys() == {"collision"}
    assert replay(rows, HIDDEN).radio["delivered"] > 1.5 * bare["delivered"]


def test_a_message_that_nobody_answers_is_tried_four_times():
    radio = replay([(0.0, "a", "c", 10)], HIDDEN).radio
    assert (radio["frames"], radio["no_ack_failures"]) == (4, 1)
    assert radio["dropped_by_cause"] == {"out_of_range": 1}


def test_a_long_message_needs_all_its_frames():
    radio = replay([(n, "a", None, 300) for n in range(1500)], loss=0.2).radio
    assert radio["frames"] == 4500
    assert radio["delivered"] / 1500 == pytest.approx(0.8**3, abs=0.04)


def test_a_full_queue_drops_the_rest():
    radio = replay([(0.0, "a", "b", 10)] * 20, queue=5).radio
    assert (radio["delivered"], radio["dropped_by_cause"]) == (5, {"queue_full": 15})


def test_a_measured_link_delivers_its_share_in_each_direction(tmp_path):
    (tmp_path / "links.csv").write_text("sender,receiver,delivery\na,c,0.3\nc,a,0.9\n")
    rows = [(n + (s == "c") / 2, s, None, 10) for n in range(2000) for s in "ac"]
    heard = replay(rows, HIDDEN, links__file=tmp_path / "links.csv").nodes["messages_received"]
    assert (heard / 2000).tolist() == pytest.approx([0.9, 0.0, 0.3], abs=0.035)


def test_path_loss_without_shadowing_follows_the_fading_curve():
    places = {"a": 0.0, "b": 10.0, "c": 10 * 10**0.1, "d": 40.0}
    model = {"links__model": "shadowing", "links__shadowing": 0.0, "links__asymmetry": 0.0}
    heard = replay([(n, "a", None, 10) for n in range(2000)], places, **model).nodes
    at_range = 0.5 + 0.5 * math.erf(3 / 2 / math.sqrt(2))  # 3 dB in hand, and fading of 2 dB
    assert (heard["messages_received"] / 2000).tolist() == pytest.approx(
        [0.0, at_range, 0.5, 0.0], abs=0.035
    )


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ((1.0, "z", "b", 10), "line 3: there is no node 'z'"),
        ((1.0, "a", "a", 10), "line 3: a node cannot send to itself"),
        ((1.0, "a", "b", 2.5), "line 3: bytes must be a whole number"),
        ((1.0, "a", "b", -1), "line 3: bytes must be a whole number"),
    ],
)
def test_a_bad_row_is_named(row, cause):
    with pytest.raises(onehop.InputError, match=cause):
        replay([(0.0, "a", "b", 10), row])


def test_the_command(tmp_path):
    (tmp_path / "traffic.csv").write_text("time,sender,receiver,bytes\n0,1,,20\n0,1,,20\n1,2,1,5\n")
    (tmp_path / "nodes.csv").write_text("node,x,y\n1,0,0\n2,3,4\n")
    done = command("replay", "traffic.csv", "--nodes", "nodes.csv", "--out", "o", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "100.0% delivered" in done.stdout
    assert "radio.range is not set" in done.stderr
    assert onehop.Result(tmp_path / "o").radio["delivered"] == 3
