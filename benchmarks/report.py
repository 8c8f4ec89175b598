"""Time `distsamp report` on a campaign of a million runs.

`python report.py [FOLDER]` keeps the store in that folder, so that it is built only once.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

import distsamp as ds

from replicate import print_header, print_row

#: Runs, and inputs.
SIZES = [(3600, 1), (1_000_000, 1), (1_000_000, 30)]


def build(store, runs, inputs):
    """By the default method, through ask and tell. One run in a thousand fails."""
    campaign = ds.Campaign(
        inputs={f"x{i}": stats.norm() for i in range(inputs)},
        target=ds.Exceedance("load", 5),
        budget=runs,
        seed=1,
        store=store,
    )
    while batch := campaign.ask():
        rng = np.random.default_rng(batch.seeds[0])
        load = batch.inputs["x0"] + 0.5 * batch.inputs.get("x1", 0) + rng.normal(size=len(batch))
        campaign.tell(batch.ids, {"load": np.where(rng.random(len(batch)) < 1e-3, np.nan, load)})


def cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(store, page):
    """The whole command, with Python's start and its imports."""
    start, cpu = time.perf_counter(), cpu_of_children()
    command = [sys.executable, "-m", "distsamp", "report", store, "-o", page]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start, cpu_of_children() - cpu, page.stat().st_size / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        print_header("Runs", "Inputs", "Seconds", "CPU seconds", "Page, MB")
        for runs, inputs in SIZES:
            store = folder / f"{runs}-{inputs}.zarr"
            build(store, runs, inputs)
            seconds, cpu, size = measure(store, store.with_suffix(".html"))
            print_row([f"{runs:,}", inputs, f"{seconds:.1f}", f"{cpu:.1f}", f"{size:.2f}"])
