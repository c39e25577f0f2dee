"""Settings at the desk: they show what is in force, and survive two tabs and slips of the hand."""

from datetime import date

import pytest

from sunbid.site import load_site
from tests.web.served import PLANT, Tab, serving

SETTINGS = "/sites/plant/settings"
NEW = {"name": "Own plant", "pv_capacity_mw": "9,5", "latitude": "48", "longitude": "31.5"}
NEW |= {"battery_power_mw": "1", "battery_energy_mwh": "2", "ukraine_preset": "on"}


@pytest.fixture
def desk(tmp_path):
    """A desk whose one site was made with Ukraine's rates, on 13 May 2025."""
    with serving(tmp_path, plant=None) as served:
        served.person = served.logged_in()
        assert "The site is made" in Tab.open(served.person, "/new").send("/new", **NEW).text
        yield served


def site_of(desk):
    return load_site(desk.folder / "plant")


def test_the_tariff_in_force_is_shown_and_a_saved_one_holds_from_today(desk):
    tab = Tab.open(desk.person, SETTINGS)
    assert tab.fields("settings")["network_tariff_per_mwh"] == "785.2"
    saved = tab.send("settings", network_tariff_per_mwh="1,500.50")
    assert saved.fields("settings")["network_tariff_per_mwh"] == "1500.5"
    assert desk.api.get(f"{PLANT}/settings").json()["network_tariff_per_mwh"] == 1500.5
    today = desk.desk.now.date()
    days = (today.replace(day=1), today, date(2026, 1, 1))
    assert [site_of(desk).on(day).market.network_tariff_per_mwh for day in days] == [785.2, 1500.5, 823.71]
    assert "Reported in the news" in (desk.folder / "plant" / "site.toml").read_text()
    assert "Nothing was changed" in saved.send("settings").text


def test_a_second_tab_cannot_undo_the_first(desk):
    first, second = Tab.open(desk.person, SETTINGS), Tab.open(desk.logged_in("colleague"), SETTINGS)
    first.send("settings", battery_energy_mwh="4")
    refused = second.send("settings", export_limit_mw="8", fetch_weather="on")
    assert "Capacity, MWh: 2 → 4" in refused.text
    assert site_of(desk).grid.export_limit_mw is None
    refused.send("settings")
    site = site_of(desk)
    assert (site.battery.energy_mwh, site.grid.export_limit_mw, site.feeds.open_meteo.enabled) == (4, 8, True)
    assert [line["detail"] for line in desk.api.get("/api/v1/log").json()[:2]] == [
        "grid.export_limit_mw: — → 8.0, feeds.open_meteo.enabled: false → true",
        "battery.energy_mwh: 2.0 → 4.0",
    ]


@pytest.mark.parametrize(
    ("field", "typed", "told"),
    [
        ("wear_cost_per_mwh", "2,500", "is “2,500” 2500 or 2.5?"),
        ("charge_efficiency", "0.94", "type a number from 50 to 100"),
        ("battery_energy_mwh", "0", "type a number above 0"),
        ("gate_closure", "noon", "such as 09:30"),
        ("currency", "грн", "three capital letters"),
        ("soc_min", "96", "“Lowest charge, %”"),
    ],
)
def test_a_slip_marks_its_field_and_saves_nothing(desk, field, typed, told):
    before = site_of(desk)
    refused = Tab.open(desk.person, SETTINGS).send("settings", **{field: typed})
    assert told in refused.text and refused.marked == [field]
    assert refused.fields("settings")[field] == typed
    assert site_of(desk) == before


def test_a_size_that_looks_wrong_is_asked_about_before_it_is_saved(desk):
    asked = Tab.open(desk.person, SETTINGS).send("settings", battery_power_mw="2000")
    assert "“The battery's power, MW” = 2,000 is far larger than “PV power, MW”" in asked.text
    assert site_of(desk).battery.power_mw == 1
    asked.send("settings")
    assert (site_of(desk).battery.power_mw, site_of(desk).screening.confirmed) == (2000, ("battery.power_mw",))


def test_dated_entries_are_added_changed_and_removed(desk):
    def entry(name, query="", **typed):
        return Tab.open(desk.person, f"{SETTINGS}/{name}{query}").send("save", **typed)

    before = site_of(desk)
    entry("contracts", from_day="2025-07-01", to_day="2025-07-31", mw="1", price_per_mwh="4000", hours="22-2; 9-10")
    entry("contracts", from_day="2025-06-01", to_day="2025-06-30", mw="2", price_per_mwh="0", index_share="90")
    entry("reserves", to_day="2025-06-30", up_mw="0.5", price_per_mw_hour="1000")
    entry("caps", from_day="2025-06-15", by_hour="7: 6900; 23: 3000")
    stale = Tab.open(desk.person, SETTINGS)
    entry("contracts", "?index=0", mw="3")
    site = site_of(desk)
    assert [(one.mw, one.index_share, one.hours) for one in site.contracts] == [
        (3, 0.9, None),
        (1, 0, (0, 1, 9, 22, 23)),
    ]
    assert site.prices.caps[2].by_hour == (*[3000] * 7, *[6900] * 16, 3000)
    assert "Hours: 0-2; 9-10; 22-24" in stale.text

    assert "was changed while your page was open" in stale.send("contracts/remove").text
    assert entry("reserves", to_day="2025-01-01", up_mw="0.5", price_per_mw_hour="1").marked == ["to_day"]
    assert "no reserve or contract" in entry("green", price_per_mwh="7000").text
    assert site_of(desk) == site

    for name, nth in (("contracts", 1), ("contracts", 0), ("reserves", 0), ("caps", 2)):
        asked = Tab.open(desk.person, SETTINGS).send(f"{name}/remove", nth)
        assert "Remove this entry?" in asked.text
        asked.send("remove")
    assert site_of(desk) == before
    entry("green", price_per_mwh="7000")
    assert site_of(desk).green_tariff_on(date(2025, 6, 1)).price_per_mwh == 7000


def test_two_sites_cannot_share_a_name_and_a_site_can_be_retired(desk):
    assert Tab.open(desk.person, "/new").send("/new", **NEW | {"name": "own PLANT"}).marked == ["name"]
    asked = Tab.open(desk.person, SETTINGS).send("retire")
    assert not site_of(desk).retired
    retired = asked.send("retire")
    assert site_of(desk).retired
    retired.send("retire")
    assert not site_of(desk).retired
