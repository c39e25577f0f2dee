"""How far a bid follows the expected imbalance prices."""

import numpy as np
import pytest
from pytest import approx

from sunbid.common.periods import DAY
from sunbid.models.prices.market import MarketDays
from sunbid.models.prices.trust import _replayed_levels
from sunbid.settlement.rules import IMBALANCE_RULES
from sunbid.site.history import History
from tests.helpers import make_site
from tests.models.made_up import market
from tests.models.prices.test_forecaster import WEDNESDAY, forecast

SITE = make_site(market={"imbalance_rule": "published"})


def with_system(short, frame):
    """A short system makes a deficit dear, and a long one makes a surplus cheap."""
    return frame.assign(surplus_price=frame.dam_price - 1000 * ~short, deficit_price=frame.dam_price + 1000 * short)


def trust(frame, site=SITE, minutes=60):
    return forecast(frame, site=site, minutes=minutes).imbalance.earned_trust


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_market_that_keeps_its_habits_is_trusted(minutes):
    frame = market(SITE, WEDNESDAY, 150, minutes)
    mornings = frame.index.tz_convert(SITE.timezone).hour < 12
    # Some 125 days call for all of the move, against the 90 days' weight of a half.
    assert trust(with_system(mornings, frame), minutes=minutes) == approx(0.79, abs=0.03)


def test_a_market_that_turns_before_its_prices_are_published_is_not():
    frame = market(SITE, WEDNESDAY, 150)
    mornings = frame.index.tz_convert(SITE.timezone).hour < 12
    turned = np.arange(len(frame)) // (24 * 30) % 2 == 1
    assert trust(with_system(mornings ^ turned, frame)) < 0.3


def test_what_happens_in_the_dark_does_not_count():
    frame = market(SITE, WEDNESDAY, 150)
    hour = frame.index.tz_convert(SITE.timezone).hour
    turned = (np.arange(len(frame)) // (24 * 30) % 2 == 1) & ((hour < 4) | (hour > 20))
    assert trust(with_system((hour < 12) ^ turned, frame)) > 0.75


def test_a_few_days_of_evidence_move_it_little():
    frame = market(SITE, WEDNESDAY, 33)
    # The assumed prices call for a bid above the median at noon, which loses on all seven days that can be judged.
    assert trust(with_system(np.full(len(frame), True), frame)) == approx(45 / 97, abs=0.005)


@pytest.mark.parametrize("rule", IMBALANCE_RULES)
def test_it_is_a_share_under_every_rule_and_with_gaps(rule):
    frame = market(SITE, WEDNESDAY, 90)
    holed = frame.mask(np.random.default_rng(3).random(frame.shape) < 0.3)
    found = trust(holed, make_site(market={"imbalance_rule": rule}))
    assert 0 < found <= 1


def test_a_replayed_day_sees_neither_its_own_prices_nor_unpublished_ones():
    frame = market(SITE, WEDNESDAY, 70)
    days = MarketDays.read(SITE, History.from_frame(SITE, frame).hindsight(), WEDNESDAY - 70 * DAY, WEDNESDAY)[:-1]
    random = np.random.default_rng(4)
    gaps = np.array([-1, 1])[:, None, None] * random.uniform(0, 1000, (2, *days.dam.shape))

    def first_of_last_week(days, gaps, dam=days.dam):
        return _replayed_levels(SITE, days, dam, dam + gaps)[-7]

    def spoilt(count):
        return np.concatenate([gaps[:, :-count], gaps[:, -count:] * np.array([3, 1])[:, None, None]], axis=1)

    usual, unpublished = first_of_last_week(days, gaps), 7 + SITE.market.imbalance_lag_days + 1
    assert first_of_last_week(days, spoilt(unpublished)) == approx(usual)
    assert first_of_last_week(days, spoilt(unpublished + 1)) != approx(usual)
    dearer = MarketDays(np.concatenate([days.dam[:-7], 2 * days.dam[-7:]]), *days.tables()[1:])
    assert dearer.usual[-7] == approx(days.usual[-7])
    assert first_of_last_week(dearer, gaps, dearer.dam) == approx(usual, abs=1e-12)
