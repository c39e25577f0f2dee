"""What all sections of a site file share."""

from datetime import time
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    """A table of `site.toml`: frozen, with no unknown keys and no infinite numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def setting(default: Any, unit: str, meaning: str, **limits: Any) -> Any:
    """A key with its default (`...` if it is required), unit and meaning. The manual's table is made from these."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **limits)


def _written_as_time(value: object) -> object:
    if not isinstance(value, str | time):
        raise ValueError('write a time of day, such as "12:00"')
    return value


def _without_offset(clock: time) -> time:
    if clock.tzinfo is not None:
        raise ValueError("give the site's local time, without an offset")
    return clock


Clock = Annotated[time, BeforeValidator(_written_as_time), AfterValidator(_without_offset)]
"""A local time of day."""
