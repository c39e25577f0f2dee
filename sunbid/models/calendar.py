"""Weekdays, public holidays, and the days on which models are refitted."""

from datetime import date
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.typing import NDArray

from sunbid.common.periods import DAY
from sunbid.site import Site

MONDAY = 0
FRIDAY = 4
SATURDAY = 5
SUNDAY = 6
CYCLE_DAYS = 56
"""Every model is fitted anew at least this often."""


def weekdays(first: date, days: int) -> NDArray[np.int64]:
    """The weekday of each of `days` days, with Monday as 0."""
    return (first.weekday() + np.arange(days)) % 7


def public_holidays(site: Site, first: date, days: int) -> NDArray[np.bool_]:
    """Which of `days` days are public holidays at the site. None are, if its time zone has no country."""
    country = site.prices.holiday_country or country_of(site.timezone)
    years = range(first.year, (first + days * DAY).year + 1)
    ordinals = [ordinal for year in years for ordinal in _holidays_in(country, year)] if country else []
    return np.isin(first.toordinal() + np.arange(days), ordinals)


def bridge_days(site: Site, first: date, days: int) -> NDArray[np.bool_]:
    """Which are working days that many take off: those between two days off, and 24 December to 2 January."""
    off = public_holidays(site, first - DAY, days + 2) | (weekdays(first - DAY, days + 2) >= SATURDAY)
    dates = np.datetime64(first) + np.arange(days)
    new_year = (dates - 2).astype("datetime64[Y]") != (dates + 8).astype("datetime64[Y]")
    return ~off[1:-1] & (off[:-2] & off[2:] | new_year)


def refit_day(day: date, every_days: int) -> date:
    """The latest day, up to `day`, of a fixed cycle. It depends on the calendar alone, so every run agrees on it."""
    return day - (day.toordinal() - 1) % every_days * DAY


@cache
def country_of(timezone: str) -> str | None:
    """The two-letter code of the country that the time zone database gives a zone, or one of its older names."""
    countries = {row[2]: row[0] for row in _rows("zone.tab")}
    renamed = {row[2]: row[1] for row in _rows("tzdata.zi") if row[0] == "L"}
    # A name such as CET is linked to one city, but stands for many countries.
    return countries.get(timezone) or (countries.get(renamed.get(timezone, "")) if "/" in timezone else None)


def _rows(name: str) -> list[list[str]]:
    lines = files("tzdata").joinpath("zoneinfo", name).read_text(encoding="utf-8").splitlines()
    return [line.split() for line in lines if line and not line.startswith("#")]


@cache
def _holidays_in(country: str, year: int) -> tuple[int, ...]:
    import holidays  # Slow to load.

    try:
        return tuple(day.toordinal() for day in holidays.country_holidays(country, years=year))
    except NotImplementedError:
        return ()
