"""What the base station does with robots that no target needs: `tracker.idle`.

`stay` leaves them where they are, and `return` sends them back to their posts. `patrol` moves them
about their posts. `auto` stays, but returns for 30 steps whenever targets come and go, since gaps
in the fleet would then let new ones pass unseen.
"""

import math
from collections import deque

from onehop.actors.pursuit.settings import IdlePolicy
from onehop.algorithms.pursuit.geometry import Position, clamp, toward
from onehop.algorithms.pursuit.plan import MovePlan
from onehop.algorithms.pursuit.planning import patrol_offset

_STEPS_OF_REGROUPING = 30
_TURNOVER = 3  # starts and ends of tracks; two may be just one target, lost and found
_AT_POST = 0.01  # of the sensing range


class IdleRobots:
    def __init__(self, policy: IdlePolicy, posts: dict[int, Position]) -> None:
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

    def posts_to_keep(self, step: int) -> dict[int, Position]:
        keep = self._policy == "return" or (self._policy == "auto" and step < self._regroup_until)
        return self._posts if keep else {}

    def goals(self, plan: MovePlan, step: int) -> dict[int, Position]:
        """Where the robots that have no job in the plan should be at the next step."""
        if not plan.posts and self._policy != "patrol":
            return {}
        dx = dy = 0.0
        if self._policy == "patrol":
            dx, dy = patrol_offset(step, plan.box, len(self._posts), plan.reach)
        goals = {}
        for robot, start in plan.free().items():
            x, y = self._posts[robot]
            if math.dist(start, (x + dx, y + dy)) > _AT_POST * plan.radius:
                goals[robot] = toward(start, clamp((x + dx, y + dy), plan.box), plan.reach)
        return goals
