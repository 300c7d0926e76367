"""A small kind of network for testing the core apart from any tracker.

Each sensor reads a number every step, tells its neighbours, and routes it to the coordinator.
"""

from functools import partial
from typing import NamedTuple

import msgspec

from onehop.actors.node import Node, Protocol
from onehop.actors.routing import Router, Timing
from onehop.kind import Kind, Setup
from onehop.protocols.deployment import Moment
from onehop.protocols.settings import Settings
from onehop.protocols.tables import INTEGER, NODE, TIME, Table
from onehop.results.scores import Scores
from onehop.scenario import Scenario
from onehop.world.layout import Area, spread

HEARD = Table("heard", time=TIME, node=NODE, sensor=NODE, value=INTEGER)
COLLECTED = Table("collected", time=TIME, sensor=NODE, value=INTEGER)
READINGS = Table("readings", time=TIME, sensor=NODE, value=INTEGER)


class Hello(NamedTuple):
    value: int
    padding: bytes


class Sample(NamedTuple):
    value: int


class Talker(Node):
    def __init__(self, site, timing, padding=0):
        super().__init__(site)
        self.router = Router(site.id, timing)
        self.padding = bytes(padding)

    def on_start(self, ctx):
        self.router.start(ctx)

    def on_reading(self, ctx, reading):
        ctx.broadcast(Hello(reading, self.padding))
        self.router.send(ctx, Sample(reading))

    def on_message(self, ctx, sender, message):
        match self.router.receive(ctx, sender, message):
            case origin, Hello(value):
                ctx.report(HEARD, ctx.now, self.site.id, origin, value)
            case origin, Sample(value):
                ctx.report(COLLECTED, ctx.now, origin, value)


class Sensors(Settings, frozen=True):
    count: int = 9
    layout: str = "grid"
    padding: int = 0
    mobile: bool = False


class ToyScenario(Scenario, frozen=True, kw_only=True):
    area: Area = Area((0.0, 30.0), (0.0, 30.0))
    sensors: Sensors = Sensors()


def prepare(scenario, inputs):
    radio = msgspec.structs.replace(scenario.radio, range=scenario.radio.range or 11.0)
    scenario = msgspec.structs.replace(scenario, radio=radio, duration=scenario.duration or 5.0)
    sensors = scenario.sensors
    layout = spread(scenario.area, sensors.count, sensors.layout, scenario.seed, {})
    node = partial(Talker, timing=Timing.of(radio), padding=sensors.padding)

    def world():
        for second in range(int(scenario.duration)):
            readings = [(node, second) for node in range(len(layout))]
            yield Moment(float(second), readings, {"readings": [(second, *r) for r in readings]})

    protocol = Protocol(node, (Hello, Sample), (HEARD, COLLECTED), base=node)
    return Setup(
        scenario,
        layout,
        protocol,
        0.0,
        scenario.duration + 10,
        world,
        [READINGS],
        lambda folder: Scores(),
        mobile=sensors.mobile,
    )


TOY = Kind("toy", ToyScenario, prepare)
