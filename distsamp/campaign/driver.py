"""The loop of `Campaign.run`: the steps of ask and tell, with an executor between them."""

from __future__ import annotations

import contextlib
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from distsamp.campaign.definition import Definition
from distsamp.campaign.ledger import Ledger
from distsamp.campaign.planning import planning_task
from distsamp.campaign.recording import record
from distsamp.campaign.status import Reporter, Status
from distsamp.errors import CampaignError, ConfigError
from distsamp.execution.executor import Executor
from distsamp.execution.signals import Signals
from distsamp.problem.outcome import RunStatus

#: If this many first runs fail and none has succeeded, the simulator is taken to be broken.
FIRST_RUNS = 10

#: Runs with unusable outputs that stop a campaign, and the more that each success outweighs.
MISFITS, MISFITS_PER_SUCCESS = 3, 8


def drive(
    definition: Definition,
    ledger: Ledger,
    executor: Executor,
    signals: Signals,
    progress: Callable[[Status], object] | None,
) -> None:
    """Run the campaign to its end, and record why if it stops before."""
    resumed = {"time": time.time(), "done": int(np.count_nonzero(ledger.status))}
    ledger.update(state="running", error="", resumed=resumed)
    reporter = Reporter(ledger, progress)
    try:
        with ledger.writer.in_background() if ledger.writer else contextlib.nullcontext():
            _loop(definition, ledger, executor, signals, reporter)
    except Exception as error:
        with contextlib.suppress(CampaignError):  # the store itself may be what failed
            ledger.update(state="failed", error=str(error))
        raise
    except BaseException:
        ledger.update(state="interrupted")
        raise
    ledger.update(state="complete")
    reporter.report(now=True)


def _loop(
    definition: Definition, ledger: Ledger, executor: Executor, signals: Signals, reporter: Reporter
) -> None:
    waiting = deque(ledger.pending().tolist())
    planning = False
    watch = _StartWatch(ledger)
    while not ledger.complete:
        signals.check()
        if not planning and ledger.ready_to_plan:
            executor.submit_plan(planning_task(definition, ledger), len(ledger.manifest["stages"]))
            planning = True
        while waiting and (size := min(executor.capacity(len(waiting)), len(waiting))):
            ids = [waiting.popleft() for _ in range(size)]
            executor.submit(ledger.runs(ids), int(ledger.columns["_stage"][ids[0]]))
        reporter.report()

        news = executor.wait()
        watch.check(record(ledger, definition.problem, news.outcomes))
        waiting.extendleft(reversed(news.returned))
        if news.plan:
            waiting.extend(ledger.add(news.plan, definition.problem.inputs).tolist())
            planning = False
        if ledger.writer:
            ledger.writer.check()


class _StartWatch:
    """Stops a campaign that cannot work, and marks it to start afresh after the user's fix."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._misfits: list[str] = []
        self._successes = self._count()

    def check(self, misfits: list[str]) -> None:
        if self._successes > 2:
            return
        self._successes = self._count()
        self._misfits += misfits
        ledger, first = self._ledger, self._ledger.status[:FIRST_RUNS]
        error: Exception
        if self._successes > 2:
            return
        if len(self._misfits) >= MISFITS + MISFITS_PER_SUCCESS * self._successes:
            error = ConfigError(self._misfits[0])
        elif not self._successes and len(first) and (first == RunStatus.FAILED).all():
            error = CampaignError(
                f"The first {len(first)} runs all failed. Fix the simulator, and run again. The "
                f"error in {ledger.runs([0])[0]} was:\n{ledger.columns['_error'][0]}"
            )
        else:
            return
        ledger.update(false_start=True)
        raise error

    def _count(self) -> int:
        return int(np.count_nonzero(self._ledger.status == RunStatus.SUCCEEDED))
