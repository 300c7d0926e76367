"""What the nodes of a home are programmed with."""

from collections.abc import Sequence
from typing import NamedTuple

from onehop.actors.binary.settings import BinaryConfig
from onehop.algorithms.binary.home.association import Headcount
from onehop.algorithms.binary.home.detections import PirTiming
from onehop.algorithms.binary.home.motion import HomeModel


class HomeConfig(NamedTuple):
    """The sequences are by address. A sensor keeps only the part in its radio range."""

    config: BinaryConfig
    model: HomeModel
    timings: Sequence[PirTiming]
    rooms: Sequence[str]
    headcount: Headcount
