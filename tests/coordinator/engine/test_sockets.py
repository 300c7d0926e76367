import socket

import pytest

from onehop.coordinator.engine.sockets import Sockets

SECRET = bytes(range(32))


@pytest.fixture
def ends():
    pair = Sockets(SECRET), Sockets(SECRET)
    yield pair
    for end in pair:
        end.close()


def messages(ends, counts):
    found = [[] for _ in ends]
    for _ in range(20_000):
        for end, got in zip(ends, found, strict=True):
            got += [message for _, message in end.receive(0.001)]
        if list(map(len, found)) == counts:
            return found
    pytest.fail(f"{list(map(len, found))} messages came")


def test_two_ends_that_both_send_much_do_not_hold_each_other_up(ends):
    sent = [b"", b"a", bytes(range(256)) * 40_000, b"b"]
    for one, other in (ends, ends[::-1]):
        connection = one.connect(other.listen("127.0.0.1"))
        for message in sent:
            one.send(connection, message)
    assert messages(ends, [4, 4]) == [sent, sent]
    ends[0].close()
    assert messages(ends[1:], [2]) == [[None, None]]


def test_a_caller_without_the_secret_is_dropped_unheard(ends):
    listener, friend = ends
    endpoint = listener.listen("127.0.0.1")
    with socket.create_connection(endpoint, 5) as stranger:
        stranger.sendall(bytes(32) + (5).to_bytes(8) + b"hello")
        friend.send(friend.connect(endpoint), b"ours")
        assert messages(ends, [1, 0]) == [[b"ours"], []]
        assert stranger.recv(1) == b""
