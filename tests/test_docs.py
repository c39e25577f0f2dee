"""The manual stays true: its examples run, its links lead somewhere, and its commands and settings exist."""

import re
import subprocess
import sys

import pytest
import typer

import sunbid
from scripts import settings
from sunbid.cli.app import build
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}
EXAMPLES = {page: re.findall(r"```python\n(.*?)```", text, re.DOTALL) for page, text in TEXTS.items()}


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLES[page]], ids=lambda page: page.name)
def test_the_examples_run(page):
    # In a process of their own, since they add strategies and rules to it.
    program = "\n".join(f"exec({example!r}, {{'__name__': '__main__'}})" for example in EXAMPLES[page])
    ran = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    broken = []
    for page, text in TEXTS.items():
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / path).resolve() if path else page
            headings = re.findall(r"^#+ (.*)", TEXTS.get(target, ""), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in TEXTS[PAGES[0]]] == []


def test_every_command_and_flag_that_is_shown_exists():
    commands, shown = typer.main.get_command(build()).commands, 0
    for page, text in TEXTS.items():
        for name, rest in re.findall(r"(?:^ *|`|bin/)sunbid ([a-z]+)([^`\n#&]*)", text, re.MULTILINE):
            if name in commands or "--" in rest:
                flags = {flag for option in commands[name].params for flag in option.opts} | {"--help"}
                assert set(re.findall(r"--[a-z-]+", rest)) <= flags, f"{page.name}: sunbid {name}{rest}"
                shown += 1
    assert shown > 20


def test_the_table_of_settings_is_current():
    assert TEXTS[settings.PAGE] == settings.page(), "run python scripts/settings.py"


def test_every_exported_name_loads_and_is_in_the_manual():
    for name in sunbid.__all__:
        assert getattr(sunbid, name).__doc__, name
        assert f"`{name}" in TEXTS[ROOT / "docs" / "python.md"], name
