"""Stored campaigns of runs that take no time, on two workers, beside one Dask task a run."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from scipy import stats

import distsamp as ds
from distsamp.execution.local import LocalWorkers

from replicate import print_header, print_row

WORKERS = 2


def task_a_run(runs):
    """Nothing is stored, and the cluster's start is not counted."""
    with LocalWorkers(WORKERS) as local:
        local.client.wait_for_workers(WORKERS)
        start = time.perf_counter()
        local.client.gather(local.client.map(abs, range(runs)))
        return time.perf_counter() - start, "", ""


def campaign(runs):
    with tempfile.TemporaryDirectory() as store:
        start = time.perf_counter()
        ds.Campaign(
            lambda x, rng: x["x"] + rng.normal(),
            inputs={"x": stats.norm()},
            target=ds.Exceedance("value", 4),
            budget=runs,
            seed=1,
            store=store,
        ).run(workers=WORKERS)
        seconds = time.perf_counter() - start
        files = sum(path.is_file() for path in Path(store).rglob("*"))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, files


if __name__ == "__main__":
    print_header("", "Runs", "Seconds", "Runs a second", "Driver's peak memory, MiB", "Files")
    for label, function, runs in [
        ("One Dask task a run", task_a_run, 10_000),
        ("distsamp", campaign, 100_000),
        ("distsamp", campaign, 1_000_000),
    ]:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
            seconds, *more = fresh_process.submit(function, runs).result()
        print_row([label, f"{runs:,}", f"{seconds:.1f}", f"{runs / seconds:,.0f}", *more])
