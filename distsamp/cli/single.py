"""What `check` and `replay` print."""

from __future__ import annotations

import faulthandler
from collections.abc import Mapping
from typing import Any

import numpy as np

from distsamp.campaign.definition import Definition
from distsamp.campaign.keeper import Keeper
from distsamp.campaign.trial import first_effort, stored_run, try_one_run
from distsamp.campaign.wording import duration
from distsamp.execution.launch import default_workers
from distsamp.methods.method import budget_unit


def show_check(definition: Definition) -> None:
    problem = definition.problem
    keeper = Keeper(definition)
    ledger = keeper.read()
    done = int(np.count_nonzero(ledger.status))
    for name, marginal in problem.inputs.marginals.items():
        print(f"Input   {name} ~ {marginal.label}")
    for target in problem.targets.values():
        print(f"Target  {target}")
    sizes = " + ".join(f"{size:,}" for size in definition.method.outline(problem))
    early = f", or fewer once within rtol={problem.rtol:g}" if problem.rtol else ""
    print(f"Plan    {definition.method.name}: {sizes} runs{early}")
    if effort := first_effort(definition):
        print(f"Effort  {problem.budget:,} in all; a pilot may change the number of runs it buys")
    print(f"Store   {definition.store} ({f'{done:,} runs done' if ledger.planned else 'new'})")
    if definition.simulator is None:
        print("Trial   none, since the file names no simulator")
        return
    run, outcome = try_one_run(definition, effort)
    given = _values(run.x) + (f" at effort {effort:,}" if effort else "")
    print(f"Trial   {given} gave {_values(outcome.outputs)} in {duration(outcome.duration)}")
    left = 0 if keeper.is_over(ledger) else problem.budget - ledger.spent
    total, workers = left * outcome.duration / (effort or 1), default_workers(definition.simulator)
    unit = budget_unit(definition.method.sets_effort)
    print(
        f"Cost    about {duration(total)} of simulation for {left:,} {unit}, or "
        f"{duration(total / workers)} with {workers} at a time on this machine"
    )


def show_replay(definition: Definition, run_id: int) -> None:
    """An exception is left to print its whole traceback, and a crash its Python stack."""
    simulator = definition.require_simulator()
    run, stored = stored_run(definition, run_id)
    print(f"Replaying {run}")
    print(
        f"Stored  {stored or 'nothing yet' if isinstance(stored, str) else _values(stored)}",
        flush=True,
    )
    faulthandler.enable()
    print(f"Now     {_values(simulator(run.x, run.seed, run.effort))}")


def _values(values: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        if np.ndim(value):
            return f"array{value.shape}"
        return value if isinstance(value, str) else f"{value:.10g}"

    return ", ".join(f"{name}={text(value)}" for name, value in values.items())
