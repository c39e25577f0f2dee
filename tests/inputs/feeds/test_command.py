"""`sunbid fetch`, into a real store."""

from sunbid.common.periods import DAY
from tests.inputs.feeds.services import operator_prices
from tests.services.live import D1, Live, eve
from tests.standin import reply, standing_in


def test_a_backfill_ends_at_to_and_keeps_intraday_prices_that_equal_the_day_ahead_ones(tmp_path, cli):
    live, first, last = Live(tmp_path / "site", "producer"), D1 - 5 * DAY, D1 - 4 * DAY
    with standing_in(reply(operator_prices)) as market:
        live.set(feeds={"market_operator": {"enabled": True, "base_url": market.url, "intraday": True}})
        assert cli("fetch", live.folder, "--from", first, "--to", last, "--now", eve(D1).isoformat()).code == 0
        assert "--to: give --from too" in cli("fetch", live.folder, "--to", last).err
        assert "--to: give --from too" in cli("fetch", live.folder, "--from", last, "--to", first).err
    assert {seen.path.split("/")[-3] for seen in market.seen} == {f"{day:%d.%m.%Y}" for day in (first, last)}
    assert live.known("idm_price", last)[0] == live.known("dam_price", last)[0] == 1000 * last.day + 1
