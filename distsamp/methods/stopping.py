"""When a campaign with `rtol` has done enough."""

from __future__ import annotations

from distsamp.methods.base import History
from distsamp.methods.estimator import estimate
from distsamp.problem.problem import Problem


def precise_enough(problem: Problem, history: History) -> bool:
    """Whether every target's interval is within `rtol` of its estimate, and can be trusted."""
    if problem.rtol is None:
        return False
    estimates = (estimate(name, target, history) for name, target in problem.targets.items())
    return all(e.trusted and e.relative_error <= problem.rtol for e in estimates)
