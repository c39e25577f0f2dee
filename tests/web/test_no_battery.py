"""A plant with no battery, from the command line to the desk. Nothing that a person reads speaks of one."""

import re
from datetime import date

import openpyxl
import pytest

from sunbid.common.errors import SettingsError
from sunbid.common.periods import DAY
from sunbid.common.progress import silent
from sunbid.reports.kit import Language
from sunbid.reports.month import MonthBooks, write_month_report
from sunbid.services.control import control
from sunbid.services.data.price_case import price_case
from sunbid.site import Site, load_site
from sunbid.site.history import History
from sunbid.site.new import example, new_site, without_battery
from sunbid.studies.pool import ProcessPool
from sunbid.studies.sizing.sweep import sweep
from tests.helpers import BATTERY, PV
from tests.reports.samples import _backtest
from tests.services.live import D1, D2, D3, Live, at, eve, toml_text
from tests.simulated import frame_for
from tests.web.served import PLANT, Tab, serving

TABLE = {"name": "Plain plant", "pv": PV, "market": {"orders": "priced"}}
OF_A_BATTERY = re.compile(r".{0,40}(batter|(?-i:УЗЕ)|discharg|charging|заряд|розряд|cycles|цикл).{0,40}", re.IGNORECASE)


def battery_words(html):
    """Charts count too: their titles are in the page's attributes."""
    titles = re.findall(r'(?:aria-label|title)="([^"]*)"', html)
    text = Tab(None, re.sub(r"<script.*?</script>", "", html, flags=re.DOTALL)).text
    return [found[0] for found in OF_A_BATTERY.finditer(" ".join([text, *titles]))]


def cells_of(path):
    return [str(cell) for sheet in openpyxl.load_workbook(path) for row in sheet.values for cell in row]


def report_of(site, folder, lang="en"):
    results = _backtest(site, frame_for(site.market.role), D1, D2)
    return results, write_month_report(MonthBooks(site, date(2025, 5, 1), results, None), folder, lang)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """It has settled one day, and planned two more."""
    live = Live(tmp_path_factory.mktemp("bare") / "plant")
    (live.folder / "site.toml").write_text(toml_text(TABLE))
    for day in (D1, D2, D3):
        live.run(day, "10:00")
    return live


@pytest.mark.parametrize("lang", ["en", "uk"])
def test_the_desk_says_nothing_of_a_battery(plant, tmp_path, lang):
    with serving(tmp_path, eve(D3, "10:30"), plant=plant.folder) as desk:
        person = desk.logged_in()
        pages = ("", f"/days/{D1}", f"/days/{D3}", "/position", "/money", "/change", "/data", "/fills")
        for page in pages:
            answer = person.get(f"/sites/plant{page}", headers={"Accept-Language": lang})
            assert answer.status_code == 200
            assert f'lang="{lang}"' in answer.text
            assert battery_words(answer.text) == [], page


def test_the_days_page_says_nothing_of_a_battery(plant):
    assert battery_words((plant.folder / "out" / str(D3) / "index.html").read_text("utf-8")) == []


@pytest.mark.parametrize(("role", "lang"), [("producer", "en"), ("producer", "uk"), ("consumer", "en")])
def test_a_report_and_its_workbook_say_nothing_of_a_battery(tmp_path, role, lang):
    site = Site.model_validate(TABLE | {"market": {"role": role}})
    results, page = report_of(site, tmp_path, lang)
    assert not {"arbitrage", "balancing", "self-consumption"} & set(results.strategies)
    assert battery_words(page.read_text("utf-8")) == []
    assert [cell for cell in cells_of(page.with_suffix(".xlsx")) if OF_A_BATTERY.search(cell)] == []


def test_a_battery_alone_shows_its_reserve_and_no_baseline(tmp_path):
    reserve = {"from_day": D1, "to_day": D2, "up_mw": 0.5, "price_per_mw_hour": 100.0}
    outage = {"part": "battery", "start": at(D2, "06:00"), "end": at(D2, "18:00")}
    battery = BATTERY | {"soc_initial": 0.5}
    site = Site.model_validate({"name": "Store", "battery": battery, "reserves": [reserve], "outages": [outage]})
    _, page = report_of(site, tmp_path)
    text = Tab(None, page.read_text("utf-8")).text
    assert "Reserve availability 75.0%" in text
    assert "36 of 48 hours" in text
    assert Language.of(site).strategy("no-battery") not in " ".join([text, *cells_of(page.with_suffix(".xlsx"))])


def test_what_needs_a_battery_is_refused(plant):
    with pytest.raises(SettingsError, match="needs a battery"):
        control(plant.site, at(D2, "10:00"))
    with pytest.raises(SettingsError, match="needs a battery"):
        price_case(plant.site, plant.folder / "prices.csv", None, None, None, False)


def test_sizing_assumes_a_battery_and_a_tiny_one_adds_nothing():
    site = Site.model_validate(TABLE)
    history = History.from_frame(site, frame_for("producer", D1 - 6 * DAY, D2))
    with ProcessPool(1, silent) as pool:
        sizing = sweep(site, history, D1, D1, [0.001, 2], [0.5], pool)
    tiny, large = (point.gain for point in sizing.points)
    assert abs(tiny) < 0.01 * large
    assert "94% efficient each way" in str(sizing.notes[0])


@pytest.mark.parametrize("role", ["producer", "consumer"])
def test_an_example_can_leave_its_battery_out(tmp_path, role):
    assert not load_site(new_site(tmp_path, without_battery(example(role)))).has_battery


def test_a_battery_can_be_left_out_added_and_taken_away_at_the_desk(tmp_path):
    new = {"name": "Own", "pv_capacity_mw": "9.5", "latitude": "48", "longitude": "31.5", "soc_min": ""}
    with serving(tmp_path, plant=None) as desk:
        person = desk.logged_in()
        assert Tab.open(person, "/new").send("/new", **new, battery_power_mw="1").marked == ["battery_energy_mwh"]
        assert "The site is made" in Tab.open(person, "/new").send("/new", **new).text
        bare = load_site(tmp_path / "plant")
        assert not bare.has_battery
        assert desk.api.get(f"{PLANT}/settings").json()["battery_energy_mwh"] is None

        tab = Tab.open(person, "/sites/plant/settings").send("settings", battery_power_mw="1", battery_energy_mwh="2")
        battery = load_site(tmp_path / "plant").battery
        assert (battery.energy_mwh, battery.charge_efficiency, battery.soc_max) == (2, 0.94, 0.95)

        tab.send("settings", battery_power_mw="", battery_energy_mwh="")
        assert load_site(tmp_path / "plant") == bare
