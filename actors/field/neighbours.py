"""What a node knows of itself and its neighbours from deployment."""

import math
from bisect import bisect_left
from operator import attrgetter

from onehop.actors.field.readings import received
from onehop.actors.field.settings import Rules
from onehop.actors.node import Context
from onehop.algorithms.field.sensor import DataSheet, Observation, data_sheet, sees
from onehop.algorithms.sight import relative_to
from onehop.protocols.deployment import Site
from onehop.protocols.field import Measurement, Sighting

_ADDRESS = attrgetter("id")
UNLIMITED = 1 << 30


def sensor_at(site: Site, rules: Rules) -> DataSheet:
    x, y = site.x - rules.origin[0], site.y - rules.origin[1]
    sheet = data_sheet(site.id, x, y, site.traits, rules.tracker.target_height)
    return sheet._replace(view=relative_to(site.view, rules.origin)) if site.view else sheet


def capacity_of(site: Site) -> int:
    capacity = site.traits.get("capacity", math.nan)
    return UNLIMITED if math.isnan(capacity) else int(capacity)


class FieldNeighbours:
    """Looks up neighbours on demand. What it works out is left out of checkpoints."""

    def __init__(self, site: Site, rules: Rules) -> None:
        self._site, self._rules = site, rules
        self.own = sensor_at(site, rules)
        self._sensors: dict[int, DataSheet] = {}
        self._discs: list[tuple[complex, float]] = []
        self._sectors: list[DataSheet] = []  # the sensors that do not see all round

    def __reduce__(self) -> tuple[type["FieldNeighbours"], tuple[Site, Rules]]:
        return FieldNeighbours, (self._site, self._rules)

    def forget(self) -> None:
        """Frees memory when the node has nothing more to do."""
        self._sensors, self._discs, self._sectors = {}, [], []

    def sensor(self, ctx: Context, address: int) -> DataSheet | None:
        """This node's or a neighbour's data sheet; None for a sensor out of radio range."""
        sensor = self._sensors.get(address)
        if sensor is None:
            site = self._site
            if address != site.id:
                sites = ctx.neighbours()
                place = bisect_left(sites, address, key=_ADDRESS)
                if place == len(sites) or sites[place].id != address:
                    return None
                site = sites[place]
            sensor = self._sensors[address] = sensor_at(site, self._rules)
        return sensor

    def observation(self, ctx: Context, sender: int, told: Measurement | Sighting) -> Observation:
        sensor = self._sensors.get(sender) or self.sensor(ctx, sender)
        assert sensor is not None  # it was heard, so it is a neighbour
        return received(sensor, told.number, told.range, told.bearing, told.detail)

    def covering(self, ctx: Context, x: float, y: float) -> int:
        """How many sensors have a point in view, dead or alive. Those that move count as one."""
        rules = self._rules
        if not (self._discs or self._sectors):
            for site in (self._site, *ctx.neighbours()):
                if site.id in rules.moving:
                    continue
                if site.view or site.traits.get("fov", math.tau) < math.tau:
                    self._sectors.append(sensor_at(site, rules))
                else:
                    self._discs.append((complex(site.x, site.y), site.traits["range"]))
        point = complex(x + rules.origin[0], y + rules.origin[1])
        count = len([1 for centre, reach in self._discs if abs(centre - point) <= reach])
        count += sum([sees(sensor, x, y) for sensor in self._sectors])
        return count or int(bool(rules.moving))
