"""Typed messages as msgpack.

A message is a `NamedTuple` with annotated fields. On the air it is one array: the position of its
type in the protocol's list, then its fields. Floats take 9 bytes, or 5 if annotated `Single`.
A last field annotated `Message` carries another message of the protocol.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import msgpack
import msgspec

from onehop.protocols.errors import MalformedMessage

Message = tuple[Any, ...]
Single = Annotated[float, "single"]

# These keep the array header and the type's number to one byte each.
MAX_FIELDS = 14
MAX_TYPES = 128
MAX_NESTING = 4

_Pack = Callable[[Any], bytes]


def _plain(value: Any) -> Any:
    if hasattr(value, "item"):  # a numpy scalar
        return value.item()
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


def _hints(record: type) -> list[Any]:
    return list(get_type_hints(record, include_extras=True).values())


def _parts(hint: Any) -> list[Any]:
    return _hints(hint) if hasattr(hint, "_fields") else list(get_args(hint))


def _holds(hint: Any, wanted: Any) -> bool:
    if hint in (Single, float):
        return bool(hint == wanted)
    return any(_holds(part, wanted) for part in _parts(hint))


def _blame(message: Message) -> None:
    """Raises TypeError for the first field that does not hold what it is annotated with."""
    kind: Any = type(message)
    for name, hint, value in zip(kind._fields, _hints(kind), message, strict=True):
        if hint == Message:
            continue  # it is checked as it is encoded
        try:
            msgspec.msgpack.decode(msgpack.packb(value, default=_plain), type=hint)
        except (msgspec.DecodeError, TypeError, OverflowError):
            wanted = hint.__name__ if isinstance(hint, type) else str(hint).replace("typing.", "")
            raise TypeError(
                f"field {name} of {kind.__name__} needs {wanted}, not {value!r}"
            ) from None


_Kind = TypeVar("_Kind", bound=type)
_LABELS: dict[type, str] = {}


def counted_as(label: str) -> Callable[[_Kind], _Kind]:
    """Names a message in summary.json, the metrics and traces, where users' scripts rely on it."""

    def register(kind: _Kind) -> _Kind:
        _LABELS[kind] = label
        return kind

    return register


def label_of(kind: type) -> str:
    return _LABELS.get(kind, kind.__name__)


class Codec:
    """Encodes and decodes the messages of one protocol."""

    def __init__(self, types: Sequence[type]) -> None:
        self.types: list[Any] = list(dict.fromkeys(types))
        if len(self.types) > MAX_TYPES:
            raise TypeError(f"a protocol has at most {MAX_TYPES} types of message")
        # Our own are tested. A user's mistake must be found while its sender is still running.
        self._checked = any(not kind.__module__.startswith("onehop.") for kind in self.types)
        self._double = msgpack.Packer(default=_plain)
        self._single = msgpack.Packer(default=_plain, use_single_float=True)
        self._encoders: dict[type, _Pack] = {}
        self._decoders: list[Any] = []
        self._carriers: set[type] = set()
        for number, kind in enumerate(self.types):
            self._register(number, kind)

    def encode(self, message: Message) -> bytes:
        encoder = self._encoders.get(type(message))
        if encoder is None:
            raise TypeError(f"{type(message).__name__} is not among the protocol's messages")
        if not self._checked:
            return encoder(message)
        try:
            self.decode(payload := encoder(message))
        except (MalformedMessage, TypeError, ValueError, OverflowError):
            _blame(message)
            raise
        return payload

    def decode(self, data: bytes, _depth: int = 0) -> Message:
        """The message in `data`; raises `MalformedMessage` for anything else."""
        if len(data) < 2 or data[1] >= len(self.types) or _depth > MAX_NESTING:
            raise MalformedMessage("not a known type of message")
        kind = self.types[data[1]]
        try:
            fields = self._decoders[data[1]](data)[1:]
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise MalformedMessage(f"{kind.__name__}: {error}") from None
        if kind in self._carriers:
            fields = (*fields[:-1], self.decode(bytes(fields[-1]), _depth + 1))
        return tuple.__new__(kind, fields)

    def decode_all(self, payloads: Iterable[bytes]) -> Iterator[Message]:
        """As `decode`, but quicker, for what `encode` itself has made."""
        types, decoders, carriers, new = self.types, self._decoders, self._carriers, tuple.__new__
        for data in payloads:
            kind = types[data[1]]
            yield self.decode(data) if kind in carriers else new(kind, decoders[data[1]](data)[1:])

    def label(self, message: Message) -> str:
        """The name that a message is counted under: that of the innermost one it carries."""
        while type(message) in self._carriers:
            message = message[-1]
        return label_of(type(message))

    def _register(self, number: int, kind: type) -> None:
        hints = _hints(kind)
        if not hasattr(kind, "_fields") or len(hints) > MAX_FIELDS:
            raise TypeError(f"{kind.__name__} must be a NamedTuple of up to {MAX_FIELDS} fields")
        head = bytes([0x90 + len(hints) + 1, number])
        pack_fields = self._record_packer(hints)
        self._encoders[kind] = lambda message: head + pack_fields(message)[1:]
        if hints and hints[-1] == Message:
            self._carriers.add(kind)
            hints[-1] = msgspec.Raw
        wire = tuple[(Literal[number], *hints)]  # type: ignore[valid-type]
        self._decoders.append(msgspec.msgpack.Decoder(wire).decode)

    def _packer(self, hint: Any) -> _Pack:
        if hint == Message:
            return self.encode
        if not _holds(hint, Single):
            return self._double.pack
        if not _holds(hint, float):
            return self._single.pack
        parts = _parts(hint)
        if parts[-1] is Ellipsis:
            item, header = self._packer(parts[0]), self._double.pack_array_header
            return lambda values: header(len(values)) + b"".join(map(item, values))
        if hasattr(hint, "_fields") or get_origin(hint) is tuple:
            return self._record_packer(parts)
        return self._double.pack

    def _record_packer(self, hints: list[Any]) -> _Pack:
        if Message not in hints:
            if not any(_holds(hint, Single) for hint in hints):
                return self._double.pack
            if not any(_holds(hint, float) for hint in hints):
                return self._single.pack
        header = self._double.pack_array_header(len(hints))
        packers = [self._packer(hint) for hint in hints]
        return lambda record: (
            header + b"".join([pack(value) for pack, value in zip(packers, record, strict=True)])
        )
