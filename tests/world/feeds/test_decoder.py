import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onehop import InputError
from onehop.kinds.binary.live import MotionFeed
from onehop.kinds.field.live import FieldFeed
from onehop.protocols.deployment import Layout
from onehop.protocols.feed import MAX_MESSAGE_BYTES, FeedMessage, Refusal
from onehop.protocols.source import Format, Source
from onehop.world.feeds.decoder import FeedDecoder
from onehop.world.feeds.lines import LineSplitter
from onehop.world.files.inputs import Inputs
from onehop.world.files.source import Column

NAMES = ["hall", "up/stairs", "binary_sensor.porch", "7", "Küche"]
LAYOUT = Layout(NAMES, np.arange(5.0), np.zeros(5))
NOON = 1772625600.0  # 4 March 2026, UTC


def decoded(messages, kind=MotionFeed, **options):
    """For each message, a reading, the sensor's health, or why it is passed over."""
    decoder = FeedDecoder(Format(**options), LAYOUT, kind.columns, kind.state_keys, None)
    found = []
    for topic, payload in messages:
        payload = json.dumps(payload) if isinstance(payload, dict) else payload
        payload = payload.encode() if isinstance(payload, str) else payload
        try:
            for record in decoder.records(FeedMessage(payload, 0.0, topic)):
                node, time, values, health, _ = decoder.decode(record, topic)
                found.append((NAMES[node], time, *values) if values else (NAMES[node], health))
        except Refusal as refusal:
            assert isinstance(refusal.why, str)
            found.append(refusal.cause.value)
    return found


def lines_of(data, size=7):
    splitter = LineSplitter(None)
    chunks = [data[n : n + size] for n in range(0, len(data), size)]
    return [line for chunk in [*chunks, b""] for line in splitter.split(chunk)]


Z2M = {"battery": 97, "elapsed": 4012, "illuminance": 12, "linkquality": 87, "voltage": 3005}


@pytest.mark.parametrize(
    ("topic", "payload", "expected"),
    [
        ("zigbee2mqtt/hall", {**Z2M, "occupancy": True}, ("hall", None, 1)),
        ("zigbee2mqtt/up/stairs", {"presence": False, "state": "ON"}, ("up/stairs", None, 0)),
        (
            "z/hall",
            {"occupancy": True, "last_seen": "2026-03-04T12:00:00.250Z"},
            ("hall", NOON + 0.25, 1),
        ),
        (
            "z/hall",
            {"occupancy": True, "last_seen": "2026-03-04T13:00:00+01:00"},
            ("hall", NOON, 1),
        ),
        ("z/hall", {"occupancy": True, "last_seen": NOON * 1000}, ("hall", NOON, 1)),
        ("z/hall", {"occupancy": True, "update": {"state": "idle"}, "id": 3}, ("hall", None, 1)),
        ("zigbee2mqtt/hall", Z2M, ("hall", {"battery": 97, "linkquality": 87})),
        ("zigbee2mqtt/hall", {"occupancy": None}, ("hall", {"online": False})),
        ("zigbee2mqtt/hall", {"temperature": 21.5}, ("hall", {})),
        ("zigbee2mqtt/hall/occupancy", "true", ("hall", None, 1)),
        ("zigbee2mqtt/hall/availability", {"state": "offline"}, ("hall", {"online": False})),
        ("zigbee2mqtt/hall/availability", "online", ("hall", {"online": True})),
        ("zigbee2mqtt/hall/set", {"state": "ON"}, "no_reading"),
        ("zigbee2mqtt/bridge/devices", "[" + " " * 200_000 + "]", "no_reading"),
        ("zigbee2mqtt/lamp", {"state": "ON"}, "unknown_sensor"),
        ("homeassistant/binary_sensor/porch/state", "on", ("binary_sensor.porch", None, 1)),
        ("homeassistant/binary_sensor/hall/state", "off", ("hall", None, 0)),
        ("homeassistant/binary_sensor/hall/state", "unavailable", ("hall", {"online": False})),
        (
            "homeassistant/binary_sensor/hall/last_changed",
            "2026-03-04T12:00:00+00:00",
            "no_reading",
        ),
        ("homeassistant/binary_sensor/hall/device_class", '"motion"', "no_reading"),
        ("homeassistant/light/hall/state", "on", "unknown_sensor"),
        ("site/gateway", {"sensor": 7, "time": 2.5, "state": 1}, ("7", 2.5, 1)),
        ("site/hall", {"sensor": "attic", "state": 1}, "unknown_sensor"),
        ("site/hall", {"time": 3}, ("hall", 3.0, 1)),
        ("site/hall", "", "no_reading"),
        ("site/hall", '{"state": ', "malformed"),
        ("site/hall", {"state": "ajar"}, "malformed"),
        ("site/hall", {"state": 1, "time": "soon"}, "malformed"),
        ("site/hall", {"state": 1, "time": 1e300}, "impossible"),
        ("site/hall", "[" * 50_000, "malformed"),
        ("site/hall", {"state": 1, "note": "x" * MAX_MESSAGE_BYTES}, "oversized"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_a_home_s_broker_carries(topic, payload, expected):
    assert decoded([(topic, payload)]) == [expected]


def test_other_json_is_mapped_by_the_format_options():
    message = {"kind": "fix", "t": {"ms": 1500}, "tag": 9, "pos": [120, 80], "by": "hall"}
    columns = {"time": "t.ms", "x": "pos.0", "y": "pos.1", "sensor": "by"}
    options = {"time_unit": "ms", "length_unit": "cm", "where": {"kind": "fix"}}
    messages = [("", message), ("", {**message, "kind": "status"})]
    assert decoded(messages, FieldFeed, columns=columns, **options) == [
        ("hall", 1.5, None, None, 1.2, 0.8, None, None, "9"),
        "no_reading",
    ]


@pytest.mark.parametrize(
    ("text", "encoding", "options"),
    [
        ("time,sensor,range,bearing\n0.5,hall,1.2345675,-1\n1,7,,0.25", "utf-8", {}),
        ("Log\r\nTime (ms);Device;Distance [cm]\r\n500;Küche;150,5\r\n", "utf-16", {}),
        ("time\tsensor\trange\tbearing\ns\t-\tmm\tdeg\n1\thall\t1500\t90\n", "utf-8-sig", {}),
        ("date,time,sensor,x,y\n14.03.2026,15:09:26.5,Küche,1 m,2\n", "cp1252", {}),
        (
            't,id,azimuth\n"3/14/26 3:09:26 PM",hall,45\n',
            "utf-8",
            {"angle_unit": "deg", "compass": True},
        ),
        (
            "2026-07-01T12:00:00 hall 3\n",
            "utf-8",
            {"names": ("time", "sensor", "range"), "time_zone": "Europe/Berlin"},
        ),
        (
            "frame,sensor,x,y\n# note\n30,hall,100,50\n",
            "utf-8",
            {"frame_rate": 25, "homography": (0.02, 0, 0, 0, 0.05, -4, 0, 0.001, 1)},
        ),
        ("time,sensor,lat,lon\n1,hall,50.901,6.402\n", "utf-8", {"origin": (50.9, 6.4)}),
    ],
)
def test_a_piped_table_reads_as_the_same_file_does(tmp_path, text, encoding, options):
    (file := tmp_path / "log.csv").write_bytes(text.encode(encoding))
    columns = [Column("time", "time"), Column("sensor", "id"), *FieldFeed.columns]
    source = Source(str(file), Format(**options))
    frame = Inputs().read_by_sensor("readings", source, columns, LAYOUT)
    frame = frame.reindex(columns=["sensor", "time", *(c.name for c in FieldFeed.columns)])
    expected = [tuple(None if v != v else v for v in row) for row in frame.to_numpy().tolist()]
    found = decoded([("", line) for line in lines_of(file.read_bytes())], FieldFeed, **options)
    assert [reading for reading in found if isinstance(reading, tuple)] == expected != []


@pytest.mark.parametrize(
    "row",
    [
        "03/04/2026 08:00,hall,1",
        '1,hall,"1,200"',
        "1,hall,1,5",
        "1,hall",
        ",hall,1",
        "#DIV/0!,hall,1",
    ],
)
def test_a_row_that_could_be_misread_is_refused(row):
    assert decoded([("", "time,sensor,range"), ("", row)], FieldFeed)[1] == "malformed"


@given(st.text("ab\r\n"), st.integers(1, 9))
def test_lines_do_not_depend_on_how_the_pipe_cuts_them(text, size):
    assert lines_of(text.encode(), size) == text.encode().splitlines()


def test_an_endless_line_is_not_kept():
    assert list(map(len, lines_of(b"x" * 500_000 + b"\nnext", 30_000))) == [
        MAX_MESSAGE_BYTES + 1,
        4,
    ]


KEYS = st.sampled_from(
    [
        "time",
        "sensor",
        "state",
        "range",
        "bearing",
        "x",
        "y",
        "target",
        "lat",
        "lon",
        "last_seen",
        "occupancy",
        "battery",
        "date",
        "x (cm)",
    ]
)
WORDS = st.sampled_from(
    [
        "hall",
        "1,5",
        "1e999",
        "9999-12-31T23:59:59",
        "0001-01-01",
        "99:00:00",
        "\ud800",
        "1 e",
        "1.2.3",
    ]
)
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | WORDS
RECORDS = st.dictionaries(KEYS, LEAVES | st.lists(LEAVES, max_size=2), max_size=6)


@given(st.lists(RECORDS | st.binary(max_size=30), max_size=6), st.sampled_from(["", "z/hall"]))
def test_any_message_is_read_or_refused(payloads, topic):
    for kind in (MotionFeed, FieldFeed):
        header = [("", "time,sensor,state,range")]
        found = decoded(header + [(topic, payload) for payload in payloads], kind, on_above=5.0)
        json.dumps(found, allow_nan=False)


def test_a_stream_that_is_no_text_says_what_it_is():
    with pytest.raises(InputError, match="gzip"):
        lines_of(b"\x1f\x8b\x08\x00\x00")
