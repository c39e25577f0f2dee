from datetime import date

import pytest

from sunbid.common.periods import days_between
from sunbid.models.calendar import country_of, public_holidays, refit_day
from tests.helpers import make_site


@pytest.mark.parametrize(
    ("zone", "country"),
    [("Europe/Kyiv", "UA"), ("Europe/Kiev", "UA"), ("Europe/Stockholm", "SE"), ("CET", None), ("Etc/UTC", None)],
)
def test_the_country_follows_from_the_time_zone(zone, country):
    assert country_of(zone) == country


def test_holidays_are_the_zones_unless_the_site_names_a_country():
    def first_days_of_october(**changes):
        return public_holidays(make_site(**changes), date(2025, 10, 1), 4).tolist()

    assert first_days_of_october(timezone="Europe/Berlin") == [False, False, True, False]
    assert not any(first_days_of_october(timezone="Europe/Berlin", prices={"holiday_country": "PL"}))
    assert not any(first_days_of_october(timezone="UTC"))


def test_refits_fall_on_mondays_a_cycle_apart():
    refits = {day: refit_day(day, 14) for day in days_between(date(2025, 1, 1), date(2025, 3, 1))}
    assert {refit.weekday() for refit in refits.values()} == {0}
    assert {(day - refit).days for day, refit in refits.items()} == set(range(14))
