"""Pickle users' objects so that they arrive in another process unchanged."""

from __future__ import annotations

import functools
import io
import sys
import types
from typing import Any

import cloudpickle

from distsamp.errors import ConfigError


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, obj: Any) -> Any:
        kind = type(obj)
        if kind.__name__ == "Normal" and kind.__module__.startswith("scipy.stats"):
            # Its __new__ returns a standard normal when unpickled, silently dropping mu and sigma.
            return _bare, (kind,), vars(obj)
        if isinstance(obj, types.FunctionType | type):
            module = sys.modules.get(obj.__module__)
            if module and not _importable(module.__name__.partition(".")[0]):
                cloudpickle.register_pickle_by_value(module)
        return super().reducer_override(obj)


def pack(what: str, obj: Any) -> bytes:
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(obj)
    except Exception as error:
        raise ConfigError(
            f"The {what} cannot be sent to workers ({error}). Create such objects inside it, or "
            "run with workers=0."
        ) from error
    return buffer.getvalue()


def extend_path(folders: list[str]) -> None:
    """Let this process import what the driver can, where it sees the same folders."""
    sys.path.extend(folder for folder in folders if folder not in sys.path)


def _bare(kind: type) -> Any:
    return object.__new__(kind)


@functools.cache
def _importable(package: str) -> bool:
    """False for a module that was loaded straight from a file."""
    return package == "__main__" or any(finder.find_spec(package, None) for finder in sys.meta_path)
