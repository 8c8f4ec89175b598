import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import RandomForestRegressor

import distsamp as ds
from distsamp_simulators.benchmarks import BENCHMARKS

from support import EXACT, assert_same_bits, campaign, solve


@pytest.mark.parametrize(
    ("regression", "problem", "pilot"),
    [("logistic", "normal-1", 200), ("kernel", "normal-1", 210), ("kernel", "normal-4", 322)],
)
def test_default_pilot_sizes_are_the_papers(regression, problem, pilot):
    stages = solve(BENCHMARKS[problem], 1, budget=1000, method=ds.TwoStage(regression)).runs._stage
    assert np.bincount(stages).tolist() == [pilot, 1000 - pilot]


def test_estimates_are_equations_5_and_13():
    for include_pilot in (True, False):
        method = ds.TwoStage(pilot=100, include_pilot=include_pilot)
        result = campaign(method=method).run(workers=0)
        terms = (result.runs._weight * (result.runs["load"] > 2)).values
        pilot, second = terms[:100].sum(), terms[100:].sum()
        assert result.estimate == pytest.approx(
            (pilot + 2 * second) / 3 if include_pilot else second
        )


def test_the_correct_model_nears_the_oracle():
    benchmark = BENCHMARKS["exponential-1"]
    method = ds.TwoStage("log-linear", include_pilot=False, pilot=4000)
    result = solve(benchmark, 1, budget=24_000, method=method)
    assert 20_000 * result.std_error**2 == pytest.approx(benchmark.v_min, rel=0.05)


def test_the_defensive_share_bounds_the_weights():
    nowhere = ds.Parametric(lambda x, theta: np.exp(-50 * (x["x"] + 2) ** 2) + 0 * theta, [0])
    runs = campaign(method=ds.TwoStage(nowhere, pilot=100, defensive=0.2)).run(workers=0).runs
    assert 200 * runs._weight[100:].max() <= 2 / 0.2


def test_the_default_pilot_finds_a_rare_region():
    exact = stats.norm.sf(4.5 / np.sqrt(1.04))
    result = campaign(
        lambda x, rng: {"load": x["x"] + rng.normal(0, 0.2)},
        target=ds.Exceedance("load", 4.5),
        method=ds.TwoStage(),
        budget=2000,
    ).run(workers=0)
    assert result.std_error < 0.3 * exact  # crude Monte Carlo: 10 times the probability
    assert abs(result.estimate - exact) < 4 * result.std_error


def test_a_regression_that_raises_costs_only_precision():
    broken = ds.Parametric(lambda x, theta: 1 / 0, [0])
    result = campaign(method=ds.TwoStage(broken), budget=2000).run(workers=0)
    assert abs(result.estimate - EXACT) < 4 * result.std_error
    assert any("regression for 'load' failed" in warning for warning in result.warnings)


def test_a_random_regressor_still_gives_the_same_bits():
    method = ds.TwoStage(RandomForestRegressor(5, n_jobs=2))
    assert_same_bits(*(campaign(method=method).run(workers=0) for _ in range(2)))


def test_a_pilot_that_cannot_reach_all_values_must_be_left_out():
    narrow = {"x": stats.uniform(-3, 6)}
    with pytest.raises(ds.ConfigError, match=r"pilot_inputs\.x leaves out .* 0\.0027"):
        campaign(method=ds.TwoStage(pilot_inputs=narrow))
    method = ds.TwoStage(pilot=100, pilot_inputs=narrow, include_pilot=False)
    assert abs(campaign(method=method).ask().inputs["x"]).max() <= 3


def test_too_small_a_budget_is_told_the_least_that_works():
    with pytest.raises(ds.ConfigError, match="budget=50 is below the 130 runs"):
        campaign(method=ds.TwoStage(pilot=120), budget=50)
    assert campaign(method=ds.TwoStage(pilot=120), budget=130).run(workers=0).estimate > 0
