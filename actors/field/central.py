"""A field sensor of the central baseline. `coordinator/base/field/node.py` has the theory."""

from onehop.actors.field.neighbours import capacity_of
from onehop.actors.field.options import nearest
from onehop.actors.field.readings import detail_sensed
from onehop.actors.field.reporting import count_choice
from onehop.actors.field.settings import Rules
from onehop.actors.node import Context, Node
from onehop.actors.routing import Router, Timing
from onehop.protocols.codec import Message
from onehop.protocols.deployment import Site
from onehop.protocols.field import BatchedReading, FieldBatch, Scan

_USEFUL_STEPS = 1.6  # after which a batch is too late even for the following step


class RelayingSensor(Node):
    def __init__(self, site: Site, rules: Rules) -> None:
        super().__init__(site)
        self._rules = rules
        self._router = Router(site.id, Timing(rules.hop), self._is_stale)

    def on_start(self, ctx: Context) -> None:
        self._router.start(ctx)

    def on_reading(self, ctx: Context, reading: Scan) -> None:
        _, glimpses, readings = reading
        numbers = nearest(glimpses, capacity_of(self.site))
        count_choice(ctx, len(glimpses), len(numbers))
        rows = []
        for number in numbers:
            one = readings[number]
            rows.append(
                BatchedReading(number, one.range, one.bearing, detail_sensed(one), one.label)
            )
        if rows:
            self._router.send(ctx, FieldBatch(round(ctx.now / self._rules.model.step), tuple(rows)))

    def on_message(self, ctx: Context, sender: int, message: Message) -> None:
        self._router.receive(ctx, sender, message)

    def _is_stale(self, ctx: Context, relay: Message) -> bool:
        """The base station would discard it, and under overload it would hold up fresh ones."""
        *_, batch = relay
        return ctx.now / self._rules.model.step - batch.step > _USEFUL_STEPS
