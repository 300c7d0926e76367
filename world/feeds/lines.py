"""Cuts a stream of bytes into lines of UTF-8, holding no more than one line of bounded length."""

import codecs

from onehop.protocols.errors import InputError
from onehop.protocols.feed import MAX_MESSAGE_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "a workbook or a zip file", b"PAR1": "Parquet"}


class LineSplitter:
    def __init__(self, encoding: str | None) -> None:
        self._decoder = encoding and _decoder(encoding)
        self._start: bytes | None = b""  # until there is enough to tell the encoding by
        self._rest = b""
        self._after_return = False

    def split(self, data: bytes) -> list[bytes]:
        """Empty `data` is the end. A line that is too long is cut to one byte over the limit."""
        ended = not data
        if self._start is not None:
            data = self._start = self._start + data
            if len(data) < 4 and not ended:
                return []
            self._start, self._decoder = None, self._decoder or _evident_decoder(data)
        if self._decoder:
            data = self._decoder.decode(data, ended).encode(errors="replace")
        if data:
            cut = self._after_return and data.startswith(b"\n")  # between a CR and its LF
            data, self._after_return = data[cut:], data.endswith(b"\r")
        data = self._rest + data
        lines = [line[: MAX_MESSAGE_BYTES + 1] for line in data.splitlines()]
        self._rest = b"" if ended or not lines or data.endswith((b"\n", b"\r")) else lines.pop()
        return lines


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        b"a".decode(encoding, "replace")
        return codecs.getincrementaldecoder(encoding)("replace")
    except (LookupError, ValueError):
        raise InputError(f"readings.format.encoding: there is no encoding {encoding!r}") from None


def _evident_decoder(start: bytes) -> codecs.IncrementalDecoder | None:
    for mark, form in _NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"standard input is {form}; pipe in text, or use `onehop track`")
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    zeros = "".join("0" if byte == 0 else "x" for byte in start[:4])
    bare = {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)
    return _decoder(name) if (name := marked or bare) else None
