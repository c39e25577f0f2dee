"""The declared floor and caps of the day-ahead price."""

from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError

from sunbid.common.periods import span_periods
from sunbid.site import Site
from tests.helpers import make_site

LONG_DAY = date(2025, 10, 26)
CAPS = [
    {"from_day": LONG_DAY, "by_hour": {"7": 5600, "19": 7200, "23": 3000}},
    {"from_day": date(2025, 10, 27), "by_hour": 15000},
]


def test_caps_hold_by_the_local_clock_from_their_day():
    site = make_site(prices={"caps": CAPS})
    floor, cap = site.price_limits(span_periods(date(2025, 10, 25), date(2025, 10, 27), site.timezone, 60))
    assert cap.tolist() == [np.inf] * 24 + [3000] * 8 + [5600] * 12 + [7200] * 4 + [3000] + [15000] * 24
    assert (floor == -np.inf).all()


def test_limits_survive_being_stored():
    site = Site.model_validate(make_site(prices={"caps": CAPS}, market={"floor_price": 10}).model_dump(mode="json"))
    floor, cap = site.price_limits(span_periods(LONG_DAY, LONG_DAY, site.timezone, 15))
    assert (floor == 10).all()
    assert cap[31:33].tolist() == [3000, 5600]


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"prices": {"caps": [{"from_day": LONG_DAY, "by_hour": {"7-19": 1}}]}}, "by its first hour"),
        ({"prices": {"caps": [{"from_day": LONG_DAY, "by_hour": {"24": 1}}]}}, "by its first hour"),
        ({"prices": {"caps": CAPS[::-1]}}, "later than"),
        ({"prices": {"caps": CAPS}, "market": {"floor_price": 3000}}, "above market.floor_price"),
    ],
)
def test_bad_limits_are_refused(settings, complaint):
    with pytest.raises(ValidationError, match=complaint):
        make_site(**settings)
