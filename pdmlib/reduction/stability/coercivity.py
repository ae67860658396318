"""Finding the best stability constant that a problem has."""

from __future__ import annotations

from pdmlib._support.functions import require_rowwise
from pdmlib._support.progress import working
from pdmlib.reduction.linear import AffineProblem
from pdmlib.reduction.linear.weights import Weights, telling_points
from pdmlib.reduction.stability._damping import turned_min_theta
from pdmlib.reduction.stability.constant import GivenCoercivity, Stability, Unproven
from pdmlib.reduction.stability.min_theta import NoMinTheta, min_theta


def find_coercivity(problem: AffineProblem) -> Stability:
    """The user's function, else the min-theta bound, else that of damping, else none."""
    if problem.system.fit:
        return Unproven(
            "The problem's matrices were fitted to a function that assembles, and a bound for them "
            "would not hold for that function's own. For a bound, pass exact terms to "
            "AffineProblem."
        )
    if problem.system.energy_factor is None:
        return _without_energy(
            problem,
            "The problem is not coercive: at the centre of the box, some vector v has no positive "
            "energy vᴴAv. If all should have one, check the signs and boundary conditions.",
        )
    if problem.coercivity is not None:
        function = Weights("coercivity", problem.box, 1, problem.coercivity)
        require_rowwise(function.at, problem.trial_points, function.name)
        return GivenCoercivity(
            function.remembering(telling_points(function, problem.trial_points[-1]))
        )
    try:
        with working("checking that no term gives a negative energy"):
            return min_theta(problem)
    except NoMinTheta as reason:
        remedy = (
            "So pdmlib finds no lower bound of the energy, which an error bound needs. If you know "
            "one, pass it to AffineProblem as coercivity=; tutorial 12 shows how to compute one."
        )
        return _without_energy(problem, f"{reason} {remedy}")


def _without_energy(problem: AffineProblem, reason: str) -> Stability:
    with working("checking whether damping gives a bound"):
        return turned_min_theta(problem.system, reason) or Unproven(reason)
