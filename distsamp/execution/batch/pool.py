"""Keep as many worker jobs as the campaign can use, and notice when they cannot work.

dask-jobqueue's own scaling never looks at the queue, so it cannot tell a job that waits from one
that died before it connected.
"""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from distsamp.errors import CampaignError, ConfigError
from distsamp.execution.batch.cluster import Cluster, seconds
from distsamp.execution.batch.queues import Queue
from distsamp.execution.batch.systems import HOPELESS, RUNNING, Job, log_of, quote_log

#: Seconds between looks at the queue: often after a change, then ever more seldom, since the batch
#: system's controller is everyone's.
OFTEN, SELDOM = 1, 30

#: Rounds of jobs that may fail, with no success between them, before the campaign stops.
ROUNDS = 3

#: Seconds that a job may run without connecting, besides Dask's own `death_timeout`.
STARTUP = 600

#: Seconds for which a batch system that took jobs before may refuse them, while none is left.
OUTAGE = 3600


@dataclass
class _Member:
    job: Job
    #: Its Dask worker's.
    name: str
    started: float = math.inf
    connected: bool = False


class Pool:
    def __init__(
        self, cluster: Cluster, queue: Queue, script: Callable[[str], Path], slots: int
    ) -> None:
        """`script` writes the job script of a worker with a given name, and `slots` threads."""
        self._cluster, self._queue, self._script, self._slots = cluster, queue, script, slots
        self._members: list[_Member] = []
        self._present: set[str] = set()
        self._submitted = self._failures = self._fruitless = self._done = 0
        self._pause, self._look_at, self._submit_at = float(OFTEN), 0.0, 0.0
        self._last_alive = time.monotonic()

    @property
    def jobs(self) -> list[Job]:
        return [Job(m.job.id, RUNNING) if m.connected else m.job for m in self._members]

    def tend(self, busy: Mapping[str, bool], done: int, left: int) -> None:
        """`busy` has each connected worker by name, and `done` and `left` count runs."""
        now = time.monotonic()
        if done != self._done:
            self._done, self._fruitless = done, 0
        for member in self._members:
            if member.name in busy and not member.connected:
                member.connected, member.started, self._failures = True, min(member.started, now), 0
        if self._present - set(busy):
            self._look_soon(now)
        self._present = set(busy)
        if self._members and now >= self._look_at:
            self._look(now)
        wanted = min(self._cluster.jobs, max(1, math.ceil(left / self._slots)))
        if len(self._members) > wanted:
            spare = [member for member in self._members if not busy.get(member.name)]
            spare.sort(key=lambda member: (member.connected, member.job.state == RUNNING))
            self._drop(spare[: len(self._members) - wanted])
        if self._members:
            self._last_alive = now
        for _ in range(min(wanted - len(self._members), 10)):  # a few, and then see to the rest
            if now >= self._submit_at:
                self._submit(now)

    def _submit(self, now: float) -> None:
        name = f"worker-{self._submitted}"
        try:
            job = self._queue.submit(self._script(name))
        except CampaignError as error:
            if not self._submitted or now - self._last_alive > OUTAGE:
                raise
            # As when the site limits the jobs in the queue, or its controller restarts.
            warnings.warn(f"A job was refused, and will be tried again: {error}", stacklevel=1)
            self._submit_at = now + 2 * SELDOM
            return
        self._submitted += 1
        self._members = [*self._members, _Member(Job(job), name)]
        self._look_soon(now)

    def _look_soon(self, now: float) -> None:
        self._pause, self._look_at = OFTEN, now + OFTEN

    def _look(self, now: float) -> None:
        self._pause = min(1.3 * self._pause, SELDOM)
        self._look_at = now + self._pause
        try:
            listed = {job.id: job for job in self._queue.jobs()}
        except CampaignError as error:
            warnings.warn(f"The queue could not be read: {error}", stacklevel=1)
            listed = {m.job.id: m.job for m in self._members if not m.connected}
        patience = STARTUP + self._cluster.options["death_timeout"]
        ended = []
        for member in self._members:
            if member.name in self._present:
                continue
            job = listed.get(member.job.id)
            if job is None or (job.state == RUNNING and member.connected):
                ended.append(member)
                continue
            member.job, member.connected = job, False  # one that was pre-empted waits again
            member.started = min(member.started, now) if job.state == RUNNING else math.inf
            if now - member.started > patience:
                ended.append(member)
            elif HOPELESS.fullmatch(job.reason):
                raise ConfigError(
                    f"Job {job.id} can never start, for the reason {job.reason}; compare the "
                    "cluster file's cores, memory, walltime and account with the queue's limits."
                )
        self._drop(ended)
        self._judge(ended, now)

    def _drop(self, members: list[_Member]) -> None:
        self._queue.cancel([member.job.id for member in members])
        self._members = [member for member in self._members if member not in members]

    def _judge(self, ended: list[_Member], now: float) -> None:
        """Replacing jobs for ever would spend the user's allocation on nothing."""
        cluster = self._cluster
        if strangers := [member.job.id for member in ended if not member.connected]:
            self._failures += 1
            if self._failures >= ROUNDS:
                job = strangers[-1]
                log = quote_log(log_of(job, cluster.logs) or cluster.logs)
                trouble = f"Jobs keep ending before their workers connect, lately job {job}. {log}"
                if not self._present:
                    raise CampaignError(trouble)
                warnings.warn(trouble, stacklevel=1)  # perhaps one bad node
                self._submit_at = now + 10 * SELDOM
        walltime = seconds(cluster.options["walltime"], cluster.kind) or math.inf
        self._fruitless += sum(m.connected and now - m.started > walltime / 2 for m in ended)
        if self._fruitless >= ROUNDS * max(1, len(self._members) + len(ended)):
            raise CampaignError(
                f"Jobs keep reaching their walltime of {cluster.options['walltime']} before a run "
                f"finishes; raise it, or set the simulator's timeout. Logs are in {cluster.logs}."
            )
