"""The stratified and distortion methods get all that the one loop offers."""

import numpy as np
import pytest
from scipy import stats

import distsamp as ds
from distsamp_simulators.benchmarks import Benchmark

from support import EXACT, answers, assert_same_bits, campaign, solve

METHODS = {"stratified": ds.Stratified(), "distortion": ds.Distortion()}
pytestmark = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)

TWO = {"x": stats.norm(), "y": stats.norm()}


def finish(asker):
    while batch := asker.ask():
        asker.tell(batch.ids, answers(batch))
    return asker.result()


def test_resuming_from_a_store_gives_the_same_bits(tmp_path, method):
    arguments = {"method": method, "inputs": TWO, "budget": 60}
    for part in (slice(None), slice(None, None, -2)):  # a whole stage, and half of the next
        asker = campaign(None, store=tmp_path, **arguments)
        batch = asker.ask()
        asker.tell(batch.ids[part], {"load": answers(batch)["load"][part]})
    resumed = campaign(store=tmp_path, **arguments).run(workers=0)
    whole = finish(campaign(None, **arguments))
    assert_same_bits(resumed, whole)
    assert ds.open(tmp_path).result().details == whole.details != {}


def test_raising_the_budget_keeps_the_runs_and_adds_to_them(tmp_path, method):
    first, *_, last = (
        campaign(method=method, store=tmp_path, budget=budget).run(workers=0)
        for budget in (60, 61, 500)
    )
    assert last.runs.sizes["run"] == 500
    assert last.runs.isel(run=slice(60)).identical(first.runs)
    assert abs(last.estimate - EXACT) < 4 * last.std_error < 3 * first.std_error


def test_a_campaign_stops_once_precise_enough(method):
    result = finish(campaign(None, method=method, budget=100_000, rtol=0.15))
    assert 0.1 < np.max(np.abs(np.array(result.interval) / result.estimate - 1)) <= 0.15
    assert abs(result.estimate - EXACT) < 4 * result.std_error


def test_every_kind_of_input_and_target_with_failed_runs(method):
    rows = np.random.default_rng(0).gamma(2, size=(200, 2))
    inputs = {
        ("a", "b"): ds.Copula([stats.norm(), stats.norm()], 0.5),
        "given": ds.Conditional(lambda b: stats.norm(b)),
        "count": stats.binom(2, 0.3),
        "state": ds.Categorical({"on": 0.8, "off": 0.2}),
        ("speed", "gust"): ds.Measured(rows),
        "fixed": 2.0,
    }

    def simulator(x, rng):
        load = np.where(rng.random(len(x["a"])) < 0.05, np.nan, x["a"] + x["given"])
        return {"load": load, "rest": x["count"] + (x["state"] == "off") + x["gust"] * x["fixed"]}

    load = stats.norm(0, 2)
    exact = {
        "high": (ds.Exceedance("load", 4), load.sf(4)),
        "low": (ds.Exceedance("load", -4, tail="lower"), load.cdf(-4)),
        "level": (ds.Quantile("load", 0.01), load.isf(0.01)),
        "low_level": (ds.Quantile("load", 0.05, tail="lower"), load.ppf(0.05)),
        "square": (ds.Expectation("load", np.square), 4),
        "mean": (ds.Mean("rest"), 0.8 + 2 * rows[:, 1].mean()),
    }
    targets = {name: target for name, (target, _) in exact.items()}
    result = solve(
        Benchmark("", simulator, inputs, targets, 0, 0, 0), 1, budget=3000, method=method
    )
    assert result.failed
    for name, (_, value) in exact.items():
        assert abs(result[name].estimate - value) < 4 * result[name].std_error < abs(value)
    other = result.evaluate(ds.Mean("load"))
    assert abs(other.estimate) < 4 * other.std_error < 0.4
