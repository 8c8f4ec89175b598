import json

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import distsamp as ds
from distsamp.methods.distortion.mixture import Mixture
from distsamp.methods.distortion.tilts import BOTH, LOWER, UPPER, Tilts, depths_of, newton_step
from distsamp_simulators.benchmarks import Benchmark

from support import campaign, solve

#: It minimises the second moment for P(X > 10), with X standard exponential.
BEST_RATE = optimize.brentq(lambda rate: 10 + 1 / (2 - rate) - 1 / rate, 0.01, 1)


def run(simulator, inputs, target, budget=2000, seed=1):
    problem = Benchmark("", simulator, inputs, target, 0, 0, 0)
    return solve(problem, seed, budget=budget, method=ds.Distortion())


def assert_near(result, exact, within=0.3):
    assert abs(result.estimate - exact) < 4 * result.std_error
    assert result.std_error < within * abs(exact)


def test_the_exponential_example_converges_from_no_distortion_and_no_failure():
    result = run(lambda x, rng: x["x"], {"x": stats.expon()}, ds.Exceedance("value", 10), 5000)
    first = result.details["stages"][0]
    assert first["tilts"]["x"] == {"tilt": 0, "tail": None}
    assert result.runs["value"][: first["runs"]].max() < 10
    assert 1 - result.details["tilts"]["x"]["tilt"] == pytest.approx(BEST_RATE, abs=0.002)
    assert result.crude_runs > 500 * 5000
    assert_near(result, np.exp(-10))
    assert "x      0.905  upper" in repr(result)
    assert not result.warnings


def test_newton_steps_from_the_papers_start_go_down_to_the_optimum():
    """As printed they go 0.19, 0.07, −0.06."""
    x = 10 + (np.arange(6000) + 0.5) / 200
    rates = [np.array([0.3])]
    for _ in range(8):
        rates.append(newton_step(rates[-1], x[:, None], -x))
    assert min(rates) > 0.07
    assert rates[-1] == pytest.approx(BEST_RATE, rel=1e-4)


@pytest.mark.parametrize("side", [LOWER, BOTH, UPPER])
def test_the_weights_belong_to_the_draws(side):
    tilts, z = Tilts(np.array([side]), np.array([0.2])), np.linspace(-25, 25, 20_001)
    density = np.exp(stats.norm.logpdf(z) - tilts.log_weight(depths_of(z[:, None])))
    cdf = integrate.cumulative_trapezoid(density, z, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-5)
    drawn = tilts.draw(5000, np.random.default_rng(1))[:, 0]
    assert stats.kstest(drawn, lambda x: np.interp(x, z, cdf)).pvalue > 1e-3


def test_among_fifty_inputs_only_those_that_matter_are_tilted():
    inputs = {f"x{i}": stats.norm() for i in range(50)}
    target = ds.Exceedance("value", 5.5)
    result = run(lambda x, rng: x["x3"] - x["x7"], inputs, target, 4000)
    tilted = {k: tilt["tail"] for k, tilt in result.details["tilts"].items() if tilt["tilt"] > 0.3}
    assert tilted == {"x3": "upper", "x7": "lower"}
    assert_near(result, stats.norm.sf(5.5 / 2**0.5))


def test_a_series_system_is_found_to_fail_by_each_of_its_inputs():
    inputs, target = {f"x{i}": stats.expon() for i in range(10)}, ds.Exceedance("value", 12)
    for seed in range(3):
        result = run(lambda x, rng: np.max(list(x.values()), axis=0), inputs, target, 5000, seed)
        assert all((result.runs[name] > 12).any() for name in inputs)
        assert_near(result, 1 - stats.expon.cdf(12) ** 10, within=0.2)


def test_the_weights_of_a_mixture_belong_to_its_draws():
    mixture = Mixture(Tilts(np.array([UPPER, LOWER, BOTH]), np.array([0.3, 0.8, 1])), 0.5, 0.1)
    z = mixture.draw(20_000, np.random.default_rng(1))
    weight = np.exp(mixture.log_weight(depths_of(z)))
    assert stats.ttest_1samp(weight, 1).pvalue > 1e-3
    assert stats.ttest_1samp(weight * (z[:, 2] > 4), stats.norm.sf(4)).pvalue > 1e-3


def test_an_event_in_both_tails_is_found_in_both():
    result = run(lambda x, rng: x["x"] ** 2, {"x": stats.norm()}, ds.Exceedance("value", 25), 5000)
    assert result.details["tilts"]["x"]["tail"] == "both"
    # At the best rate, one run's relative variance is about 20: an error of 7%, against 50% lost.
    assert_near(result, 2 * stats.norm.sf(5), within=0.1)


def test_it_widens_until_a_pass_fail_output_shows_an_event():
    result = run(lambda x, rng: x["x"] < -4, {"x": stats.norm()}, ds.Exceedance("value", 0.5))
    assert result.details["tilts"]["x"]["tail"] == "lower"
    assert_near(result, stats.norm.cdf(-4))


def test_an_event_that_is_all_but_sure_is_estimated_by_its_absence():
    result = run(lambda x, rng: x["x"], {"x": stats.norm()}, ds.Exceedance("value", -4))
    assert abs(result.estimate - stats.norm.sf(-4)) < 4 * result.std_error < stats.norm.cdf(-4)


def test_an_offset_does_not_change_the_error_of_a_mean():
    plain, offset = (
        run(lambda x, rng, c=c: c + x["x"], {"x": stats.lognorm(1.5)}, ds.Mean("value"))
        for c in (0, 1e6)
    )
    assert offset.std_error == pytest.approx(plain.std_error, rel=1e-3)
    assert_near(plain, np.exp(1.5**2 / 2), within=0.03)


def test_a_target_that_is_never_reached_gets_a_warning():
    result = run(lambda x, rng: x["x"], {"x": stats.norm()}, ds.Exceedance("value", 6), 60)
    assert result.warnings
    assert not any(stage["counts"] for stage in result.details["stages"])
    json.dumps(result.details, allow_nan=False)


def test_too_small_a_budget_is_refused():
    with pytest.raises(ds.ConfigError, match="below the 50 runs"):
        campaign(method=ds.Distortion(), budget=49)
