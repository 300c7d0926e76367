"""What a run did on the shared channel."""

from typing import NamedTuple

import numpy as np


class ChannelUse(NamedTuple):
    # By address, with the base station last.
    send_s: np.ndarray
    listen_s: np.ndarray
    sleep_s: np.ndarray
    frames: np.ndarray
    busy_share: np.ndarray
    """Of the run, in which the node or one that it can hear was sending."""
    latency_s: np.ndarray
    """The middles of the bins, each 0.3% wide, that hold any deliveries."""
    latency_counts: np.ndarray
    load: list[tuple[float, int, int, float, float]]
    """For each span of time: its start, frames, drops, and the mean and highest busy share."""

    def latency_at(self, share: float) -> float | None:
        """The nearest-rank quantile."""
        ranks = np.cumsum(self.latency_counts)
        return float(self.latency_s[ranks.searchsorted(share * ranks[-1])]) if len(ranks) else None
