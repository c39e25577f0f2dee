import numpy as np
import pytest

from sunbid.common.periods import DAY
from tests import steps
from tests.inputs.feeds.services import TOKEN, operator_prices, weather
from tests.services.live import D1, D2, at, eve, texts
from tests.standin import reply, standing_in


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setenv("OPEN_METEO_API_KEY", TOKEN)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("sunbid.inputs.feeds.readings.PAUSE_SECONDS", 0)


def turn_on(live, **services):
    live.set(feeds={"retries": 0} | {name: {"enabled": True, "base_url": s.url} for name, s in services.items()})


def test_one_feed_that_fails_does_not_hold_up_the_others_or_leak_its_token(live, cli):
    rates = [{"exchangedate": "14.05.2025", "rate_per_unit": 46.5}]
    refusal = reply(lambda request: {"error": True, "reason": str(request.query)}, 400)
    with standing_in(refusal) as sky, standing_in(reply(operator_prices)) as market, standing_in(reply(rates)) as bank:
        turn_on(live, open_meteo=sky, market_operator=market, national_bank=bank)
        result = steps.fetch_feeds(live.site, eve(D1))
        again = cli("fetch", live.folder, "--now", eve(D1).isoformat())
    assert (result.failed, again.code, "Nothing is new" in again.out) == (("open_meteo",), 1, True)
    assert live.known("dam_price", D1 - DAY)[0] == 13001
    assert live.query("SELECT day, rate FROM euro_rates") == [("2025-05-14", 46.5)]
    assert "A feed failed" in texts(steps.plan(live.site, eve(D1), notes=result.notes))
    assert b"s3cr3t" not in (live.folder / "sunbid.db").read_bytes() + again.err.encode()


def test_on_a_live_site_a_reply_counts_from_its_arrival_and_a_backfill_from_the_table(live):
    live.run(D1, without=["temp_c"])
    with standing_in(reply(weather)) as sky:
        turn_on(live, open_meteo=sky)
        steps.fetch_feeds(live.site, at(D1, "10:00"))
        steps.fetch_feeds(live.site, at(D1, "10:00"), since=D1)
    known = [
        live.known("temp_c", day, moment)[5]
        for day, moment in ((D2, at(D1, "09:59")), (D2, at(D1, "10:00")), (D1, eve(D1)))
    ]
    assert np.isnan(known).tolist() == [True, False, False]


def test_a_feed_that_is_off_is_not_fetched(live, cli):
    assert "No feed is turned on" in cli("fetch", live.folder).out
    assert cli("fetch", live.folder, "--feed", "open_meteo").code == 2
