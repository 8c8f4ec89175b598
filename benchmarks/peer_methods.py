"""OpenTURNS and vegas, each as a list of settings that its own documentation suggests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import openturns as ot
import vegas
from numpy.typing import NDArray
from scipy.special import ndtri

import distsamp as ds
from distsamp_simulators.benchmarks import Benchmark

Array = NDArray[np.float64]

#: vegas needs a finite range for a normal input. Beyond this lies a probability of 1e-15.
LIMIT = 8.0

ot.Log.Show(ot.Log.NONE)
ot.TBB.SetThreadsNumber(1)


@dataclass
class Counted:
    """A problem's simulator on rows of standard normal inputs, which counts its runs."""

    benchmark: Benchmark
    rng: np.random.Generator
    most_runs: int
    runs: int = 0

    def __call__(self, rows: Array) -> Array:
        inputs = dict(zip(self.benchmark.inputs, np.array(rows).T, strict=True))
        values = np.asarray(self.benchmark.simulator(inputs, self.rng), dtype=float)
        self.runs += len(values)
        return values


#: From the simulator, the runs in a step and a seed, to an estimate and its standard error.
#: Both are NaN if the peer gives no answer.
Setting = Callable[[Counted, int, int], tuple[float, float]]


def run_openturns(
    algorithm: type, level: float, simulator: Counted, size: int, seed: int
) -> tuple[float, float]:
    """Each step keeps the share `level` of its runs, until that share fails."""
    ot.RandomGenerator.SetSeed(seed)
    dimension = len(simulator.benchmark.inputs)
    # No MemoizeFunction: a noisy simulator must give a fresh value at a repeated input.
    function = ot.PythonFunction(dimension, 1, func_sample=lambda rows: simulator(rows)[:, None])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
    event = ot.ThresholdEvent(output, ot.Greater(), simulator.benchmark.target.threshold)
    if algorithm is ot.SubsetSampling:
        method = algorithm(event)
        method.setConditionalProbability(level)
        block = round(level * size)  # one step of every chain
    else:
        method, block = algorithm(event, level), size
    method.setBlockSize(block)
    method.setMaximumOuterSampling(size // block)
    method.setStopCallback(lambda: simulator.runs > simulator.most_runs)
    try:
        method.run()
    except (RuntimeError, TypeError, ValueError):  # how its C++ exceptions arrive
        return np.nan, np.nan
    result = method.getResult()
    return result.getProbabilityEstimate(), result.getStandardDeviation()


def through_cdf(unit: Array) -> tuple[Array, Array]:
    """Normal inputs and their weights, from points of the unit cube."""
    return ndtri(unit).clip(-LIMIT, LIMIT), np.ones(len(unit))


def through_tangent(scale: float, unit: Array) -> tuple[Array, Array]:
    """The same by z = scale × tan θ, as in vegas.PDFIntegrator. It reaches into the tails."""
    span = 2 * np.arctan(LIMIT / scale)
    z = scale * np.tan(span * (unit - 0.5))
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return z, np.prod(density * span * (scale + z**2 / scale), axis=1)


def run_vegas(
    mapping: Callable[[Array], tuple[Array, Array]],
    training: int,
    kept: int,
    alpha: float,
    simulator: Counted,
    size: int,
    seed: int,
) -> tuple[float, float]:
    """Train and discard; then average iterations of the same size, without adapting."""
    target = simulator.benchmark.target

    @vegas.lbatchintegrand
    def integrand(unit: Array) -> Array:
        z, weight = mapping(np.asarray(unit))
        values = simulator(z)
        return weight * (values > target.threshold if isinstance(target, ds.Exceedance) else values)

    integrator = vegas.Integrator(
        [[0, 1]] * len(simulator.benchmark.inputs),
        neval=size,
        alpha=alpha,
        ran_array_generator=np.random.default_rng([seed, 2]).random,
    )
    if training:
        integrator(integrand, nitn=training)
        result = integrator(integrand, nitn=kept, adapt=False)
    else:
        result = integrator(integrand, nitn=kept, adapt=False, beta=0)
    return result.mean, result.sdev


def _levels(algorithm: type, *levels: float) -> dict[str, Setting]:
    return {f"{level}": partial(run_openturns, algorithm, level) for level in levels}


MAPPINGS = {
    "cdf": through_cdf,
    "tan": partial(through_tangent, 1.0),
    "3 tan": partial(through_tangent, 3.0),
}

#: Iterations to train, iterations to keep, and the damping α.
SCHEDULES = [(5, 5, 0.5), (5, 5, 0.1), (2, 3, 0.5), (0, 1, 0.5)]

OPENTURNS = {
    "NAIS": _levels(ot.NAIS, 0.1, 0.25),
    "Cross-entropy": _levels(ot.StandardSpaceCrossEntropyImportanceSampling, 0.1, 0.25, 0.35),
    "Subset": _levels(ot.SubsetSampling, 0.1, 0.25),
}
VEGAS = {
    f"{name}, {training}+{kept}" + f", α {alpha}" * bool(training): partial(
        run_vegas, mapping, training, kept, alpha
    )
    for name, mapping in MAPPINGS.items()
    for training, kept, alpha in SCHEDULES
}
