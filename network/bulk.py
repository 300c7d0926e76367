"""Receives all the frames of one instant at once, on the ideal radio.

In a large network thousands of nodes speak at the same instant, and each is heard by dozens. So
the pairs of a frame and a listener are kept in arrays, and their losses and costs are worked out
together. The outcome is exactly that of `IdealRadio.receive`, taken frame by frame.

Nodes cannot affect each other within an instant, so the deliveries may come in any order that keeps
each node's own. They come node by node, which keeps a node's state in the processor's cache.
"""

from collections.abc import Callable

import numpy as np

from onehop.algorithms.keyed import MASK, key, mix_all
from onehop.network.channel import Channel
from onehop.network.description import Network
from onehop.network.device import PICO, Device
from onehop.network.events import Frame
from onehop.network.radio import Deliveries, Hardware
from onehop.protocols.codec import Codec

FEWEST_FRAMES = 24  # below this, arrays cost more than they save
_MOST_PAIRS = 1 << 20  # held in memory at once
_DEAREST_BYTE_PJ = 1e9  # so that no sum of costs overflows 64 bits
_DEAF = 0  # the filter of a device that is down or asleep


class BulkReceiver:
    """A device's *row* is its place among the host's devices."""

    @staticmethod
    def suits(network: Network) -> bool:
        """A battery could run flat between two frames of one instant."""
        byte_pj = 8 * network.radio.electronics_j_per_bit * PICO
        return not network.drains_batteries and byte_pj < _DEAREST_BYTE_PJ

    def __init__(
        self,
        network: Network,
        hardware: Hardware,
        codec: Codec,
        row_of: np.ndarray,
        rows_hearing: Callable[[int], np.ndarray],
    ) -> None:
        self._hardware, self._codec, self._settings = hardware, codec, network.radio
        self._row_of, self._rows_hearing = row_of, rows_hearing
        self._air_key, self._labels = key(network.seed, "air"), network.labels
        self._label_numbers = {label: number for number, label in enumerate(self._labels)}
        self._devices = np.fromiter(hardware.devices.values(), object, len(hardware.devices))
        self._keys = np.array([device.key for device in self._devices], np.uint64)
        self._unsettled = np.zeros((3, len(self._devices)), np.int64)  # messages, bytes and pJ
        # Each set of ignored types is a filter: a row of `_passes`, with a column for each type.
        self._filters: dict[tuple[type, ...], int] = {}
        self._passes = np.zeros((1, len(codec.types)), bool)
        self._filter_of = np.full(len(self._devices), _DEAF)
        for device in self._devices:
            self.refresh(device)

    def refresh(self, device: Device) -> None:
        number = _DEAF
        if device.node is not None and device.listening:
            number = self._filters.get(device.ignored) or self._add_filter(device.ignored)
        self._filter_of[self._row_of[device.id]] = number

    def settle(self) -> None:
        """Moves what has been received from the arrays to the devices."""
        rows = np.flatnonzero(self._unsettled.any(axis=0))
        counts = self._unsettled[:, rows].tolist()
        for device, messages, size, cost in zip(self._devices[rows], *counts, strict=True):
            device.messages_received += messages
            device.bytes_received += size
            device.used_pj += cost
        self._unsettled[:] = 0

    def receive(
        self,
        frames: list[Frame],
        channel: Channel,
        count_deaf: Callable[[Frame, list[Device]], object],
    ) -> Deliveries | None:
        """`frames` are in order of sender. None if they make too many pairs."""
        _, _, senders, serials, addressees, _, _, labels, payloads = zip(*frames, strict=True)
        pairs = self._pairs(senders, addressees)
        if pairs is None:
            return None
        which, rows, addressed = pairs
        if (deaf := self._filter_of[rows] == _DEAF).any():
            for frame, device in zip(which[deaf].tolist(), self._devices[rows[deaf]], strict=True):
                count_deaf(frames[frame], [device])
            which, rows, addressed = which[~deaf], rows[~deaf], addressed[~deaf]

        sender = np.array(senders)
        size = np.fromiter(map(len, payloads), np.int64, len(frames))
        label = np.fromiter(map(self._label_numbers.__getitem__, labels), np.int64, len(frames))
        pieces = -(-size // self._settings.room)
        byte_pj = 8 * self._settings.electronics_j_per_bit * PICO
        cost = np.rint((size + pieces * self._settings.overhead) * byte_pj).astype(np.int64)
        if channel.lossy:
            draws = mix_all(self._air_key, (sender << 36) + serials)[which] * self._keys[rows]
            lost, spoilt = (draws < limit[which] for limit in _thresholds(channel, pieces))
            self._count_drops(label[which[lost]], "loss", channel)
            if (corrupt := spoilt & ~lost).any():
                self._count_drops(label[which[corrupt]], "corrupt", channel)
                self._charge(which[corrupt], rows[corrupt], label, cost)
            intact = ~spoilt
            which, rows, addressed = which[intact], rows[intact], addressed[intact]
        self._charge(which, rows, label, cost)
        self._count_deliveries(which, rows, label, size)

        kind = np.array([payload[1] for payload in payloads])  # see `Codec`
        wanted = addressed | self._passes[self._filter_of[rows], kind[which]]
        rows, which = np.divmod(np.sort(rows[wanted] * len(frames) + which[wanted]), len(frames))
        messages = np.fromiter(self._codec.decode_all(payloads), object, len(frames))
        columns = self._devices[rows].tolist(), sender[which].tolist(), messages[which].tolist()
        return zip(*columns, strict=True)

    def _pairs(
        self, senders: tuple[int, ...], addressees: tuple[int | None, ...]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """For each listener of each frame: the frame's number, the row, and if it is addressed."""
        to = np.array(addressees, float)  # None becomes NaN
        broadcasts, unicasts = np.flatnonzero(np.isnan(to)), np.flatnonzero(~np.isnan(to))
        audiences = [self._rows_hearing(senders[frame]) for frame in broadcasts.tolist()]
        sizes = np.fromiter(map(len, audiences), np.int64, len(audiences))
        if sizes.sum() > max(_MOST_PAIRS, 100 * len(self._devices)):
            return None
        which = np.concatenate([unicasts, np.repeat(broadcasts, sizes)])
        rows = np.concatenate([self._row_of[to[unicasts].astype(int)], *audiences])
        return which, rows, np.arange(len(rows)) < len(unicasts)

    def _charge(
        self, which: np.ndarray, rows: np.ndarray, label: np.ndarray, cost: np.ndarray
    ) -> None:
        np.add.at(self._unsettled[2], rows, cost[which])
        by_label = np.zeros(len(self._labels), np.int64)
        np.add.at(by_label, label, cost * np.bincount(which, minlength=len(cost)))
        for name, total in self._named(by_label):
            self._hardware.traffic[name].energy_pj += total

    def _count_deliveries(
        self, which: np.ndarray, rows: np.ndarray, label: np.ndarray, size: np.ndarray
    ) -> None:
        np.add.at(self._unsettled[0], rows, 1)
        np.add.at(self._unsettled[1], rows, size[which])
        for name, count in self._named(np.bincount(label[which])):
            self._hardware.traffic[name].delivered += count

    def _count_drops(self, labels: np.ndarray, cause: str, channel: Channel) -> None:
        for name, count in self._named(np.bincount(labels)):
            self._hardware.tally["dropped", name, cause] += count
            if channel.storm is not None:
                self._hardware.tally["fault", channel.storm, "dropped"] += count

    def _named(self, by_label: np.ndarray) -> list[tuple[str, int]]:
        return [(name, n) for name, n in zip(self._labels, by_label.tolist(), strict=False) if n]

    def _add_filter(self, ignored: tuple[type, ...]) -> int:
        self._filters[ignored] = number = len(self._passes)
        passes = [kind not in ignored for kind in self._codec.types]
        self._passes = np.vstack([self._passes, passes])
        return number


def _thresholds(channel: Channel, pieces: np.ndarray) -> np.ndarray:
    """`Channel.thresholds` for each message, as two rows."""
    counts, inverse = np.unique(pieces, return_inverse=True)
    limits = [[min(limit, MASK) for limit in channel.thresholds(n)] for n in counts.tolist()]
    return np.array(limits, np.uint64)[inverse].T
