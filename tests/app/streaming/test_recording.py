"""The folder of a live tracker: `track` replays it, and a later tracker goes on from it."""

import pytest
from feeds import ANCHORS, KNOWN_MODEL, MOTION, ROOMS, places, pushed, walk, walkers

import onehop


def two_walkers(first, last):
    """The second comes at step 20."""
    return sorted(walk(first, last) + walk(max(first, 20), last, y=9.0), key=lambda r: r["time"])


def test_a_restart_changes_no_track_and_track_replays_the_record(tmp_path):
    with walkers() as whole:
        expected = pushed(whole, two_walkers(0, 30)) + whole.close(False)
    rows = []
    for span in ((0, 15), (15, 30)):
        live = walkers(out=tmp_path)
        rows += pushed(live, two_walkers(*span)) + live.close(False)
    # Ids that were given out during the last run's ending are matched, and later ones are marked.
    assert [{**row, "track": row["track"].partition("~")[0]} for row in rows] == expected
    assert len({row["track"] for row in rows}) == 2
    log = tmp_path / "readings.csv", tmp_path / "sensors.csv"
    replayed = onehop.track("field", *log, settings_from=tmp_path, engine="inline", report=False)
    assert places(replayed.tracks) == places(expected)
    assert places(onehop.Result(tmp_path).tracks) == places(rows)


def test_after_a_crash_tracks_go_on_and_no_row_comes_twice(tmp_path):
    live = walkers(out=tmp_path)
    rows = pushed(
        live, two_walkers(0, 110)
    )  # the last checkpoint is at the hundredth reading or so
    live.abandon()
    for name in ("readings.csv", "tracks.csv"):
        with (tmp_path / name).open("a") as file:
            file.write("55.0,a,1")
    live = walkers(out=tmp_path)
    rows += pushed(live, two_walkers(110, 120)) + live.close(False)
    assert len({(row["y"] > 5, row["track"]) for row in rows}) == 2
    assert [row["time"] for row in rows if row["y"] < 5][-100:] == [n / 2 for n in range(20, 120)]
    assert places(onehop.Result(tmp_path).tracks) == places(rows)


@pytest.mark.parametrize("loss", ["crash", "damaged checkpoint"])
def test_an_id_is_never_used_again(tmp_path, loss):
    live = walkers(out=tmp_path, record=False)
    first = pushed(live, walk(0, 110)) + pushed(live, walk(0, 12, y=7.0, start=100.0))
    live.abandon()
    if loss == "damaged checkpoint":
        (tmp_path / ".onehop-live" / "checkpoint").write_bytes(b"\x85")
    live = walkers(out=tmp_path, record=False)
    second = pushed(live, walk(0, 12, y=15.0, start=200.0)) + live.close(False)
    old, new = {row["track"] for row in first}, {row["track"] for row in second if row["y"] > 12}
    assert len(old) == 2 and len(new) == 1 and not old & new
    assert not (tmp_path / "readings.csv").exists()


@pytest.mark.parametrize("settings", [MOTION, {"step": 1.0}])
def test_someone_sitting_still_keeps_their_id_when_the_settings_change(tmp_path, settings, caplog):
    rows = []
    for more, log in (
        ({}, [(0, "door", 1), (3, "hall", 1), (4, "door", 0), (6, "kitchen", 1), (7, "hall", 0)]),
        ({}, [(80, "door", 0), (81, "hall", 0)]),
        ({"seed": 2}, [(90, "hall", 1), (91, "kitchen", 0)]),
    ):
        live = onehop.live("binary", ROOMS, set=settings | more, out=tmp_path)
        messages = [dict(zip(("time", "sensor", "state"), row, strict=True)) for row in log]
        rows += pushed(live, messages) + live.close(False)
    assert "other settings" in caplog.text
    assert len({row["track"] for row in rows}) == 1
    assert [row["time"] for row in rows][-85:] == list(range(7, 92))


def test_a_corridor_s_walker_keeps_their_track_across_a_restart(tmp_path):
    gates = ROOMS.drop(columns="range").assign(sensor=list("abc"))
    rows = []
    for log in ([(0, "a"), (3, "b")], [(6, "c"), (60, "a"), (63, "b"), (66, "c")]):
        live = onehop.live("corridor", gates, out=tmp_path)
        rows += pushed(live, [{"time": t, "sensor": s} for t, s in log]) + live.close(False)
    tracks = [row["track"] for row in rows]
    assert [row["time"] for row in rows] == [0, 3, 6, 60, 63, 66]
    assert tracks == [tracks[0]] * 3 + [tracks[3]] * 3 and tracks[0] != tracks[3]


def test_nothing_of_the_user_s_is_written_over(tmp_path):
    ANCHORS.to_csv(tmp_path / "sensors.csv", index=False)
    with pytest.raises(onehop.InputError, match="own input"):
        onehop.live("field", tmp_path / "sensors.csv", set=KNOWN_MODEL, out=tmp_path)
    with pytest.raises(onehop.InputError, match="did not write"):
        walkers(out=tmp_path, overwrite=True)
    with walkers(out=tmp_path / "live"), pytest.raises(onehop.InputError, match="another run"):
        walkers(out=tmp_path / "live")
    with pytest.raises(onehop.InputError, match="holds a feed of field"):
        onehop.live("binary", ROOMS, out=tmp_path / "live")
