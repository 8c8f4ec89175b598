"""A file's bytes as lines of text."""

from __future__ import annotations

import codecs
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from distsamp.errors import ConfigError

#: A table is held in memory as text, at several times its size on the disk.
LARGEST_TABLE, MOST_LINES = 250_000_000, 5_000_000

#: Tried in turn on a file that is not Unicode. Digits are the same in all; only names differ.
CODE_PAGES = ("cp1252", "utf-8", "cp1250", "cp1251", "cp932", "gbk", "cp949", "mac-roman", "cp850")

NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a NetCDF file",
    b"PAR1": "a Parquet file",
}


class NothingToRead(ConfigError):
    """The file lacks the wanted columns, or has no rows."""


def decode(data: bytes, errors: str = "strict") -> str:
    """UTF-8, UTF-16 or UTF-32, without its byte-order mark."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", errors)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors)
    if 0 in data[:2]:  # UTF-16 without its mark
        return data.decode("utf-16-le" if data[0] else "utf-16-be", errors)
    return data.decode("utf-8-sig", errors)


def unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def folded(name: str) -> str:
    """A name without what people and spreadsheets change: case, spaces, a leading apostrophe."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("'")


def read_lines(path: Path, names: Iterable[str]) -> list[str]:
    """The lines of a table that is expected to mention `names`."""
    try:
        too_large = path.stat().st_size > LARGEST_TABLE
        with path.open("rb") as file:
            data = b"" if too_large else file.read(LARGEST_TABLE + 1)
    except OSError as error:
        raise ConfigError(f"{path} cannot be read: {error.strerror}.") from None
    for start, kind in NOT_TEXT.items():
        if data.startswith(start):
            raise ConfigError(f"{path} is {kind}, not text; save the table as CSV.")
    if too_large or len(data) > LARGEST_TABLE or max(map(data.count, b"\r\n")) > MOST_LINES:
        raise ConfigError(
            f"{path} is over the limit of {LARGEST_TABLE // 10**6} MB or {MOST_LINES:,} lines; "
            "save only the rows and columns that are needed."
        )
    try:
        text = decode(data)
    except UnicodeDecodeError:
        text = _decode_legacy(data, [folded(name) for name in names])
    if not text.strip():
        raise NothingToRead(f"{path} is empty.")
    return unix_lines(text.rstrip("\x1a")).split("\n")


def _decode_legacy(data: bytes, names: list[str]) -> str:
    if 0 in data[:4]:
        return decode(data, "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    for page in CODE_PAGES:
        head = folded(data[:100_000].decode(page, "replace"))
        if all(name in head for name in names):
            return data.decode(page, "replace")
    return data.decode(CODE_PAGES[0], "replace")
