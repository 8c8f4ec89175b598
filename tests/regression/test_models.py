import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import distsamp as ds
from distsamp.regression.gev import GevRegression
from distsamp.regression.kernel import MOST_CENTRES, KernelRegression
from distsamp.regression.parametric import fit_log_linear, fit_logistic

GRID = np.linspace(-1.5, 1.5, 31)[:, None]


@pytest.mark.parametrize("size", [1500, 3 * MOST_CENTRES])
def test_kernel_follows_a_curve_and_smooths_pure_noise(size):
    rng = np.random.default_rng(1)
    x, noise = rng.normal(size=(size, 1)), rng.normal(0, 0.1, size)
    curve = KernelRegression(x, np.sin(3 * x[:, 0]) + noise)
    assert curve(GRID) == pytest.approx(np.sin(3 * GRID[:, 0]), abs=0.08)
    assert np.isfinite(curve(np.array([[50.0]])))
    assert KernelRegression(x, noise).bandwidth > 3 * curve.bandwidth


def test_least_squares_recovers_each_model():
    x = np.random.default_rng(1).normal(size=(200, 1))
    assert fit_logistic(x, expit(1 - 2 * x[:, 0]))(GRID) == pytest.approx(expit(1 - 2 * GRID[:, 0]))
    assert fit_log_linear(x, np.exp(x[:, 0] - 4))(GRID) == pytest.approx(np.exp(GRID[:, 0] - 4))
    model = ds.Parametric(lambda x, theta: theta[0] * x["a"] ** 2, [0])
    assert model.fit({"a": x[:, 0]}, 3 * x[:, 0] ** 2)({"a": np.array([2.0])}) == pytest.approx(12)


@pytest.mark.parametrize("shape", [-0.2, 0, 0.15])
def test_gev_recovers_location_scale_and_shape(shape):
    def truth(x):
        return stats.genextreme(-shape, 5000 + 800 * np.sin(2 * x[:, 0]), 200 + 40 * x[:, 0])

    rng = np.random.default_rng(1)
    x = rng.uniform(-2, 2, (6000, 1))
    model = GevRegression(x, truth(x).rvs(random_state=rng))
    assert model.shape == pytest.approx(shape, abs=0.04)  # four standard errors
    assert model.exceedance(GRID, 5900) == pytest.approx(truth(GRID).sf(5900), abs=0.05)
    assert model.second_moment(GRID) == pytest.approx(truth(GRID).moment(2), rel=0.03)
