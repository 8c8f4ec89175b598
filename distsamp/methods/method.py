"""What every method has: a planner, and an estimator for the runs that it placed."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from distsamp.errors import ConfigError
from distsamp.methods import estimator
from distsamp.methods.base import History, Plan
from distsamp.methods.intervals import Estimate
from distsamp.methods.sample import Sample
from distsamp.problem.fingerprint import plain
from distsamp.problem.marginals import Array
from distsamp.problem.problem import Problem
from distsamp.problem.targets import Target


@dataclass(frozen=True)
class Method(ABC):
    """A planner. Its fields are its options, and are part of a campaign's identity."""

    name: ClassVar[str]
    #: Whether each run is given an effort. The budget then counts effort, and not runs.
    sets_effort: ClassVar[bool] = False

    @abstractmethod
    def check(self, problem: Problem) -> None:
        """Raise ConfigError if the method cannot serve this problem."""

    @abstractmethod
    def outline(self, problem: Problem) -> list[int]:
        """The sizes of the stages of an undisturbed campaign that spends its whole budget."""

    @abstractmethod
    def plan(self, problem: Problem, history: History, rng: np.random.Generator) -> Plan:
        """The next stage: a function of these arguments alone."""

    @classmethod
    def estimate(cls, name: str, target: Target, history: History) -> Estimate:
        """A store's reader has no method object: the options are in `history.method`."""
        return estimator.estimate(name, target, history)

    def expected_runs(self, problem: Problem) -> int:
        """Before any is made."""
        return sum(self.outline(problem)) if self.sets_effort else problem.budget

    @classmethod
    def sample(cls, target: Target, response: Array, history: History) -> Sample:
        """The complete stages, with the shares that they have in this target's estimate."""
        return Sample(history)

    def describe(self) -> dict[str, Any]:
        options = {f.name: plain(getattr(self, f.name)) for f in dataclasses.fields(self)}
        return {"name": self.name, **options}

    def require_budget(self, problem: Problem, least: int, remedy: str = "") -> None:
        if problem.budget < least:
            raise ConfigError(
                f"budget={problem.budget} is below the {least} {budget_unit(self.sets_effort)} "
                f"that the {self.name} method needs; raise it{remedy}."
            )


def budget_unit(sets_effort: bool) -> str:
    return "units of effort" if sets_effort else "runs"
