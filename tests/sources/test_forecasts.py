"""What the forecasts make of several sources."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sunbid
from sunbid.api.extend import _sources
from sunbid.common.errors import SettingsError
from sunbid.common.periods import DAY, day_periods, days_between
from sunbid.models.blend import blend_weights
from sunbid.models.forecasters import Forecasters
from sunbid.models.forecasts import LEVELS
from sunbid.models.later import latest_forecast
from sunbid.models.prices.forecaster import PriceForecaster
from sunbid.models.pv.record import read_record
from sunbid.models.pv.weather import WeatherReader
from sunbid.screening.settings import doubt_settings, refuse_grave
from sunbid.site.history import History, Values, published_at
from sunbid.studies.ranking import imbalance_rates, rank_sources
from tests.helpers import make_site
from tests.models.made_up import known_by, market, scrambled
from tests.models.pv.plants import DAY_AHEAD, SITE, forecast, known, numbers, periods, said, simulate, walk
from tests.services.live import D1, Live

PLANT = simulate(days=40)
YOUNG = simulate(days=13)
"""Too short a history for the learners, which makes its forecasts quick."""


def vendor(frame, error, seed=0):
    """A forecast that errs by that share, for a day at a time."""
    by_day = np.random.default_rng(seed).normal(1, error, len(frame) // 24 + 1).clip(0.05)
    return (frame["pv_mwh"] * by_day.repeat(24)[: len(frame)]).clip(0, 9.5)


def guess_error(frame):
    """The error of the first guess over the last ten days, once it is scaled to the readings."""
    record = read_record(SITE, known(frame), date(2025, 1, 1), DAY_AHEAD, WeatherReader(SITE))
    scored = record.learnable & (record.rows > record.today - 12)
    guess, output = record.guess[scored], record.output[scored]
    return np.std(guess * output.sum() / guess.sum() - output)


def test_weights_follow_the_errors_that_a_day_could_know():
    noise = np.random.default_rng(0).normal(size=(3, 100, 24))
    errors = np.array([noise[0], noise[1], noise[0] + 2 * noise[2]])
    offered = np.ones((3, 100), bool)
    weights = blend_weights(errors, offered, 2)
    assert weights[:, 0] == approx([1 / 3] * 3)
    assert weights[:, -1] == approx([0.5, 0.5, 0], abs=0.04)
    errors[0, -2:] = 100
    assert blend_weights(errors, offered, 2) == approx(weights)

    offered[1, -1] = False
    assert blend_weights(errors, offered, 2)[:, -1] == approx([1, 0, 0], abs=0.04)


def test_a_new_or_stale_forecast_is_held_back():
    errors = np.random.default_rng(0).normal(size=(2, 100, 24))
    offered = np.ones((2, 100), bool)
    stale = np.zeros((2, 100))
    stale[1, -1] = 1
    assert blend_weights(errors, offered, 2, stale)[1, -1] < 0.2
    errors[1, :70] = np.nan
    offered[1, :70] = False
    weights = blend_weights(errors, offered, 2)[1]
    assert weights[70] < 0.05 and weights[-1] > 0.4


def test_a_name_changes_nothing():
    named = forecast(PLANT.rename(columns={"ghi_wm2": "ghi_wm2@icon", "temp_c": "temp_c@icon"}))
    assert (named.quantiles == forecast(PLANT).quantiles).all()


@pytest.mark.parametrize("days", [1, 41])
def test_a_poor_source_changes_nothing_whether_new_or_old(days):
    poor = vendor(PLANT, 1.0)[-24 * days :]
    assert (forecast(PLANT.assign(**{"pv_forecast_mwh@poor": poor})).point == forecast(PLANT).point).all()


def test_a_poor_source_changes_nothing_even_as_the_default():
    frame = PLANT.rename(columns={"ghi_wm2": "ghi_wm2@icon", "temp_c": "temp_c@icon"})
    assert (forecast(frame.assign(pv_forecast_mwh=vendor(PLANT, 1.0))).point == forecast(PLANT).point).all()


def test_a_good_new_source_helps_within_three_weeks_and_two_alike_beat_either():
    good = vendor(PLANT, 0.03)[-24 * 21 :]
    assert guess_error(PLANT.assign(**{"pv_forecast_mwh@good": good})) < 0.7 * guess_error(PLANT)
    alike = PLANT[["pv_mwh"]].assign(**{f"pv_forecast_mwh@v{seed}": vendor(PLANT, 0.2, seed) for seed in range(3)})
    alone = [guess_error(alike.iloc[:, [0, column]]) for column in (1, 2, 3)]
    assert guess_error(alike) < 0.8 * np.mean(alone)


def test_a_late_source_is_named_and_the_others_stand_in():
    late = vendor(YOUNG, 0.05)[:-24]
    made = forecast(YOUNG.assign(**{"pv_forecast_mwh@acme": late}))
    assert "No forecast came from acme" in said(made)
    assert made.point.sum() == approx(forecast(YOUNG).point.sum(), rel=0.1)


def test_a_blend_sees_no_future_and_is_the_same_in_a_batch():
    frame = PLANT.assign(**{"pv_forecast_mwh@acme": vendor(PLANT, 0.1), "weather_rain@acme": PLANT["temp_c"] ** 2})
    day = DAY_AHEAD - DAY
    alone = forecast(frame, day)
    assert (alone.point != forecast(PLANT, day).point).any()
    assert numbers(forecast(scrambled(frame, known_by(SITE, frame, SITE.gate_closure(day))), day)) == numbers(alone)
    assert numbers(walk(History.from_frame(SITE, frame), [day, DAY_AHEAD])[0]) == numbers(alone)


def test_further_weather_is_learnt_from():
    clearness = PLANT["pv_mwh"] / (PLANT["ghi_wm2"] + 20)
    widths = [np.ptp(forecast(frame).quantiles, axis=0).sum() for frame in (PLANT, PLANT.assign(weather_x=clearness))]
    assert widths[1] < 0.97 * widths[0]


def test_a_chosen_source_is_taken_as_it_is_with_its_quantiles():
    given = vendor(YOUNG, 0.3)
    frame = YOUNG.assign(**{"pv_forecast_mwh@acme": given, "pv_p10_mwh@acme": 0.7 * given})
    site = make_site(forecast={"use": "acme"})
    made = forecast(frame, site=site)
    assert made.point == approx(given[periods()].to_numpy())
    assert made.quantiles[LEVELS.searchsorted([0.1, 0.5])] == approx(np.outer([0.7, 1], made.point))
    assert (np.diff(made.quantiles, axis=0) >= 0).all()
    assert made.benchmarks["blend"] == approx(forecast(frame).point)

    frame.loc[periods(), ["pv_forecast_mwh@acme", "pv_p10_mwh@acme"]] = np.nan
    without = forecast(frame, site=site)
    assert without.point == approx(forecast(frame).point) and "acme has no PV forecast" in said(without)


def test_a_study_refuses_a_misspelt_source_and_a_live_site_is_warned():
    site = make_site(forecast={"use": "acne"})
    view = known(YOUNG.assign(**{"pv_forecast_mwh@acme": 0.0}))
    assert [doubt.grave for doubt in doubt_settings(site, view)] == [False]
    with pytest.raises(SettingsError, match="Those that have: default, acme"):
        refuse_grave(site, doubt_settings(site, view, own_battery=False))


@pytest.mark.parametrize(("source", "share_left"), [("good", 0.4), ("poor", 1.0), ("unknown", 1.0)])
def test_a_cut_after_the_gate_counts_as_far_as_its_source_has_earned(source, share_left):
    frame = YOUNG[["pv_mwh"]].assign(
        **{"pv_forecast_mwh@good": vendor(YOUNG, 0.03), "pv_forecast_mwh@poor": vendor(YOUNG, 0.8, 1)}
    )
    parts = [Values(name, frame.index, frame[name], published_at(SITE, name, frame.index, 60)) for name in frame]
    dawn = periods()[5]
    cut = 0.4 * frame.get(f"pv_forecast_mwh@{source}", frame["pv_mwh"])[periods()]
    update = Values(f"pv_forecast_mwh@{source}", periods(), cut, pd.DatetimeIndex([dawn] * 24))
    history = History([*parts, update], 60)
    planned = Forecasters(SITE).forecast(history.as_of(dawn), DAY_AHEAD)
    latest = latest_forecast(SITE, planned, history.as_of(dawn))
    assert latest.pv.point.sum() / planned.pv.point.sum() == approx(share_left, abs=0.02)
    assert set(_sources(planned)) == {"pv_forecast_mwh@good", "pv_forecast_mwh@poor"}


def price_error(frame, site=SITE, revisions=()):
    parts = [Values(name, frame.index, frame[name], published_at(site, name, frame.index, 60)) for name in frame]
    history = History([*parts, *revisions], 60)
    days = days_between(DAY_AHEAD - 4 * DAY, DAY_AHEAD)
    made = PriceForecaster(site, None).forecast_days({day: history.as_of(site.gate_closure(day)) for day in days})
    actual = np.hstack([frame["dam_price"][day_periods(day, site.timezone, 60)] for day in days])
    return np.abs(np.hstack([one.dam for one in made]) - actual).mean()


def test_price_forecasts_are_blended_by_what_they_said_before_the_gate():
    frame = market(SITE, DAY_AHEAD, 110)[["dam_price"]]
    noise = np.random.default_rng(3).normal(size=len(frame))
    own = price_error(frame)
    good = frame.assign(**{"dam_forecast@acme": frame["dam_price"] + 50 * noise})
    poor = frame.assign(**{"dam_forecast@acme": frame["dam_price"] + 3000 * noise})
    assert price_error(good) < 0.3 * own
    corrected = Values(
        "dam_forecast@acme", frame.index, frame["dam_price"], published_at(SITE, "dam_price", frame.index, 60)
    )
    assert price_error(poor, revisions=[corrected]) < 1.02 * own
    chosen = price_error(poor, make_site(prices={"use": "acme"}))
    assert chosen == approx(3000 * np.abs(noise[-144:-24]).mean())


def test_a_source_is_ranked_on_its_own_days_by_error_and_by_money():
    days = pd.Series(np.repeat(days_between(date(2025, 3, 3), date(2025, 4, 27)), 24))
    actual = np.full(len(days), 5.0)
    short = np.where(days.index < 24 * 7, actual - 3, np.nan)
    forecasts = {"forecast": actual + 1, "vendor": actual + 2, "source:short": short, "naive": actual}
    rates = imbalance_rates(SITE, 60, *np.outer([100, 90, 150], np.ones(len(days))))
    own, default, brief = rank_sources(days, actual, forecasts, rates=rates, without={"default": actual + 1.5})
    assert [row["source"] for row in (own, default, brief)] == [None, "default", "short"]
    assert [row["cost"] for row in (own, default, brief)] == [50 * 720, 100 * 720, 30 * 720]
    assert [row["rank_by_cost"] for row in (own, default, brief)] == [2, 3, 1]
    assert default["worth_low"] == default["worth"] == 25 * 720
    assert brief["days"] == 7 and brief["excess_cost_low"] is None


def test_a_source_of_zeros_is_not_ranked_on_its_nights(tmp_path):
    live = Live(tmp_path)
    live.drop("meter.csv", live.frame[["pv_mwh"]])
    for source, share in {"sound": 0.9, "zeros": 0.0}.items():
        given = share * live.frame[["pv_mwh"]].rename(columns={"pv_mwh": "pv_forecast_mwh"})
        live.drop(f"{source}.csv", given.assign(source=source))
    summary = sunbid.forecast(live.site, D1, D1, workers=1).summary
    ranked = [row["source"] for row in summary["sources"]["pv"]]
    assert "sound" in ranked and "zeros" not in ranked
    assert "source:zeros" not in summary["pv_forecast"]["benchmarks"]
    assert any("zeros is not ranked" in note["text"] for note in summary["notes"])
