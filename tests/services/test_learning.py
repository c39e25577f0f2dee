"""A live site learns from the shadows in its store just as a backtest does."""

import pytest
from pytest import approx

from sunbid.common.periods import DAY, days_between
from sunbid.services.books.replay import SettlementReplay
from sunbid.site.history import History
from sunbid.studies.backtest import Request, run_backtest
from tests import steps
from tests.services.live import D1, D3, Live, eve, texts


@pytest.mark.parametrize("settling", [True, False])
def test_expected_nets_and_shadows_are_the_backtests_whether_or_not_days_were_settled(tmp_path, settling):
    # The last plan learns from final and provisional days, and from some that are older than those it checks again.
    live = Live(tmp_path, market={"imbalance_lag_days": 1}, strategy={"candidates": ["arbitrage", "combined"]})
    days, planned = days_between(D1, D1 + (5 if settling else 3) * DAY), []
    for day in days:
        live.hand_over(eve(day))
        planned.append(live.run(day) if settling else steps.plan(live.site, eve(day), day))
    request = Request(days[0], days[-1], ("daily-choice",))
    results = run_backtest(live.site, History.from_frame(live.site, live.frame), request, workers=1)
    own = results.days[results.days["strategy"] == "daily-choice"]
    assert [plan.expected_net for plan in planned] == approx(own["expected_net"].tolist(), abs=0.01)
    assert results.choices["correction"].iloc[-1] != 0
    if settling:
        stored = live.settled(D1)
        assert [each["result"] for each in stored["shadows"].values()] == approx(results.choices["result"][:2].tolist())
        assert stored["bid_gain"] == approx(own["bid_gain"].iloc[0])


def test_a_bid_is_made_although_the_past_cannot_be_read(live, monkeypatch):
    def broken(*_):
        raise ValueError("A shadow is damaged.")

    monkeypatch.setattr(SettlementReplay, "track_record", broken)
    planned = live.run(D3)
    assert planned.choice != "no-battery"
    assert "the expected nets are not corrected" in texts(planned)
