"""What a user should know about inputs that come from measurements. It needs only the store."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from distsamp.campaign.ledger import Ledger
from distsamp.methods.sample import Sample
from distsamp.problem.targets import LevelTarget, TailTarget, Target

Described = Sequence[Mapping[str, Any]]

#: An estimate leans on observations that give this much of it, and this many times their share.
LEANING_SHARE, LEANING_FACTOR = 0.25, 3


def data_summary(inputs: Described) -> Iterator[str]:
    """Lines to print before any run is spent."""
    for entry in inputs:
        if "data" in entry:
            yield f"Input {entry['name']} ~ {entry['distribution']}\n"
    yield from (f"Warning: {doubt}\n" for doubt in data_doubts(inputs))


def data_doubts(inputs: Described) -> Iterator[str]:
    for entry in inputs:
        for doubt in entry.get("data", {}).get("doubts", ()):
            yield f"Input {entry['name']}: {doubt}"


def skipped_rows(inputs: Described) -> Iterator[str]:
    for entry in inputs:
        if (data := entry.get("data")) and data["skipped"] and data["set"] == entry["name"]:
            yield (
                f"Input {entry['name']}: {data['observations']:,} rows were used, and "
                f"{data['skipped']:,} with a missing value were skipped. Gaps that come in extreme "
                "conditions would bias the estimate."
            )


def thin_data(ledger: Ledger, target: Target, estimate: float) -> Iterator[str]:
    """Whether a target in a tail rests on the edge of the data."""
    measured = [entry for entry in ledger.manifest["definition"]["inputs"] if "data" in entry]
    if not measured or not isinstance(target, TailTarget) or not math.isfinite(estimate):
        return
    weight = Sample(ledger.history(ledger.finished_below)).weight
    response = target.response(ledger.output(target.output, slice(len(weight))))
    if isinstance(target, LevelTarget):
        parts = weight * (response >= target.sign * estimate)
    else:
        parts = weight * (target.integrand(response) > 0)
    for entry in measured:
        name, data = entry["name"], entry["data"]
        values, count = ledger.columns[name][: len(parts)], data["observations"]
        low, high = data["range"]
        if not parts.any():
            if not data["fitted"]:
                yield (
                    f"{name} is resampled, so it never goes beyond its observations, {low:g} to "
                    f"{high:g}. If the event needs more, fit a distribution."
                )
            continue
        for end, sign in (("largest", 1), ("smallest", -1)):
            last = data[end]
            share = parts[sign * values >= sign * last["edge"]].sum() / parts.sum()
            if last["count"] and share > max(LEANING_SHARE, LEANING_FACTOR * last["count"] / count):
                how = "or beyond, where the fit extrapolates" if data["fitted"] else "alone"
                remedy = "Try other families" if data["fitted"] else "Fit a distribution"
                yield (
                    f"{share:.0%} of the estimate comes from the {last['count']} {end} of "
                    f"{count:,} observations of {name} {how}. The interval does not allow for so "
                    f"few data. {remedy}, or measure for longer."
                )
