"""Read TOML, and check its tables with errors that name the field."""

from __future__ import annotations

import inspect
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from distsamp.errors import ConfigError, suggest
from distsamp.problem.names import naming
from distsamp.tabular.text import decode, unix_lines

T = TypeVar("T")

LARGEST_FILE = 2**20


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise ConfigError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > LARGEST_FILE:
        raise ConfigError(f"{path} is over 1 MB, so it is not a campaign file.")
    try:
        return tomllib.loads(unix_lines(decode(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}, line {line}, is not UTF-8; save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}.") from None


def table(field: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ConfigError(f"{field} must be a table, under the heading [{field}].")
    return dict(value)


def check_keys(
    field: str, given: Mapping[str, Any], known: Iterable[str], required: Iterable[str] = ()
) -> None:
    """`field` is the table's own name, or empty at the top of the file."""
    prefix, known = f"{field}." if field else "", list(known)
    for key in given:
        if key not in known:
            raise ConfigError(f"{prefix}{key} is not a known key; {suggest(key, known)}")
    for key in required:
        if key not in given:
            raise ConfigError(f"{prefix}{key} is missing; add it.")


def build(field: str, given: Any, key: str, choices: Mapping[str, Callable[..., T]]) -> T:
    """Call the one of `choices` that the table's `key` names, with the table's other keys."""
    arguments = table(field, given)
    parameters = {name: inspect.signature(choice).parameters for name, choice in choices.items()}
    if key not in arguments:
        check_keys(field, arguments, {key}.union(*parameters.values()))
        raise ConfigError(f"{field}.{key} is missing; {suggest('', choices)}")
    name = arguments.pop(key)
    if not isinstance(name, str) or name not in choices:
        raise ConfigError(f"{field}.{key}={name!r} is unknown; {suggest(name, choices)}")
    required = [p.name for p in parameters[name].values() if p.default is p.empty]
    check_keys(field, arguments, [key, *parameters[name]], required)
    with naming(field):
        return choices[name](**arguments)
