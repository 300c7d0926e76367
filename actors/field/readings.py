"""A reading in its three forms: as sensed, as the filter takes it, and as it goes on the air."""

from collections.abc import Sequence

from onehop.algorithms.field.sensor import DataSheet, Observation, posed
from onehop.protocols.field import Detail, DetailedReading, Reading


def observations(
    sensor: DataSheet, readings: Sequence[Reading], numbers: Sequence[int]
) -> list[Observation]:
    found = []
    for number in numbers:
        reading = readings[number]
        if type(reading) is Reading:
            found.append(Observation(sensor, number, *reading[:3]))
        else:
            found.append(received(sensor, number, *reading[:2], detail_sensed(reading)))
    return found


def detail_sensed(reading: Reading) -> Detail:
    if isinstance(reading, DetailedReading):
        return (reading.lag, reading.doubt, *reading.pose)
    return (reading.lag,) if reading.lag else ()


def detail_of(seen: Observation) -> Detail:
    if seen.sensor.pose or seen.doubt != 1:
        return (seen.lag, seen.doubt, *seen.sensor.pose)
    return (seen.lag,) if seen.lag else ()


def received(
    sensor: DataSheet, number: int, distance: float | None, bearing: float | None, detail: Detail
) -> Observation:
    if not detail:
        return Observation(sensor, number, distance, bearing, 0.0)
    return Observation(posed(sensor, detail[2:]), number, distance, bearing, *detail[:2])
