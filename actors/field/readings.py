"""A reading in its three forms, and the conversions between them.

Reading       as the sensor's own hardware gives it
Observation   as the filter takes it: with its sensor's data sheet
on the air    number, range, bearing and `Detail`; the receiver knows the sender's data sheet
"""

from collections.abc import Iterable, Sequence

from onehop.algorithms.field.sensor import DataSheet, Observation, posed
from onehop.protocols.field import Detail, DetailedReading, Measurement, Reading, TrackId

_new = tuple.__new__  # twice as quick as a NamedTuple's own constructor


def observation(sensor: DataSheet, number: int, reading: Reading) -> Observation:
    return received(sensor, number, reading.range, reading.bearing, detail_sensed(reading))


def observations(
    sensor: DataSheet, readings: Sequence[Reading], numbers: Iterable[int]
) -> list[Observation]:
    return [observation(sensor, number, readings[number]) for number in numbers]


def measurement(track: TrackId, age: int, number: int, reading: Reading) -> Measurement:
    detail = detail_sensed(reading)
    return _new(Measurement, (track, age, number, reading.range, reading.bearing, detail))


def detail_sensed(reading: Reading) -> Detail:
    if isinstance(reading, DetailedReading) and (reading.pose or reading.doubt != 1):
        return (reading.lag, reading.doubt, *reading.pose)
    return (reading.lag,) if reading.lag else ()


def on_air(seen: Observation) -> tuple[int, float | None, float | None, Detail]:
    """The fields that every message with a reading has."""
    detail: Detail = (seen.lag,) if seen.lag else ()
    if seen.sensor.pose or seen.doubt != 1:
        detail = (seen.lag, seen.doubt, *seen.sensor.pose)
    return seen.number, seen.range, seen.bearing, detail


def received(
    sensor: DataSheet, number: int, distance: float | None, bearing: float | None, detail: Detail
) -> Observation:
    if len(detail) < 2:
        return _new(
            Observation, (sensor, number, distance, bearing, detail[0] if detail else 0.0, 1.0)
        )
    lag, doubt, *pose = detail
    return Observation(posed(sensor, tuple(pose)), number, distance, bearing, lag, doubt)
