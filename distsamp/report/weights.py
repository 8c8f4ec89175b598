"""The runs' weights in the estimate."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from distsamp.report.drawing import BLUE, GREY, RED, label, linear, logarithmic
from distsamp.report.view import NothingToDraw, View

BINS = 40

#: Weights below this fraction of the largest share the first bin.
LIGHTEST = 1e-16


def draw(view: View, ax: Axes) -> str:
    view.counted()
    weight, seen = view.sample.weight[view.weighty], view.event.seen[view.weighty]
    if np.ptp(weight) < 1e-6 * weight.max():
        raise NothingToDraw("Every run has the same weight.")
    relative = len(weight) * weight.clip(min=LIGHTEST * weight.max())
    edges = np.geomspace(relative.min() / 1.05, relative.max() * 1.05, BINS + 1)
    ax.set_xscale("log")
    every, failing = (np.histogram(part, edges)[0] for part in (relative, relative[seen]))
    ax.stairs(every, edges, fill=True, color=BLUE, alpha=0.3, lw=0, label="Runs that count")
    if seen.any():
        name = label(view.event.label, 28)
        ax.stairs(failing, edges, fill=True, color=RED, alpha=0.8, lw=0, label=name)
        # One heavy failure among thousands of runs would be too low a bar to see.
        heaviest = relative[seen].max()
        ax.plot(heaviest, 0, "^", ms=5, color=RED, clip_on=False, zorder=3, label="Heaviest")
    ax.axvline(1, color=GREY, lw=0.8, ls=":")
    ax.set(xlabel="Weight, where a crude Monte Carlo run has 1", ylabel="Runs")
    logarithmic(ax.xaxis)
    linear(ax.yaxis, whole=True)
    if not seen.any():
        return "A heavy run stands for much of the inputs' distribution, and a light one for little."
    share = weight[seen].max() / weight[seen].sum()
    return (
        f"No one run should carry much: of those with {view.event.label}, the heaviest has "
        f"{float(f'{100 * share:.2g}'):g}% of their weight."
    )
