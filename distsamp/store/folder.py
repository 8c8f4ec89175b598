"""Files that appear whole or not at all, and stay after a power cut."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

PARTIAL = ".partial"


class Folder:
    """A `Place`. Zarr's own local store renames into place too, but never calls fsync."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def __str__(self) -> str:
        return str(self.path)

    def exists(self) -> bool:
        return self.path.exists()

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        path = self.path / key
        _make_folder(path.parent)
        partial = path.with_name(f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
        _sync_folder(path.parent)

    def create(self, key: str, data: bytes) -> bool:
        _make_folder((self.path / key).parent)
        try:
            with (self.path / key).open("xb") as file:
                file.write(data)
        except FileExistsError:
            return False
        return True

    def delete(self, key: str) -> None:
        if (path := self.path / key).is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def names(self, key: str = "") -> list[str]:
        try:
            return sorted(path.name for path in (self.path / key).iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []

    def files(self, key: str = "") -> list[str]:
        paths = (self.path / key).rglob("*")
        return sorted(path.relative_to(self.path).as_posix() for path in paths if path.is_file())


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync_folder(path.parent)


def _sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
