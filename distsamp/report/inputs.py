"""Where the runs went, and which values of which inputs lead to failure."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from distsamp.methods.intervals import FEWEST_EVENTS
from distsamp.problem.marginals import Array
from distsamp.report.drawing import (
    BLUE,
    GREY,
    RED,
    category_ticks,
    count,
    label,
    linear,
    logarithmic,
)
from distsamp.report.histograms import Histogram
from distsamp.report.view import NothingToDraw, View, effective

#: Kolmogorov's 99% point: chance alone shifts n runs by less than this over √n.
CHANCE_SHIFT = 1.63

#: Bars in the ranking of inputs.
MOST_BARS = 12


def placement(bins: Histogram, ax: Axes) -> str:
    _compare(bins, ax, bins.shares(), BLUE, "Planned runs")
    return "Where the bars stand above the line, runs were crowded in, and each weighs less."


def failures(view: View, bins: Histogram, ax: Axes) -> str:
    rows, weight = _failing(view)
    _compare(bins, ax, bins.shares(rows, weight), RED, f"Given {label(view.event.label, 28)}")
    worth = effective(weight)
    return (
        f"Values where the bars stand above the line make {view.event.label} more likely; from "
        f"{count(len(rows), 'such run')}"
        + (f", worth {worth:.0f} by weight, so only a hint." if worth < FEWEST_EVENTS else ".")
    )


def influence(view: View, inputs: Sequence[Histogram], ax: Axes) -> str:
    ranked, worth = by_influence(view, inputs)[:MOST_BARS], effective(_failing(view)[1])
    shifts = np.array([shift for _, shift in ranked])
    clear = shifts > [CHANCE_SHIFT * math.sqrt(1 / worth + 1 / bins.worth) for bins, _ in ranked]
    for rows, colour, name in ((clear, RED, "Clear"), (~clear, GREY, "Could be chance")):
        if rows.any():
            ax.barh(np.flatnonzero(rows), shifts[rows], 0.6, color=colour, alpha=0.6, label=name)
    ax.set_yticks(range(len(ranked)), [label(bins.name, 20) for bins, _ in ranked])
    ax.set(xlim=(0, 1), ylim=(max(len(ranked), 4) - 0.4, -0.6))
    ax.set_xlabel("Shift of its distribution (Kolmogorov distance)")
    ax.yaxis.grid(False)
    ax.tick_params(axis="y", length=0)
    linear(ax.xaxis)
    some = f" (the first {len(ranked)} of {len(inputs)})" if len(ranked) < len(inputs) else ""
    return f"The longer its bar, the more unusual an input is when {view.event.label}{some}."


def by_influence(view: View, inputs: Sequence[Histogram]) -> list[tuple[Histogram, float]]:
    rows, weight = _failing(view)
    shifts = [(bins, bins.shift(bins.shares(rows, weight))) for bins in inputs]
    return sorted(shifts, key=lambda pair: -pair[1])


def by_placement(inputs: Sequence[Histogram]) -> list[Histogram]:
    """First the inputs along which runs were moved furthest."""
    return sorted(inputs, key=lambda bins: -bins.shift(bins.shares()))


def _failing(view: View) -> tuple[Array, Array]:
    rows = np.flatnonzero(view.event.seen & view.weighty)
    if not len(rows):
        raise NothingToDraw(f"No run that counts showed {view.event.label}.")
    return rows, view.sample.weight[rows]


def _compare(bins: Histogram, ax: Axes, shares: Array, colour: str, name: str) -> None:
    natural = "Natural" if bins.worth == math.inf else "Natural, from the weights"
    if bins.levels:
        at = np.arange(len(bins.levels))
        ax.bar(at, shares[1:-1], 0.7, color=colour, alpha=0.45, label=name)
        ax.hlines(bins.natural[1:-1], at - 0.42, at + 0.42, color=GREY, lw=1.4, label=natural)
        category_ticks(ax.xaxis, bins.levels)
    else:
        ax.stairs(shares[1:-1], bins.edges, fill=True, color=colour, alpha=0.45, lw=0, label=name)
        ax.stairs(bins.natural[1:-1], bins.edges, baseline=None, color=GREY, lw=1.2, label=natural)
        if bins.log:
            ax.set_xscale("log")
            logarithmic(ax.xaxis)
        else:
            linear(ax.xaxis, whole=not np.any((bins.edges + 0.5) % 1))
    ax.set(xlabel=label(bins.name), ylabel="Share", ylim=(0, None))
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
