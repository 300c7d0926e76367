"""A live tracker in Python: its tracks are those of `track`, whatever the feed's pace and order."""

import functools
import gc
import random
import sys
import tracemalloc

import pandas as pd
import pytest
from feeds import ANCHORS, MOTION, ROOMS, places, pushed, walk, walkers
from support import quick

import onehop
from onehop.actors.link import Recent

SIMULATIONS = {
    "field": ("field-small", {"duration": 12.0}),
    "field on the shared channel": ("field-small", {"duration": 6.0, "radio.mac": "csma"}),
    "central field": ("field-small", {"duration": 8.0, "tracker.central": True}),
    "field among walls": ("hall", {"duration": 4.0}),
    "presence": ("binary-small", {"duration": 25.0}),
    "motion": ("binary-home", {"duration": 90.0}),
    "corridor": ("corridor-small", {"duration": 60.0}),
}


@pytest.mark.parametrize("name", SIMULATIONS)
def test_with_a_simulation_s_settings_live_and_track_both_repeat_it(name):
    simulated = quick(*SIMULATIONS[name])
    kind, readings = simulated.summary["kind"], simulated.readings
    options = {"settings_from": simulated, "engine": "inline", "report": False}
    tracked = onehop.track(kind, readings, simulated.sensors, **options)
    live = onehop.live(kind, settings_from=simulated)
    rows = pushed(live, readings.to_dict("records")) + live.close(check=False)
    pd.testing.assert_frame_equal(pd.DataFrame(rows), tracked.tracks, check_dtype=False)
    # The simulation goes on for as long as its targets do, and the others to the last reading.
    early = f"time <= {readings.time.max()}"
    assert places(tracked.tracks.query(early)) == places(simulated.tracks.query(early)) != []


@pytest.mark.parametrize("name", ["presence", "motion", "corridor"])
def test_settings_that_track_learned_offline_serve_online(name):
    simulated = quick(*SIMULATIONS[name])
    kind, log = simulated.summary["kind"], (simulated.readings, simulated.sensors)
    inline = {"engine": "inline", "report": False}
    earlier = onehop.track(kind, *log, set=MOTION if name == "motion" else {}, **inline)
    later = log[0][len(log[0]) // 2 :]
    online = {"tracker.method": "online"}
    tracked = onehop.track(kind, later, log[1], settings_from=earlier, set=online, **inline)
    live = onehop.live(kind, settings_from=earlier)
    rows = pushed(live, later.to_dict("records")) + live.close(check=False)
    assert places(rows) == places(tracked.tracks) != []


def test_a_sensor_that_moves_sees_from_its_poses():
    times = [step / 2 for step in range(40)]
    sensors = pd.DataFrame({"sensor": ["a"], "x": 0.0, "y": 0.0, "range": 30.0})
    poses = pd.DataFrame({"time": times, "sensor": "a", "x": times, "y": 0.0, "heading": 0.0})
    log = [{"time": time, "sensor": "a", "range": 25.0 - time, "bearing": 0.0} for time in times]
    live = onehop.live("field", sensors.assign(range_sd=0.1, bearing_sd=0.01), poses=poses)
    rows = pd.DataFrame(pushed(live, log) + live.close(check=False))
    assert len(rows) > 15 and (rows["x"] - 25).abs().max() < 0.2


def test_from_nothing_it_learns_again_and_again_and_a_track_keeps_its_id():
    chance, log = random.Random(1), walk(0, 430)
    log = [
        {**row, "x": row["x"] / 4 + chance.gauss(0, 0.05), "y": chance.gauss(2, 0.05)}
        for row in log
    ]
    live = onehop.live("field", ANCHORS.drop(columns="position_sd"))
    rows = pd.DataFrame(pushed(live, log) + live.close(check=False))
    assert live.tracker.deployments == 2
    assert live.learned["sensors.position_sd"] == pytest.approx(0.05, rel=0.2)
    assert rows["track"].nunique() == 1 and rows["time"].is_unique and len(rows) >= 428
    assert (rows["x"] - rows["time"] / 8).abs().mean() < 0.05


def test_disorder_within_the_lag_repeats_and_rubbish_change_no_track(caplog):
    clean, chance = walk(0, 30), random.Random(2)
    feed = sorted(clean + clean[20:22], key=lambda row: row["time"] + chance.uniform(0, 0.9))
    feed[30:30] = [
        {**clean[0], "time": 4e9},
        {**clean[0], "time": 1.25},
        {**clean[30], "sensor": "c"},
        {**clean[30], "x": 1e6},
        "{oops",
        "{" + " " * 70_000,
    ]
    with walkers() as plain, walkers() as live:
        assert pushed(live, feed) + live.close(False) == pushed(plain, clean) + plain.close(False)
    causes = ["wild_time", "late", "unknown_sensor", "impossible", "malformed", "oversized"]
    assert live.unused == {"repeated": 2, **dict.fromkeys(causes, 1)}
    assert all(f"[{cause}: 1 so far]" in caplog.text for cause in causes)


def test_in_silence_tracks_age_and_a_feed_that_only_stalled_loses_nothing(wall):
    with walkers() as plain:
        expected = places(pushed(plain, walk(0, 60)) + plain.close(False))
    live, feed = walkers(), walk(0, 60)
    before = pushed(live, feed[:41])  # it stalls in the middle of a step
    wall.now += 2
    before += live.tick()
    assert live.count == 1
    wall.now += 600
    aged = live.tick()
    assert aged and not any(row["sensors"] for row in aged) and live.count == 0
    after = pushed(live, feed[41:]) + live.close(False)
    times = [row["time"] for row in before + aged + after]
    assert times == sorted(set(times)) and not live.unused
    assert places(after) == expected[-len(after) :] and len(after) > 10


def test_in_real_time_a_step_is_closed_by_the_clock_on_the_wall(wall):
    live, start = walkers(lag=0.1), wall.now
    for step in range(12):
        wall.now = start + step / 2 + 0.01
        pushed(live, walk(step, step + 1, start=start))
        wall.now += 0.2
        rows = live.tick()
    assert [row["time"] for row in rows] == [start + 5.5]
    live.close(False)


def test_messages_with_no_time_are_dated_as_they_come(wall):
    live, start = onehop.live("binary", ROOMS, set=MOTION), wall.now
    rows = []
    for room in ("door", "hall", "kitchen"):
        for occupancy in (True, False):
            rows += live.push({"occupancy": occupancy}, topic=f"zigbee2mqtt/{room}")
            wall.now += 1.5
            rows += live.tick()
    assert live.rooms == {"door": 0, "hall": 0, "kitchen": 1}
    assert (rows[0]["time"], rows[0]["room"]) == (start, "door")
    assert len({row["track"] for row in rows}) == 1
    live.close(False)


@pytest.mark.parametrize(
    ("kind", "settings", "readings"),
    [("binary", {}, 1), ("binary", MOTION, 0), ("corridor", {}, 0)],
)
def test_a_retained_message_is_a_state_and_not_an_event(wall, kind, settings, readings):
    live = onehop.live(kind, ROOMS, set=settings)
    old = {"occupancy": True, "last_seen": 1000 * (wall.now - 86_400)}
    for _ in range(2):
        live.push(old, topic="zigbee2mqtt/hall", retained=True)
    live.push({**old, "battery": 80}, topic="zigbee2mqtt/hall")
    wall.now += 10
    rows = live.tick() + live.close(False)
    assert live.readings == readings == len({row["track"] for row in rows})
    assert all(row["time"] >= wall.now - 10 for row in rows)


def test_an_off_that_keeps_the_old_last_seen_is_dated_by_its_arrival(wall, tmp_path):
    live, start = onehop.live("binary", ROOMS, set=MOTION, out=tmp_path), wall.now
    for occupancy in (True, False):
        live.push({"occupancy": occupancy, "last_seen": 1000 * start}, topic="zigbee2mqtt/hall")
        wall.now += 90
    live.close(False)
    assert list(onehop.Result(tmp_path).readings["time"]) == [start, start + 90]


def test_a_late_off_still_switches_its_sensor_off():
    log = [
        (0, "door", 1),
        (4, "kitchen", 1),
        (5, "hall", 1),
        (6, "hall", 0),
        (6, "kitchen", 0),
        (2, "door", 0),
        (30, "hall", 1),
    ]
    live = onehop.live("binary", ROOMS, set={"step": 1.0})
    rows = pushed(live, [dict(zip(("time", "sensor", "state"), row, strict=True)) for row in log])
    assert not [row for row in rows + live.close(False) if 15 < row["time"] < 30]
    assert live.unused == {"late": 1}


def test_a_jump_of_years_is_not_stepped_through():
    live = walkers()
    rows = pushed(live, walk(0, 20) + walk(0, 20, start=1e9)) + live.close(False)
    assert len({row["track"] for row in rows}) == 2 and rows[-1]["time"] == 1e9 + 9.5


def test_after_days_asleep_nobody_is_said_to_have_stayed(wall):
    live = onehop.live("binary", ROOMS, set=MOTION)
    rows = []
    for pause in (5, 3 * 86_400, 5):
        rows += live.push({"sensor": "hall", "state": "on"})
        wall.now += pause
        rows += live.tick()
    assert len(rows) < 20 and len({row["track"] for row in rows}) == 2
    live.close(False)


def test_a_feed_that_does_not_fit_gets_track_s_warning():
    log = pd.DataFrame({"time": range(0, 18, 3), "sensor": [*ROOMS["sensor"]] * 2, "state": 1})
    live = onehop.live("binary", ROOMS)
    assert list(live.follow(log))
    assert any("sensors.senses=motion" in warning for warning in live.warnings)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("pursuit", {}, "cannot be 'pursuit'"),
        ("binary", {"set": {"tracker.method": "offline"}}, "needs the whole log"),
        ("corridor", {"set": {"duration": 5}}, "does not apply to a live feed"),
        ("binary", {"set": {"readings.format.sheet": "a"}}, "does not apply to a feed"),
        ("binary", {"lag": -1}, "--lag"),
        ("binary", {"settings_from": "nowhere"}, "is not a result folder"),
    ],
)
def test_what_cannot_run_live_is_refused_at_once(kind, options, words):
    with pytest.raises(onehop.InputError, match=words):
        onehop.live(kind, ROOMS, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["field", "binary", "corridor"])
def test_a_month_leaves_memory_flat(kind, monkeypatch):
    """With smaller stores than usual, so that every one is full after the first ten days."""
    monkeypatch.setattr("onehop.streaming.tracker._RECENT", 200)
    monkeypatch.setattr("onehop.streaming.tracker._IDS", 50)
    small = functools.partialmethod(lambda own, make, *_: make(own, 16), Recent.__init__)
    monkeypatch.setattr(Recent, "__init__", small)
    monkeypatch.setattr("onehop.streaming.checks._FIRST_WAIT", 1e9)
    monkeypatch.setattr("onehop.kinds.field.live.FieldFeed.enough", 0)
    monkeypatch.setattr("onehop.kinds.binary.live.PresenceFeed.enough", 0)
    live = walkers() if kind == "field" else onehop.live(kind, ROOMS, set={"step": 1.0})
    live.on_rows, sizes = lambda rows: None, []
    tracemalloc.start()
    for hour in range(0, 30 * 24, 4):
        changes = [
            (3 * n + 4 * (1 - on), name, on)
            for n, name in enumerate(ROOMS["sensor"])
            for on in (1, 0)
        ]
        visit = [
            {"time": 3600 * hour + t, "sensor": s, "state": on} for t, s, on in sorted(changes)
        ]
        pushed(live, walk(0, 6, start=3600 * hour) if kind == "field" else visit)
        if hour in (10 * 24, 30 * 24 - 4):
            gc.collect()
            sys._clear_type_cache()  # Python keeps the names of attributes that were looked up
            sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    live.close(False)
    print(f"{kind}: {sizes[1] - sizes[0]:,} bytes more on day 30 than on day 10")
    assert live.rows > 400 and sizes[1] - sizes[0] < 30_000
