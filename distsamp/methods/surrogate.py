"""What the runs so far say of a target's integrand g at any z: its mean m̂ and deviation ŝ."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from distsamp.problem.inputs import Inputs
from distsamp.problem.marginals import Array
from distsamp.regression.basis import Basis, coarse_basis
from distsamp.regression.classifier import fit_log_odds
from distsamp.regression.location_scale import choose_basis, fit_location_scale

#: A fit uses this many runs at most: the latest, and a random part of the others.
MOST_RUNS = 8000

#: Fewer successful runs than this are not regressed.
FEWEST_RUNS = 10

#: Points in a block of predictions, which then stays in the cache.
BLOCK = 1024

#: With this many events and non-events, a classifier corrects the location-scale model's odds.
EVENTS_TO_CORRECT = 15

#: Prior variances of log odds, relative to the basis's own: for a correction, and alone.
CORRECTION_PRIOR, CLASSIFIER_PRIOR = 0.1, 10.0


class Uninformative(Exception):
    """The runs so far give a regression nothing to learn from."""


class Prediction(NamedTuple):
    mean: Array
    #: Of g about `mean`, allowing for the regression's own uncertainty.
    deviation: Array
    #: What `deviation` would be without that uncertainty.
    noise: Array


Surrogate = Callable[[Array], Prediction]


def fit_surrogate(
    inputs: Inputs, z: Array, response: Array, threshold: float | None, rng: np.random.Generator
) -> Surrogate:
    """For g = 1(response > threshold) or, without a threshold, g = response."""
    rows = np.flatnonzero(~np.isnan(response))
    if len(rows) > MOST_RUNS:
        rows = np.r_[rows[:500], rng.choice(rows[500:], MOST_RUNS - 500, replace=False)]
    x, v = inputs.features(z[rows]), _tamed(response[rows])
    levels = np.unique(v)
    if len(rows) < FEWEST_RUNS or len(levels) < 2:
        raise Uninformative
    if len(levels) == 2 and (threshold is None or levels[0] <= threshold < levels[1]):
        basis, predict = _two_valued(
            x, v == levels[1], rng, levels if threshold is None else (0, 1)
        )
    elif threshold is None:
        basis, predict = _mean(x, v, rng)
    else:
        basis, predict = _exceedance(x, v, threshold, rng)

    def surrogate(z: Array) -> Prediction:
        x = inputs.features(z)
        blocks = [predict(basis(x[i : i + BLOCK])) for i in range(0, len(x), BLOCK)]
        prediction = Prediction(*map(np.concatenate, zip(*blocks, strict=True)))
        if not np.isfinite(prediction).all():
            raise FloatingPointError("its predictions were not finite")
        return prediction

    return surrogate


def _exceedance(
    x: Array, v: Array, threshold: float, rng: np.random.Generator
) -> tuple[Basis, Surrogate]:
    event = v > threshold
    if not np.any(v % 1):  # counts: spread each over the gap to the next
        v, threshold = v + rng.uniform(-0.5, 0.5, len(v)), np.floor(threshold) + 0.5
    model = fit_location_scale(x, v, rng)
    basis, level = model.basis, model.warp(threshold)
    correction = np.zeros(len(basis.groups), np.float32)
    if EVENTS_TO_CORRECT <= event.sum() <= len(v) - EVENTS_TO_CORRECT:
        offset = model.noise.log_odds((level - model.left_out[0]) / model.left_out[1])
        features, groups = model.features[:, basis.smooth], basis.groups[basis.smooth]
        fit = fit_log_odds(features, event, offset, groups, CORRECTION_PRIOR * basis.variances, 4)
        correction[basis.smooth] = fit.coefficients

    def predict(features: Array) -> Prediction:
        location, scale, spread = model.predict(features)
        shift = features @ correction
        return _chances(
            *(shift + model.noise.log_odds((level - location) / s) for s in (spread, scale))
        )

    return basis, predict


def _two_valued(
    x: Array, event: Array, rng: np.random.Generator, levels: Array | tuple[float, float]
) -> tuple[Basis, Surrogate]:
    coarse = coarse_basis(x.shape[1])
    basis = choose_basis(
        x, (event - event.mean()) / event.std(), coarse, coarse(x).astype(float), rng
    )
    offset, prior = logit(event.mean()), CLASSIFIER_PRIOR * basis.variances
    fit = fit_log_odds(basis(x).astype(float), event, offset, basis.groups, prior, 10)
    low, step = levels[0], levels[1] - levels[0]

    def predict(features: Array) -> Prediction:
        log_odds = offset + features @ fit.coefficients
        uncertainty = fit.variance(features) + basis.unexplained(features, fit.variances)
        # The mean of a logistic function of a normal variable, near the middle and in the tails.
        middle = np.abs(log_odds) / np.sqrt(1 + np.pi * uncertainty / 8)
        widened = np.sign(log_odds) * np.maximum(middle, np.abs(log_odds) - uncertainty / 2)
        mean, deviation, noise = _chances(widened, log_odds)
        return Prediction(low + step * mean, step * deviation, step * noise)

    return basis, predict


def _mean(x: Array, v: Array, rng: np.random.Generator) -> tuple[Basis, Surrogate]:
    model = fit_location_scale(x, v, rng)
    # The residuals as a few weighted points, finer towards the tails.
    edges = np.unique((len(v) * np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])).astype(int))
    counts = np.diff(edges, append=len(v))
    nodes, shares = np.add.reduceat(np.sort(model.residuals), edges) / counts, counts / len(v)
    unit, (low, high) = np.ptp(v), model.warp(np.array([v.min(), v.max()]))
    limits = low - (high - low) / 2, high + (high - low) / 2

    def predict(features: Array) -> Prediction:
        location, scale, spread = (part[:, None] for part in model.predict(features))
        sure, unsure = (
            model.warp.invert(np.clip(location + s * nodes, *limits)) / unit
            for s in (scale, spread)
        )
        mean = sure @ shares
        deviation, noise = (np.sqrt((g - mean[:, None]) ** 2 @ shares) for g in (unsure, sure))
        return Prediction(unit * mean, unit * deviation, unit * noise)

    return model.basis, predict


def _chances(log_odds: Array, sure_log_odds: Array) -> Prediction:
    deviation, noise = (
        0.5 / np.cosh(odds.clip(-600, 600) / 2) for odds in (log_odds, sure_log_odds)
    )
    return Prediction(expit(log_odds), deviation, noise)


def _tamed(v: Array) -> Array:
    """Pull in infinities and sentinels such as 1e30, which would flatten all else."""
    levels = np.unique(v[np.isfinite(v)])
    if len(levels) < 2:
        return np.nan_to_num(v, posinf=levels.max(initial=0) + 1, neginf=levels.min(initial=0) - 1)
    low, high = np.quantile(levels, [0.1, 0.9], method="nearest")
    ordinary = levels[np.abs(levels - low) <= 1e8 * (high - low)] if high > low else levels
    reach = (ordinary[-1] - ordinary[0]) / 4
    return v.clip(ordinary[0] - reach, ordinary[-1] + reach)
