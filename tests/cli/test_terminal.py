"""What the commands show besides their results: help and progress."""

import re
from types import SimpleNamespace

import pytest
import typer

from sunbid.cli.app import build
from sunbid.system import progress_bar


@pytest.mark.parametrize("command", [[], *([name] for name in typer.main.get_command(build()).commands)], ids=str)
def test_help_names_no_python_type(cli, command):
    ran = cli(*command, "--help")
    assert ran.code == 0 and "--help" in ran.out
    assert not re.findall(r"<(?:bool|int|float|str|list|[Pp]ath)\b|\{[A-Z]|\[\[[A-Z]", ran.out)


@pytest.mark.parametrize(("seconds", "steps_shown"), [(20, [0]), (1800, [0, 30, 90, 210, 450, 930, 1530])])
def test_progress_in_a_log_is_a_few_lines_however_many_the_stages(monkeypatch, capsys, seconds, steps_shown):
    second = 0
    monkeypatch.setattr(progress_bar, "time", SimpleNamespace(monotonic=lambda: second))
    with progress_bar.progress_bar() as progress:
        for second in range(seconds):
            progress(f"Stage {second // 5}", second, seconds)
    assert capsys.readouterr().err.splitlines() == [f"Stage {step // 5}: {step} of {seconds}" for step in steps_shown]
