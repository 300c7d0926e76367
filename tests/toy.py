"""A small kind of network for testing the core apart from any tracker.

Each sensor reads a number every step, tells its neighbours, and routes it to the coordinator.
"""

from functools import partial

import msgspec
from toy_nodes import COLLECTED, HEARD, READINGS, Hello, Sample, Talker

from onehop.actors.node import Protocol
from onehop.actors.routing import Timing
from onehop.kind import Kind, Setup
from onehop.protocols.deployment import Moment
from onehop.protocols.settings import Settings
from onehop.results.scores import Scores
from onehop.scenario import Scenario
from onehop.world.layout import Area, spread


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
