"""The runs of a campaign's complete stages, as one weighted sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from distsamp.methods.base import Design, History
from distsamp.problem.marginals import Array


@dataclass(frozen=True)
class Average:
    """An unbiased estimate of E[g], with its estimated variance, in all and by stage."""

    value: float
    variance: float
    #: Degrees of freedom of `variance`: few when a few runs dominate it.
    freedom: float
    stage_values: Array
    stage_variances: Array


class Sample:
    """Stages are combined with shares fixed before their runs were seen.

    Weighting a stage by its own sample variance would favour those that missed the rare failures,
    and bias the estimate low.
    """

    def __init__(self, history: History) -> None:
        self.history = history
        self.stages = history.complete_stages()
        self.size = sum(design.size for design, _ in self.stages)
        shares = np.array([design.share for design, _ in self.stages], dtype=float)
        self.shares = shares / shares.sum() if shares.any() else shares
        sizes = np.array([design.size for design, _ in self.stages], dtype=int)
        #: Each run's weight in the whole campaign.
        self.weight = history.weight[: self.size] * np.repeat(self.shares, sizes)

    def average(self, values: Array, name: str | None = None) -> Average:
        """E[values], with the control variate of the target `name` where a stage has one."""
        plain = self.weight @ values
        stage_values, stage_variances, squares = [], [], []
        for (design, rows), share in zip(self.stages, self.shares, strict=True):
            weight, residual, known = self.history.weight[rows], values[rows], 0.0
            if name in design.control:
                residual, known = residual - self.history.control[name][rows], design.control[name]
            terms = weight * residual
            if design.size > 1:
                parts = _variance_parts(terms, self.history.stratum[rows], design)
            else:
                parts = (values[rows] - plain) ** 2
            stage_values.append(known + terms.sum())
            stage_variances.append(parts.sum() + design.pool_variance.get(name or "", 0.0))
            squares.append(share**2 * parts)
        return Average(
            float(self.shares @ stage_values),
            float(self.shares**2 @ stage_variances),
            _freedom(np.concatenate(squares)),
            np.array(stage_values),
            np.array(stage_variances),
        )

    def unseen(self) -> float:
        """The most probability that a region can hold for each run that was expected to land in it."""
        return 1 / sum(
            1 / self.history.weight[rows].max() for design, rows in self.stages if design.share
        )


def _variance_parts(terms: Array, stratum: Array, design: Design) -> Array:
    """Non-negative parts whose sum estimates Var Σ terms without bias."""
    if design.replicates:
        replicate = np.arange(len(terms)) % design.replicates
        totals = np.bincount(replicate, terms - terms.mean())
        return totals**2 * design.replicates / (design.replicates - 1)
    count = np.bincount(stratum)[stratum]
    deviation = terms - np.bincount(stratum, terms)[stratum] / count
    return deviation**2 * count / (count - 1)


def _freedom(parts: Array) -> float:
    """Satterthwaite's approximation, from the scatter of the parts themselves."""
    if not parts.any():
        return np.inf
    scatter = np.sum((parts / parts.sum()) ** 2) - 1 / len(parts)
    return float(np.clip(2 / max(scatter, 1e-12), 1, max(1, len(parts) - 1)))
