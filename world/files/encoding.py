"""From the bytes of a text file to UTF-8.

A byte-order mark or the `encoding` option settles it. Otherwise the file is UTF-8 if it decodes as
such. Failing that, it is in the code page in which the sensors' names appear, or the likeliest.
"""

import codecs
import re
from collections.abc import Sequence
from itertools import islice

from onehop.world.files.request import TableRequest, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman"),
)
# A few words are too few for statistics, but each script has its range of bytes.
_ENOUGH = 300
_TYPICAL = {
    "cp1251": rb"[\xa8\xc0-\xdf]?[\xb8\xe0-\xff]*",
    "cp949": rb"([\xb0-\xc8][\xa1-\xfe])+",
    "gbk": rb"([\xa1-\xf7][\xa1-\xfe])+",
}
_LAST_RESORT = ("cp932", "cp1252", "cp850")
_NOT_OF_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
_SAMPLE = 1_000_000
_STRAY = re.compile("[\udc80-\udcff]")


def as_utf8(request: TableRequest, data: bytes, ids: Sequence[str]) -> bytes:
    """`ids` are names that the file is likely to hold. They tell one code page from another."""
    encoding = request.option("encoding") or _marked(data)
    if encoding:
        data = _recoded(request, data, encoding)
    elif re.search(rb"[\x00-\x08].{0,40}[\x00-\x08].{0,40}[\x01-\x08]", data[:4096], re.S):
        raise request.error("is not a text file, an .xlsx workbook or a Parquet file")
    elif not data.isascii():
        data = _unmarked(request, data.removeprefix(codecs.BOM_UTF8), ids)
    return data.removeprefix(codecs.BOM_UTF8)


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]  # with no mark, UTF-16 shows as a zero beside each ASCII character
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _recoded(request: TableRequest, data: bytes, encoding: str) -> bytes:
    key = request.key("encoding")
    try:
        if codecs.lookup(encoding).name in _NOT_OF_FILES:
            raise LookupError
        recoded = data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise request.error(f"is not {encoding} text; set {key} to what it is", line) from None
    except (LookupError, ValueError):
        raise request.error(f"{key}: there is no encoding {quoted(encoding)}") from None
    request.facts["encoding"] = encoding
    return recoded


def _unmarked(request: TableRequest, data: bytes, ids: Sequence[str]) -> bytes:
    text = data.decode("utf-8", "surrogateescape")
    if not _STRAY.search(text):
        return data
    lines = (found[0] for found in re.finditer(rb"(?m)^[^\n\x80-\xff]*+[\x80-\xff].*", data))
    sample = b"\n".join(islice(lines, 5000))[:_SAMPLE]
    read = sample.decode("utf-8", "surrogateescape")
    if 2 * len(_STRAY.findall(read)) <= len(re.findall(r"[^\x00-\x7f]", read)):
        request.facts["encoding"] = "utf-8 with some cp1252"
        return _STRAY.sub(lambda byte: _western(ord(byte[0]) - 0xDC00), text).encode()
    encoding = _page_of_ids(sample, ids)
    if encoding is None:
        encoding = _likely_page(sample)
        request.facts["encoding_guessed"] = True
    return _recoded(request, data, encoding)


def _western(byte: int) -> str:
    return bytes([byte]).decode("cp1252", "replace")


def _page_of_ids(sample: bytes, ids: Sequence[str]) -> str | None:
    names = list(islice((name for name in ids if not name.isascii()), 200))
    readings = {page: sample.decode(page, "replace") for page in CODE_PAGES}
    found = {page: sum(name in text for name in names) for page, text in readings.items()}
    best = max(found, key=found.__getitem__)
    return best if found[best] else None


def _likely_page(sample: bytes) -> str:
    """Western, if accents stand among plain letters; otherwise what the bytes suggest."""
    words = sorted(set(re.findall(rb"[A-Za-z]*+[\x80-\xff][@-~\x80-\xff]*", sample)))
    text = b" ".join(words)
    western = text.decode("cp1252", "replace")
    if not re.search(r"[^\x00-\x7f]{3}|\ufffd", western):
        return "cp1250" if re.search(r"[a-z][£¥³¹¿¾]|[£³¿][a-z]", western) else "cp1252"
    if len(text) > _ENOUGH:
        from charset_normalizer import from_bytes

        if best := from_bytes(text, cp_isolation=list(CODE_PAGES)).best():
            return best.encoding
    runs = re.findall(rb"[\x80-\xff]+", text)
    for page, pattern in _TYPICAL.items():
        if all(re.fullmatch(pattern, run) for run in runs):
            return page
    return next(page for page in _LAST_RESORT if "\ufffd" not in sample.decode(page, "replace"))
