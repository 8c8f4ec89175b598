"""The question that a method is asked to plan for."""

from __future__ import annotations

from dataclasses import dataclass

from distsamp.problem.inputs import Inputs
from distsamp.problem.targets import Target


@dataclass(frozen=True)
class Problem:
    inputs: Inputs
    targets: dict[str, Target]
    budget: int
    rtol: float | None = None
