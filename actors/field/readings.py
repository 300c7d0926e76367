"""A reading in its three forms: as sensed, as the filter takes it, and as it goes on the air."""

from collections.abc import Sequence

from onehop.algorithms.field.sensor import Observation, Sensor, posed
from onehop.protocols.field import Detail, DetailedReading, Reading


def observations(
    sensor: Sensor, readings: Sequence[Reading], numbers: Sequence[int]
) -> list[Observation]:
    if not readings or type(readings[0]) is tuple:
        return [Observation(sensor, number, *readings[number][:3]) for number in numbers]
    return [received(sensor, n, *readings[n][:2], detail_sensed(readings[n])) for n in numbers]


def detail_sensed(reading: Reading) -> Detail:
    if isinstance(reading, DetailedReading):
        return (reading[2], reading.doubt, *reading.pose)
    return (reading[2],) if reading[2] else ()


def detail_of(seen: Observation) -> Detail:
    if seen.sensor.pose or seen.doubt != 1:
        return (seen.lag, seen.doubt, *seen.sensor.pose)
    return (seen.lag,) if seen.lag else ()


def received(
    sensor: Sensor, number: int, distance: float | None, bearing: float | None, detail: Detail
) -> Observation:
    if not detail:
        return Observation(sensor, number, distance, bearing, 0.0)
    return Observation(posed(sensor, detail[2:]), number, distance, bearing, *detail[:2])
