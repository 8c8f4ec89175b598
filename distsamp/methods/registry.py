"""The methods, by the names that campaign files and stores know them by."""

from __future__ import annotations

from distsamp.methods.adaptive import Adaptive
from distsamp.methods.base import History
from distsamp.methods.distortion import Distortion
from distsamp.methods.intervals import Estimate
from distsamp.methods.method import Method
from distsamp.methods.monte_carlo import MonteCarlo
from distsamp.methods.nested import Nested
from distsamp.methods.stratified import Stratified
from distsamp.methods.two_stage import TwoStage
from distsamp.problem.targets import Target

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (Adaptive, TwoStage, MonteCarlo, Stratified, Nested, Distortion)
}


def estimate(name: str, target: Target, history: History) -> Estimate:
    """By the estimator of the method that placed the runs."""
    return METHODS.get(history.method["name"], Method).estimate(name, target, history)
