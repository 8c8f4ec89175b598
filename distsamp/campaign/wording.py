"""Estimates and durations as text, with no more digits than they deserve."""

from __future__ import annotations

import math

from distsamp.methods.intervals import Estimate
from distsamp.problem.targets import Target


def rounded(value: float, error: float) -> str:
    """`value` to the place of the second digit of `error`."""
    if not value or not math.isfinite(value) or not 0 < error < math.inf:
        return f"{value:.6g}"
    place = math.floor(math.log10(error)) - 1
    digits = min(max(math.floor(math.log10(abs(value))) - place, 1), 15)
    if 1e-3 <= abs(value) < 1e9 and digits < 15:
        return f"{round(value, -place):,.{max(-place, 0)}f}"
    return f"{value:.{digits}e}"


def answer(target: Target, found: Estimate) -> str:
    if not math.isfinite(found.value):
        return f"{target}: no estimate"
    value, low, high = (rounded(v, found.std_error) for v in (found.value, *found.interval))
    return f"{target} = {value}, 95% interval {low} to {high}"


def saving(runs: int, found: Estimate, complete: bool) -> str:
    text = f"from {runs:,} runs" if complete else f"after {runs:,} runs"
    if not complete or not math.isfinite(found.crude_runs) or not found.trusted:
        return text
    crude = round(float(f"{found.crude_runs:.3g}"))
    text += f"; crude Monte Carlo would need about {crude:,}"
    if crude > 1.1 * runs:
        text += f": {crude - runs:,} runs saved ({math.floor(1000 * (1 - runs / crude)) / 10:g}%)"
    return text


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.{seconds < 10 * size:d}f} {unit}"
    return f"{seconds:.2g} s"
