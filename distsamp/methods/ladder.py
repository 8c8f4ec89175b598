"""Each outer point is run at a ladder of efforts, and the drop between rungs shows the bias.

A stage holds all its points at the top effort, then all at the next rung down, and so on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from distsamp.methods.base import Design, History
from distsamp.methods.estimator import like_neighbours
from distsamp.methods.intervals import Z95
from distsamp.methods.outer_rules import RULES, Given, Spread
from distsamp.problem.marginals import Array

#: Between rungs. A larger one measures the bias more cheaply, but further from the effort in use.
RATIO = 8

#: Evidence on the bias's order counts from this many standard errors. Fewer would catch a slow bias
#: sooner, and more often widen an interval for nothing.
CLEAR = 3

#: A bias that falls more slowly than this power of the effort cannot be extrapolated.
LEAST_ORDER = 0.25

#: Drops fit a power law if they are within about this fraction of it, however precise they are.
LAW_SLACK = 0.05

#: Drops below this, relative to the output, are rounding.
ROUNDING = 1e-12


def efforts(top: int, rungs: int) -> list[int]:
    return [top // RATIO**rung for rung in range(rungs)]


def top_effort(allowance: int, rungs: int) -> int:
    """The highest whose ladder costs no more than `allowance`."""
    top = allowance * RATIO ** (rungs - 1) // sum(RATIO**rung for rung in range(rungs))
    while sum(efforts(top + 1, rungs)) <= allowance:
        top += 1
    return top


class Drop(NamedTuple):
    """How much higher the estimate is at `effort` than on the rung above."""

    effort: float
    value: float
    #: Raised by as much as its degrees of freedom are few.
    error: float


@dataclass(frozen=True)
class Reading:
    """One stage's runs, for one target. Arrays have a row a rung, and a column a point."""

    design: Design
    weight: Array
    #: The runs' values, with stand-ins for those that failed; and which did.
    runs: Array
    failed: Array
    #: The estimator's terms: the runs, or their jackknife, which has one rung fewer.
    terms: Array
    #: By rung of `terms`: the effort that its bias goes by.
    efforts: Array

    @property
    def value(self) -> float:
        return float(self.weight @ self.terms[0])

    def spread(self, values: Array) -> Spread:
        details = self.design.details
        found = RULES.get(details["rule"], Given).spread(values, self.weight, details["points"])
        # Stand-ins add no information, and have less noise than the runs that they replace.
        widen = 1 / (1 - float(self.failed[0].mean())) ** 2
        return Spread(found.outer * widen, found.inner * widen, found.freedom, found.inner_freedom)

    def bias_terms(self, order: float) -> Array:
        """Each point's bias at the top effort, if it is b/effort^order: equation 3."""
        if len(self.terms) < 2:
            return np.zeros_like(self.weight)
        return (self.terms[1] - self.terms[0]) / ((self.efforts[0] / self.efforts[1]) ** order - 1)

    @cached_property
    def drops(self) -> list[Drop]:
        return [
            Drop(effort, float(self.weight @ step), self.spread(step).reach / Z95)
            for effort, step in zip(self.efforts[1:], np.diff(self.terms, axis=0), strict=True)
        ]


def read(history: History, values: Array) -> list[Reading | None]:
    """Each complete stage, or None where too many runs failed for an estimate."""
    return [_read(history, values, design, rows) for design, rows in history.complete_stages()]


def _read(history: History, values: Array, design: Design, rows: slice) -> Reading | None:
    assert history.effort is not None
    rungs, jackknife = design.details["rungs"], history.method["jackknife"]
    runs, effort = (column[rows].reshape(rungs, -1) for column in (values, history.effort))
    size = runs.shape[1]
    z, weight, failed = history.z[rows][:size], history.weight[rows][:size], np.isnan(runs)
    filled: list[Array] = []
    for rung in range(rungs):
        # A lower rung stands in by its drop, which varies far less between points than it does.
        step = runs[rung] - runs[0] if rung else runs[0].copy()
        if (missing := np.isnan(step)).all():
            break
        if missing.any():
            step[missing] = like_neighbours(z, step, missing)
        filled.append(step + filled[0] if rung else step)
    if len(filled) <= jackknife:
        return None
    terms = runs = np.array(filled)
    effort = effort[: len(runs)].astype(float)
    if jackknife:
        ratios = (effort[:-1] / effort[1:]) ** history.method["bias_order"]
        terms = runs[:-1] + (runs[:-1] - runs[1:]) / (ratios - 1)
        effort = np.sqrt(effort[:-1] * effort[1:])
    return Reading(design, weight, runs, failed, terms, effort.mean(axis=1))


def stated_order(history: History) -> float:
    """Jackknifing removes the leading term, and leaves the next."""
    return history.method["bias_order"] + history.method["jackknife"]


def bias_order(history: History, readings: list[Reading]) -> float:
    """The stated order, or a lower one if that fits the drops clearly better.

    An order that is too high would understate the bias. One that is too low costs only precision.
    """
    stated = stated_order(history)
    orders = np.linspace(stated, -1, round(100 * (stated + 1)) + 1)
    drops = sorted(drop for reading in readings for drop in reading.drops)
    # A bias may follow no power law at first, so low efforts are left out until the rest fit one.
    while drops and 2 * drops[0].effort <= drops[-1].effort:
        misfit = _misfit(drops, orders)
        if len(drops) == 2 or misfit.min() < chdtri(len(drops) - 2, 0.01):
            return float(orders[misfit.argmin()]) if misfit[0] > misfit.min() + CLEAR**2 else stated
        if 2 * drops[1].effort > drops[-1].effort:  # the rest are too alike to show an order
            drops.pop(1)
        else:
            drops.pop(0)
    return stated


def _misfit(drops: list[Drop], orders: Array) -> Array:
    """The χ² of the best power law of each order."""
    effort, value, error = np.transpose(drops)
    error = np.hypot(error, LAW_SLACK * value) + ROUNDING
    logs = -np.outer(orders, np.log(effort)) - np.log(error)
    shapes, scores = np.exp(logs - logs.max(axis=1, keepdims=True)), value / error
    return scores @ scores - (shapes @ scores) ** 2 / np.sum(shapes**2, axis=1)


def noise_order(readings: list[Reading]) -> float:
    """The inner variance falls as 1/effort, unless the runs show that it falls more slowly.

    It does not fall at all where the effort is a number of time steps. An event's falls as the
    square root, since only points near the threshold are in doubt, and they are too few to show it.
    """
    if all(len(np.unique(reading.runs[0][~reading.failed[0]])) <= 2 for reading in readings):
        return 0.5
    seen = []
    for reading in (reading for reading in readings if len(reading.runs) > 1):
        long, short = map(reading.spread, reading.runs[:2])
        if long.inner and short.inner:
            seen.append((math.log(short.inner / long.inner, RATIO), long.inner_freedom))
    if not seen:
        return 1.0
    orders, freedoms = np.transpose(seen)
    order = float(np.average(orders, weights=freedoms))
    error = 2 / math.sqrt(freedoms.sum()) / math.log(RATIO)
    return 1.0 if order + 3 * error >= 1 else max(order, 0.0)
