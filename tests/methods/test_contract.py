"""What every method must do: be unbiased, report its true error, and spend its budget exactly."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats
from sklearn.tree import DecisionTreeRegressor

import distsamp as ds
from distsamp_simulators.benchmarks import Benchmark

from support import solve

CAMPAIGNS, BUDGET = 60, 400

# V = x + k + noise, with a discrete k.
LEVELS = np.arange(4)
PROBLEM = Benchmark(
    "sum",
    lambda x, rng: rng.normal(x["x"] + x["k"]),
    {"x": stats.norm(), "k": stats.binom(3, 0.3)},
    {"high": ds.Exceedance("value", 3), "mean": ds.Mean("value")},
    {"high": stats.binom(3, 0.3).pmf(LEVELS) @ stats.norm.sf(3, LEVELS, 2**0.5), "mean": 0.9},
    v_min=np.nan,
    crude=np.nan,
)

METHODS = {
    "adaptive": ds.Adaptive(),
    "crude": ds.MonteCarlo(),
    "quasi": ds.MonteCarlo(quasi=True),
    "stratified": ds.Stratified(),
    "distortion": ds.Distortion(),
    "kernel": ds.TwoStage(),
    "logistic": ds.TwoStage("logistic"),
    "log-linear": ds.TwoStage("log-linear"),
    "gev": ds.TwoStage("gev"),
    "scikit-learn": ds.TwoStage(DecisionTreeRegressor(min_samples_leaf=20)),
    "wrong model": ds.TwoStage(ds.Parametric(lambda x, t: t[0] ** 2 * np.exp(-x["x"]), [1])),
    "without the pilot": ds.TwoStage("logistic", include_pilot=False),
    "chosen pilot": ds.TwoStage(
        "logistic", pilot=200, pilot_inputs={"x": stats.norm(1, 2), "k": stats.randint(0, 9)}
    ),
}


def check_contract(method):
    results = [solve(PROBLEM, seed, budget=BUDGET, method=method) for seed in range(CAMPAIGNS)]
    assert results[0].runs.sizes["run"] == BUDGET
    for name, exact in PROBLEM.exact.items():
        errors = np.array([result[name].estimate - exact for result in results])
        reported = np.mean([result[name].std_error ** 2 for result in results])
        assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(CAMPAIGNS), "biased"
        low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], CAMPAIGNS) / CAMPAIGNS
        assert low / 2 < np.mean(errors**2) / reported < high  # it may report up to twice
        covered = sum(r[name].interval[0] <= exact <= r[name].interval[1] for r in results)
        assert covered >= stats.binom.ppf(1e-4, CAMPAIGNS, 0.95)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_method_is_unbiased_and_honest(name):
    check_contract(METHODS[name])


@dataclass(frozen=True)
class Unweighted(ds.TwoStage):
    def plan(self, problem, history, rng):
        plan = super().plan(problem, history, rng)
        if stage := plan.stage:
            return replace(
                plan, stage=replace(stage, weight=np.full(len(stage.z), 1 / len(stage.z)))
            )
        return plan


@pytest.mark.slow
def test_a_method_that_forgets_its_weights_fails_the_contract():
    with pytest.raises(AssertionError, match="biased"):
        check_contract(Unweighted("logistic"))
