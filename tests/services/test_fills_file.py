import pytest

from sunbid.common.errors import InputError
from sunbid.services.data.fills_file import fills_in
from tests.helpers import make_site
from tests.services.live import D1, at

NOON = "2025-05-14T12:00+03:00"


def read(text):
    return [(one.start, one.venue, one.mwh, one.price) for one in fills_in(make_site(), "fills.csv", text.encode())]


@pytest.mark.parametrize(
    "text",
    [
        f'start,bid_mwh,price\n{NOON},1.5,"3,150"',
        f'start,bid_mwh,price\n{NOON},1.5,"3,150.00"',
        f"start,bid_mwh,Price\n{NOON},1.5,3150",
        f"Start;Bid, MWh;Price, UAH/MWh\n{NOON};1,5;3 150,00",
        f"start,Bid (kWh),Price (UAH/kWh)\n{NOON},1500,3.15",
        "Trades of the day\n\nstart;bid_mwh;price;trade id\n14.05.2025 12:00;1,5;3150;77\nTotal;1,5;;",
    ],
)
def test_a_fill_is_read_as_any_other_table_would_be(text):
    assert read(text) == [(at(D1, "12:00"), "day-ahead", 1.5, pytest.approx(3150))]


def test_a_period_may_have_several_trades_and_a_lone_intraday_one_takes_either_price():
    text = f"start,intraday_mwh,price\n{NOON},-0.2,3100\n{NOON},0.125,3200"
    assert [fill[1:] for fill in read(text)] == [("intraday", -0.2, 3100), ("intraday", 0.125, 3200)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f'start,bid_mwh,price\n{NOON},2,"3,150"', r"row 2.*may be 3.15 or 3150"),
        (f"start,bid_mwh,Fill price\n{NOON},2,3150", "Fill price is not understood"),
        (f"start,bid_mwh,intraday_mwh,price,intraday_prise\n{NOON},2,1,3000,3150", "prise is not understood"),
        (f"start,bid_mwh,price,Price\n{NOON},2,3000,3150", "is not understood"),
        (f"start,bid_mwh,Price (EUR/MWh)\n{NOON},2,80", "prices in UAH"),
        ("start,bid_mwh\n2025-10-26 03:00,2", "with its offset"),
    ],
)
def test_what_can_be_read_in_two_ways_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
