"""The manual's code runs, its commands exist, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import distsamp as ds
from distsamp.cli import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

#: The commands of other pages are about files that the reader has, and are only parsed.
SELF_CONTAINED = ("README.md", "tutorial.md")

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@every_page
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    namespace, commands = {"__name__": "__main__"}, get_command(app)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        if language == "python":
            exec(code, namespace)
        elif language == "toml":
            tomllib.loads(code)
        elif language == "sh":
            for line in re.findall(r"^distsamp (.*)", code, re.MULTILINE):
                name, *words = shlex.split(line, comments=True)
                if page.name in SELF_CONTAINED:
                    app([name, *words], standalone_mode=False)
                else:
                    commands.commands[name].make_context(name, words)
        elif page.name in SELF_CONTAINED:
            # The digits depend on the platform, so only the target is compared.
            assert code.partition(" = ")[0] in capfd.readouterr().out


@every_page
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / path if path else page
        assert linked.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_public_name_command_and_page_is_listed():
    listed = re.findall(r"`ds\.(\w+)", (ROOT / "docs" / "api.md").read_text())
    assert set(listed) == {*ds.__all__, "plot"}
    reference = (ROOT / "docs" / "campaign-file.md").read_text()
    assert all(
        re.search(f"`(distsamp )?{name}[ `]", reference) for name in get_command(app).commands
    )
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
