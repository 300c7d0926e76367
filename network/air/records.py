"""The air's state, as arrays of records that compiled code can change and pickle can store.

Times are whole nanoseconds from the start of the run. Nodes are numbered by address, with the
base station last. Lists are linked through `next`, and end with `NONE`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

# Constants are numpy integers, since numba would compile a function anew for each plain one.
_numbers: Callable[..., Any] = np.arange
NONE: Any = np.int64(-1)

# Events, in the order in which those of one nanosecond happen.
SIGNAL_ENDS, COMMAND, SIGNAL_BEGINS, MAC_TIMER, BATTERY_CHECK, BEACON = _numbers(6)

# States of a MAC. From BACKING_OFF on, its radio must be on.
IDLE, WAITING, AWAITING_SLOT, BACKING_OFF, SENDING, AWAITING_ACK, ACKNOWLEDGING = _numbers(7)

# What the air notes for the hosts.
HEARD, DONE, CONFIRMED, FLAT, LOST = _numbers(5)
ACKNOWLEDGED, UNANSWERED, BUSY = _numbers(3)  # as `node.Outcome` numbers them

WALL_X, WALL_Y, CUT, JAMMER = _numbers(4)

CAUSES = (
    *("collision", "receiver_sending", "channel_busy", "queue_full", "asleep", "jammed"),
    *("weak_link", "loss", "distance", "burst", "one_way", "corrupt", "partition"),
    *("node_down", "sender_down", "out_of_range", "run_ended"),
)
COLLISION, RECEIVER_SENDING, CHANNEL_BUSY, QUEUE_FULL, ASLEEP, JAMMED = _numbers(6)
WEAK_LINK, LOSS, DISTANCE, BURST, ONE_WAY, CORRUPT, PARTITION = _numbers(6, 13)
NODE_DOWN, SENDER_DOWN, OUT_OF_RANGE, RUN_ENDED = _numbers(13, 17)
# `counts` has a column for each cause, and then these.
OFFERED, FRAMES, AIRTIME, COLUMNS = _numbers(17, 21)

BINS_PER_OCTAVE = 256  # of latency
CAUSE_BITS = 5  # a LOST note's detail is the receiver's address, shifted past its cause
LOAD_BINS = 200  # of time
SPARE_EVENTS = 8  # that one event can add, besides one for each hearer


def _record(integers: str, floats: str = "") -> np.dtype:
    fields = [(name, "i8") for name in integers.split()]
    return np.dtype(fields + [(name, "f8") for name in floats.split()], align=True)


# Every signal touches the receivers of dozens of nodes, so those fields fill two cache lines.
_RECEIVER = _record(
    # The power of all signals, and the frame that it is locked on.
    "power locked lock_power locked_at judged_at deaf_until outages "
    # Whether it is on: see `power.is_listening`.
    "mode state awake_until "
    # How long the channel was busy here: in all, and in the latest bin of time.
    "busy_until busy_ns busy_bin busy_in_bin",
    "log_survival lock_distance",
)
_REST_OF_NODE = _record(
    # The MAC, its queue, and the nodes in reach of its message and of its acknowledgement.
    "timer head tail queued fragment tries backoffs ready_at audience ack_audience ack_to "
    "airtime cut_short frames chance blame "
    # Sleep: until when all its neighbours, and the one that it last heard, stay awake.
    "roused_until peer peer_until jammed "
    # Energy: the time in each state, up to `settled_at`.
    "settled_at on_ns doze_ns off_ns send_ns wakes flat flat_by budget_fault battery_timer "
    # Motion, and where a moving node is filed; see cells.py.
    "departure drive_ns column row bucket next_filed previous_filed first_in_bucket",
    "work_j budget_j x y dx dy",
)
CACHE_LINE = 64  # bytes
_FIELDS = _RECEIVER.descr + _REST_OF_NODE.descr
_PADDING = [(f"spare_{n}", "i8") for n in range(-len(_FIELDS) % (CACHE_LINE // 8))]
NODE = np.dtype([*_FIELDS, *_PADDING], align=True)
MESSAGE = _record("next kind node serial to size label flags spread sent not_before frames outcome")
HEARER = _record("next node power sounding fragments cause blame", "delivery distance")
LINK = np.dtype([("node", "i4"), ("delivery", "f4"), ("power", "i8"), ("distance", "f8")])
EVENT = _record("time order subject")
NOTE = _record("time kind node serial detail")
RECEIPT = _record("node", "delivery")
OBSTACLE = _record("kind fault sender receiver burst_ns", "x y range")
LOAD = _record("frames dropped busy_ns peak_ns")

RULES = _record(
    "base has_base mobile shadowed most_hearers lookahead queue acks room overhead mac_bytes "
    "dozes wake_interval tone spread linger pause sync_interval bin_ns link_key burst_ns storm "
    "impaired ack_bytes key traced notes_each",
    "symbol_ns reach longest range exponent margin shadowing asymmetry fading "
    "loss edge_loss burst_loss one_way corrupt "
    "send_w listen_w sleep_w check_share wake_ns battery_j",
)
BOOKS = _record(
    "now limit events notes receipts free_message spare_messages free_hearer spare_hearers "
    "acks access_failures no_ack_failures duplicates tones beacons filed first_roaming",
    "latency_ns",
)


class State(NamedTuple):
    rules: np.ndarray  # one record
    books: np.ndarray  # one record
    nodes: np.ndarray
    messages: np.ndarray  # a pool, for other commands too
    hearers: np.ndarray  # a pool
    events: np.ndarray  # a heap
    notes: np.ndarray
    receipts: np.ndarray  # who got the message, for each HEARD note in turn
    counts: np.ndarray  # by type of message
    blamed: np.ndarray  # drops by fault
    latencies: np.ndarray
    load: np.ndarray
    obstacles: np.ndarray
    links: np.ndarray  # by sender, if nodes stand still
    first_link: np.ndarray
    bit_survival: np.ndarray  # the log of a bit's chance, by signal to interference ratio


def aligned(array: np.ndarray) -> np.ndarray:
    """A copy that begins on a cache line."""
    room = np.empty(array.nbytes + CACHE_LINE, np.uint8)
    start = -room.ctypes.data % CACHE_LINE
    copy = room[start : start + array.nbytes].view(array.dtype)
    copy[:] = array
    return copy


def at_least(array: np.ndarray, size: int) -> np.ndarray:
    if len(array) >= size:
        return array
    return np.concatenate([array, np.zeros(2 * size - len(array), array.dtype)])


def pool(
    array: np.ndarray, books: np.void, first: str, spare: str, needed: int, block: int = 1
) -> np.ndarray:
    """A pool with `needed` free records. `first` and `spare` name its free list in the books.

    The list holds the first record of each free `block`.
    """
    old, lacking = len(array), needed - int(books[spare])
    if lacking <= 0:
        return array
    added = -(-(old + 2 * lacking) // block) * block
    array = np.concatenate([array, np.zeros(added, array.dtype)])
    array["next"][old::block] = [*range(old + block, len(array), block), books[first]]
    books[first] = old
    books[spare] += added
    return array
