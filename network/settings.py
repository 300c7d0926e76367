"""The `[radio]` table of a scenario."""

from typing import Annotated, Literal

from msgspec.structs import force_setattr

from onehop.protocols.errors import InputError
from onehop.protocols.settings import Settings, chance, doc
from onehop.protocols.source import Source

TWO_AA_CELLS_J = 27_000.0
SHARED_ONLY = (
    "acks",
    "spread",
    "queue",
    "chip",
    "sleep",
    "wake_interval",
    "sync_interval",
    "drift_ppm",
)
_STANDARD_FRAME = 133  # bytes on the air
_ACCESS_FRAMES = 2.35  # a full frame, the longest first back-off, and one frame ahead of it


class Chip(Settings, frozen=True):
    """A chip of your own, in place of a name."""

    send_ma: Annotated[float, doc("mA while sending", gt=0)]
    listen_ma: Annotated[float, doc("mA while listening or receiving", gt=0)]
    sleep_ma: Annotated[float, doc("mA of the whole node with its radio off", ge=0)]
    sense_ma: Annotated[float, doc("further mA while it takes a reading", ge=0)] = 0.0
    sense_s: Annotated[float, doc("s that a reading takes", ge=0, le=1000)] = 0.001
    wake_s: Annotated[float, doc("s at `listen_ma` to start the radio", ge=0, le=1)] = 0.0005
    volts: Annotated[float, doc("V of the supply", gt=0)] = 3.0

    def watts(self, milliamperes: float) -> float:
        return 1e-3 * milliamperes * self.volts

    @property
    def sense_j(self) -> float:
        return self.watts(self.sense_ma) * self.sense_s


# docs/battery.md gives the source of each figure.
CHIPS = {
    "cc2420": Chip(send_ma=17.4, listen_ma=18.8, sleep_ma=0.021, sense_ma=1.8),
    "nrf52840": Chip(send_ma=4.8, listen_ma=4.6, sleep_ma=0.0032, sense_ma=3.3),
}


class LinkSettings(Source, frozen=True):
    """Who hears whom: all within `range`, or by path loss, or as measured in `file`."""

    model: Annotated[
        Literal["disc", "shadowing"], doc("`shadowing` gives grey and one-sided links")
    ] = "disc"
    exponent: Annotated[float, doc("of the path loss; 2 in free space", ge=1.5, le=8)] = 3.0
    margin: Annotated[
        float, doc("dB at `range` above the level that delivers half", ge=-20, le=40)
    ] = 3.0
    shadowing: Annotated[float, doc("dB; sd between pairs of nodes", ge=0, le=20)] = 4.0
    asymmetry: Annotated[float, doc("dB; further sd for each direction", ge=0, le=20)] = 1.5
    fading: Annotated[float, doc("dB; sd from frame to frame", ge=0.1, le=20)] = 2.0

    def __post_init__(self) -> None:
        if self.file and self.model != "disc":
            raise InputError('give either file or model = "shadowing"')

    @property
    def grey(self) -> bool:
        return self.file is not None or self.model != "disc"


class RadioSettings(Settings, frozen=True):
    """Framing is that of IEEE 802.15.4. Keys marked csma act only on the shared channel."""

    mac: Annotated[
        Literal["ideal", "csma"], doc("`csma` is a shared channel, with collisions and idle drain")
    ] = "ideal"
    range: Annotated[float, doc("m; by default what the kind's protocol needs", gt=0)] | None = None
    delay: (
        Annotated[float, doc("s for a hop, 0.001; csma: for a node to act, 0.005", ge=1e-5)] | None
    ) = None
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
    mac_bytes: Annotated[int, doc("MAC overhead of each frame: 9; csma: 11", ge=0)] | None = None
    phy_bytes: Annotated[int, doc("PHY header before each frame", ge=0)] = 6
    electronics_j_per_bit: Annotated[float, doc("ideal: J to send or receive a bit", ge=0)] = 50e-9
    amplifier_j_per_bit_m2: Annotated[
        float, doc("ideal: further J to send a bit, per m²", ge=0)
    ] = 10e-12
    acks: Annotated[bool, doc("csma: the MAC acknowledges and retries unicasts")] = True
    spread: Annotated[
        float, doc("csma: s of random wait at most, so that nodes take turns", ge=0, le=1000)
    ] = 0.03
    queue: Annotated[int, doc("csma: messages that a MAC can hold; 0 for any number", ge=0)] = 32
    chip: (
        Annotated[Literal["cc2420", "nrf52840"], doc("csma: whose currents drain the battery")]
        | Chip
    ) = "nrf52840"
    sleep: Annotated[bool, doc("csma: radios are off until there is something to hear")] = False
    wake_interval: Annotated[
        float, doc("s between a dozing radio's checks of the channel", gt=0, le=1000)
    ] = 0.04
    sync_interval: Annotated[
        float, doc("s between the beacons that keep dozing radios in step", ge=1, le=1e6)
    ] = 30.0
    drift_ppm: Annotated[float, doc("the most that a radio's crystal is off", ge=0, le=1e4)] = 20.0
    links: LinkSettings = LinkSettings()

    def __post_init__(self) -> None:
        if self.delay is None:
            force_setattr(self, "delay", 0.005 if self.shared else 0.001)
        if self.mac_bytes is None:
            force_setattr(self, "mac_bytes", 11 if self.shared else 9)
        if self.room <= 0:
            raise InputError("frame_bytes must exceed mac_bytes, or no frame has room for data")
        if self.shared and not 100 <= self.bitrate <= 1e9:
            raise InputError("bitrate must be from 100 to 1e9 on the shared channel")
        if self.dozes and self.wake_interval < (least := self.tone_s + 3 * self.pause_s):
            raise InputError(
                f"wake_interval must be at least {least:.4f} s, to hold a wake-up tone and some "
                "frames; a shorter sync_interval makes the tone shorter"
            )

    @property
    def shared(self) -> bool:
        return self.mac == "csma"

    @property
    def dozes(self) -> bool:
        return self.shared and self.sleep

    @property
    def lookahead(self) -> float:
        """The least time in which one node can affect another."""
        return self.delay or 0.0

    @property
    def hop_s(self) -> float:
        """How long a hop may take. On the shared channel, most take half as long."""
        hop = self.lookahead + self.jitter
        if self.shared:
            hop += self.spread + _ACCESS_FRAMES * self.frame_s
        return hop + (self.wake_interval + self.tone_s if self.dozes else 0.0)

    @property
    def pause_s(self) -> float:
        """The gap that a dozing radio allows between frames. A first back-off fits in it."""
        return max(self.frame_s, 8 * _STANDARD_FRAME / self.bitrate)

    @property
    def linger_s(self) -> float:
        """How long a dozing radio stays on after a frame: enough for a prompt answer to begin."""
        return self.lookahead + self.jitter + 2 * self.pause_s

    @property
    def room(self) -> int:
        """Bytes of a message in one frame."""
        return self.frame_bytes - (self.mac_bytes or 0)

    @property
    def overhead(self) -> int:
        """Bytes on the air around each frame's part of a message."""
        return (self.mac_bytes or 0) + self.phy_bytes

    @property
    def frame_s(self) -> float:
        """How long a full frame is on the air."""
        return 8 * (self.frame_bytes + self.phy_bytes) / self.bitrate

    @property
    def guard_s(self) -> float:
        """How far two neighbours' radios can drift apart between beacons."""
        return 2e-6 * self.drift_ppm * self.sync_interval

    @property
    def tone_s(self) -> float:
        """A wake-up tone covers the check of a neighbour that is early, and of one that is late."""
        return 2 * self.guard_s + 32 / self.bitrate

    @property
    def currents(self) -> Chip:
        return CHIPS[self.chip] if isinstance(self.chip, str) else self.chip
