"""Small floor plans for tests."""

import msgspec

from onehop.world.files.inputs import Inputs
from onehop.world.walls.reading import read_walls
from onehop.world.walls.settings import WallSettings

# Two rooms of 5 by 6 m, with a door from y = 4 to 5 in the wall between them.
OUTSIDE = [[0, 0, 10, 0], [10, 0, 10, 6], [10, 6, 0, 6], [0, 6, 0, 0]]
TWO_ROOMS = [*OUTSIDE, [5, 0, 5, 4], [5, 5, 5, 6]]


def walls_from(inputs=None, **settings):
    if "file" in settings:
        settings["file"] = str(settings["file"])
    return read_walls(inputs or Inputs(), msgspec.convert(settings, WallSettings))
