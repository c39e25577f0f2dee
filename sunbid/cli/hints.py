"""The flags that say how to read a file, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sunbid.common.errors import SettingsError
from sunbid.common.parsing import parse_day

if TYPE_CHECKING:
    from sunbid.site.hints import Hints

_FLAGS: dict[str, tuple[Any, str, str, str]] = {
    "as_": (list[str], "--as", "COLUMN", "The plain column that the file holds, such as pv_mwh. May be repeated."),
    "column": (list[str], "--column", "NAME", "The header of the file's column, once for each --as."),
    "unit": (list[str], "--unit", "U", "Its unit, where the header has none: kWh, kW, UAH/kWh and so on."),
    "source": (str, "--source", "NAME", "Whose forecast the file holds. Sources never revise one another."),
    "timezone": (str, "--timezone", "TZ", "The zone of times that have no offset, such as Europe/Kyiv."),
    "stamps": (str, "--stamps", "start|end", "Whether a time marks the start or the end of its period."),
    "clock_change": (str, "--clock-change", "skip", "Leave out the hours that a clock change puts in doubt."),
    "every": (int, "--every", "MIN", "The length of a reading, where the times do not show it."),
    "counter": (bool, "--counter/--no-counter", "", "Whether the values are a running meter total."),
    "dates": (str, "--dates", "ORDER", "day-first, month-first or year-first."),
    "decimal": (str, "--decimal", "point|comma", "The decimal mark."),
    "encoding": (str, "--encoding", "NAME", "A text file's encoding, such as cp1251."),
    "sheet": (str, "--sheet", "NAME", "The one sheet to read."),
    "separator": (str, "--separator", "NAME", "comma, semicolon, tab, bar or space."),
    "header_row": (int, "--header-row", "N", "The header's row, as an editor numbers it. 0: there is none."),
    "time_column": (list[str], "--time-column", "NAME", "The header of the times. Repeat it for each of their parts."),
    "day": (str, "--day", "D", "The day of a file that has hours but no date."),
    "month": (str, "--month", "YYYY-MM", "The month of a file that only numbers its days."),
    "year": (int, "--year", "YYYY", "The year of metering messages, which give none."),
}


def with_hints(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the hint flags in place of its parameter `hints`, which gets a `Hints`, or None for no flags."""
    return _with_flags(command, _FLAGS, of_a_statement=False)


def with_statement_hints(command: Callable[..., None]) -> Callable[..., None]:
    """The same for a counterparty's statement, where `--as` names a line of the ledger."""
    flags = {key: flag for key, flag in _FLAGS.items() if key not in ("source", "counter", "month", "year")}
    flags["as_"] = (list[str], "--as", "LINE", "A line of the ledger, such as dam_sales. May be repeated.")
    flags["column"] = (list[str], "--column", "NAME", "What the statement calls it, once for each --as.")
    return _with_flags(command, flags, of_a_statement=True)


def _with_flags(
    command: Callable[..., None], offered: dict[str, tuple[Any, str, str, str]], of_a_statement: bool
) -> Callable[..., None]:
    signature = inspect.signature(command)
    parameters = [parameter for parameter in signature.parameters.values() if parameter.name != "hints"]
    for key, (kind, flag, metavar, meaning) in offered.items():
        option = typer.Option(flag, metavar=metavar or None, help=meaning, rich_help_panel="How to read the file")
        annotation: Any = Annotated[kind | None, option]
        parameters.append(inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation))

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        flags = {key: value for key in offered if (value := arguments.pop(key)) not in (None, [])}
        command(**arguments, hints=_checked(flags, of_a_statement) if flags else None)

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _checked(flags: dict[str, Any], of_a_statement: bool) -> "Hints":
    from pydantic import ValidationError

    from sunbid.site.hints import Hints

    kind = Hints
    if of_a_statement:
        from sunbid.services.data.statement_file import StatementHints

        kind = StatementHints
    if "day" in flags:
        flags["day"] = parse_day(flags["day"], "--day")
    try:
        return kind.model_validate(flags)
    except ValidationError as error:
        fault = error.errors()[0]
        flag = f"--{str(fault['loc'][0]).rstrip('_').replace('_', '-')}: " if fault["loc"] else ""
        raise SettingsError(f"{flag}{fault['msg'].removeprefix('Value error, ').removeprefix('Input ')}.") from None
