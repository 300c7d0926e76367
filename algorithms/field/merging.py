"""Finds two tracks that follow one target, as after a partition, and says which one is to stay.

They are twins if no sensor gave a reading to both in this step, and if they agree. With a the one's
position and b the other's, and A and B their covariances, that is

    (a - b)' inv(A + B) (a - b) <= 2 model.gate

and likewise, within one gate, for the velocities. A young track of few sensors needs to agree less.
"""

import math
from collections.abc import Iterator, Sequence

from onehop.algorithms.field.model import FieldModel
from onehop.algorithms.field.track import SHOWN, TrackSummary
from onehop.algorithms.kalman import KalmanState, innovation
from onehop.algorithms.spatial import PointGrid

TWIN_GATES = 6.0  # the farthest apart that two tracks of one target are looked for
YOUNG = 3  # steps in which a track merges at first sight; older ones might just be crossing


def same_target(one: TrackSummary, other: TrackSummary, model: FieldModel) -> bool:
    """Whether two tracks agree in position and velocity, and no sensor has told them apart."""
    if one.silent or other.silent or any(sensor in other.members for sensor in one.members):
        return False
    a, b = KalmanState(*one.state), KalmanState(*other.state)
    distance, _ = innovation(a, b.x, b.y, b.spread)
    distance /= model.gate
    junior, senior = sorted((one, other), key=seniority)
    if junior.age <= YOUNG and 2 * len(junior.members) <= len(senior.members):
        return distance <= TWIN_GATES  # a few sensors that are noisier than they say
    speeds = (a.u - b.u) ** 2 / (a.uu + b.uu + 1e-12) + (a.v - b.v) ** 2 / (a.vv + b.vv + 1e-12)
    return distance <= 2 and speeds <= model.gate  # twins split the readings by side, and so part


def close_pairs(tracks: Sequence[TrackSummary], model: FieldModel) -> Iterator[tuple[int, int]]:
    """The numbers of the tracks that `same_target` might join, each pair both ways round."""
    fresh = [number for number, track in enumerate(tracks) if not track.silent]
    if len(fresh) < 2:
        return
    grid, pairs = PointGrid.of([tracks[number].state for number in fresh]), set()
    for one in fresh:
        x, y, _, _, xx, _, yy, *_ = tracks[one].state
        # Twice its own variance is enough, since the vaguer of two finds the other.
        wide = math.sqrt(2 * TWIN_GATES * model.gate * (xx + yy))
        for other in (fresh[n] for n in grid.in_box(x - wide, y - wide, x + wide, y + wide)):
            if other != one:
                pairs |= {(one, other), (other, one)}
    yield from sorted(pairs)


def seniority(track: TrackSummary) -> tuple[bool, int, str]:
    """Of two tracks of one target, the greater keeps its id."""
    return track.status == SHOWN, track.age, str(track.name)
