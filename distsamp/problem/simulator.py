"""The simulator protocol: ``simulate(x, rng, **options)`` returns a number or a dict of outputs."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from distsamp.errors import ConfigError, suggest
from distsamp.problem.loading import SourceFunction, load

#: The most numbers that one run may return, all outputs together: 80 MB.
MOST_NUMBERS = 10_000_000


class Program(ABC):
    """A simulator whose model is in files and programs, not in Python source."""

    @abstractmethod
    def __call__(self, x: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Any]: ...

    @abstractmethod
    def _identity(self) -> tuple[dict[str, Any], str]:
        """The settings that define the model, and a hash of the programs that it runs."""


@dataclass(frozen=True)
class Simulator:
    name: str
    function: Callable[..., Any]
    options: dict[str, Any] = field(default_factory=dict)
    #: For a simulator that was given as a class: the options that it was made from.
    made_from: dict[str, Any] = field(default_factory=dict)

    def __call__(self, x: Mapping[str, Any], seed: int) -> dict[str, Any]:
        return as_outputs(self.function(dict(x), np.random.default_rng(seed), **self.options))

    @property
    def cores(self) -> int:
        """How many a run keeps busy."""
        return getattr(self.function, "cores", None) or 1

    def check_inputs(self, names: Collection[str]) -> None:
        """Raise ConfigError if the simulator can tell that it cannot work with these inputs."""
        if check := getattr(self.function, "check_inputs", None):
            check(names)

    def describe(self) -> dict[str, Any]:
        # Where and how it runs may change between one start of a campaign and the next.
        free = getattr(self.function, "machine_options", ())
        options = {k: v for k, v in (self.options | self.made_from).items() if k not in free}
        if isinstance(self.function, Program):
            settings, source = self.function._identity()
            options = options | {"template": settings["template"]} if self.made_from else settings
        else:
            source = source_digest(type(self.function) if self.made_from else self.function)
        return {"name": self.name, "options": plain(options), "source": source}


def make_simulator(
    simulator: Any, options: Mapping[str, Any] | None, folder: Path = Path()
) -> Simulator:
    """Check a user's callable, or find the one that a string names.

    A class is made once, from the options and within `folder`, and its instance is the simulator.
    """
    if isinstance(simulator, Simulator):
        return simulator
    function = load(simulator) if isinstance(simulator, str) else simulator
    if not callable(function):
        raise ConfigError(
            f"simulator={simulator!r} must be a function simulate(x, rng), a name or a ds.Command."
        )
    if not isinstance(options, Mapping | None):
        raise ConfigError(f"options={options!r} must be a dict of the simulator's keywords.")
    options = dict(options or {})
    if isinstance(function, functools.partial) and not function.args:
        options = function.keywords | options
        function = function.func
    inner = function.function if isinstance(function, SourceFunction) else function
    registered = isinstance(simulator, str) and ":" not in simulator
    name = simulator if registered else getattr(inner, "__name__", type(inner).__name__)
    if isinstance(inner, Program):  # it travels by itself, and has its own identity
        function = inner
    if not inspect.isclass(inner):
        _check_signature(inner, options, "simulate(x, rng, **options)", 2)
        return Simulator(name, function, options)
    _check_signature(inner, options, f"{name}(**options)", 0)
    with contextlib.chdir(folder):
        instance = inner(**options)
    if not callable(instance):
        raise ConfigError(f"The simulator's class {name} needs a method __call__(self, x, rng).")
    return Simulator(name, instance, made_from=options)


def _check_signature(
    function: Callable[..., Any], options: Mapping[str, Any], call: str, positional: int
) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return
    parameters = signature.parameters
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        known = list(parameters)[positional:]
        for name in options:
            if name not in known:
                remedy = suggest(name, known) if known else "it takes none."
                raise ConfigError(f"options.{name} is not an option of the simulator; {remedy}")
    try:
        signature.bind(*[None] * positional, **options)
    except TypeError as error:
        raise ConfigError(f"The simulator is called as {call}, but: {error}.") from None


def as_outputs(returned: Any) -> dict[str, Any]:
    """What a simulator returned, as floats and float arrays by name."""
    outputs = {}
    numbers = 0
    for name, value in (returned if isinstance(returned, Mapping) else {"value": returned}).items():
        if isinstance(value, float):
            outputs[name] = float(value)
            continue
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or not array.size:
            raise TypeError(
                f"output {name!r} is {value!r:.60}, not a number, a boolean or an array of them"
            )
        numbers += array.size
        if numbers > MOST_NUMBERS:
            raise ValueError(f"the outputs are over the limit of {MOST_NUMBERS:,} numbers a run")
        outputs[name] = array.astype(float) if array.ndim else float(array)  # type: ignore[assignment]
    return outputs


def plain(value: Any) -> Any:
    """`value` as JSON that is the same in every process, to record it and to compare it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"array{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    if " at 0x" in (text := " ".join(repr(value).split())):
        return getattr(value, "__name__", type(value).__name__)
    return text


def source_digest(function: Any) -> str:
    """A hash of the simulator's code, and of the constants that it takes from around it."""
    if isinstance(function, SourceFunction):
        return hashlib.sha256(function.source).hexdigest()[:16]
    constants: dict[str, Any] = {}
    if isinstance(function, functools.partial):
        constants = {"arguments": function.args, **function.keywords}
        function = function.func
    if inspect.isroutine(function) or inspect.isclass(function):
        constants |= getattr(getattr(function, "__self__", None), "__dict__", {})
    else:
        constants |= getattr(function, "__dict__", {})
        function = type(function).__call__
    try:
        text = inspect.getsource(function)
    except (OSError, TypeError):  # typed at a prompt, or compiled
        code = getattr(function, "__code__", None)
        text = f"{code.co_code.hex()}{plain(code.co_consts)}" if code else ""
    if inspect.isfunction(function):
        captured = inspect.getclosurevars(function)
        constants |= {**captured.globals, **captured.nonlocals, "defaults": function.__defaults__}
    # Lists and the like are left out: they often change as the simulator runs.
    fixed = {k: plain(v) for k, v in constants.items() if isinstance(v, str | int | float | tuple)}
    return hashlib.sha256(f"{text}{sorted(fixed.items())}".encode()).hexdigest()[:16]
