"""The `[radio]` table of a scenario."""

from typing import Annotated

from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, chance, doc


class RadioSettings(Settings, frozen=True):
    """Framing is that of IEEE 802.15.4; energy follows the first-order model of LEACH."""

    range: Annotated[float, doc("m; by default what the kind's protocol needs", gt=0)] | None = None
    delay: Annotated[float, doc("s that one hop takes", ge=1e-5)] = 0.001
    jitter: Annotated[float, doc("s of extra delay at most, uniform; it reorders", ge=0)] = 0.0
    loss: Annotated[float, chance("chance that a receiver loses a frame")] = 0.0
    edge_loss: Annotated[
        float, chance("further loss at full range; it grows with distance squared")
    ] = 0.0
    burst_loss: Annotated[float, chance("share of the time that a link loses everything")] = 0.0
    burst_length: Annotated[float, doc("s that one such burst lasts", gt=0)] = 0.5
    one_way: Annotated[float, chance("share of links that work in one direction only")] = 0.0
    duplicate: Annotated[float, chance("chance that a message arrives twice")] = 0.0
    corrupt: Annotated[float, chance("chance that a frame is received but fails its check")] = 0.0
    battery_j: Annotated[float, doc("J in each sensor; unlimited by default", gt=0)] | None = None
    bitrate: Annotated[float, doc("bit/s", gt=0)] = 250_000.0
    frame_bytes: Annotated[int, doc("largest frame, MAC overhead included", gt=0)] = 127
    mac_bytes: Annotated[int, doc("MAC overhead of each frame", ge=0)] = 9
    phy_bytes: Annotated[int, doc("PHY header before each frame", ge=0)] = 6
    electronics_j_per_bit: Annotated[float, doc("J to send or receive a bit", ge=0)] = 50e-9
    amplifier_j_per_bit_m2: Annotated[float, doc("further J to send a bit, per m²", ge=0)] = 10e-12

    def __post_init__(self) -> None:
        if self.frame_bytes <= self.mac_bytes:
            raise InputError("frame_bytes must exceed mac_bytes, or no frame has room for data")
