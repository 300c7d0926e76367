"""What all the compiled code shares: the queue of events, chance, and notes for the hosts.

Events of one nanosecond happen by kind, node and serial, and each node draws from a stream of its
own. So nothing depends on how commands were batched on their way here.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from onehop.network.air.records import DONE, LOST, State

Record = Any

# Nothing here allocates, so counting references to the state's arrays would only cost time.
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
compiled = njit(error_model="numpy", **_OPTIONS)
# A call passes every array of the state by value, which costs more than a small function does.
inlined = njit(error_model="numpy", forceinline=True, **_OPTIONS)

_NODE_BITS, _SERIAL_BITS = 24, 35


@intrinsic
def prefetch(_: Any, record: Any) -> Any:
    """Asks the processor to fetch a record's first 128 bytes, without waiting for them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start, word = builder.bitcast(arguments[0], cgutils.voidptr_t), ir.IntType(32)
        form = ir.FunctionType(ir.VoidType(), [start.type, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [start.type], form)
        for offset in (0, 64):
            line = builder.gep(start, [word(offset)])
            builder.call(function, [line, word(1), word(3), word(1)])  # for writing; keep; data

    return types.void(record), generate


@inlined
def schedule(air: State, time: int, kind: int, node: int, serial: int, subject: int) -> None:
    events, books = air.events, air.books[0]
    order = (((kind << _NODE_BITS) + node) << _SERIAL_BITS) + serial
    place = books.events
    books.events += 1
    while place and _before(time, order, events[(place - 1) // 2]):
        events[place] = events[(place - 1) // 2]
        place = (place - 1) // 2
    events[place].time, events[place].order, events[place].subject = time, order, subject


@inlined
def take_next(air: State) -> tuple[int, int, int, int]:
    """Removes the earliest event, and gives its time, kind, node and subject."""
    events, books = air.events, air.books[0]
    time, order, subject = events[0].time, events[0].order >> _SERIAL_BITS, events[0].subject
    books.events -= 1
    last, place = events[books.events], 0
    while 2 * place + 1 < books.events:
        child = 2 * place + 1
        right = events[child + 1]
        if child + 1 < books.events and _before(right.time, right.order, events[child]):
            child += 1
        if _before(last.time, last.order, events[child]):
            break
        events[place] = events[child]
        place = child
    events[place] = last
    return time, order >> _NODE_BITS, order & ((1 << _NODE_BITS) - 1), subject


@inlined
def _before(time: int, order: int, event: Record) -> bool:
    return time < event.time or (time == event.time and order < event.order)


@inlined
def mixed(state: int, word: int) -> int:
    """As `keyed.mix`, in signed 64-bit words."""
    z = np.uint64(state) + np.uint64(word + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@inlined
def fraction(word: int) -> float:
    return float(np.uint64(word) >> np.uint64(11)) / 2.0**53


@inlined
def draw(node: Record) -> float:
    """The node's next draw from [0, 1)."""
    node.chance += 1
    return fraction(mixed(node.chance, node.chance >> 32))


@compiled
def note(air: State, kind: int, node: int, serial: int, detail: int) -> None:
    books = air.books[0]
    entry = air.notes[books.notes]
    books.notes += 1
    entry.time, entry.kind, entry.serial, entry.detail = books.now, kind, serial, detail
    entry.node = address(air.rules[0], node)
    if kind != DONE and kind != LOST:
        # A node will hear of it, and its answer may be here one look-ahead later.
        books.limit = min(books.limit, books.now + air.rules[0].lookahead)


@inlined
def address(rules: Record, node: int) -> int:
    return -1 if node == rules.base else node
