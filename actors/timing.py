"""What a node may know of its radio, to size its timers from."""

import typing
from dataclasses import dataclass


class RadioSheet(typing.Protocol):
    """The part of `[radio]` that a node may know."""

    @property
    def hop_s(self) -> float: ...

    @property
    def spread(self) -> float: ...

    @property
    def shared(self) -> bool: ...

    @property
    def acks(self) -> bool: ...


@dataclass(frozen=True)
class Timing:
    hop: float
    """How long one hop may take. On a shared channel it is longer under heavy load."""
    shared: bool = False
    """Neighbours compete for the channel, so messages are lost when many speak at once."""
    confirms: bool = False
    """The MAC acknowledges addressed messages, so `Context.send_confirmed` can be used."""
    spread: float = 0.0
    """The part of `hop` that a node does not wait when it acts on an addressed message."""

    @classmethod
    def of(cls, radio: RadioSheet) -> "Timing":
        if not radio.shared:
            return cls(radio.hop_s)
        return cls(radio.hop_s, True, radio.acks, radio.spread)

    def across(self, hops: int) -> float:
        """How long a message may take along a route, if each node passes it on at once."""
        return hops * self.hop - max(hops - 1, 0) * self.spread

    @property
    def timeout(self) -> float:
        """How long to wait for an acknowledgement."""
        return 2.5 * self.hop
