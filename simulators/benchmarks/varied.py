"""Problems of every kind that the default method must serve, solved by quadrature."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, ndtr

import distsamp as ds

from .benchmark import Benchmark, repeated, stacked


def _normal_grid(points: int) -> tuple[Any, Any]:
    """Nodes and weights for the mean over a standard normal."""
    nodes = np.linspace(-9, 9, points)
    return nodes, stats.norm.pdf(nodes) * (nodes[1] - nodes[0])


U, DU = _normal_grid(6001)
_LINE, _STEPS = _normal_grid(451)
#: The same for two inputs.
PLANE, AREAS = np.array(np.meshgrid(_LINE, _LINE)), np.outer(_STEPS, _STEPS)


def _problem(
    name: str,
    inputs: int | dict[str, Any],
    draw: Callable[[Any, np.random.Generator], Any],
    target: Any,
    weights: Any,
    mean: Any,
    square: Any = None,
) -> Benchmark:
    """`mean` and `square` are E[g | x] and E[g² | x] at nodes that have these `weights`."""

    def simulator(x: Mapping[str, Any], rng: np.random.Generator) -> Any:
        return draw(stacked(x), rng)

    square = mean if square is None else square
    exact, root, second = (float(np.sum(weights * f)) for f in (mean, np.sqrt(square), square))
    distributions = repeated(stats.norm(), inputs) if isinstance(inputs, int) else inputs
    v_min = max(root**2 - exact**2, 0.0)
    return Benchmark(name, simulator, distributions, target, exact, v_min, second - exact**2)


def _over(threshold: float) -> Any:
    return ds.Exceedance("value", threshold)


def _three_regions(x: Any) -> Any:
    return np.maximum.reduce(
        [x[0], -0.6 * x[0] + 0.8 * x[1], 1.5 * (-0.6 * x[0] - 0.8 * x[1]) - 1.8]
    )


def _island(x: Any) -> Any:
    return x[0] + 4 * np.exp(-((x[0] + 1) ** 2 + (x[1] - 2.5) ** 2))


def _few_of_many(x: Any) -> Any:
    return x[0] + 0.4 * x[1] ** 2


_COUNTS = np.arange(40)[:, None]

VARIED = [
    _problem(
        "linear-1e-7",
        2,
        lambda x, rng: rng.normal(0.6 * x[0] + 0.8 * x[1], 0.25),
        _over(5.35),
        DU,
        ndtr((U - 5.35) / 0.25),
    ),
    _problem(
        "lower-tail",
        {"x1": stats.lognorm(0.3), "x2": stats.lognorm(0.4)},
        lambda x, rng: rng.lognormal(np.log(x[0] / x[1]), 0.2),
        ds.Exceedance("value", 0.135, tail="lower"),
        DU,
        ndtr((np.log(0.135) - 0.5 * U) / 0.2),
    ),
    _problem(
        "signed-mean",
        2,
        lambda x, rng: rng.normal(3 * np.sin(2 * x[0]) + x[1] - 0.5, np.exp(x[1] / 2)),
        ds.Mean("value"),
        AREAS,
        _SIGNED := 3 * np.sin(2 * PLANE[0]) + PLANE[1] - 0.5,
        _SIGNED**2 + np.exp(PLANE[1]),
    ),
    _problem(
        "skewed-mean",
        3,
        lambda x, rng: rng.lognormal(0.6 * x[0] + 0.8 * x[1], 0.7),
        ds.Mean("value"),
        DU,
        np.exp(U + 0.7**2 / 2),
        np.exp(2 * U + 2 * 0.7**2),
    ),
    _problem(
        "2-of-30",
        30,
        lambda x, rng: rng.normal(_few_of_many(x), 0.8),
        _over(6),
        AREAS,
        ndtr((_few_of_many(PLANE) - 6) / 0.8),
    ),
    _problem(
        "sum-of-10",
        10,
        lambda x, rng: rng.normal(x.sum(axis=0) / np.sqrt(10), 0.35),
        _over(4.5),
        DU,
        ndtr((U - 4.5) / 0.35),
    ),
    _problem(
        "interaction",
        6,
        lambda x, rng: rng.normal(x[0] * x[1], 1),
        _over(6),
        AREAS,
        ndtr(PLANE[0] * PLANE[1] - 6),
    ),
    _problem(
        "discrete",
        {"x1": stats.poisson(3), "x2": stats.norm()},
        lambda x, rng: rng.normal(0.5 * x[0] + x[1], 0.6),
        _over(6.5),
        stats.poisson(3).pmf(_COUNTS) * DU,
        ndtr((0.5 * _COUNTS + U - 6.5) / 0.6),
    ),
    _problem(
        "counts",
        2,
        lambda x, rng: rng.poisson(np.exp(0.48 * x[0] + 0.64 * x[1])),
        _over(14),
        DU,
        stats.poisson.sf(14, np.exp(0.8 * U)),
    ),
    _problem(
        "pass-fail",
        2,
        lambda x, rng: rng.logistic(4.8 * x[0] + 3.6 * x[1]) > 18.5,
        _over(0.5),
        DU,
        expit(6 * U - 18.5),
    ),
    _problem(
        "pass-fail-ring",
        3,
        lambda x, rng: rng.logistic(3 * np.hypot(x[0], x[1])) > 11.5,
        _over(0.5),
        AREAS,
        expit(3 * np.hypot(*PLANE) - 11.5),
    ),
    Benchmark(
        "no-noise",
        lambda x, rng: (stacked(x) ** 2).sum(axis=0),
        repeated(stats.norm(), 2),
        _over(18),
        exact=np.exp(-9),
        v_min=0.0,
        crude=np.exp(-9) * (1 - np.exp(-9)),
    ),
    _problem(
        "skewed-noise",
        1,
        lambda x, rng: rng.gumbel(4 * x[0]),
        _over(13),
        DU,
        stats.gumbel_r.sf(13 - 4 * U),
    ),
    _problem(
        "heavy-noise",
        1,
        lambda x, rng: 4 * x[0] + rng.standard_t(3, np.shape(x[0])),
        _over(11),
        DU,
        stats.t(3).sf(11 - 4 * U),
    ),
    _problem(
        "varying-noise",
        2,
        lambda x, rng: rng.normal(0.3 * x[1], np.exp(0.6 * x[0])),
        _over(9),
        AREAS,
        ndtr((0.3 * PLANE[1] - 9) / np.exp(0.6 * PLANE[0])),
    ),
    _problem(
        "two-modes",
        2,
        lambda x, rng: rng.normal(x[0], 0.5) + 6 * (rng.logistic(4 * x[1]) > 10),
        _over(4),
        AREAS,
        expit(4 * PLANE[1] - 10) * ndtr(2 * PLANE[0] + 4)
        + expit(10 - 4 * PLANE[1]) * ndtr(2 * PLANE[0] - 8),
    ),
    _problem(
        "three-regions",
        2,
        lambda x, rng: rng.normal(_three_regions(x), 0.4),
        _over(4),
        AREAS,
        ndtr((_three_regions(PLANE) - 4) / 0.4),
    ),
    _problem(
        "island",
        2,
        lambda x, rng: rng.normal(_island(x), 0.5),
        _over(3.5),
        AREAS,
        ndtr((_island(PLANE) - 3.5) / 0.5),
    ),
]
