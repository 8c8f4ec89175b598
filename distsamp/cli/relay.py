"""The process of a submitted driver's job: it runs the campaign, and passes it on to another job.

Job scripts call it as ``python -m distsamp.cli.relay STOP_AT STORE ARGUMENTS_OF_RUN...``.
"""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

from distsamp.errors import CampaignError, ConfigError
from distsamp.execution.signals import STOPPED

#: The campaign is given up after this many jobs in a row that finish no run.
MOST_FRUITLESS = 3


def main(stop_at: float, address: str, arguments: list[str]) -> int:
    received: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, lambda number, _: received.append(number))
    # Only now: these take seconds to load, and a signal may come meanwhile.
    from distsamp.campaign.jobs import JobRecord, give_up
    from distsamp.cli.output import log
    from distsamp.execution.batch.cluster import WORKER
    from distsamp.execution.batch.systems import quote_log
    from distsamp.store.group import Store

    store = Store(address)
    if not (record := JobRecord.load(store)) or record.cancelled:
        return STOPPED
    before = store.finished()
    code = _run(arguments, stop_at, received)
    if store.lock.seems_held():  # by another driver, whose jobs and record these now are
        return code
    with contextlib.suppress(CampaignError):  # a killed driver's janitor would end with this job
        record.clear(WORKER)
    record = JobRecord.load(store)
    if not code or not record or record.cancelled or set(received) - {signal.SIGUSR1}:
        return code

    record = replace(record, fruitless=0 if store.finished() > before else record.fruitless + 1)
    if code != STOPPED:
        error = f"The driver ended with code {code}. {quote_log(Path(record.log))}"
    elif record.fruitless >= MOST_FRUITLESS:
        error = (
            f"No run finished in the driver's last {MOST_FRUITLESS} jobs, so it was not submitted "
            "again. Give [driver] a walltime that covers a worker's wait in the queue and a run."
        )
        log(error)
    else:
        record.save(store)
        error = _pass_on(address, arguments)
    if error:
        give_up(store, error)
        return code if code in (1, 2) else 1
    return 0


def _run(arguments: list[str], stop_at: float, received: list[int]) -> int:
    """The exit code of ``distsamp run``, which is stopped at `stop_at`, or by a signal."""
    with subprocess.Popen([sys.executable, "-P", "-m", "distsamp", "run", *arguments]) as driver:
        while driver.poll() is None and not received and time.time() < stop_at:
            time.sleep(0.1)
        driver.send_signal(signal.SIGUSR1)
    return STOPPED if driver.returncode == -signal.SIGUSR1 else driver.returncode


def _pass_on(address: str, arguments: list[str]) -> str:
    """Queue the next job, or return why not."""
    from distsamp.campaign.submission import submit_driver
    from distsamp.cli.output import log
    from distsamp.config.cluster_file import read_cluster
    from distsamp.execution.batch.systems import call

    file, cluster_file = arguments[0], arguments[arguments.index("--cluster") + 1]
    try:
        cluster = read_cluster(Path(cluster_file), address, Path(file))
        log(f"Requeued: the campaign goes on in job {submit_driver(cluster)}.")
        return ""
    except (CampaignError, ConfigError) as error:
        refusal = f"The driver could not submit its next job: {error}"
    log(refusal)
    # Sites that forbid submitting from a node allow this, though it waits two minutes longer.
    if job := os.environ.get("SLURM_JOB_ID"):
        with contextlib.suppress(CampaignError):
            call(["scontrol", "requeue", job])
            log(f"Requeued: job {job} will start again.")
            return ""
    return refusal


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), sys.argv[2], sys.argv[3:]))
