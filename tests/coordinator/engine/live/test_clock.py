import pytest
from hypothesis import given
from hypothesis import strategies as st

from onehop.coordinator.engine.live.clock import FeedClock
from onehop.coordinator.engine.live.inbox import FeedQueue
from onehop.protocols.feed import FeedMessage, FeedReading

WALL = 1.8e9


def fed(readings, lag=1.0, sensors=3):
    """The times released, and the times rejected with their cause. A reading is (time, sensor)."""
    clock, released = FeedClock(lag, sensors), []
    for time, node, *arrival in readings:
        clock.add(FeedReading(time, node, ()), *arrival or [WALL], may_repeat=False)
        released += clock.release()
    clock.end()
    times = [reading.time for reading in released + clock.waiting]
    return times, [(reading.time, cause) for reading, cause in clock.rejected]


GAPS = st.lists(st.sampled_from([0.0, 0.25, 0.5, 3.0, 500.0]), min_size=6, max_size=40)


def log_of(gaps):
    return [(sum(gaps[: n + 1]), n % 3) for n in range(len(gaps))]


@given(GAPS, st.data())
def test_readings_that_are_delayed_by_less_than_the_lag_all_come_out_in_order(gaps, data):
    log = log_of(gaps)
    delays = {reading: data.draw(st.floats(0, 0.99)) for reading in log}
    times, rejected = fed(sorted(log, key=lambda reading: reading[0] + delays[reading]))
    assert (times, rejected) == ([time for time, _ in log], [])


@given(GAPS, st.data(), st.sampled_from([1e5, 1e9, -1e6]), st.integers(1, 3))
def test_one_wild_timestamp_anywhere_costs_no_other_reading(gaps, data, wild, copies):
    log = log_of([*gaps, 3.0, 3.0])
    place = data.draw(st.integers(0, len(log)))
    times, rejected = fed(log[:place] + [(wild, n) for n in range(copies)] + log[place:])
    assert times == [time for time, _ in log]
    assert [time for time, _ in rejected] == [wild] * copies


def test_a_timestamp_that_is_only_a_little_ahead_makes_nothing_late():
    log = [(n / 2, n % 2) for n in range(80)]
    times, rejected = fed([*log[:10], (30.25, 2), *log[10:]])
    assert times == sorted([30.25, *(time for time, _ in log)]) and not rejected


def test_a_reading_beyond_the_lag_is_late():
    log = [(0, 0), (1, 1), (2, 0), (3, 1), (2.1, 2), (1.9, 2)]
    assert fed(log) == ([0, 1, 2, 2.1, 3], [(1.9, "late")])


def test_in_real_time_a_sensor_with_a_wrong_clock_cannot_move_the_feed_s():
    log = [(WALL + n + 7200 * (0 < n < 20), int(0 < n < 20), WALL + n) for n in range(24)]
    times, rejected = fed(log)
    assert times == [WALL + n for n in (0, 20, 21, 22, 23)]
    assert {cause for _, cause in rejected} == {"wild_time"}


def test_a_clock_that_is_set_back_is_followed_after_a_minute():
    before = [(5000 + n, n % 3, WALL + n) for n in range(10)]
    after = [(n, n % 3, WALL + 10 + n) for n in range(100)]
    times, rejected = fed(before + after)
    assert times[-40:] == list(range(60, 100)) and len(rejected) == 60


@pytest.mark.parametrize(("room", "size", "kept"), [(3, 1, 3), (100, 30_000_000, 3)])
def test_a_full_queue_drops_the_oldest_and_says_how_many(room, size, kept):
    queue, payload = FeedQueue(room), bytes(size)
    queue.put([FeedMessage(payload, n) for n in range(10)], patience=0)
    messages, dropped = queue.take(100, patience=0)
    assert [message.arrival for message in messages] == [7, 8, 9] and dropped == 10 - kept
