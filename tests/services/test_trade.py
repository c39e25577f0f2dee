"""A trader's slips in recording what was done."""

import pytest

from sunbid.common.errors import MissingDataError
from sunbid.services.clearing import show_position, show_position_with_inbox
from sunbid.services.data.fills_file import EnteredFill
from sunbid.services.trade import mark_not_submitted, record_fills
from tests.services.live import D1, at
from tests.services.test_position import planned, update  # noqa: F401


def test_a_second_trade_in_a_period_is_told_that_it_replaces_the_first(planned, tmp_path):  # noqa: F811
    site = planned(tmp_path).site
    first, second = (EnteredFill("row 1", at(D1, "12:00"), "intraday", mwh, 3000.0) for mwh in (-3.0, -1.2))
    assert not record_fills(site, at(D1, "06:00"), [first], "trader").notes
    assert not record_fills(site, at(D1, "06:10"), [first, second], "trader").notes
    [note] = record_fills(site, at(D1, "06:20"), [second], "trader").notes
    assert "replaces the intraday trade of -3 MWh" in str(note)


def test_no_bid_is_not_marked_for_a_tomorrow_that_has_none_unless_it_is_named(planned, tmp_path):  # noqa: F811
    site = planned(tmp_path).site
    with pytest.raises(MissingDataError, match="--day"):
        mark_not_submitted(site, at(D1, "07:00"))
    assert mark_not_submitted(site, at(D1, "07:00"), D1).day == str(D1)


def test_the_command_sees_a_forecast_that_waits_in_the_inbox_and_keeps_nothing(planned, tmp_path):  # noqa: F811
    live = planned(tmp_path)
    update(live, at(D1, "05:00"))
    with_inbox = show_position_with_inbox(live.site, at(D1, "05:10"), D1)
    stored = show_position(live.site, at(D1, "05:10"), D1)
    assert with_inbox.expected_net < stored.expected_net / 2
