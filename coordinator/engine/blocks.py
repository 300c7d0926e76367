"""Finished lines of a table, as hosts hand them to the driver.

A table's lines are in order of when they were reported, and then of who reported them, whichever
host that was on. So each host sorts and encodes its own lines, and sends their keys along. The
driver interleaves the blocks by those keys, and never looks inside a line.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ReportedLine = tuple[float, int, str]
"""When and by whom a CSV line was reported, and the line."""


class Block(NamedTuple):
    text: bytes
    sizes: np.ndarray  # of each line, in bytes
    times: np.ndarray  # when each was reported
    nodes: np.ndarray  # and by whom
    stamps: np.ndarray  # the number in its first column, if that is a time; otherwise 0

    def lines(self) -> list[str]:
        edges = itertools.pairwise([0, *np.cumsum(self.sizes).tolist()])
        return [self.text[start:end].decode() for start, end in edges]


def block_of(
    times: Sequence[float],
    nodes: Sequence[int],
    lines: Sequence[str],
    stamps: Sequence[float] | None,
) -> Block:
    """The sort is stable, so one node's lines of one instant keep their order."""
    when, who = np.array(times, float), np.array(nodes, np.int32)
    order = np.lexsort((who, when))
    lines = list(map(lines.__getitem__, order.tolist()))
    text = "".join(lines)
    sizes = map(len, lines if text.isascii() else map(str.encode, lines))
    return Block(
        text.encode(),
        np.fromiter(sizes, np.int32, len(lines)),
        when[order],
        who[order],
        np.zeros(len(lines)) if stamps is None else np.array(stamps, float)[order],
    )


def block_of_reported(reported: Sequence[ReportedLine]) -> Block:
    """For lines that begin with the time at which they were reported."""
    times, nodes, lines = zip(*reported, strict=True)
    return block_of(times, nodes, lines, times)


def joined(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    texts, *columns = zip(*blocks, strict=True)
    sizes, times, nodes, stamps = map(np.concatenate, columns)
    # Complex numbers sort by real part first, and a stable sort merges runs that are in order.
    order = np.argsort(times + 1j * nodes, kind="stable")
    text = _reordered(b"".join(texts), sizes, order)
    return Block(text, sizes[order], times[order], nodes[order], stamps[order])


def _reordered(text: bytes, sizes: np.ndarray, order: np.ndarray) -> bytes:
    """Arrow copies whole lines, which is ten times as quick as indexing each byte with numpy."""
    import pyarrow as pa  # only the driver joins blocks, and hosts must import little

    edges = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
    buffers = [None, pa.py_buffer(edges), pa.py_buffer(text)]
    lines = pa.Array.from_buffers(pa.large_binary(), len(sizes), buffers)
    return lines.take(order).buffers()[2].slice(0, len(text)).to_pybytes()
