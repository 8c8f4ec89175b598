"""Campaigns that several tests draw, each made once."""

import matplotlib
import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import distsamp as ds
from distsamp.cli import app

from support import contents


def told(outputs=None, stages=100, **changes):
    """A campaign through ask and tell. `outputs` takes a batch and its standard normal noise."""
    arguments = {
        "inputs": {"x": stats.norm()},
        "target": ds.Exceedance("load", 2),
        "budget": 300,
        "seed": 1,
        "method": ds.MonteCarlo(),
    }
    campaign, rng = ds.Campaign(**arguments | changes), np.random.default_rng(2)
    outputs = outputs or (lambda batch, noise: {"load": batch.inputs["x"] + noise})
    for _ in range(stages):
        if batch := campaign.ask():
            campaign.tell(batch.ids, outputs(batch, rng.normal(size=len(batch))))
    return campaign


@pytest.fixture(scope="session", name="told")
def _told():
    return told


@pytest.fixture(scope="session")
def two_stage():
    return told(method=ds.TwoStage(), budget=2000).result()


@pytest.fixture(scope="session")
def hostile_store(tmp_path_factory):
    """Markup, formulas and control codes wherever a user's text can be, and three errors."""
    name, state = "<b>$\\frac{$</b>", "</text><script>alert(1)</script>\0"

    def simulate(x, rng, **options):
        if x[name] > 1.5:
            raise ValueError(
                f"<img src=x onerror=alert(1)> at t={rng.random()}\n\x1b[31m{'w' * 300}"
            )
        if x[name] < -1.7:
            raise OSError(f"exited with code {1 + (x[name] < -2)}")
        return {"$a_$ & <i>": x[name] + (x["風"] == state) + rng.normal()}

    store = tmp_path_factory.mktemp("report") / "<u>&.zarr"
    ds.Campaign(
        simulate,
        options={"api_token": "hunter2", "url": "http://me:hunter2@host/<s>"},
        inputs={name: stats.norm(), "風": ds.Categorical([state, "$^$"])},
        target=ds.Exceedance("$a_$ & <i>", 1),
        method=ds.MonteCarlo(),
        budget=400,
        retries=0,
        seed=1,
        store=store,
    ).run(workers=0)
    return store


@pytest.fixture(scope="session")
def hostile_page(hostile_store):
    page, before = hostile_store.with_name("report.html"), contents(hostile_store)
    with matplotlib.rc_context({"text.usetex": True}):  # a user's style has no part in it
        done = CliRunner().invoke(app, ["report", str(hostile_store), "-o", str(page)])
        assert matplotlib.rcParams["text.usetex"]
    assert done.exit_code == 0, done.exception
    assert contents(hostile_store) == before
    return page
