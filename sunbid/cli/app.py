"""The `sunbid` command: it gathers the modules of `commands`, and prints bad input as one message."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

import sunbid
from sunbid.cli import commands
from sunbid.cli.options import PANELS
from sunbid.common.errors import SunbidError
from sunbid.system.garbage import collect_seldom


class PlainCommand(TyperCommand):
    """A command whose help leaves out Python's type names, such as the `<bool>` that Typer shows beside a flag."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_type_names(super().get_params(ctx))

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """The usage line, with `SITE...` where Typer writes `{SITE...}...`."""
        pieces = ["[OPTIONS]"]
        for argument in self.params:
            if argument.param_type_name == "argument":
                name = argument.metavar or str(argument.name).upper()
                pieces.append(name if argument.required else f"[{name}]")
        return pieces


class PlainGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_type_names(super().get_params(ctx))


def _without_type_names(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda ctx: None
        elif parameter.is_flag:
            parameter.metavar = ""
    return parameters


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sunbid {sunbid.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """What to bid for tomorrow, how to run the battery today, and what yesterday earned."""


def build() -> typer.Typer:
    """The application, with the commands of every module of `commands`."""
    app = typer.Typer(cls=PlainGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    names = [found.name for found in pkgutil.iter_modules(commands.__path__)]
    modules = {name.rstrip("_"): importlib.import_module(f"{commands.__name__}.{name}") for name in names}
    for module_name, module in sorted(modules.items(), key=lambda item: PANELS.index(item[1].PANEL)):
        functions = getattr(module, "COMMANDS", None) or {module_name: module.command}
        for name, function in functions.items():
            app.command(name, cls=PlainCommand, rich_help_panel=module.PANEL)(function)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Always ends in `SystemExit`: 2 for bad input, with one message and no traceback."""
    collect_seldom()
    # OpenBLAS's spare threads spin while they wait, which takes a core from the other processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe or a service may be given an encoding that cannot hold Ukrainian names.
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        build()(arguments, prog_name="sunbid")
    except SunbidError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
