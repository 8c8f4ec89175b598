"""Chen and Choe's two examples (section 4.2), and one named after Cannamela."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

import distsamp as ds

from .benchmark import Benchmark, repeated, stacked


def normal_mean(x: Any) -> Any:
    """Ackley's function, of inputs that are one a row."""
    bowl = 20 * (1 - np.exp(-0.2 * np.sqrt(np.mean(x**2, axis=0))))
    return bowl + np.e - np.exp(np.mean(np.cos(2 * np.pi * x), axis=0))


def normal(x: Mapping[str, Any], rng: np.random.Generator) -> Any:
    """V ~ N(μ(x), 1), for any number of inputs."""
    return rng.normal(normal_mean(stacked(x)), 1)


def exponential(x: Mapping[str, Any], rng: np.random.Generator) -> Any:
    """V is exponential with rate Σx, for any number of inputs."""
    return rng.exponential(1 / stacked(x).sum(axis=0))


def cannamela_moments(x: Any) -> tuple[Any, Any]:
    """The mean and standard deviation. They are recalled from the literature, not checked in it."""
    mean = 0.95 * x**2 * (1 + 0.5 * np.cos(5 * x) + 0.5 * np.cos(10 * x))
    return mean, 1 + 0.7 * np.abs(x) + 0.4 * np.cos(x) + 0.3 * np.cos(14 * x)


def cannamela(x: Mapping[str, Any], rng: np.random.Generator) -> Any:
    """A normal V of one input, with narrow failure regions and noise that varies."""
    (value,) = stacked(x)
    return rng.normal(*cannamela_moments(value))


def _on_normals(
    name: str, simulator: Any, dimension: int, threshold: float, exact: float, v_min: float
) -> Benchmark:
    inputs, target = repeated(stats.norm(), dimension), ds.Exceedance("value", threshold)
    return Benchmark(name, simulator, inputs, target, exact, v_min, exact * (1 - exact))


def _exponential(dimension: int) -> Benchmark:
    threshold = 2 ** (1 / dimension) - 1
    v_min = (1 + threshold / 2) ** (-2 * dimension) - 0.25
    inputs, target = repeated(stats.expon(), dimension), ds.Exceedance("value", threshold)
    return Benchmark(f"exponential-{dimension}", exponential, inputs, target, 0.5, v_min, 0.25)


PUBLISHED = [
    _on_normals("normal-1", normal, 1, 4.166547, 0.5, 0.14232),
    _on_normals("normal-2", normal, 2, 4.688663, 0.5, 0.15655),
    _on_normals("normal-4", normal, 4, 5.024321, 0.5, 0.18133),
    *map(_exponential, (1, 4)),
    _on_normals("normal-1-rare", normal, 1, 10.913436, 0.005, 1.4906e-4),
    _on_normals("normal-4-rare", normal, 4, 9.098655, 0.005, 7.7563e-4),
    _on_normals("cannamela-1e-2", cannamela, 1, 9.136252, 1e-2, 3.7293e-4),
    _on_normals("cannamela-1e-4", cannamela, 1, 24.304065, 1e-4, 1.1899e-8),
    _on_normals("cannamela-1e-6", cannamela, 1, 35.155911, 1e-6, 4.0517e-11),
]
