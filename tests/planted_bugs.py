"""Faults planted in any kind's own protocol, which `chaos` has to notice.

The real node runs inside a `Planted` one, whose `rows` decides what becomes of each track row.
"""

import dataclasses
from functools import partial

import onehop


class _Tapped:
    """The host's context, but for `report`. Timers come back through the planted node."""

    def __init__(self, ctx, node):
        self._ctx, self._node = ctx, node

    def __getattr__(self, name):
        return getattr(self._ctx, name)

    def after(self, delay, method, *args):
        return self._ctx.after(delay, self._node.call, method, *args)

    def send_confirmed(self, to, message, method, *args):
        self._ctx.send_confirmed(to, message, self._node.confirm, method, *args)

    def report(self, table, *row):
        for told in self._node.rows(*row) if table.name == "tracks" else [row]:
            self._ctx.report(table, *told)


class Planted(onehop.Node):
    """As it stands, this changes nothing."""

    def __init__(self, site, real):
        super().__init__(site)
        self.real = real(site)

    def rows(self, *row):
        return [row]

    def call(self, ctx, method, *args):
        method(_Tapped(ctx, self), *args)

    def confirm(self, ctx, outcome, method, *args):
        self.call(ctx, method, outcome, *args)

    def on_start(self, ctx):
        self.call(ctx, self.real.on_start)

    def on_reading(self, ctx, reading):
        self.call(ctx, self.real.on_reading, reading)

    def on_message(self, ctx, sender, message):
        self.call(ctx, self.real.on_message, sender, message)

    def on_finish(self, ctx):
        self.call(ctx, self.real.on_finish)


class Twins(Planted):
    """Every target gets a second track."""

    def rows(self, time, track, *rest):
        twin = f"{track}b" if isinstance(track, str) else track + 10**9
        return [(time, track, *rest), (time, twin, *rest)]


class Mute(Planted):
    """Tracks are kept, but each node reports only its first row."""

    spoken = False

    def rows(self, *row):
        first, self.spoken = not self.spoken, True
        return [row] * first


class Numb(Planted):
    """Two sensors in three never work, and the third stops after its second reading."""

    readings = 0

    def on_reading(self, ctx, reading):
        self.readings += 1
        if self.readings <= 2 and self.site.id % 3 == 0:
            super().on_reading(ctx, reading)


def planted(bug):
    def change(protocol):
        base = protocol.base and partial(bug, real=protocol.base)
        return dataclasses.replace(protocol, node=partial(bug, real=protocol.node), base=base)

    return change
