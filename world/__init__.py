"""The simulated or recorded world outside the network, as far as all kinds share it.

    layout          where the sensors stand
    paths           where the targets are at each step
    site, walls/    floor plans, and what their walls do to sensing, radio and walking
    links           tables of measured radio links, and of traffic to replay
    sensor_health   which sensors a fault has made stuck or noisy
    files/          reading users' tables and drawings
    limits          the sizes past which a run is refused

No node may import any of this: it holds the truth.
"""
