"""Messages over TCP between the coordinator and the hosts, and from host to host.

A Ray call takes about half a millisecond of each side's processor, and a run has up to hundreds of
barriers for each simulated second. A message on an open socket takes a twentieth of that.

Each host listens, on the address that Ray uses for its machine. Whoever connects must first send
the run's secret, which is handed out through Ray; until then nothing that it sends is looked at.
After that, a message is its length and then its bytes.

Nothing here blocks but `receive`, which also sends what is still waiting. So two hosts that send
each other a great deal cannot hold each other up.
"""

import hmac
import selectors
import socket
import struct
from collections import deque

Endpoint = tuple[str, int]

CONNECT_S = 5.0
_LENGTH = struct.Struct("!Q")
_CHUNK = 1 << 18
_MOST_UNPROVEN = 2048  # connections that have yet to send the secret


class Connection:
    def __init__(self, link: socket.socket, trusted: bool) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        link.setblocking(False)
        self.link, self.trusted, self.open = link, trusted, True
        self.unread = bytearray()
        self.unsent: deque[memoryview] = deque()


class Sockets:
    """One process's connections."""

    def __init__(self, secret: bytes) -> None:
        self._secret, self._selector = secret, selectors.DefaultSelector()
        self._buffer = memoryview(bytearray(_CHUNK))
        self._unproven: dict[Connection, None] = {}

    def listen(self, address: str) -> Endpoint:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        listener = socket.create_server((address, 0), family=family, backlog=_MOST_UNPROVEN)
        listener.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ)
        return address, listener.getsockname()[1]

    def connect(self, endpoint: Endpoint) -> Connection:
        connection = Connection(socket.create_connection(endpoint, CONNECT_S), trusted=True)
        self._selector.register(connection.link, selectors.EVENT_READ, connection)
        self._write(connection, self._secret)
        return connection

    def send(self, connection: Connection, message: bytes) -> None:
        """If the other end has gone, the message is lost, and `receive` tells of that."""
        if len(message) < _CHUNK:
            self._write(connection, _LENGTH.pack(len(message)) + message)
        else:
            self._write(connection, _LENGTH.pack(len(message)))
            self._write(connection, message)

    def receive(self, timeout: float | None) -> list[tuple[Connection, bytearray | None]]:
        """What has come whole, perhaps nothing. None says that the connection has ended."""
        found: list[tuple[Connection, bytearray | None]] = []
        for ready, events in self._selector.select(timeout):
            connection = ready.data
            if connection is None:
                self._accept(ready.fileobj)  # type: ignore[arg-type]
            elif connection.open:
                if events & selectors.EVENT_WRITE:
                    self._flush(connection)
                if events & selectors.EVENT_READ:
                    self._read(connection, found)
        return found

    def close(self) -> None:
        for ready in list((self._selector.get_map() or {}).values()):
            ready.fileobj.close()  # type: ignore[union-attr]
        self._selector.close()

    def _accept(self, listener: socket.socket) -> None:
        try:
            connection = Connection(listener.accept()[0], trusted=False)
        except (BlockingIOError, ConnectionError):
            return
        self._selector.register(connection.link, selectors.EVENT_READ, connection)
        self._unproven[connection] = None
        if len(self._unproven) > _MOST_UNPROVEN:
            self._drop(next(iter(self._unproven)))

    def _write(self, connection: Connection, data: bytes) -> None:
        if not connection.open:
            return
        if connection.unsent:
            connection.unsent.append(memoryview(data))
        elif (sent := _try_to_send(connection, data)) < len(data):
            connection.unsent.append(memoryview(data)[sent:])
            both = selectors.EVENT_READ | selectors.EVENT_WRITE
            self._selector.modify(connection.link, both, connection)

    def _flush(self, connection: Connection) -> None:
        while connection.unsent:
            data = connection.unsent.popleft()
            if (sent := _try_to_send(connection, data)) < len(data):
                connection.unsent.appendleft(data[sent:])
                return
        self._selector.modify(connection.link, selectors.EVENT_READ, connection)

    def _read(
        self, connection: Connection, found: list[tuple[Connection, bytearray | None]]
    ) -> None:
        try:
            size = connection.link.recv_into(self._buffer)
        except BlockingIOError:
            return
        except OSError:
            size = 0
        unread = connection.unread
        unread += self._buffer[:size]
        if not size or not (connection.trusted or self._may_be_ours(connection)):
            self._drop(connection)
            found += [(connection, None)] if connection.trusted else []
            return
        while connection.trusted and len(unread) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(unread)[0]
            if len(unread) < end:
                break
            found.append((connection, unread[_LENGTH.size : end]))
            del unread[:end]

    def _may_be_ours(self, connection: Connection) -> bool:
        """False once it has sent a wrong secret."""
        size = len(self._secret)
        if len(connection.unread) < size:
            return True
        connection.trusted = hmac.compare_digest(connection.unread[:size], self._secret)
        del connection.unread[:size], self._unproven[connection]
        return connection.trusted

    def _drop(self, connection: Connection) -> None:
        self._unproven.pop(connection, None)
        self._selector.unregister(connection.link)
        connection.link.close()
        connection.open = False


def _try_to_send(connection: Connection, data: bytes | memoryview) -> int:
    try:
        return connection.link.send(data)
    except BlockingIOError:
        return 0
    except OSError:  # reading will find that the connection has ended
        return len(data)
