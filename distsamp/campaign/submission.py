"""Hand a campaign to a batch system, driver and all."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distsamp.campaign.definition import Definition
from distsamp.campaign.jobs import JobRecord, give_up
from distsamp.campaign.keeper import Keeper
from distsamp.errors import CampaignError
from distsamp.execution.batch.cluster import DRIVER, WORKER, Cluster
from distsamp.execution.batch.scripts import driver_log, driver_script, worker_script
from distsamp.execution.batch.systems import call
from distsamp.execution.batch.workers import make_folders
from distsamp.problem.outcome import RunStatus
from distsamp.store.group import Store


def scripts(definition: Definition, cluster: Cluster, arguments: Sequence[str]) -> dict[str, str]:
    """By role. A worker's address and key are made once its driver runs."""
    cores, secrets = definition.require_simulator().cores, cluster.folder / "tls-KEY"
    return {
        DRIVER: driver_script(cluster, arguments),
        WORKER: worker_script(cluster, "tls://DRIVER:PORT", "worker-0", cores, secrets),
    }


def job_record(cluster: Cluster) -> JobRecord:
    names = {role: cluster.job_name(role) for role in (DRIVER, WORKER)}
    return JobRecord(cluster.store, cluster.kind, names, str(driver_log(cluster)))


def note_jobs(cluster: Cluster) -> None:
    """So that `status` and `cancel` find a driver's workers. A submitted one's record stays."""
    store, record = Store(cluster.store), job_record(cluster)
    earlier = JobRecord.load(store)
    if earlier and earlier.kind == record.kind:
        record = replace(earlier, names=earlier.names | {WORKER: record.names[WORKER]})
    if record != earlier:
        record.save(store)


def submit(
    definition: Definition, cluster: Cluster, arguments: Sequence[str], retry_failed: bool
) -> str | None:
    """The id of a job that runs ``distsamp run`` with `arguments`, or None if all is done."""
    texts, store = scripts(definition, cluster, arguments), Store(cluster.store)
    keeper, retrying = Keeper(definition), [RunStatus.FAILED] if retry_failed else []
    if keeper.is_over(ledger := keeper.read()) and not np.isin(ledger.status, retrying).any():
        return None
    earlier = JobRecord.load(store)
    if earlier and earlier.kind == cluster.kind and (jobs := earlier.jobs(DRIVER)):
        raise CampaignError(
            f"{store} is already submitted, as job {jobs[0].id}; wait for it, or cancel it first."
        )
    if cluster.kind == "slurm":
        for role in (DRIVER,) if cluster.allocation else (DRIVER, WORKER):
            _rehearse(texts[role])
    make_folders(cluster.folder, cluster.logs)
    with keeper.writing() as ledger:
        ledger.reopen(np.flatnonzero(np.isin(ledger.status, retrying)))
        job_record(cluster).save(store)
        ledger.update(state="queued", error="")
    try:
        return submit_driver(cluster, arguments)
    except CampaignError as error:
        give_up(store, str(error))
        raise


def submit_driver(cluster: Cluster, arguments: Sequence[str]) -> str:
    script = cluster.write_script(DRIVER, driver_script(cluster, arguments))
    return cluster.system.submit(script, cluster.logs, cluster.options.get("use_stdin", False))


def _rehearse(script: str) -> None:
    """So that a wrong queue or account shows now, and not once the driver has had its wait."""
    try:
        call(["sbatch", "--test-only"], stdin=script)
    except CampaignError as error:
        # These clear by themselves.
        if not re.search("Required (partition|node) not available|nodes are busy", str(error)):
            raise
