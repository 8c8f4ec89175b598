"""Single runs outside a campaign: a trial before it starts, and a replay of one of its own."""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from distsamp.campaign.definition import Definition
from distsamp.campaign.keeper import Keeper
from distsamp.campaign.planning import planning_task
from distsamp.campaign.recording import check_shapes, shapes_of
from distsamp.errors import CampaignError, ConfigError
from distsamp.execution.packing import pack
from distsamp.execution.sandbox import Recipe, Sandbox
from distsamp.problem.outcome import Outcome, Run


def first_effort(definition: Definition) -> int | None:
    """That of the campaign's first run, if the method sets one."""
    if not definition.method.sets_effort:
        return None
    unstarted = Keeper(replace(definition, store=None)).read()
    stage = planning_task(definition, unstarted)().stage
    assert stage and stage.effort is not None
    return int(stage.effort[0])


def try_one_run(definition: Definition, effort: int | None = None) -> tuple[Run, Outcome]:
    """Run at the inputs' medians, isolated as on a worker. Nothing is stored."""
    inputs = definition.problem.inputs
    medians = inputs.values(np.zeros((1, inputs.dimension)))
    run = Run(0, 1, {name: values.item() for name, values in medians.items()}, effort)
    recipe = Recipe(pack("simulator", definition.require_simulator()), definition.rules)
    with closing(Sandbox(recipe)) as sandbox:
        outcome = sandbox.attempt(run)
    if outcome.error:
        raise CampaignError(f"The trial {run} failed:\n{outcome.error}")
    check_shapes(definition.problem, shapes_of(outcome.outputs), {})
    return run, outcome


def stored_run(definition: Definition, run_id: int) -> tuple[Run, dict[str, Any] | str]:
    """A planned run, and its outputs or else its error, which is empty while it is pending."""
    ledger = Keeper(definition).read(even_false_start=True)
    if not 0 <= run_id < ledger.planned:
        raise ConfigError(
            f"The store {definition.store} has no run {run_id}; it has {ledger.planned}, from 0."
        )
    run, error = ledger.runs([run_id])[0], ledger.columns["_error"][run_id]
    if error or not ledger.status[run_id]:
        return run, error
    return run, {name: ledger.output(name, np.array([run_id]))[0] for name in ledger.shapes}
