"""`ds.Distortion`: Clark's exponential example, 50 inputs beside `ds.Adaptive`, and coverage.

python distortion.py exponential | fifty | problems
"""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from scipy import stats
from stratified import problems

import distsamp as ds
from distsamp_simulators.benchmarks import Benchmark

from replicate import Figure, print_header, print_row, run_campaign, study


def sum_over(distribution: Any, count: int, total: Any, chance: float) -> Benchmark:
    """Whether the sum of `count` inputs, whose distribution is `total`, passes a rare value."""

    def simulator(x: Any, rng: np.random.Generator) -> Any:
        return sum(x.values())

    inputs = {f"x{i + 1}": distribution for i in range(count)}
    target = ds.Exceedance("value", total.isf(chance))
    return Benchmark("", simulator, inputs, target, chance, 0, chance * (1 - chance))


def gain(benchmark: Benchmark, squares: Figure) -> str:
    """Crude variance over this one."""
    times = benchmark.crude / squares.value
    return f"{Figure(times, times * squares.error / squares.value):,.0f}"


def exponential(campaigns: int = 200, runs: int = 5000) -> None:
    benchmark = sum_over(stats.expon(), 1, stats.expon(), np.exp(-10))
    results = [
        run_campaign(benchmark, seed, budget=runs, method=ds.Distortion())
        for seed in range(campaigns)
    ]
    print_header("Stage", "Runs", "Median threshold", "Rate", "Its deviation", "Counted")
    for i, stages in enumerate(zip(*(result.details["stages"] for result in results), strict=True)):
        rates = [1 - stage["tilts"]["x1"]["tilt"] for stage in stages]
        threshold = f"{np.median([stage['threshold'] for stage in stages]):.1f}" if i else ""
        counted = np.mean([stage["counts"] for stage in stages])
        rate, deviation = f"{Figure.of(rates):.4f}", f"{np.std(rates):.4f}"
        print_row([i, f"{stages[0]['runs']:,}", threshold, rate, deviation, f"{counted:.0%}"])

    errors = np.array([result.estimate - benchmark.exact for result in results])
    reported = [runs * result.std_error**2 for result in results]
    covered = np.mean([r.interval[0] <= benchmark.exact <= r.interval[1] for r in results])
    print_header("Crude ÷ MSE", "Crude ÷ reported", "Bias ÷ deviation", "Coverage")
    gains = (gain(benchmark, Figure.of(squares)) for squares in (runs * errors**2, reported))
    print_row([*gains, f"{Figure.of(errors / errors.std()):.2f}", f"{covered:.1%}"])


FIFTY = {
    "sum of 50 exponentials": sum_over(stats.expon(), 50, stats.gamma(50), 1e-5),
    "sum of 50 normals": sum_over(stats.norm(), 50, stats.norm(0, 50**0.5), 1e-5),
}


def fifty() -> None:
    print_header(
        "Problem", "Method", "Campaigns", "Crude ÷ MSE", "Crude ÷ reported", "Coverage", "Seconds"
    )
    for name, benchmark in FIFTY.items():
        for method, campaigns in ((ds.Distortion(), 20), (ds.Adaptive(), 6)):
            found = study(benchmark, campaigns, budget=5000, method=method)
            gains = gain(benchmark, found.mse(1)), gain(benchmark, found.reported(1))
            covered = f"{found.covered.sum()} of {campaigns}"
            print_row([name, method.name, campaigns, *gains, covered, f"{found.seconds:.1f}"])


PROBLEMS = ["normal-1", "cannamela-1e-4", "lower-tail", "skewed-mean", "pass-fail", "island"]

if __name__ == "__main__":
    parts = {
        "exponential": exponential,
        "fifty": fifty,
        "problems": lambda: problems(ds.Distortion(), PROBLEMS),
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
