"""Days and times as a user types them, on the command line, in the desk or in Python."""

import re
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note


def parse_day(text: str, flag: str) -> date:
    """A delivery day, as given to `flag`."""
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise SettingsError(
            Note("{text} is not a date. Write it as 2025-03-30.", {"text": repr(text)}), file=flag, field=flag
        ) from None
    if not 1980 <= day.year <= 2200:
        raise SettingsError(Note("{text} is outside the years 1980 to 2200.", {"text": text}), file=flag, field=flag)
    return day


def is_month(text: str) -> bool:
    return re.fullmatch(r"(19[89]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])", text) is not None


def parse_month(text: str, flag: str) -> date:
    """The first day of a month, as given to `flag`."""
    if not is_month(text):
        note = Note("{text} is not a month. Write it as 2025-03.", {"text": repr(text)})
        raise SettingsError(note, file=flag, field=flag)
    return date.fromisoformat(f"{text}-01")


def parse_moment(text: str | None, flag: str, timezone: str) -> datetime:
    """A moment in UTC. It is the site's local time unless it has an offset; None is the clock."""
    if text is None:
        return datetime.now(UTC)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise SettingsError(
            Note("{text} is not a time. Write it as 2025-03-29T11:00.", {"text": repr(text)}), file=flag, field=flag
        ) from None
    parse_day(moment.date().isoformat(), flag)
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=ZoneInfo(timezone))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise SettingsError(
                Note(
                    "the clocks change at {text} in {timezone}. Give the time with its offset.",
                    {"text": text, "timezone": timezone},
                ),
                file=flag,
                field=flag,
            )
    return moment.astimezone(UTC)
