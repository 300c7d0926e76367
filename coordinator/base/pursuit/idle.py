"""What robots do when no target needs them."""

import math
from collections import deque

from onehop.actors.pursuit.robot import IdlePolicy
from onehop.algorithms.pursuit.geometry import Point, clamp, toward
from onehop.algorithms.pursuit.plan import Plan

_STEPS_OF_REGROUPING = 30
_TURNOVER = 3  # starts and ends of tracks; two may be just one target, lost and found
_AT_POST = 0.01  # of the sensing range
_STRIDES = (0.7548776662, 0.5698402910)  # multiples of these fill the unit square evenly


class Idlers:
    def __init__(self, policy: IdlePolicy, posts: dict[int, Point]) -> None:
        self._policy, self._posts = policy, posts
        self._regroup_until = -math.inf
        self._changed_at: deque[float] = deque([-math.inf] * _TURNOVER, maxlen=_TURNOVER)

    def note_tracks(self, step: int, changes: int, tracks: int) -> None:
        """`changes` counts the tracks that began or ended at this step."""
        self._changed_at.extend([step] * changes)
        if changes and (not tracks or step - self._changed_at[0] <= _STEPS_OF_REGROUPING):
            self.regroup(step)

    def regroup(self, step: int) -> None:
        """The posts matter for a while: targets come and go, or robots are cut off."""
        self._regroup_until = step + _STEPS_OF_REGROUPING

    def posts_to_keep(self, step: int) -> dict[int, Point]:
        keep = self._policy == "return" or (self._policy == "auto" and step < self._regroup_until)
        return self._posts if keep else {}

    def goals(self, plan: Plan, step: int) -> dict[int, Point]:
        """Where the robots that have no job in the plan should be at the next step."""
        if not plan.posts and self._policy != "patrol":
            return {}
        dx, dy = self._patrol(plan, step) if self._policy == "patrol" else (0.0, 0.0)
        goals = {}
        for robot, start in plan.free().items():
            x, y = self._posts[robot]
            if math.dist(start, (x + dx, y + dy)) > _AT_POST * plan.radius:
                goals[robot] = toward(start, clamp((x + dx, y + dy), plan.box), plan.reach)
        return goals

    def _patrol(self, plan: Plan, step: int) -> Point:
        """An offset within one robot's share of the area. All take the same, so links hold."""
        (left, right), (bottom, top) = plan.box
        side = math.sqrt((right - left) * (top - bottom) / len(self._posts))
        stop = step // max(math.ceil(side / 2 / plan.reach), 1)
        dx, dy = (side * (stop * stride % 1 - 0.5) for stride in _STRIDES)
        return dx, dy
