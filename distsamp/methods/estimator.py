"""From a weighted sample to an estimate, its interval and what to beware of."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

from distsamp.methods.base import History
from distsamp.methods.sample import Average, Sample
from distsamp.problem.marginals import Array
from distsamp.problem.targets import Exceedance, Target

#: With no event seen, the expected count is below this at 97.5%: the interval's upper end.
UNSEEN_EVENTS = -math.log(0.025)

#: A probability that rests on fewer equally weighted events than this gets a warning.
FEWEST_EVENTS = 10

#: So does a mean whose variance has fewer degrees of freedom than this.
LEAST_FREEDOM = 5

#: And so does a stage this many standard errors from the whole.
DISAGREEMENT = 4.5

NEIGHBOURS = 10


@dataclass(frozen=True)
class Estimate:
    value: float = math.nan
    std_error: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    #: The runs that crude Monte Carlo would need for the same standard error.
    crude_runs: float = math.nan
    #: Reasons not to trust the interval.
    doubts: list[str] = field(default_factory=list)
    #: Other things to know.
    notes: list[str] = field(default_factory=list)

    @property
    def trusted(self) -> bool:
        return math.isfinite(self.value) and not self.doubts

    @property
    def relative_error(self) -> float:
        """How far the interval reaches from the estimate, as a fraction of it."""
        reach = max(self.value - self.interval[0], self.interval[1] - self.value)
        return reach / abs(self.value) if self.value else math.inf


def estimate(name: str, target: Target, history: History) -> Estimate:
    sample = Sample(history)
    if not sample.weight.any():
        return Estimate()
    values = target.integrand(history.response[name][: sample.size])
    failed = np.isnan(values)
    if failed.all():
        return Estimate(doubts=["Every run failed, so there is no estimate."])
    binary = bool(np.isin(values[~failed], (0, 1)).all())
    filled = impute(values, history.z[: sample.size])
    if isinstance(target, Exceedance):
        return _probability(sample, name, filled, failed)
    found = _probability(sample, name, filled, failed) if binary else _mean(sample, name, filled)
    if failed.any() and not binary:
        found.notes.append(
            f"{failed.sum():,} failed runs, with {sample.weight[failed].sum():.2g} of the "
            "probability, count as the runs nearest to them. If runs fail where the output is "
            "extreme, the estimate is biased, and the interval does not allow for that."
        )
    return found


def impute(values: Array, z: Array) -> Array:
    """Give each failed run the mean value of the runs nearest to it."""
    failed = np.isnan(values)
    if not failed.any():
        return values
    count = min(NEIGHBOURS, int((~failed).sum()))
    _, nearest = KDTree(z[~failed]).query(z[failed], k=list(range(1, count + 1)), eps=1)
    filled = values.copy()
    filled[failed] = values[~failed][nearest].mean(axis=1)
    return filled


def honest_variance(sample: Sample, name: str, average: Average) -> float:
    """The larger of the runs' own variance and the one that the last regression predicts for them.

    A campaign that misses a rare, heavy run also reports a small variance of its own.
    """
    predicted = sample.history.review.get(name, {}).get("variances", [])[: len(sample.shares)]
    variances = np.array([*predicted, *average.stage_variances[len(predicted) :]])
    return max(average.variance, float(sample.shares**2 @ variances))


def _mean(sample: Sample, name: str, values: Array) -> Estimate:
    average = sample.average(values, name)
    variance = honest_variance(sample, name, average)
    reach = float(stdtrit(average.freedom, 0.975)) * math.sqrt(variance)
    doubts = _doubts(sample, name, average, variance)
    if average.freedom < LEAST_FREEDOM:
        doubts.append(
            "A few runs carry the estimate's variance, so the interval may be too narrow. The "
            "output may have a heavy tail; raise the budget."
        )
    if np.ptp(values) == 0:
        doubts.append("Every run gave the same value, so the error bar shows no rare departures.")
    spread = float(sample.weight @ (values - average.value) ** 2)
    return Estimate(
        average.value,
        math.sqrt(variance),
        (average.value - reach, average.value + reach),
        spread / variance if variance else math.nan,
        doubts,
    )


def _probability(sample: Sample, name: str, values: Array, failed: Array) -> Estimate:
    """Failed runs often sit where the system fails, so the interval covers both extremes."""
    found = probability(sample, name, values)
    if not failed.any():
        return found
    low = probability(sample, name, np.where(failed, 0, values)).interval[0]
    high = probability(sample, name, np.where(failed, 1, values)).interval[1]
    interval = (min(low, found.interval[0]), max(high, found.interval[1]))
    note = (
        f"{failed.sum():,} runs failed. The estimate counts them as the runs nearest to them, and "
        "the interval covers both that all of them exceeded and that none did."
    )
    return Estimate(found.value, found.std_error, interval, found.crude_runs, found.doubts, [note])


def probability(sample: Sample, name: str, values: Array) -> Estimate:
    counted = values[sample.weight > 0]
    if not counted.any() or counted.min() == 1:
        return _nothing_seen(sample, certain=bool(counted.any()))
    average = sample.average(values, name)
    variance = honest_variance(sample, name, average)
    value = min(max(average.value, 0.0), 1.0)
    # Quasi-random replicates of a deterministic simulator can agree exactly, by chance.
    variance = variance or float(sample.weight[sample.weight > 0].min()) ** 2
    replicated = any(design.replicates for design, _ in sample.stages)
    quantile = float(stdtrit(average.freedom if replicated else math.inf, 0.975))
    doubts = _doubts(sample, name, average, variance)
    if min(value, 1 - value) ** 2 < FEWEST_EVENTS * variance:
        doubts.append(
            "A few runs carry the estimate, so neither it nor its interval is reliable; raise the "
            "budget."
        )
    crude_runs = value * (1 - value) / variance or math.nan
    return Estimate(
        value, math.sqrt(variance), wilson(value, variance, quantile), crude_runs, doubts
    )


def wilson(value: float, variance: float, quantile: float = 1.959964) -> tuple[float, float]:
    """Wilson's interval for the crude sample that has this variance: it stays within [0, 1]."""
    spread = max(value * (1 - value), math.sqrt(variance) / 2)
    pull = quantile**2 * variance / spread
    centre = (value + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * value * (1 - value) + pull**2 / 4) / (1 + pull)
    return max(min(centre - reach, value), 0.0), min(max(centre + reach, value), 1.0)


def _nothing_seen(sample: Sample, certain: bool) -> Estimate:
    bound = min(UNSEEN_EVENTS * sample.unseen(), 1.0)
    seen, side = ("Every run", "a lower") if certain else ("No run", "an upper")
    doubt = f"{seen} showed the event, so the interval is only {side} bound; raise the budget."
    interval = (1 - bound, 1.0) if certain else (0.0, bound)
    return Estimate(float(certain), bound / UNSEEN_EVENTS, interval, doubts=[doubt])


def _doubts(sample: Sample, name: str, average: Average, variance: float) -> list[str]:
    review = sample.history.review.get(name, {})
    doubts = list(review.get("doubts", []))
    predicted = review.get("variances", [])
    for i, share in enumerate(sample.shares):
        if share == 0 or average.stage_variances[i] == 0:
            continue
        # A stage that saw little reports too small a variance, so it gets its part of the whole.
        noise = max(average.stage_variances[i], variance / share, *predicted[i : i + 1])
        limit = DISAGREEMENT * math.sqrt(noise) + 1e-9 * abs(average.value)
        if abs(average.stage_values[i] - average.value) > limit:
            doubts.append(
                f"Stage {i} disagrees with the others by more than chance allows. Some stages may "
                "have missed a region that matters, or the simulator may have changed."
            )
    return doubts
