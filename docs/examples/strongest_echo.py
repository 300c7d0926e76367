"""A field protocol of one's own: of the sensors that see a target, the nearest one reports it."""

import cmath
from typing import NamedTuple

import onehop


class Claim(NamedTuple):
    target: str
    distance: onehop.Single


class Spotter(onehop.Node):
    def __init__(self, site: onehop.Site, patience: float = 0.2) -> None:
        super().__init__(site)
        self.patience = patience  # s to wait for nearer sensors
        self.beaten: dict[str, float] = {}  # the least distance that a neighbour has claimed

    def on_reading(self, ctx: onehop.Context, scan: onehop.Scan) -> None:
        self.beaten = {}
        # Glimpses are free, and come nearest first. Each reading that is looked at is paid for.
        for number in range(min(len(scan.glimpses), int(self.site.traits.get("capacity", 99)))):
            reading = scan.readings[number]
            ctx.broadcast(Claim(reading.label, reading.range))
            ctx.after(self.patience, self.decide, scan.time, reading)

    def on_message(self, ctx: onehop.Context, sender: int, claim: Claim) -> None:
        self.beaten[claim.target] = min(claim.distance, self.beaten.get(claim.target, 1e9))

    def decide(self, ctx: onehop.Context, time: float, reading: onehop.Reading) -> None:
        if reading.range < self.beaten.get(reading.label, 1e9):
            place = complex(self.site.x, self.site.y) + cmath.rect(reading.range, reading.bearing)
            ctx.report(onehop.TRACKS, time, reading.label, place.real, place.imag)


PROTOCOL = onehop.Protocol(Spotter, messages=[Claim])
LABELLED = {"tracker.association": "known"}


def test_spotters_recover_from_faults() -> None:
    onehop.chaos("field-small", 3, set=LABELLED, protocol=PROTOCOL, engine="inline").require()


if __name__ == "__main__":
    result = onehop.run("field-small", set=LABELLED, protocol=PROTOCOL, engine="inline")
    print(f"RMSE {result.accuracy['rmse']:.2f} m for {result.radio['bytes']} bytes")
