"""The `[[files]]` settings: what a data file does not say about itself."""

import codecs
import re
from datetime import date
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import BeforeValidator, ConfigDict, Field, field_serializer, field_validator, model_validator

from sunbid.common.columns import COLUMNS, is_column
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.site.section import Section, SourceName, setting

Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)]
"""One name, or a list of them."""


class Hints(Section):
    """How to read a file. Each key is also a flag of the commands that read files."""

    model_config = ConfigDict(populate_by_name=True)

    as_: Annotated[Names, Field(alias="as")] = setting((), "", "The plain column that the file holds, or a list.")
    column: Names = setting((), "", "The header of the file's column for each name in `as`.")
    unit: Names = setting((), "", "The unit of each, where its header has none. Unset: the plain column's own.")
    source: SourceName | None = setting(
        None, "", "Whose forecast the file holds. Unset: what its `source` column says, or else `default`."
    )
    timezone: str | None = setting(None, "", "The zone of times that have no offset. Unset: the site's.")
    stamps: Literal["start", "end"] | None = setting(None, "", "Whether a time marks its period's `start` or `end`.")
    clock_change: Literal["skip"] | None = setting(
        None, "", "`skip` leaves out the hours that a clock change puts in doubt. Unset: the file is refused."
    )
    every: int | None = setting(None, "min", "The length of a reading, where the times do not show it.", ge=1, le=60)
    counter: bool | None = setting(None, "", "True for a running meter total, false for energy per period.")
    dates: Literal["day-first", "month-first", "year-first"] | None = setting(
        None, "", "How to read a date such as 01/02/25: `day-first`, `month-first` or `year-first`."
    )
    decimal: Literal["point", "comma"] | None = setting(None, "", "The decimal mark: `point` or `comma`.")
    encoding: str | None = setting(None, "", "A text file's encoding, such as `cp1251`.")
    sheet: str | None = setting(None, "", "The one sheet to read. Unset: all that hold a table.")
    separator: Literal["comma", "semicolon", "tab", "bar", "space"] | None = setting(
        None, "", "What parts a text file's columns: `comma`, `semicolon`, `tab`, `bar` or `space`."
    )
    header_row: int | None = setting(None, "", "The header's row, as an editor numbers it. 0: there is none.", ge=0)
    time_column: Names = setting((), "", "The header of the times, or a list of all the columns that make them up.")
    day: date | None = setting(None, "", "The day of a file that has hours but no date.")
    month: str | None = setting(None, "", "The month, such as `2025-06`, of a file that only numbers its days.")
    year: int | None = setting(None, "", "The year of metering messages, which give none.", ge=1980, le=2200)

    @field_serializer("time_column")
    def _one_name_as_text(self, names: tuple[str, ...]) -> str | list[str]:
        """A store keeps the hints of each import as text, and reads the file again if that text changes."""
        return names[0] if len(names) == 1 else list(names)

    @field_validator("month")
    @classmethod
    def _is_a_month(cls, text: str | None) -> str | None:
        if text is not None and not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", text):
            raise ValueError(Note("{text} is not a month; write one such as 2025-06", {"text": repr(text)}))
        return text

    @field_validator("as_")
    @classmethod
    def _are_plain_columns(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if "@" in name or not is_column(name):
                raise ValueError(
                    Note("{name} is not one of {known}", {"name": repr(name), "known": ", ".join(COLUMNS)})
                )
        if len(set(names)) < len(names):
            raise ValueError(Note("a column is named twice"))
        return names

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        if fixed := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::([0-5]\d))?", (name or "").upper()):
            return f"UTC{fixed[1]}{int(fixed[2]):02}:{fixed[3] or '00'}"
        try:
            return name and ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                Note("{name} is not a time zone; write one such as Europe/Kyiv, UTC or UTC+2", {"name": repr(name)})
            ) from None

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            if not name:
                return name
            " ".encode(name)  # Refuses a codec that is not for text.
            return codecs.lookup(name).name
        except (LookupError, ValueError):
            raise ValueError(
                Note("{name} is not a text encoding; write one such as cp1251", {"name": repr(name)})
            ) from None

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        for key, given in (("column", self.column), ("unit", self.unit)):
            if given and len(given) != max(len(self.as_), 1):
                raise ValueError(
                    Translatable(
                        Note("give one {key} for each column that is named", {"key": key}),
                        f"give one `{key}` for each `as`",
                    )
                )
        return self


class FileHints(Hints):
    pattern: str = setting(
        ..., "", "The inbox files that these hints are for, such as `meter_*.xlsx`. The first match counts."
    )
