"""What a node may know of its radio, to size its timers from."""

import typing
from dataclasses import dataclass


class RadioSheet(typing.Protocol):
    """The part of `[radio]` that a node may know."""

    @property
    def hop_s(self) -> float: ...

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

    @classmethod
    def of(cls, radio: RadioSheet) -> "Timing":
        return cls(radio.hop_s, radio.shared, radio.shared and radio.acks)

    @property
    def timeout(self) -> float:
        """How long to wait for an acknowledgement."""
        return 2.5 * self.hop
