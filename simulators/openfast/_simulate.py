"""One run: edit the deck, make its wind with TurbSim, simulate, and reduce the channels."""

import os
import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, Literal

import jinja2
import numpy as np
from jinja2 import meta
from jinja2.sandbox import SandboxedEnvironment

import distsamp as ds

from ._deck import InputFile
from ._output import read_series
from ._setup import Setup

REDUCTIONS: dict[str, Callable[[Any], Any]] = {
    "max": np.max,
    "min": np.min,
    "absmax": lambda values: np.abs(values).max(),
    "mean": np.mean,
    "std": np.std,
}

#: Input files are smaller than this. Wind fields and old results are not searched.
LARGEST_INPUT = 2**20


class OpenFAST(ds.Command):
    """TurbSim and then OpenFAST, on a copy of a deck.

    The input ``wind_speed`` sets TurbSim's ``URef``, and ``turbulence``, if there is one, the
    wind's standard deviation, both in m/s. Any other input sets the parameter of its name.

    Parameters
    ----------
    deck
        The folder that holds all the input files.
    outputs
        By name: a channel, for its maximum, or a dict with ``channel`` (one or a list) and
        ``reduce`` (``"max"``, ``"min"``, ``"absmax"``, ``"mean"`` or ``"std"``).
    main, wind
        OpenFAST's and TurbSim's input files within the deck, if it has several.
    parameters
        Values by ``"Name"`` or ``"file:Name"``. Text is a Jinja template over the inputs and
        ``seed``, with the function ``interp(x, xs, ys)``.
    openfast, turbsim
        The programs.
    environment, cores, folder, scratch, keep
        As for `distsamp.Command`.
    """

    machine_options = (*ds.Command.machine_options, "deck", "openfast", "turbsim")

    def __init__(
        self,
        deck: str | os.PathLike[str],
        outputs: Mapping[str, Any],
        *,
        main: str | None = None,
        wind: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        openfast: str = "openfast",
        turbsim: str = "turbsim",
        environment: Mapping[str, str | float] | None = None,
        cores: int | None = None,
        folder: str | os.PathLike[str] = "openfast.runs",
        scratch: str | os.PathLike[str] | None = None,
        keep: Literal["failed", "all", "none"] = "failed",
    ) -> None:
        if not isinstance(deck, str | os.PathLike) or not Path(deck).expanduser().is_dir():
            raise ds.ConfigError(f"options.deck={deck!r} is not a folder; check the path.")
        if not isinstance(parameters, Mapping | None):
            raise ds.ConfigError("options.parameters must give values by name.")
        deck = Path(deck).expanduser().resolve()
        try:
            self._setup = Setup(deck, main, wind)
            self._setup.require_editable()
            self._channels = _check_outputs(outputs, _words(deck, "*"))
            self._parameters = {self._setup.locate(k): v for k, v in (parameters or {}).items()}
            self._needed = {name for v in self._parameters.values() for name in _variables(v)}
        except (ValueError, OSError) as error:
            raise ds.ConfigError(f"openfast: {error}.") from None
        self._in_templates = _words(deck, "*.j2")
        super().__init__(
            [
                self._edit,
                [turbsim, _literal(self._setup.wind)],
                [openfast, _literal(self._setup.main)],
            ],
            template=deck,
            outputs=self._reduce,
            environment=environment,
            cores=cores,
            folder=folder,
            scratch=scratch,
            keep=keep,
        )

    def check_inputs(self, names: Collection[str]) -> None:
        super().check_inputs(names)
        for name in sorted({"wind_speed", *self._needed}.difference(names, ("seed", "inputs"))):
            raise ds.ConfigError(f"openfast needs an input named {name}, but has {list(names)}.")
        self._direct(names)

    def _direct(self, names: Collection[str]) -> dict[str, tuple[str, str]]:
        """The parameter that each input sets, unless a template uses the input instead."""
        direct = {}
        for name in names:
            if name in ("wind_speed", "turbulence", *self._needed):
                continue
            try:
                direct[name] = self._setup.locate(name)
            except ValueError as error:
                if name.casefold() not in self._in_templates:
                    raise ds.ConfigError(
                        f"openfast would ignore the input {name!r}: {error}. Rename it, or use it "
                        "in options.parameters."
                    ) from None
        taken = [(file, name.casefold()) for file, name in (*self._parameters, *direct.values())]
        taken += [(self._setup.wind, "iecturbc")] * ("turbulence" in names)
        for file, name in taken:
            if taken.count((file, name)) > 1:
                raise ds.ConfigError(f"{name} in {file} is set twice, by inputs or parameters.")
        return direct

    def _edit(self, folder: Path, values: dict[str, Any]) -> None:
        changes = {
            place: _jinja().from_string(value).render(values) if isinstance(value, str) else value
            for place, value in self._parameters.items()
        }
        changes |= {place: values[name] for name, place in self._direct(values["inputs"]).items()}
        self._setup.edit(folder, changes, values)

    def _reduce(self, folder: Path, values: dict[str, Any]) -> dict[str, float]:
        main = folder / self._setup.main
        written = [
            path for suffix in (".outb", ".out") if (path := main.with_suffix(suffix)).exists()
        ]
        if not written:
            raise ValueError("OpenFAST wrote no output file")
        series = read_series(written[0])
        series.require_end(InputFile(main).number("TMax"))
        return {
            name: float(REDUCTIONS[reduce](np.concatenate([series.channel(c) for c in channels])))
            for name, (channels, reduce) in self._channels.items()
        }


def _check_outputs(outputs: Any, words: set[str]) -> dict[str, tuple[list[str], str]]:
    if not isinstance(outputs, Mapping) or not outputs:
        raise ValueError("options.outputs must name channels, as in { flapwise = 'RootMyb1' }")
    checked = {}
    for name, given in outputs.items():
        given = dict(given) if isinstance(given, Mapping) else {"channel": given}
        channels, reduce = given.pop("channel", None), given.pop("reduce", "max")
        channels = channels if isinstance(channels, list | tuple) and channels else [channels]
        if given or reduce not in list(REDUCTIONS) or not all(isinstance(c, str) for c in channels):
            raise ValueError(
                f"options.outputs.{name} takes channel, and reduce among {', '.join(REDUCTIONS)}"
            )
        for channel in channels:
            # The names of nodal channels, such as AB1N001Fx, are put together by OpenFAST.
            if channel.casefold() not in words and not re.search(r"N\d{3}", channel):
                raise ValueError(f"the channel {channel} is in no OutList of the deck; add it")
        checked[name] = list(channels), reduce
    return checked


def _words(deck: Path, pattern: str) -> set[str]:
    paths = [p for p in deck.rglob(pattern) if p.is_file() and p.stat().st_size < LARGEST_INPUT]
    texts = (p.read_text("latin-1") for p in paths if p.suffix not in (".out", ".outb", ".sum"))
    return {word for text in texts for word in re.findall(r"[a-z]\w*", text.casefold())}


def _variables(value: Any) -> set[str]:
    if not isinstance(value, str | int | float):
        raise ValueError(f"the parameter value {value!r} must be a number, text, true or false")
    try:
        return meta.find_undeclared_variables(_jinja().parse(str(value)))
    except jinja2.TemplateSyntaxError as error:
        raise ValueError(f"{value!r} is not a valid template: {error.message}") from None


def _literal(path: str) -> str:
    return f"{{% raw %}}{path}{{% endraw %}}" if "{" in path else path


def _jinja() -> SandboxedEnvironment:
    environment = SandboxedEnvironment(undefined=jinja2.StrictUndefined)
    environment.globals["interp"] = lambda x, xs, ys: float(np.interp(x, xs, ys))
    return environment
