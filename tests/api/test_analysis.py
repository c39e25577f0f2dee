"""Mistakes in a call of `sunbid.backtest`."""

import pytest

import sunbid
from tests.helpers import ROOT

SITE = ROOT / "data" / "example-site"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"first": None}, "first: 'None' is not a date"),
        ({"site": [SITE]}, "site: give one Site or its path, not a list"),
        ({"strategies": "arbitage"}, "'arbitage' is not a strategy"),
        ({"out": SITE / "site.toml" / "study"}, "is a file, not a folder"),
    ],
)
def test_a_wrong_argument_is_named(changes, message):
    with pytest.raises(sunbid.SunbidError, match=message):
        sunbid.backtest(**{"site": SITE, "first": "2025-05-01", "last": "2025-05-01"} | changes)
