"""Crude Monte Carlo reference for the wind-turbine simulator, on one core.

Also prints the calibration table if DISTSAMP_DATA names a folder with the OpenFAST runs.
"""

import argparse
import math
import os
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from distsamp_simulators.wind_turbine import simulate

SEED = 2026
RAYLEIGH_SCALE = 10.0 * math.sqrt(2.0 / math.pi)  # m/s, for a mean of 10 before the cut
WIND_RANGE = (3.0, 25.0)  # m/s
THRESHOLDS = {"flapwise": 13_700.0, "edgewise": 7_400.0}  # kNm, near a pilot's 99th percentiles
CHANNELS = {"flapwise": "RootMyb", "edgewise": "RootMxc"}
CALIBRATION_RUNS = 500  # at each wind speed


def run(wind_speeds: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    """Return a row of flapwise and edgewise maxima for each wind speed."""
    maxima = np.empty((len(wind_speeds), len(CHANNELS)))
    for row, wind_speed in zip(maxima, wind_speeds, strict=True):
        outputs = simulate({"wind_speed": wind_speed}, rng)
        row[:] = [outputs[name] for name in CHANNELS]
    return maxima


def draw_wind_speeds(runs: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Draw from the truncated Rayleigh distribution by inverting its survival function."""
    most, least = (math.exp(-0.5 * (bound / RAYLEIGH_SCALE) ** 2) for bound in WIND_RANGE)
    return RAYLEIGH_SCALE * np.sqrt(-2.0 * np.log(rng.uniform(least, most, runs)))


def print_reference(runs: int) -> None:
    rng = np.random.default_rng(SEED)
    wall, cpu = time.perf_counter(), time.process_time()
    maxima = run(draw_wind_speeds(runs, rng), rng)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu

    print(f"{runs:,} runs, {1e3 * cpu / runs:.2f} ms of CPU a run ({1e3 * wall / runs:.2f} wall)\n")
    print("| Output | Threshold (kNm) | Probability | Standard error |\n|---|---|---|---|")
    for name, values in zip(CHANNELS, maxima.T, strict=True):
        probability = np.mean(values > THRESHOLDS[name])
        error = math.sqrt(probability * (1.0 - probability) / runs)
        print(f"| `{name}` | {THRESHOLDS[name]:,.0f} | {probability:.6f} | {error:.6f} |")


def print_calibration(folder: Path) -> None:
    data = np.genfromtxt(folder / "nrel5mw_openfast_runs.csv", delimiter=",", names=True)
    speeds, counts = np.unique(data["wind_speed"], return_counts=True)
    rng = np.random.default_rng(SEED)
    model = np.array([run(np.full(CALIBRATION_RUNS, speed), rng) for speed in speeds])

    rows = [f"| {speed:g} | {count} |" for speed, count in zip(speeds, counts, strict=True)]
    scatter = []
    for column, (name, channel) in enumerate(CHANNELS.items()):
        blades = np.column_stack([data[f"{channel}{blade}_max"] for blade in (1, 2, 3)])
        groups = [blades[data["wind_speed"] == speed] for speed in speeds]
        for index, group in enumerate(groups):
            mean = model[index, :, column].mean()
            rows[index] += f" {group.mean():,.0f} | {mean:,.0f} | {mean / group.mean() - 1:+.1%} |"
            rows[index] += f" {mean / group[:, 0].mean() - 1:+.1%} |"
        # Variances are taken across runs, a blade at a time: the blades of a run share a wind.
        variances = [group.var(axis=0, ddof=1).mean() for group in groups]
        theirs = math.sqrt(np.average(variances, weights=counts - 1))
        ours = math.sqrt(np.average(model[..., column].var(axis=1, ddof=1), weights=counts - 1))
        scatter.append(f"| `{name}` | {theirs:.0f} | {ours:.0f} | {ours / theirs:.2f} |")

    header = "".join(f" OpenFAST {name} | Model | Error | Blade 1 |" for name in CHANNELS)
    print(f"\n| Wind (m/s) | Runs |{header}", "|---" * 10 + "|", *rows, sep="\n")
    print("\n| Scatter (kNm) | OpenFAST | Model | Ratio |", "|---" * 4 + "|", *scatter, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200_000)
    runs = parser.parse_args().runs
    if runs < 1:
        parser.error(f"--runs must be at least 1, but is {runs}")
    print_reference(runs)
    if folder := os.environ.get("DISTSAMP_DATA"):
        print_calibration(Path(folder))


if __name__ == "__main__":
    main()
