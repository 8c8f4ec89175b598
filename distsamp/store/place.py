"""Where a store lies: in a folder, or in a bucket."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Protocol

from distsamp.errors import ConfigError
from distsamp.store.folder import Folder

SCHEMES = ("s3", "gs", "az")


class Place(Protocol):
    """Bytes by key. A write is whole and lasting, or did not happen. Trouble is an OSError."""

    def exists(self) -> bool: ...

    def read(self, key: str) -> bytes | None: ...

    def write(self, key: str, data: bytes) -> None: ...

    def create(self, key: str, data: bytes) -> bool:
        """Write unless the key exists. Of processes that race to do so, exactly one succeeds."""

    def delete(self, key: str) -> None:
        """The file, or all that lies under it."""

    def names(self, key: str = "") -> list[str]:
        """What lies directly under `key`."""

    def files(self, key: str = "") -> list[str]:
        """Every file under `key`."""


def is_remote(address: str) -> bool:
    return "://" in address


def locate(store: str | os.PathLike[str]) -> str:
    """The one spelling of a store's address, which holds no secret and may be shown."""
    if not isinstance(store, str | os.PathLike) or not (address := os.fspath(store)):
        raise ConfigError(f"store={store!r} must be the path of a folder, such as 'load.zarr'.")
    if not is_remote(address):
        if (path := Path(address).expanduser().resolve()).is_file():
            raise ConfigError(f"{path} exists, but is not a distsamp store; name another store.")
        return str(path)
    # These errors do not repeat the address, which may hold a key.
    scheme, _, rest = address.partition("://")
    if scheme not in SCHEMES:
        starts = ", ".join(f"{known}://" for known in SCHEMES)
        raise ConfigError(f"The store must be a folder, or an address that starts with {starts}.")
    if any(mark in rest for mark in "@?#"):
        raise ConfigError(
            "A store's address takes no credentials or options; give them in the environment."
        )
    if any(part in ("", ".", "..") for part in rest.rstrip("/").split("/")):
        raise ConfigError(f"The store's address must be like {scheme}://bucket/load.zarr.")
    return address.rstrip("/")


def open_place(address: str) -> Place:
    if not is_remote(address):
        return Folder(Path(address))
    try:
        from distsamp.store.bucket import Bucket
    except ImportError as error:
        raise ConfigError(
            f"The store {address} needs {error.name}; install distsamp with its extra [s3]."
        ) from None
    return Bucket(address)
