import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import distsamp as ds
from distsamp.campaign.definition import define
from distsamp.methods.stratified.variances import Moments, apportion
from distsamp_simulators.benchmarks import BENCHMARKS, Benchmark

from support import campaign, solve

MEAN = ds.Mean("value")


def run(simulator, inputs, target=MEAN, *, budget=500, seed=1, **options):
    problem = Benchmark("", simulator, inputs, target, 0, 0, 0)
    return solve(problem, seed, budget=budget, method=ds.Stratified(**options))


def on_levels(deviations, **arguments):
    """Level i has mean i."""
    inputs = {"i": stats.randint(0, len(deviations))}
    return run(lambda x, rng: rng.normal(x["i"], deviations[x["i"]]), inputs, **arguments)


def column(result, key):
    return np.array([row[key] for row in result.details["strata"]])


def assert_near(result, exact):
    assert abs(result.estimate - exact) < 4 * result.std_error


@pytest.mark.parametrize(
    ("deviations", "budget", "limit"),
    [
        (np.arange(1.0, 11), 500, 1.2),
        (np.arange(1.0, 11), 20_000, 1.05),
        (np.geomspace(1, 100, 10), 20_000, 1.05),
        (np.r_[np.ones(9), 100], 20_000, 1.05),
    ],
)
def test_the_default_comes_near_the_bound(deviations, budget, limit):
    results = [on_levels(deviations, budget=budget, seed=seed) for seed in range(4)]
    variance = np.mean([result.std_error**2 for result in results])
    noise = np.sqrt(2 / (4 * budget))  # of a variance from so many normal runs
    assert variance / (deviations.mean() ** 2 / budget) < limit + 3 * noise
    assert_near(results[0], 4.5)


def test_weights_fixed_in_advance_remove_the_bias_that_pooling_has():
    def errors(**options):
        def skewed(x, rng):
            return rng.gamma(0.1, 10, len(x["i"]))

        inputs = {"i": stats.randint(0, 40)}
        options |= {"strata": {"i": "levels"}, "budget": 800}
        return [run(skewed, inputs, seed=seed, **options).estimate - 1 for seed in range(30)]

    assert abs(stats.ttest_1samp(errors(), 0).statistic) < 4
    assert stats.ttest_1samp(errors(pooled=True), 0).statistic < -4


@pytest.mark.parametrize("variances", ["classical", "empirical-bayes"])
def test_the_pooled_estimate_is_the_papers(variances):
    result = on_levels(np.arange(1.0, 5), budget=83, pooled=True, round_size=4, variances=variances)
    by_level = result.runs["value"].groupby(result.runs["i"])
    assert result.estimate == pytest.approx(by_level.mean().mean())
    errors = by_level.std(ddof=1) / np.sqrt(by_level.count())
    assert result.std_error == pytest.approx(np.linalg.norm(errors) / 4)
    assert np.bincount(result.runs["_stage"]).tolist() == [20, *[4] * 15, 3]
    assert "pooled estimator is biased" in result.warnings[0]


def test_the_fourth_moments_are_unbiased():
    """Exactly, over every sample of five from a skewed die."""
    die = np.array([0.0, 1, 7])
    samples = np.array(list(itertools.product(die, repeat=5)))
    moments = Moments.of(samples.ravel(), np.repeat(np.arange(len(samples)), 5), len(samples))
    squared, scatter = (moments.unit**4 * part.mean() for part in moments.unbiased_fourth())
    assert squared == pytest.approx(die.var() ** 2)
    assert scatter == pytest.approx(np.var((die - die.mean()) ** 2))


def test_empirical_bayes_variances_are_nearer_the_truth():
    rng = np.random.default_rng(1)
    truth, stratum = rng.uniform(1, 3, 2000), np.repeat(np.arange(2000), 5)
    moments = Moments.of(rng.normal(0, truth[stratum] ** 0.5), stratum, 2000)
    classical, bayes = (
        np.mean((moments.unit**2 * variance - truth) ** 2)
        for variance in (moments.classical(), moments.empirical_bayes())
    )
    assert bayes < classical / 4  # 0.29 against 2.17, with the moments known


def test_runs_are_apportioned_exactly():
    assert apportion(np.array([0, 1, 3.0]), np.array([2, 2, 2]), 42).tolist() == [2, 10, 30]
    assert apportion(np.array([1, 1, 1.0]), np.array([9, 1, 1]), 12).tolist() == [9, 2, 1]
    assert apportion(np.array([1, 2.0]), np.array([4, 4]), 8).tolist() == [4, 4]


def test_a_costly_stratum_gets_fewer_runs_by_the_root_of_its_cost():
    result = on_levels(np.ones(2), budget=8000, strata={"i": "levels"}, costs={"i": [1, 9]})
    cheap, dear = column(result, "runs")
    assert cheap / dear == pytest.approx(3, rel=0.15)
    assert result.details["cost"] == cheap + 9 * dear
    assert_near(result, 0.5)


def test_bins_hold_their_runs_and_what_lies_outside_the_edges_is_not_lost():
    speed = stats.rayleigh(scale=8)
    result = run(
        lambda x, rng: rng.normal(x["speed"]), {"speed": speed}, strata={"speed": range(-1, 27, 4)}
    )
    edges = [0, 3, 7, 11, 15, 19, 23, np.inf]
    assert column(result, "probability") == pytest.approx(np.diff(speed.cdf(edges)))
    assert column(result, "runs").tolist() == np.histogram(result.runs["speed"], edges)[0].tolist()
    assert "3 <= speed < 7" in repr(result)
    assert "speed >= 23" in repr(result)
    assert_near(result, speed.mean())


def test_every_kind_of_input_is_cut_where_its_labels_say():
    data = np.random.default_rng(0).integers(0, 20, 50)
    inputs = {
        "state": ds.Categorical({"on": 0.9, "never": 0, "off": 0.1}),
        ("a", "b"): ds.Copula([stats.norm(), stats.expon()], 0.7),
        "m": ds.Measured(data),
        "t": ds.Conditional(lambda a: stats.norm(a)),
    }
    strata = {"state": "levels", "b": [1], "m": [10], "t": 2}
    result = run(lambda x, rng: x["a"] * x["t"] + x["m"], inputs, strata=strata, budget=2000)
    runs = result.runs
    sides = [runs["state"] == "off", runs["b"] >= 1, runs["m"] >= 10, runs["t"] > runs["a"]]
    assert np.bincount(np.dot([8, 4, 2, 1], sides)).tolist() == column(result, "runs").tolist()
    last = 0.1 * np.exp(-1) * np.mean(data >= 10) / 2
    assert column(result, "probability")[-1] == pytest.approx(last)
    assert_near(result, 1 + data.mean())


def test_by_default_a_pilot_finds_what_to_stratify_by():
    inputs = {name: stats.norm() for name in "abcde"}
    one = run(lambda x, rng: rng.normal(5 * x["d"] ** 2), inputs, budget=1000)
    assert one.details["stratified_by"] == ["d"]
    assert_near(one, 5)
    summed = run(lambda x, rng: rng.normal(sum(x.values()), 0.3), inputs, budget=1000)
    assert summed.details["stratified_by"] == ["the trend in a, b, c, d, e"]
    assert min(one.crude_runs, summed.crude_runs) > 5000


def test_the_interval_allows_for_strata_that_saw_no_event():
    benchmark = BENCHMARKS["pass-fail"]
    results = [solve(benchmark, seed, budget=600, method=ds.Stratified()) for seed in range(30)]
    covered = sum(r.interval[0] <= benchmark.exact <= r.interval[1] for r in results)
    assert covered >= stats.binom.ppf(1e-3, 30, 0.95)


NORMAL = {"x": stats.norm()}


@pytest.mark.parametrize(
    ("simulator", "exact", "options"),
    [
        (lambda x, rng: 1 * (rng.normal(x["x"], 0.5) > 3), stats.norm.sf(3 / 1.25**0.5), {}),
        (
            lambda x, rng: 5 - 9 * (rng.normal(x["x"], 0.5) > 3),
            5 - 9 * stats.norm.sf(3 / 1.25**0.5),
            {},
        ),
        (
            lambda x, rng: 100 * (x["x"] > 1.95),
            100 * stats.norm.sf(1.95),
            {"strata": {"x": [-1, 0, 1, 2]}, "budget": 200},
        ),
    ],
    ids=["indicator", "two values", "step"],
)
def test_a_mean_allows_for_strata_whose_runs_all_agree(simulator, exact, options):
    options = {"budget": 1000} | options
    results = [run(simulator, NORMAL, seed=seed, **options) for seed in range(15)]
    covered = sum(r.interval[0] <= exact <= r.interval[1] for r in results)
    assert covered >= stats.binom.ppf(1e-3, 15, 0.95)


@pytest.mark.parametrize("target", [MEAN, ds.Exceedance("value", 0.5)], ids=str)
@pytest.mark.parametrize("height", [1, 1e200])
def test_a_step_that_no_run_shows_has_about_three_runs_of_doubt(target, height):
    result = run(lambda x, rng: height * (x["x"] > 0), NORMAL, target, strata={"x": 2}, budget=200)
    assert 2 / 200 < np.ptp(result.interval) / 2 / (2 * result.estimate) < 6 / 200


def test_an_error_that_is_only_rounding_is_doubted_unless_the_strata_fix_every_input():
    def simulator(x, rng):
        return 0.1 + x["i"] + 1e-14 * x.get("x", 0)

    inputs, strata = {"i": stats.randint(0, 3)}, {"i": "levels"}
    exact = run(simulator, inputs, strata=strata)
    assert (exact.estimate, exact.std_error, exact.warnings) == (pytest.approx(1.1), 0, [])
    assert "no width" in run(simulator, inputs | NORMAL, strata=strata).warnings[0]


@pytest.mark.parametrize("count", [3, 41])
def test_a_rare_level_between_two_others_gets_its_stratum(count):
    chances = np.where(np.arange(count) == count // 2, 1e-7, (1 - 1e-7) / (count - 1))
    inputs = {"i": stats.rv_discrete(values=(np.arange(count), chances))}
    result = run(lambda x, rng: 1e8 * (x["i"] == count // 2), inputs, strata={"i": "levels"})
    assert column(result, "probability") == pytest.approx(chances)
    assert (result.estimate, result.warnings) == (pytest.approx(10), [])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("infinity", "chance"), [(np.inf, 0.05), (np.inf, 0.16), (-np.inf, 0.95)])
def test_a_level_among_infinite_outputs_is_doubted(infinity, chance):
    def simulator(x, rng):
        return np.where(x["x"] > 1, infinity, x["x"])

    result = run(simulator, NORMAL, ds.Quantile("value", chance), budget=203)
    assert any("infinite" in warning for warning in result.warnings)


def test_failed_runs_count_as_those_of_their_own_stratum():
    def flaky(x, rng):
        values = rng.normal(1000 * x["i"] ** 2)
        return np.where(rng.random(len(values)) < 0.5, np.nan, values)

    result = run(flaky, {"i": stats.randint(0, 3)})
    assert_near(result, 5000 / 3)
    assert result.std_error == pytest.approx((500 - result.failed) ** -0.5, rel=0.25)
    assert column(result, "failed").sum() == result.failed


def test_a_stratum_whose_runs_all_fail_is_named():
    result = run(lambda x, rng: np.where(x["i"], x["i"], np.nan), {"i": stats.randint(0, 3)})
    assert "Every run failed in 1 of the strata, such as i = 0" in result.warnings[0]
    assert json.loads(json.dumps(result.details, allow_nan=False))["strata"][0]["mean"] is None


@pytest.mark.parametrize("budget", [20, 137, 5000])
@pytest.mark.parametrize("round_size", [None, 41])
def test_the_outline_is_what_happens(budget, round_size):
    benchmark, method = BENCHMARKS["signed-mean"], ds.Stratified(round_size=round_size)
    benchmark = replace(benchmark, inputs=benchmark.inputs | {"c": ds.Categorical([1, 2, 3])})
    budget = min(budget, 500) if round_size else budget
    problem = define(inputs=benchmark.inputs, target=MEAN, budget=budget, method=method).problem
    result = solve(benchmark, 1, budget=budget, method=method)
    assert np.bincount(result.runs["_stage"]).tolist() == method.outline(problem)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": [1, 2]}, "by input name"),
        ({"strata": {"x": [2, 1]}}, "rising order"),
        ({"strata": {"x": [np.nan]}}, "rising order"),
        ({"strata": {"x": 2.5}}, "whole number"),
        ({"strata": {"x": "level"}}, "a number of bins or 'levels'"),
        ({"strata": {"xx": 2}}, "did you mean 'x'"),
        ({"strata": {"x": [50]}}, "check their units"),
        ({"strata": {"x": "levels"}}, "give a number of bins"),
        ({"strata": {"state": 2}}, "use 'levels'"),
        ({"strata": {"fixed": 2}}, "is a constant"),
        ({"strata": {"given": [0]}}, "give a number of bins instead"),
        ({"strata": {"a": 2, "b": 2}}, "correlated"),
        ({"strata": {"x": 200}}, "budget=300 is below the 400 runs"),
        ({"strata": {"x": 100, "a": 100}}, "10,000 strata"),
        ({"strata": {"x": 10}, "round_size": 19}, "below 20"),
        ({"costs": {"x": [1, 2]}}, "not in strata"),
        ({"strata": {"x": 3}, "costs": {"x": [1, 2]}}, "2 costs, but there are 3 strata"),
        ({"strata": {"x": 2}, "costs": {"x": [1, 0]}}, "above 0"),
        ({"variances": "empirical_bayes"}, "did you mean 'empirical-bayes'"),
        ({"pooled": "no"}, "true or false"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(options, message):
    with pytest.raises(ds.ConfigError, match=message):
        campaign(inputs=EVERY_KIND, method=ds.Stratified(**options))


EVERY_KIND = {
    "x": stats.norm(),
    "fixed": 1,
    "state": ds.Categorical(["on", "off"]),
    ("a", "b"): ds.Copula([stats.norm(), stats.norm()], 0.5),
    "given": ds.Conditional(lambda x: stats.norm(x)),
}
