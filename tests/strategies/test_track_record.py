"""The daily choice learns from its candidates' shadows, and only from what was known at gate closure."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from sunbid.common.periods import DAY, day_periods, days_between
from sunbid.engine.loop import walk_forward
from sunbid.engine.track_record import TrackRecord
from sunbid.site.history import History, Values, published_at
from sunbid.strategies.arbitrage import sell_day_ahead
from sunbid.strategies.registry import STRATEGIES
from tests.helpers import make_site
from tests.simulated import DAY_ONE, frame_for, outlook_from, walked

SITE = make_site(market={"imbalance_lag_days": 2}, strategy={"candidates": ["arbitrage", "balancing"]})
LAST = DAY_ONE + 4 * DAY
GATE = SITE.gate_closure(LAST)
"""By then the first day's imbalance prices are out, and the next two days are metered but await theirs."""


def last_expected_nets(frame, *revisions):
    """The forecasts are the same whatever the frame, so only learning can move the result."""
    forecasts = [outlook_from(SITE, frame_for(), day) for day in days_between(DAY_ONE, LAST)]
    index = frame.index
    sources = [Values(name, index, frame[name].to_numpy(), published_at(SITE, name, index, 60)) for name in frame]
    *_, last = walk_forward(SITE, History([*sources, *revisions], 60), forecasts, ["daily-choice"])
    return last["daily-choice"].plan.expected_nets


@cache
def usual():
    return last_expected_nets(frame_for())


def halved(column, day):
    frame = frame_for()
    frame.loc[day_periods(day, SITE.timezone, 60), column] /= 2
    return frame


def revision(known_at):
    starts = day_periods(DAY_ONE, SITE.timezone, 60)
    values = halved("pv_mwh", DAY_ONE).loc[starts, "pv_mwh"].to_numpy()
    return Values("pv_mwh", starts, values, pd.DatetimeIndex([known_at] * len(starts)))


def test_nothing_is_learnt_from_what_came_after_gate_closure():
    frame, random = frame_for(), np.random.default_rng(1)
    for column in frame:
        later = published_at(SITE, column, frame.index, 60) > GATE
        frame.loc[later, column] *= random.uniform(0.0, 1.2, later.sum())
    assert last_expected_nets(frame) == usual()
    assert last_expected_nets(frame_for(), revision(GATE + pd.Timedelta(minutes=1))) == usual()


@pytest.mark.parametrize(("column", "day"), [("imbalance_price", DAY_ONE), ("pv_mwh", LAST - 2 * DAY)])
def test_published_prices_and_provisional_results_are_learnt_from(column, day):
    assert last_expected_nets(halved(column, day)) != approx(usual())


def test_a_revised_reading_counts_from_when_it_came():
    assert last_expected_nets(frame_for(), revision(GATE - pd.Timedelta(minutes=1))) != approx(usual())


def test_these_tests_catch_a_leak_of_imbalance_prices(monkeypatch):
    frame = halved("imbalance_price", DAY_ONE + DAY)
    assert last_expected_nets(frame) == usual()
    before = TrackRecord.before
    monkeypatch.setattr(TrackRecord, "before", lambda self, day, _: before(self, day, hindsight))
    hindsight = History.from_frame(SITE, frame_for()).hindsight()
    leaked = last_expected_nets(frame_for())
    hindsight = History.from_frame(SITE, frame).hindsight()
    assert last_expected_nets(frame) != approx(leaked)


def test_a_shadow_earns_what_its_candidate_does_when_it_runs_the_day():
    runs = walked(SITE, frame_for(), DAY_ONE, 1, ["daily-choice", "arbitrage", "balancing"])
    for name, shadow in runs["daily-choice"][0].shadows.items():
        day = runs[name][0]
        kept = day.dispatch.schedule.stored_mwh[-1] * day.plan.context(SITE).closing_value
        assert shadow.result == approx(day.net + kept)
    assert len(runs["daily-choice"][0].shadows) == 2


def test_the_choice_gives_up_a_candidate_that_looks_best_and_keeps_losing(monkeypatch):
    def overbid(context, opening):
        return sell_day_ahead(context, opening, 1.3 * context.forecast.pv.point)

    # The forecasts think a deficit costs less than the day-ahead price. It never does.
    monkeypatch.setitem(STRATEGIES, "greedy", replace(STRATEGIES["arbitrage"], bid=overbid))
    site, frame = (
        make_site(strategy={"candidates": ["arbitrage", "greedy"]}, market={"imbalance_lag_days": 0}),
        frame_for(),
    )
    frame["imbalance_price"] = 3 * frame["dam_price"]
    forecasts = [outlook_from(site, frame, day) for day in days_between(DAY_ONE - 14 * DAY, DAY_ONE)]
    forecasts = [replace(each, prices=replace(each.prices, deficit=0.9 * each.prices.dam)) for each in forecasts]
    days = walk_forward(site, History.from_frame(site, frame), forecasts, ["daily-choice"])
    choices = [day["daily-choice"].plan.choice for day in days]
    assert choices[:8] == ["greedy"] * 8
    assert choices[-1] == "arbitrage"


def test_the_bids_part_of_the_gain_is_all_of_it_where_the_battery_can_do_next_to_nothing():
    site = make_site(battery={"power_mw": 1e-6}, strategy={"quantile_trust": 1.0})
    runs = walked(site, frame_for(), DAY_ONE, 1, ["no-battery", "arbitrage", "combined"])
    baseline, arbitrage, combined = (days[0] for days in runs.values())
    assert arbitrage.bid_gain == 0
    assert abs(combined.bid_gain) > 100
    assert combined.bid_gain == approx(combined.net - baseline.net, abs=1)
