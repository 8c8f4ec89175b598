"""Where a store lies."""

from __future__ import annotations

import os
from pathlib import Path

from distsamp.errors import ConfigError


def locate(store: str | os.PathLike[str]) -> str:
    if not isinstance(store, str | os.PathLike) or not os.fspath(store) or "://" in str(store):
        raise ConfigError(f"store={store!r} must be the path of a folder, such as 'load.zarr'.")
    return str(Path(store).expanduser().resolve())
