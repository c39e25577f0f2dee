"""A battery alone on real prices, against figures from an independent model and from the papers."""

import pytest
from pytest import approx

from tests.helpers import SHARED, needs_shared

pytestmark = needs_shared
CASES = SHARED / "cases"
NINE_MONTHS = ("fleet/inbox/prices.csv", "--from", "2025-01-01", "--to", "2025-09-30")
CAP = ("[market]", "max_cycles_per_day = 0.879844\n[market]")
TARIFF = ("network_tariff_per_mwh = 0.0", "network_tariff_per_mwh = 938.6")
AS_IT_IS = ("", "")


@pytest.mark.parametrize(
    ("battery", "edit", "prices", "net", "tolerance"),
    [
        ("kulyk", AS_IT_IS, NINE_MONTHS, 4_746_743.02, 1e-4),
        ("kulyk", CAP, NINE_MONTHS, 3_642_908.17, 1e-4),
        ("europe", AS_IT_IS, ["prices/se3-2022.csv"], 131_744, 1e-4),
        ("europe", AS_IT_IS, ["prices/ro-2022.csv"], 162_173, 1e-4),
        ("havva", AS_IT_IS, ["prices/ua-2025-12-26.csv"], 35_234, 1e-3),
        ("havva", TARIFF, ["prices/ua-2025-12-26.csv"], 18_393, 1e-3),
        ("havva", AS_IT_IS, ["prices/ua-2025-06-04.csv"], 73_231, 1e-3),
        ("havva", TARIFF, ["prices/ua-2025-06-04.csv"], 52_304, 1e-3),
    ],
)
def test_the_net_is_the_known_one(cli, tmp_path, battery, edit, prices, net, tolerance):
    site = tmp_path / "site.toml"
    site.write_text((CASES / "storage" / f"{battery}.toml").read_text().replace(*edit))
    assert cli("dispatch", site, CASES / prices[0], *prices[1:], "--json").json["net"] == approx(net, rel=tolerance)


def test_the_summer_day_has_the_five_ranges_of_havvas_figure_3(cli):
    result = cli("sensitivity", CASES / "storage/havva.toml", CASES / "prices/ua-2025-06-04.csv", "--json").json
    assert [part["kind"] for part in result["ranges"]] == ["steady", "falling", "steady", "falling", "idle"]


@pytest.mark.parametrize(("prices", "least"), [("se3-2022.csv", 52_000), ("ro-2022.csv", 127_000)])
def test_shabanis_battery_repays_its_price(cli, prices, least):
    result = cli("lifetime", CASES / "storage/shabani.toml", CASES / "prices" / prices, "--json").json
    assert result["npv"] >= least
    assert 9 <= result["lifetime_years"] <= 15
    assert result["roi_pct"] == approx(result["npv"] / 3500, rel=1e-4)
    assert result["ppei"] == approx(result["npv"] / result["lifetime_years"], rel=1e-4)
