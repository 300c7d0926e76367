"""A sensor's neighbour table: the place, view and noise of each sensor in radio range.

They are known from deployment, so a reading can go on the air as a bare range and bearing.
"""

import math

from onehop.actors.field.readings import received
from onehop.actors.field.settings import Rules
from onehop.actors.node import Context
from onehop.algorithms.field.sensor import DataSheet, Observation, data_sheet, sees
from onehop.algorithms.sight import relative_to
from onehop.protocols.deployment import Site
from onehop.protocols.field import LeaderCall, LeaderlessReading, Measurement, TrackProposal

UNLIMITED = 1 << 30


def sensor_at(site: Site, rules: Rules) -> DataSheet:
    origin_x, origin_y = rules.origin
    x, y = site.x - origin_x, site.y - origin_y
    sheet = data_sheet(site.id, x, y, site.traits, rules.tracker.target_height)
    return sheet._replace(view=relative_to(site.view, rules.origin)) if site.view else sheet


def capacity_of(site: Site) -> int:
    capacity = site.traits.get("capacity", math.nan)
    return UNLIMITED if math.isnan(capacity) else int(capacity)


class FieldNeighbours:
    """Looks up neighbours on demand. What it works out is left out of checkpoints."""

    def __init__(self, site: Site, rules: Rules) -> None:
        self._site, self._rules = site, rules
        self._sheets = rules.sheets
        self.own = self._sheet(site)
        self._sites: dict[int, Site] = {}
        self._discs: list[tuple[complex, float]] = []  # the centre and radius of each plain view
        self._shaped: list[DataSheet] = []  # the sensors with a field of view, or walls in it

    def __reduce__(self) -> tuple[type["FieldNeighbours"], tuple[Site, Rules]]:
        return FieldNeighbours, (self._site, self._rules)

    def forget(self) -> None:
        """Frees memory when the node has nothing more to do."""
        self._sites, self._discs, self._shaped = {}, [], []

    def sensor(self, ctx: Context, address: int) -> DataSheet | None:
        """This node's or a neighbour's data sheet; None for a sensor out of radio range."""
        if not self._sites:
            self._sites = {site.id: site for site in (self._site, *ctx.neighbours())}
        site = self._sites.get(address)
        return None if site is None else self._sheets.get(address) or self._sheet(site)

    def observation(
        self,
        ctx: Context,
        neighbour: int,
        told: Measurement | TrackProposal | LeaderlessReading | LeaderCall,
    ) -> Observation:
        sensor = self._sheets.get(neighbour) or self.sensor(ctx, neighbour)
        assert sensor is not None
        return received(sensor, told.number, told.range, told.bearing, told.detail)

    def covering(self, ctx: Context, x: float, y: float) -> int:
        """How many sensors have a point in view, dead or alive. Those that move count as one."""
        moving = self._rules.moving
        if not (self._discs or self._shaped):
            for site in (self._site, *ctx.neighbours()):
                if site.id not in moving:
                    sheet = self._sheets.get(site.id) or self._sheet(site)
                    if sheet.view or sheet.fov < math.tau:
                        self._shaped.append(sheet)
                    else:
                        self._discs.append((complex(sheet.x, sheet.y), sheet.reach))
        point = complex(x, y)
        count = len([1 for middle, reach in self._discs if abs(middle - point) <= reach])
        for sheet in self._shaped:
            count += sees(sheet, x, y)
        return count or int(bool(moving))

    def _sheet(self, site: Site) -> DataSheet:
        if site.id not in self._sheets:
            self._sheets[site.id] = sensor_at(site, self._rules)
        return self._sheets[site.id]
