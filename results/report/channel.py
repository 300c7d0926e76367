"""The report's account of the shared channel."""

from typing import Any

import numpy as np

from onehop.results.report.document import packed
from onehop.results.report.run import Run

CAUSES = {
    "collision": "another frame was on the air at the receiver",
    "receiver_sending": "a radio cannot hear while it sends",
    "channel_busy": "the sender never found the channel clear",
    "queue_full": "the sender had too many messages waiting",
    "asleep": "the receiver's radio was off",
    "jammed": "a jammer drowned the frame, or kept the channel busy",
    "weak_link": "the link is grey",
    "node_down": "the receiver had crashed, or its battery was flat",
    "sender_down": "the sender died before it had sent the message",
    "out_of_range": "the addressee has no link from the sender",
    "run_ended": "still on its way at the end",
}
_MOST_ROWS = 1000


def load_series(run: Run) -> dict[str, Any] | None:
    """channel.csv with its counts as rates, each at the middle of its span."""
    if not run.shared:
        return None
    load = run.head("channel", _MOST_ROWS)
    spans = np.maximum(np.diff(load["time"], append=run.end), 1e-6)
    return {
        "time": packed(load["time"] + spans / 2, "<f8"),
        **{name: packed(load[name]) for name in ("mean_busy", "most_busy")},
        **{name: packed(load[name] / spans) for name in ("frames", "dropped")},
    }
