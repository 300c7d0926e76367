"""The optimum of the field paper's integer problem (13), by outer approximation.

Each target's gain, log det(I + sum of a_i Phi_i), is concave in the choices a, so every tangent
plane bounds it from above. A mixed-integer linear program over the tangents so far gives a bound
and a candidate. Its tangents are added, until the best candidate is as good as the bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

_GAP, _MOST_ROUNDS = 1e-4, 60


class AllocationProblem(NamedTuple):
    """One column for each pair of a sensor and a target that it sees."""

    phi: np.ndarray  # the pair's information, whitened by the target's covariance: (pairs, 2, 2)
    of_target: np.ndarray  # 0 or 1: (targets, pairs)
    of_sensor: np.ndarray  # 0 or 1: (sensors, pairs)
    capacity: np.ndarray
    coverable: int  # how many targets can have a sensor at once

    def matrices(self, taken: np.ndarray) -> np.ndarray:
        return np.eye(2) + np.einsum("te,e,eij->tij", self.of_target, taken, self.phi)

    def gains(self, taken: np.ndarray) -> np.ndarray:
        return np.log(np.linalg.det(self.matrices(taken)))


class IntegerOptimum(NamedTuple):
    taken: np.ndarray
    bound: float  # no allocation is worth more


def integer_optimum(problem: AllocationProblem, start: np.ndarray) -> IntegerOptimum:
    """The variables are the choices, each target's gain, and whether each target is covered."""
    targets, pairs = problem.of_target.shape
    one, none = np.eye(targets), np.zeros((targets, targets))
    unused = np.zeros((len(problem.capacity), 2 * targets))
    constraints = [
        LinearConstraint(np.hstack([problem.of_sensor, unused]), ub=problem.capacity),
        LinearConstraint(np.hstack([-problem.of_target, none, one]), ub=0),
        LinearConstraint(np.r_[np.zeros(pairs + targets), np.ones(targets)], lb=problem.coverable),
    ]

    def bound_gains(at: np.ndarray, slopes: np.ndarray) -> None:
        planes = problem.of_target * slopes
        limits = problem.gains(at) - planes @ at
        constraints.append(LinearConstraint(np.hstack([-planes, one, none]), ub=limits))

    def add_planes(at: np.ndarray) -> None:
        inverses = np.einsum("te,tij->eij", problem.of_target, np.linalg.inv(problem.matrices(at)))
        ratios = inverses @ problem.phi
        bound_gains(at, np.trace(ratios, axis1=1, axis2=2))
        # The gain is submodular too, which gives a tighter plane where sensors are only added.
        added = np.log(np.linalg.det(np.eye(2) + ratios))
        bound_gains(at, np.where(at > 0, 0.0, added))

    for at in (np.zeros(pairs), np.ones(pairs), start):
        add_planes(at)
    cost = np.r_[np.zeros(pairs), -np.ones(targets), np.zeros(targets)]
    whole = np.r_[np.ones(pairs), np.zeros(2 * targets)]
    bounds = Bounds(0, np.r_[np.ones(pairs), np.full(targets, np.inf), np.ones(targets)])
    best, worth = start, -np.inf
    for _ in range(_MOST_ROUNDS):
        solved = milp(cost, constraints=constraints, integrality=whole, bounds=bounds)
        taken, bound = solved.x[:pairs].round(), -solved.mip_dual_bound
        if problem.gains(taken).sum() > worth:
            best, worth = taken, problem.gains(taken).sum()
        if bound - worth <= 2 * _GAP * bound:
            break
        add_planes(taken)
    return IntegerOptimum(best, bound)
