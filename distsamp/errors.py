"""The two errors that distsamp raises, and the checks that word them alike."""

from __future__ import annotations

import difflib
import math
import numbers
from collections.abc import Iterable


class ConfigError(ValueError):
    """A mistake in a campaign's definition or data. Nothing was changed."""


class CampaignError(RuntimeError):
    """The campaign could not go on. Its store can be resumed once the cause is fixed."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    options = list(choices)
    if close := difflib.get_close_matches(str(word), options, n=1):
        return f"did you mean {close[0]!r}?"
    if len(options) > 15:
        return "check its spelling."
    return f"use one of {', '.join(map(repr, options))}."


def whole_number(field: str, value: object, least: int) -> int:
    """`value` as an int. Floats such as 1e4 pass, since budgets are often written so."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or value % 1 or value < least:
        raise ConfigError(f"{field}={value!r} must be a whole number, {least} or more.")
    return int(value)  # type: ignore[call-overload]


def flag(field: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise ConfigError(f"{field}={value!r} must be true or false.")
    return value


def real_number(
    field: str, value: object, above: float = -math.inf, below: float = math.inf
) -> float:
    """`value` as a float, strictly between the limits."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if above < number < below:
            return number
    limits = [f" above {above:g}"] * (above > -math.inf) + [f" below {below:g}"] * (
        below < math.inf
    )
    raise ConfigError(f"{field}={value!r} must be a finite number{' and'.join(limits)}.")
