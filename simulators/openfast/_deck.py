"""Input files, whose lines read ``value  Name  - comment``. Layouts vary, so names are the key."""

import codecs
import re
from pathlib import Path

_TOKEN = r"""(?:"[^"]*"|'[^']*'|[^\s,"']+)"""
_LINE = re.compile(
    rf"\s*(?!---|===|[!#%])(?P<value>{_TOKEN}(?:\s*,\s*{_TOKEN}|\s+[-+.\d][\d.eEdD+-]*)*),?"
    r"\s+(?P<name>[A-Za-z][\w-]*?(?:\(\d+\))?)(?=\s*$|\s+[-!\[(\x80-\xff]|\s*-\s)"
)


class InputFile:
    """An edit changes one value, and leaves every other byte as it is."""

    def __init__(self, path: Path) -> None:
        self.path = path
        template = path.with_name(f"{path.name}.j2")
        data = (template if template.is_file() else path).read_bytes()
        if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            data = data.decode("utf-16").encode()
        self._lines = [line.decode("latin-1") for line in data.splitlines(keepends=True)]

    def __contains__(self, name: str) -> bool:
        return bool(self._find(name))

    def __getitem__(self, name: str) -> str:
        return self._require(name)[0][1]["value"].strip("\"'")

    def __setitem__(self, name: str, value: object) -> None:
        """A name without an index, such as BlPitch, sets all that have one."""
        text = str(value).strip()
        if "\n" in text or "\r" in text or not text:
            raise ValueError(f"{name} cannot be set to {text!r}, which is not one line")
        for i, match in self._require(name):
            plain = re.fullmatch(r"[-+.\d][-+.\deE, ]*|true|false|\".*\"", text, re.IGNORECASE)
            new = (text if plain else f'"{text}"').encode().decode("latin-1")
            start, end = match.span("value")
            self._lines[i] = self._lines[i][:start] + new + self._lines[i][end:]

    def names(self) -> list[str]:
        return [match["name"] for line in self._lines if (match := _LINE.match(line))]

    def number(self, name: str) -> float:
        return float(self[name].lower().replace("d", "e"))

    def path_of(self, name: str) -> Path:
        """The file that a parameter names, which is relative to this one."""
        return self.path.parent / self[name].encode("latin-1").decode(errors="surrogateescape")

    def save(self) -> None:
        self.path.write_bytes("".join(self._lines).encode("latin-1"))

    def _find(self, name: str) -> list[tuple[int, re.Match[str]]]:
        found = [(i, m) for i, line in enumerate(self._lines) if (m := _LINE.match(line))]
        exact = [(i, m) for i, m in found if _key(m["name"]) == _key(name)]
        indexed = re.compile(rf"{re.escape(name)}\(\d+\)", re.IGNORECASE)
        return exact or [(i, m) for i, m in found if indexed.fullmatch(m["name"])]

    def _require(self, name: str) -> list[tuple[int, re.Match[str]]]:
        if not (found := self._find(name)):
            raise ValueError(f"{self.path.name} has no parameter {name}")
        if len({_key(match["name"]) for _, match in found}) < len(found):
            lines = " and ".join(str(i + 1) for i, _ in found)
            raise ValueError(f"{self.path.name} has {name} on lines {lines}, so it is ambiguous")
        return found


def _key(name: str) -> str:
    """Some releases write BlPitch(1), and others BlPitch1."""
    return re.sub(r"[()]", "", name).casefold()
