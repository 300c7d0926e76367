"""What every node assumes about the targets and the readings.

A scan is one look by one sensor, and `period` is the usual time between two of them. Where targets
report by themselves, as ships do, it is the usual time between one target's reports.
"""

from typing import NamedTuple

from onehop.algorithms.field.doors import Doors


class FieldModel(NamedTuple):
    step: float  # s
    acceleration_variance: float  # m²/s⁴ on each axis, of a calm target
    speed_variance: float  # m²/s² on each axis, of a new target
    clutter: float  # false readings for each sensor and scan
    gate: float  # squared standard deviations
    coast: int | None  # scans for which an unseen track is shown; None leaves it to the evidence
    period: float  # s
    labelled: bool  # each reading names its target
    manoeuvre_variance: float = 0.0  # m²/s⁴ on each axis, of a target that turns or accelerates
    manoeuvres: float = 0.0  # share of the time that a target does so
    stops: float = 0.0  # share of the time that it stands still
    births: float = 0.015  # new targets for each sensor and scan
    miss: float = 0.03  # chance that a scan misses a target that the last one saw
    miss_again: float = 0.5  # chance that the next one misses it too
    lifetime: float = 0.0  # s for which a target stays, on average; 0 stands for 20 scans
    own_clocks: bool = False  # each target is reported on a clock of its own, not scan by scan
    slowest_period: float = 0.0  # s between the reports of the slowest targets
    occupied: float = 1.0  # share of a sensor's disc in which its readings fall
    wild: float = 0.03  # share of readings with three times the usual noise
    steady: float = 0.0  # share of the noise's variance that lasts, and so cannot be averaged out
    common_variance: float = 0.0  # m² of an error that all sensors share, and none can reveal
    time_variance: float = 0.0  # s² by which the timestamps may be off
    doors: Doors | None = None

    @property
    def strays(self) -> float:
        """Readings in a scan that belong to no track, as if they filled the sensor's disc."""
        return (self.clutter + self.births) / self.occupied

    @property
    def simultaneous(self) -> float:
        """s within which one sensor's readings are of different targets."""
        return self.period / (20 if self.own_clocks else 2)
