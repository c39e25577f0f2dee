"""What all sections of a site file share."""

from datetime import time
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field
from pydantic_core import ErrorDetails

from sunbid.common.columns import is_source_name
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable


def checked_source(name: str) -> str:
    if not is_source_name(name):
        raise ValueError(
            Note("{name} cannot name a source; use up to 40 letters, digits, spaces and hyphens", {"name": repr(name)})
        )
    return name


SourceName = Annotated[str, AfterValidator(checked_source)]


ENVIRONMENT_VARIABLE = "^[A-Za-z_][A-Za-z0-9_]*$"
"""The pattern of a variable's name."""


class Section(BaseModel):
    """A table of `site.toml`: frozen, with no unknown keys and no infinite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def setting(default: Any, unit: str, meaning: str, **limits: Any) -> Any:
    """A key with its default (`...` if it is required), unit and meaning. The manual's table is made from these."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **limits)


def _written_as_time(value: object) -> object:
    if not isinstance(value, str | time):
        raise ValueError(Note('write a time of day, such as "12:00"'))
    return value


def _without_offset(clock: time) -> time:
    if clock.tzinfo is not None:
        raise ValueError(Note("give the site's local time, without an offset"))
    return clock


Clock = Annotated[time, BeforeValidator(_written_as_time), AfterValidator(_without_offset)]
"""A local time of day."""


_PAST_A_LIMIT = {
    "greater_than": Note("it must be above {gt:g}, but it is {given}"),
    "greater_than_equal": Note("it must be at least {ge:g}, but it is {given}"),
    "less_than": Note("it must be below {lt:g}, but it is {given}"),
    "less_than_equal": Note("it must be at most {le:g}, but it is {given}"),
}


def cause_in_words(fault: ErrorDetails) -> str:
    """Why a value was refused, as text that can be translated. Validators raise `ValueError` with a note for this."""
    context = fault.get("ctx", {})
    if fault["type"] == "value_error":
        cause = context["error"].args[0]
        return Translatable(cause) if isinstance(cause, Note) else str(cause)
    given = fault["input"] if isinstance(fault["input"], int | float) else str(fault["input"])
    note = _PAST_A_LIMIT.get(fault["type"], Note("it cannot be {given}"))
    limits = {name: limit for name, limit in context.items() if isinstance(limit, int | float)}
    english = f"{fault['msg'].removeprefix('Input ')}, but it is {fault['input']!r}"
    return Translatable(Note(note.template, {**limits, "given": given}), english)
