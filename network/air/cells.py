"""Where moving nodes are, filed by square cell, so that a signal need not be offered to them all.

A node is filed under the middle of its latest drive. If that drive is no longer than the radio's
reach L, the node stays within L/2 of that point. So with cells of side 1.5 L, everyone in reach of
a sender is in the nine cells around it. A node on a longer drive is *roaming*, and is in a list
that every signal looks through, until it has arrived.

Cells are hashed into as many buckets as there are nodes. Each bucket is a doubly linked list.
"""

import math

import numpy as np

from onehop.network.air.agenda import Record, compiled
from onehop.network.air.records import NONE, State

_SIDE = 1.501  # times the reach


@compiled
def cell_at(rules: Record, x: float, y: float) -> tuple[int, int]:
    side = _SIDE * rules.longest
    return math.floor(x / side), math.floor(y / side)


@compiled
def bucket_of(air: State, column: int, row: int) -> int:
    return (73_856_093 * column + 19_349_663 * row) % len(air.nodes)


@compiled
def file_all(air: State) -> None:
    """Does nothing after the first time."""
    books = air.books[0]
    if not books.filed:
        books.filed, books.first_roaming = 1, NONE
        for number in range(len(air.nodes)):
            air.nodes[number].first_in_bucket = NONE
        for number in range(len(air.nodes)):
            _link(air, number)


@compiled
def refile(air: State, number: int) -> None:
    """After a node has set out, or has ended a long drive."""
    file_all(air)
    node = air.nodes[number]
    if node.next_filed != NONE:
        air.nodes[node.next_filed].previous_filed = node.previous_filed
    if node.previous_filed != NONE:
        air.nodes[node.previous_filed].next_filed = node.next_filed
    elif node.bucket == NONE:
        air.books[0].first_roaming = node.next_filed
    else:
        air.nodes[node.bucket].first_in_bucket = node.next_filed
    _link(air, number)


@compiled
def settle_roamers(air: State) -> None:
    books = air.books[0]
    number = books.first_roaming
    while number != NONE:
        node = air.nodes[number]
        following = node.next_filed
        if books.now >= node.departure + node.drive_ns:
            refile(air, number)
        number = following


@compiled
def _link(air: State, number: int) -> None:
    rules, books, node = air.rules[0], air.books[0], air.nodes[number]
    arrived = books.now >= node.departure + node.drive_ns
    if arrived or node.dx**2 + node.dy**2 <= rules.longest**2:
        share = 1.0 if arrived else 0.5
        node.column, node.row = cell_at(rules, node.x + share * node.dx, node.y + share * node.dy)
        node.bucket = bucket_of(air, node.column, node.row)
        holder = air.nodes[node.bucket]
        node.next_filed, holder.first_in_bucket = holder.first_in_bucket, number
    else:
        node.bucket = np.int64(NONE)
        node.next_filed, books.first_roaming = books.first_roaming, number
    node.previous_filed = NONE
    if node.next_filed != NONE:
        air.nodes[node.next_filed].previous_filed = number
