"""The command that writes a report."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import distsamp as ds
from distsamp.cli.app import Store, app

Page = Annotated[Path, typer.Option("--output", "-o", metavar="HTML", help="The file to write.")]


@app.command()
def report(store: Store, output: Page = Path("report.html")) -> None:
    """Write a campaign's report, as one HTML page.

    It needs only the store, and can be made while the campaign runs.
    """
    reader, path = ds.open(store), _destination(output)

    from distsamp.report.page import page

    status = reader.status()
    # The name alone: the rest of a path or an address is nothing to hand on.
    name = str(status.result._ledger.store).rstrip("/").rpartition("/")[2]
    _write(path, page(status, name.removesuffix(".zarr") or name))
    print(f"Wrote {output}.", file=sys.stderr)


def _destination(output: Path) -> Path:
    """Only a page is ever replaced, so that a slip cannot cost a campaign file or a store."""
    try:
        output = output.expanduser()
        if output.is_fifo() or output.is_char_device():
            return output
        path = output.resolve()
        if path.is_dir():
            fault = "it is a folder; name a file, such as report.html"
        elif stores := [folder for folder in path.parents if (folder / "zarr.json").exists()]:
            fault = f"it would be inside the store {stores[-1]}; name a file outside it"
        elif path.suffix.lower() not in (".html", ".htm"):
            fault = f"a report is an HTML page, and {path.name} does not end in .html; rename it"
        elif not path.parent.is_dir():
            fault = f"there is no folder {output.parent}; make it, or name another file"
        else:
            return path
    except (OSError, RuntimeError) as error:  # a loop of links, or an unknown user's home
        fault = f"{getattr(error, 'strerror', error)}; name another file"
    raise ds.ConfigError(f"{output} was not written: {fault}.")


def _write(path: Path, html: str) -> None:
    """Never a part of a page under its final name, unless that is a pipe or the like."""
    direct = path.exists() and not path.is_file()
    draft = path if direct else path.with_name(f".report.{os.getpid()}")
    try:
        draft.write_text(html, encoding="utf-8")
        if not direct:
            draft.replace(path)
    except OSError as error:
        raise ds.ConfigError(
            f"{path} was not written: {error.strerror}; name another file."
        ) from None
    finally:
        if not direct and draft.exists():
            draft.unlink()
