"""Chen and Choe's Figures 3 and 4, in reduced form: runs × variance over V_min."""

import argparse

import numpy as np
from scipy.special import ndtr

import distsamp as ds
from distsamp_simulators.benchmarks import BENCHMARKS

from replicate import print_header, print_row, study

BUDGETS = (1000, 2000, 4000, 8000)


def correct_model(benchmark):
    """Model (i) of section 4.2.1 or 4.2.2."""
    if benchmark.name.startswith("exponential"):
        return "log-linear"

    def probability(x, theta):
        x, slopes = np.array(list(x.values())), theta[1:, None]
        bowl = 20 * (theta[0] - np.exp(-0.2 * np.sqrt(np.mean((slopes * x) ** 2, axis=0))))
        ripple = theta[0] * np.e - np.exp(np.mean(slopes * np.cos(2 * np.pi * x), axis=0))
        return ndtr(bowl + ripple - benchmark.target.threshold)

    return ds.Parametric(probability, np.ones(len(benchmark.inputs) + 1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campaigns", type=int, default=20)
    campaigns = parser.parse_args().campaigns
    budgets = (f"{budget:,} runs" for budget in BUDGETS)
    print_header("Problem", "Model", *budgets, "MSE ÷ reported", "Coverage", "Largest error")
    for name in ("normal-1", "normal-2", "normal-4", "exponential-1"):
        benchmark = BENCHMARKS[name]
        models = {"correct": correct_model(benchmark), "logistic": "logistic", "kernel": "kernel"}
        for label, model in models.items():
            studies = [
                study(benchmark, campaigns, i * campaigns, budget=n, method=ds.TwoStage(model))
                for i, n in enumerate(BUDGETS)
            ]
            ratios = np.concatenate([s.errors**2 / s.variances.mean() for s in studies])
            print_row(
                [
                    name,
                    label,
                    *(f"{s.reported(benchmark.v_min):.3f}" for s in studies),
                    f"{ratios.mean():.2f} ± {ratios.std() / np.sqrt(len(ratios)):.2f}",
                    f"{np.mean([s.covered for s in studies]):.1%}",
                    f"{np.abs([s.errors for s in studies]).max():.3f}",
                ]
            )


if __name__ == "__main__":
    main()
