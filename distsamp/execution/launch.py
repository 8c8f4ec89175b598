"""Choose an executor, start it, and clean up after it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from distsamp.errors import CampaignError, ConfigError
from distsamp.execution.attempt import Rules
from distsamp.execution.executor import Executor, InProcess
from distsamp.execution.packing import pack
from distsamp.execution.sandbox import Recipe
from distsamp.execution.signals import Signals
from distsamp.problem.simulator import Simulator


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
                local = stack.enter_context(LocalWorkers(workers or default_workers(simulator)))
                executor = OnDask(local.client, recipe, local.maintain)
            else:
                executor = OnDask(client, recipe)
        yield stack.enter_context(closing(executor))


def default_workers(simulator: Simulator) -> int:
    """As many runs as the cores that this process may use can take at once."""
    from dask.system import CPU_COUNT

    return max(1, CPU_COUNT // simulator.cores)


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None without one."""
    if address is None:
        yield None
        return
    from distributed import Client

    try:
        client = Client(address, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise ConfigError(f"scheduler={address!r} must be like tcp://host:8786: {error}") from None
    except OSError as error:
        raise CampaignError(f"No Dask scheduler answers at {address}: {error}") from None
    with closing(client):
        yield client
