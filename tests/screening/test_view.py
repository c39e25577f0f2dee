"""A verdict rests only on what its view knows, and a user can overrule it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sunbid.common.periods import DAY, span_periods
from sunbid.screening.findings import doubts_for_plan
from sunbid.screening.reasons import Reason
from sunbid.screening.rules import DAYS_AFTER, DAYS_BEFORE
from sunbid.screening.view import Context, Ruling, ScreenedHistory
from sunbid.site.history import History, Values, published_at
from tests.helpers import make_site
from tests.screening.made import BAD_DAY, SITE, at, history, hours, sound, spoilt


def mangled(seed):
    """The sound weeks with zeros, gaps, stuck runs and wild values strewn over every column."""
    frame, rng = sound(), np.random.default_rng(seed)
    for column in range(frame.shape[1]):
        for begin in rng.integers(0, len(frame), 12):
            held = frame.iloc[begin, column]
            frame.iloc[begin : begin + rng.choice([1, 4, 30]), column] = rng.choice([0, np.nan, held, 9 * held, 1e6])
    return frame


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(0, 23))
def test_nothing_that_comes_later_moves_a_verdict(seed, hour):
    frame, other = mangled(seed), mangled(seed + 1)
    for column in frame:
        other[column] = frame[column].where(published_at(SITE, column, frame.index, 60) <= at(hour), other[column])
    site = make_site(pv={"meter_includes": "battery"}) if seed % 2 else SITE
    one, two = history(frame, site).as_of(at(hour)), history(other, site).hindsight().earlier(at(hour))
    for column in frame:
        np.testing.assert_array_equal(one.values(column, hours()), two.values(column, hours()))
        assert one.verdicts(column, frame.index).tolist() == two.verdicts(column, frame.index).tolist()


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(0, 10))
def test_a_day_gets_the_same_verdicts_from_the_days_around_it_as_from_all_history(seed, back):
    frame, day = mangled(seed), BAD_DAY - back * DAY
    near = frame.loc[span_periods(day - DAYS_BEFORE * DAY, day + DAYS_AFTER * DAY, SITE.timezone, 60)]
    whole, part, rows = history(frame).hindsight(), history(near).hindsight(), frame.index.isin(hours(day=day))
    for column in frame:
        assert part.verdicts(column, hours(day=day)).tolist() == whole.verdicts(column, frame.index)[rows].tolist()
        np.testing.assert_array_equal(part.values(column, hours(day=day)), whole.values(column, frame.index)[rows])


@pytest.mark.parametrize(
    "frame", [sound(), mangled(3), mangled(3)[["pv_mwh"]]], ids=["sound", "mangled", "the PV meter alone"]
)
def test_a_day_that_was_read_in_hindsight_shows_an_earlier_view_nothing_later(frame):
    afterwards = history(frame).hindsight()
    for column in frame:
        afterwards.values(column, hours())[:] = -1  # What a reader does with its values reaches no other reader.
        for moment in (at(8, BAD_DAY - DAY), at(0), at(13)):
            fresh = history(frame).as_of(moment).values(column, hours())
            np.testing.assert_array_equal(afterwards.earlier(moment).values(column, hours()), fresh)


@pytest.mark.parametrize("seed", range(3))
def test_verdicts_do_not_depend_on_what_was_asked_before(seed):
    frame = mangled(seed)
    asked = history(frame).hindsight()
    first_day = frame.index[:24]
    for column in frame:
        for moment in (at(23), at(9)):
            for starts in (first_day, frame.index, hours()):
                fresh = history(frame).as_of(moment).verdicts(column, starts)
                assert asked.earlier(moment).verdicts(column, starts).tolist() == fresh.tolist()


def test_a_stuck_meter_shows_only_after_three_hours():
    stuck = history(spoilt("pv_mwh", hours(10, 14), 4.321))
    assert not stuck.as_of(at(12)).verdicts("pv_mwh", hours()).any()
    assert np.flatnonzero(stuck.as_of(at(13)).verdicts("pv_mwh", hours())).tolist() == [10, 11, 12]


def issued(column, starts, values, moment):
    return Values(column, starts, np.asarray(values, dtype=float), pd.DatetimeIndex([moment] * len(starts)))


def test_a_correction_is_judged_anew_from_when_it_came():
    zeros, right = np.zeros(24), sound().loc[hours(), "dam_price"]
    sources = [issued("dam_price", hours(), zeros, at(1)), issued("dam_price", hours(), right, at(5))]
    revised = ScreenedHistory(SITE, History(sources, 60))
    assert np.isnan(revised.as_of(at(4)).values("dam_price", hours())).all()
    assert revised.as_of(at(5)).values("dam_price", hours()).tolist() == right.tolist()


def test_a_reading_that_is_corrected_later_keeps_its_own_verdict_until_then():
    noon = hours(12, 12)
    sources = [issued("pv_mwh", noon, [99.0], at(13)), issued("pv_mwh", noon, [6.0], at(15))]
    afterwards = ScreenedHistory(SITE, History(sources, 60)).hindsight()
    seen = [afterwards.earlier(at(hour)).values("pv_mwh", noon).item() for hour in (15, 14, 12, 16)]
    np.testing.assert_array_equal(seen, [6, np.nan, np.nan, 6])


def test_a_load_is_not_judged_by_earlier_days_whose_readings_came_after_it():
    noon = hours(12, 12)
    week = span_periods(BAD_DAY - 7 * DAY, BAD_DAY - DAY, SITE.timezone, 60)
    sources = [issued("load_mwh", noon, [500.0], at(13)), issued("load_mwh", week, np.full(len(week), 0.3), at(15))]
    afterwards = ScreenedHistory(SITE, History(sources, 60)).hindsight()
    seen = [afterwards.earlier(at(hour)).values("load_mwh", noon).item() for hour in (16, 14)]
    np.testing.assert_array_equal(seen, [np.nan, 500])


@pytest.mark.parametrize(("age", "warns"), [(1, False), (8, True)])
def test_a_stale_forecast_is_used_with_a_warning(age, warns):
    forecast = sound().loc[hours(), "ghi_wm2"]
    known = ScreenedHistory(SITE, History([issued("ghi_wm2", hours(), forecast, at(9) - age * DAY)], 60)).hindsight()
    assert known.for_learning().values("ghi_wm2", hours()).tolist() == forecast.tolist()
    assert [each.reason for each in doubts_for_plan(SITE, known, BAD_DAY)] == [Reason.STALE] * warns


def ruled(frame, *rulings):
    start, since = int(at(12).timestamp()), int(at(18).timestamp())
    given = [Ruling("pv_mwh", start, value, accepted, "operator", since, since) for value, accepted in rulings]
    return history(frame, context=Context(given))


def test_an_accepted_value_is_used_from_the_moment_of_the_ruling():
    accepted = ruled(spoilt("pv_mwh", hours(12, 12), 11.0), (11.0, True))
    assert np.isnan(accepted.as_of(at(17)).values("pv_mwh", hours(12, 12)))
    assert accepted.as_of(at(18)).for_learning().values("pv_mwh", hours(12, 12)) == 11


def test_a_ruling_does_not_pass_to_another_value_and_the_last_one_wins():
    assert np.isnan(
        ruled(spoilt("pv_mwh", hours(12, 12), 99.0), (11.0, True)).hindsight().values("pv_mwh", hours())[12]
    )
    frame = spoilt("pv_mwh", hours(12, 12), 6.0)
    assert ruled(frame, (6.0, False)).hindsight().verdicts("pv_mwh", hours(12, 12)) == Reason.REJECTED
    assert ruled(frame, (6.0, False), (6.0, True)).hindsight().values("pv_mwh", hours(12, 12)) == 6
