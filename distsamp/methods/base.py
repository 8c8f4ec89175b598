"""What a method is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distsamp.problem.marginals import Array
from distsamp.problem.problem import Problem

#: The pilot only teaches. Its share is fixed before anything is known, and for a rare event any
#: real share would swamp the other stages. This one gives an estimate while it is the only stage.
PILOT_SHARE = 1e-9

#: A stage with a smaller share of the estimate than this, as such a pilot has, only teaches.
LEAST_SHARE = 1e-6

#: A campaign that may stop early sizes its pilot as if its budget were at most this.
NOMINAL_BUDGET = 2000


@dataclass(frozen=True)
class Design:
    """How a stage's runs were drawn: all that the estimator needs besides the runs."""

    #: The number of runs.
    size: int
    #: The next plan waits for the campaign's runs with ids below this, and sees only those.
    basis: int
    #: The stage's weight among stages, before normalising, fixed before its runs are seen.
    share: float
    #: If not 0, run i belongs to the independent quasi-random replicate i mod this.
    replicates: int = 0
    #: By target: the exact mean of the control variate over the pool, if the stage has one.
    control: dict[str, float] = field(default_factory=dict)
    #: By target: the standard error that drawing the pool adds.
    pool_error: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: The method's own facts about the stage, as JSON.
    details: dict[str, Any] = field(default_factory=dict)
    #: The runs' total effort, if they are given one.
    effort: int = 0

    @property
    def cost(self) -> int:
        """What the stage takes from the budget."""
        return self.effort or self.size


@dataclass(frozen=True)
class Stage:
    """Runs to be made. Σ weight × g over a stage estimates E[g] without bias."""

    z: Array
    weight: Array
    design: Design
    #: Runs of one stratum are independent draws from one distribution. Default: a single stratum.
    stratum: Array | None = None
    #: By target: the control variate at each run.
    control: dict[str, Array] = field(default_factory=dict)
    #: Each run's effort, if the method sets one.
    effort: Array | None = None
    #: Inputs' values that a user chose, which T(z) would give only to within rounding.
    x: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Plan:
    """The next stage, or None when the campaign is over."""

    stage: Stage | None
    #: By target: what the latest regression says of the stages so far.
    review: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: The runs that later stages are likely to take, if the budget does not count runs.
    runs_to_come: int = 0


@dataclass(frozen=True)
class History:
    """Every stage planned so far, and the campaign's first runs, all of them finished."""

    designs: list[Design]
    z: Array
    weight: Array
    stratum: Array
    #: By target: `Target.response` of each run, NaN where it failed.
    response: dict[str, Array]
    control: dict[str, Array]
    review: dict[str, dict[str, Any]]
    #: The method's name and options, from `Method.describe`.
    method: dict[str, Any]
    effort: Array | None = None

    @property
    def planned(self) -> int:
        return sum(design.size for design in self.designs)

    @property
    def committed(self) -> int:
        """The part of the budget that the stages planned so far take."""
        return sum(design.cost for design in self.designs)

    def complete_stages(self) -> list[tuple[Design, slice]]:
        """The stages that may be estimated from: a part of one could be its quickest runs."""
        stops = np.cumsum([design.size for design in self.designs], dtype=int).tolist()
        return [
            (design, slice(stop - design.size, stop))
            for design, stop in zip(self.designs, stops, strict=True)
            if stop <= len(self.z)
        ]


def fit_to_budget(size: int, left: int) -> int:
    """A stage of about `size` runs that leaves either nothing or enough for another."""
    return left if left < 1.5 * size else size


def nominal_budget(problem: Problem) -> int:
    return min(problem.budget, NOMINAL_BUDGET) if problem.rtol else problem.budget


def stage_sizes(problem: Problem, next_size: Callable[[Problem, int], int]) -> list[int]:
    """`next_size` takes the number of runs planned so far."""
    sizes: list[int] = []
    while sum(sizes) < problem.budget:
        sizes.append(next_size(problem, sum(sizes)))
    return sizes
