"""Choose an executor, start it, and clean up after it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any

from distsamp.execution.attempt import Rules
from distsamp.execution.executor import Executor, InProcess
from distsamp.execution.packing import pack
from distsamp.execution.sandbox import Recipe
from distsamp.execution.signals import Signals
from distsamp.problem.simulator import Simulator


class Workers(ABC):
    """A Dask cluster that lasts for one start of a campaign. It can stand in for a client."""

    @abstractmethod
    def start(self, simulator: Simulator) -> AbstractContextManager[Any]:
        """A client of workers that have the cores for this simulator's runs."""

    @abstractmethod
    def maintain(self) -> None:
        """Called a few times a second. Raises if the workers cannot go on."""


@contextmanager
def launch(
    simulator: Simulator,
    rules: Rules,
    client: Any,
    workers: int | None,
    signals: Signals,
    durable: bool,
) -> Iterator[Executor]:
    with ExitStack() as stack:
        executor: Executor
        if workers == 0:
            executor = InProcess(simulator, rules, signals, durable)
        else:
            # Imported here: Dask takes a second to load, which `status` and `tell` need not wait.
            from distsamp.execution.graph import OnDask
            from distsamp.execution.local import LocalWorkers

            recipe = Recipe(pack("simulator", simulator), rules)
            if client is None:
                client = LocalWorkers(workers)
            if isinstance(client, Workers):
                started = stack.enter_context(client.start(simulator))
                executor = OnDask(started, recipe, client.maintain)
            else:
                executor = OnDask(client, recipe)
        yield stack.enter_context(closing(executor))


def default_workers(simulator: Simulator) -> int:
    """As many runs as the cores that this process may use can take at once."""
    from dask.system import CPU_COUNT

    return max(1, CPU_COUNT // simulator.cores)
