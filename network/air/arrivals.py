"""What the air tells a host, packed so that the coordinator does no work for each message."""

from array import array
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from onehop.network.air.commands import AirClock, Attachment
from onehop.network.device import FLAT
from onehop.network.events import FAULT, FRAME, OUTCOME, Event, HeardFrame

HEAD_WORDS = 5
_heard_frame = partial(tuple.__new__, HeardFrame)


class Arrivals(NamedTuple):
    """`words` is a run of 64-bit records: time in ns, phase, node, serial and a detail.

    A frame's detail is the number of its receivers, whose addresses follow. An outcome's is the
    outcome, and a flat battery's is the fault to blame.
    """

    first: float  # the earliest time
    words: bytes
    qualities: bytes  # on grey links, a double for each word: the quality of a receiver's link
    payloads: list[Attachment]  # one for each frame

    def events(self, clock: AirClock) -> Iterator[Event]:
        words, qualities = array("q", self.words).tolist(), array("d", self.qualities).tolist()
        payloads, seconds, at = iter(self.payloads), clock.seconds, 0
        while at < len(words):
            ns, phase, node, serial, detail = words[at : at + HEAD_WORDS]
            at += HEAD_WORDS
            if phase == FRAME:
                heard = words[at : at + detail]
                links = {}
                if qualities:
                    links = dict(zip(heard, qualities[at : at + detail], strict=True))
                at += detail
                yield _heard_frame(
                    (seconds(ns), FRAME, node, serial, heard, links, *next(payloads))
                )
            elif phase == OUTCOME:
                yield seconds(ns), OUTCOME, node, serial, detail
            else:
                yield seconds(ns), FAULT, FLAT, node, detail
