import contextlib
from typing import NamedTuple

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onehop.protocols.codec import Codec, Single
from onehop.protocols.errors import MalformedMessage
from onehop.protocols.transport import Parcel


class Point(NamedTuple):
    time: float
    x: Single


class Trail(NamedTuple):
    name: str
    count: int
    parent: int | None
    points: tuple[Point, ...]


CODEC = Codec([Parcel, Trail])
points = st.builds(Point, st.floats(allow_nan=False), st.floats(allow_nan=False, width=32))
trails = st.builds(
    Trail,
    st.text(),
    st.integers(-(2**63), 2**63 - 1),
    st.none() | st.integers(0, 9),
    st.lists(points, max_size=20).map(tuple),
)


@given(trails)
def test_a_message_comes_back_with_its_types(trail):
    parcel = CODEC.decode(CODEC.encode(Parcel(7, trail)))
    assert parcel == Parcel(7, trail)
    assert type(parcel.body) is Trail
    assert all(type(point) is Point for point in parcel.body.points)
    assert CODEC.label(parcel) == "Trail"


def test_the_wire_is_plain_msgpack_and_singles_take_five_bytes():
    data = CODEC.encode(Trail("a", np.int64(3), None, (Point(0.1, 0.1),)))
    assert msgpack.unpackb(data) == [1, "a", 3, None, [[0.1, float(np.float32(0.1))]]]
    assert len(data) == 2 + 2 + 1 + 1 + 1 + (1 + 9 + 5)


@given(trails, st.data())
def test_truncated_or_padded_bytes_are_rejected(trail, data):
    encoded = CODEC.encode(trail)
    for spoilt in (encoded[: data.draw(st.integers(0, len(encoded) - 1))], encoded + b"\0"):
        with pytest.raises(MalformedMessage):
            CODEC.decode(spoilt)


@given(trails, st.data())
def test_a_changed_byte_gives_a_typed_message_or_our_own_error(trail, data):
    encoded = bytearray(CODEC.encode(Parcel(1, trail)))
    encoded[data.draw(st.integers(0, len(encoded) - 1))] = data.draw(st.integers(0, 255))
    with contextlib.suppress(MalformedMessage):
        assert type(CODEC.decode(bytes(encoded))) in (Parcel, Trail)


@pytest.mark.parametrize(
    "wire",
    [
        [9, 1],
        [1, "a", "three", None, []],
        [1, "a", 3, None],
        [1, "a", 3, None, [], "extra"],
        [1, "a", 3, None, [[1.0]]],
        [0, 1, [0, 1, [0, 1, [0, 1, [0, 1, [0, 1, [1, "a", 3, None, []]]]]]]],
        {"name": "a"},
    ],
)
def test_well_formed_msgpack_of_the_wrong_shape_is_rejected(wire):
    with pytest.raises(MalformedMessage):
        CODEC.decode(msgpack.packb(wire))


def test_an_unlisted_message_is_the_senders_error():
    with pytest.raises(TypeError, match="Point is not among"):
        CODEC.encode(Point(0.0, 0.0))
