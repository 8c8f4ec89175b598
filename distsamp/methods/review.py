"""Regress on the runs so far, and let the regression judge the stages that made them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import norm

from distsamp.methods.base import History
from distsamp.methods.levels import level_so_far
from distsamp.methods.pool import Pool
from distsamp.methods.sample import Sample
from distsamp.methods.scouting import scout
from distsamp.methods.surrogate import Surrogate, Uninformative, fit_surrogate
from distsamp.problem.problem import Problem
from distsamp.problem.targets import Exceedance, LevelTarget, TailTarget

T = TypeVar("T")

#: The runs have missed a region if it holds this many standard errors of the target.
MISSED = 3.0

#: Runs for a level are spread over the levels whose probability is within this factor of its own.
BLUR = 1.15


class Regression:
    """A surrogate for each target. One that fails is left out: that costs precision, and no more."""

    def __init__(self, problem: Problem, history: History, rng: np.random.Generator) -> None:
        self._problem, self._history, self._rng = problem, history, rng
        self._surrogates: dict[str, Surrogate] = {}
        self._uninformative: list[str] = []
        #: Sentences about the regressions that failed.
        self.failures: list[str] = []
        for name in problem.targets:
            with self._guard(name):
                self._surrogates[name] = self._fit(name)

    def use(self, function: Callable[[Mapping[str, Surrogate]], T]) -> T:
        """Call `function` on the surrogates or, if they fail in it, on none."""
        with self._guard(*self._surrogates):
            return function(self._surrogates)
        return function({})

    def review(self, may_end: bool) -> dict[str, dict[str, Any]]:
        """By target: each complete stage's predicted error, and any doubts and notes."""
        reviews: dict[str, dict[str, Any]] = {}
        sample = Sample(self._history)
        for name in list(self._surrogates) if sample.weight.any() else ():
            with self._guard(name):
                reviews[name] = self._judge(name, sample, may_end)
        for name in self._uninformative:
            note = "The output has not varied, so the regression could not tell where runs matter."
            reviews[name] = {"notes": [note]}
        return reviews

    def outlook(self, name: str, mean: float, run_error: float) -> dict[str, float]:
        """For a forecast: a predicted E[g] and its error from one run, in the target's own units."""
        target = self._problem.targets[name]
        if isinstance(target, LevelTarget):
            rarity = max(min(mean, 1 - mean), 1e-300)
            run_error *= self._spread(name, target, math.e) / rarity
            mean = level_so_far(self._history, name, target.probability)
        return {"value": mean, "run_error": run_error} if math.isfinite(mean + run_error) else {}

    def _fit(self, name: str) -> Surrogate:
        target, response = self._problem.targets[name], self._history.response[name]
        threshold = None
        if isinstance(target, Exceedance):
            threshold = target.sign * target.threshold
        elif isinstance(target, LevelTarget):
            threshold = level_so_far(self._history, name, target.probability)
            # The level is itself uncertain. Without noise, runs would cling to a wrong one.
            if self._history.planned < self._problem.budget and np.any(response % 1 > 0):
                blur = self._spread(name, target, BLUR)
                response = response + blur * self._rng.standard_normal(len(response))
        return fit_surrogate(self._problem.inputs, self._history.z, response, threshold, self._rng)

    def _spread(self, name: str, target: LevelTarget, factor: float) -> float:
        """How far the level moves when its odds change by `factor`."""
        odds = target.probability / (1 - target.probability)
        high, low = (level_so_far(self._history, name, o / (1 + o)) for o in (odds / 2, odds * 2))
        return (high - low) / 2 * math.log2(factor) if math.isfinite(high - low) else 0.0

    def _judge(self, name: str, sample: Sample, may_end: bool) -> dict[str, Any]:
        surrogate = self._surrogates[name]
        predicted = surrogate(self._history.z[: sample.size])
        seen = sample.average(predicted.mean, name)
        noise = predicted.noise * self._history.weight[: sample.size]
        errors = np.hypot([norm(noise[rows]) for _, rows in sample.stages], seen.stage_errors)
        review: dict[str, Any] = {"errors": errors.tolist()}
        if may_end:
            # The runs' estimate of the regression's own mean, against a far larger sample's.
            is_tail = isinstance(self._problem.targets[name], TailTarget)
            centre = round(min(max(seen.value, 0), 1)) if is_tail else seen.value
            dimension = self._problem.inputs.dimension
            proposal = scout(lambda z: np.abs(surrogate(z).mean - centre), dimension, self._rng)
            pool = Pool.draw(proposal, 2**12, self._rng)
            values = surrogate(pool.z).mean - centre
            gap = centre + pool.weight @ values - seen.value
            if abs(gap) > MISSED * math.hypot(norm(sample.shares * errors), pool.error(values)):
                review["doubts"] = [
                    "The regression predicts failures or large values where few or no runs went, "
                    "so the estimate may be off by more than its interval; raise the budget."
                ]
        return review

    @contextmanager
    def _guard(self, *names: str) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):  # predictions are checked instead
                yield
        except Uninformative:
            self._uninformative += names
        except Exception as error:
            if not names:
                raise
            for name in names:
                self._surrogates.pop(name, None)
                self.failures.append(regression_failed(name, error))


def regression_failed(name: str, error: Exception) -> str:
    return (
        f"The regression for {name!r} failed ({error}), so runs were spread widely: the estimate "
        "is still unbiased, but less precise."
    )
