"""The problems on which distsamp meets its peers. Every input is standard normal."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import integrate, stats
from scipy.special import k0, log_ndtr, ndtr

import distsamp as ds
from distsamp_simulators.benchmarks import BENCHMARKS, Benchmark
from distsamp_simulators.benchmarks.benchmark import repeated, stacked


def saddle(x: Mapping[str, Any], rng: np.random.Generator) -> Any:
    """A product of two standard normals, each a sum of ten inputs. Its density is K₀(|v|)/π."""
    rows = stacked(x)
    return rows[:10].sum(axis=0) * rows[10:].sum(axis=0) / 10


def wave(x: Mapping[str, Any], rng: np.random.Generator) -> Any:
    """Twenty periods of a cosine, over the quantiles of one input."""
    return 1 + np.cos(40 * np.pi * ndtr(x["x1"]))


_TAIL = integrate.quad(k0, 7, np.inf)[0] / np.pi

PROBLEMS = BENCHMARKS | {
    "saddle-20": Benchmark(
        "saddle-20",
        saddle,
        repeated(stats.norm(), 20),
        ds.Exceedance("value", 7),
        exact=_TAIL,
        v_min=0.0,
        crude=_TAIL * (1 - _TAIL),
    ),
    "wave": Benchmark(
        "wave", wave, repeated(stats.norm(), 1), ds.Mean("value"), exact=1.0, v_min=0.0, crude=0.5
    ),
}


@dataclass(frozen=True)
class GivenNoise:
    """Stands in for the generator of a simulator that draws once: the draw has normal score `z`."""

    z: Any

    def normal(self, mean: Any, deviation: Any) -> Any:
        return mean + deviation * self.z

    def logistic(self, location: Any) -> Any:
        return location + log_ndtr(self.z) - log_ndtr(-self.z)

    def standard_t(self, degrees: float, size: Any) -> Any:
        return np.sign(self.z) * stats.t.isf(ndtr(-np.abs(self.z)), degrees)


def with_noise_as_input(benchmark: Benchmark) -> Benchmark:
    """The same answer, from a deterministic simulator with one more input."""

    def simulator(x: Mapping[str, Any], rng: np.random.Generator) -> Any:
        own = {name: x[name] for name in benchmark.inputs}
        return benchmark.simulator(own, GivenNoise(x["noise"]))

    return replace(
        benchmark,
        name=f"{benchmark.name} with its noise",
        simulator=simulator,
        inputs=benchmark.inputs | {"noise": stats.norm()},
    )
