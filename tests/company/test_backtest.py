"""A company's folder: its settings, and its backtest."""

import pandas as pd
import pytest
from pytest import approx

from sunbid import load_site
from sunbid.common.errors import SettingsError
from sunbid.models.forecasters import Forecasters
from tests.company.made_up import MEMBERS, write_company
from tests.helpers import PV, SHARED, needs_shared


def test_a_member_takes_its_market_from_the_company(tmp_path):
    write_company(tmp_path, currency="EUR", market={"fee_per_mwh": 7.0, "monthly_fee": 100.0})
    company, store = load_site(tmp_path), load_site(tmp_path / "store")
    assert store == company.members["store"]
    assert (store.currency, store.market.role, store.market.fee_per_mwh) == ("EUR", "storage", 7)
    assert (company.market.monthly_fee, store.market.monthly_fee) == (100, 0)
    assert (company.pv.capacity_mw, company.battery.energy_mwh) == (19, 8)


@pytest.mark.parametrize(
    ("member", "party", "message"),
    [
        ({"market": {"lot_mwh": 1.0}}, {}, r"north.site.toml: market: a member takes this from .*company.toml"),
        ({"joined": "2025-02-02", "left": "2025-02-01"}, {}, r"north.site.toml: left \(2025-02-01\) is before joined"),
        ({}, {"pv": PV}, "company.toml: pv: this belongs in a member's site.toml"),
        ({}, {"market": {"role": "consumer"}}, "company.toml: a company trades on the market"),
        ({}, {"markett": {}}, "company.toml: markett: unknown key. Did you mean market?"),
    ],
)
def test_a_wrong_setting_is_told_with_its_file(tmp_path, member, party, message):
    write_company(tmp_path, MEMBERS | {"north": MEMBERS["north"] | member}, **party)
    with pytest.raises(SettingsError, match=message):
        load_site(tmp_path)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ("[]", "list the members"),
        ('["a", "A"]', "listed twice"),
        ('["../a"]', "not a folder"),
        ('["a"]', "no such site"),
    ],
)
def test_members_are_folders_beside_the_file(tmp_path, members, message):
    (tmp_path / "company.toml").write_text(f'name = "Company"\nmembers = {members}\n')
    with pytest.raises(SettingsError, match=message):
        load_site(tmp_path)


@needs_shared
def test_the_real_company_loads_as_it_is():
    assert list(load_site(SHARED / "company").members) == ["east", "north", "south", "small", "store"]


def test_a_backtest_adds_up_its_members_though_one_has_a_bad_file_and_no_model(tmp_path, cli, monkeypatch):
    folder = write_company(tmp_path / "company")
    (folder / "north" / "inbox" / "broken.csv").write_text("start,pv_mwh\nnot a time,1\n")
    works = Forecasters.pv_days
    monkeypatch.setattr(
        Forecasters, "pv_days", lambda self, views: 1 / 0 if self._site.name == "North" else works(self, views)
    )
    days = "--from", "2025-05-14", "--to", "2025-05-15"
    strategies = "--strategy", "combined", "--strategy", "perfect"
    summary = cli("backtest", folder, *days, *strategies, "--out", tmp_path, "--workers", 1, "--json").json
    periods = pd.read_csv(tmp_path / "periods.csv").set_index(["strategy", "start"])
    sums = pd.read_csv(tmp_path / "members.csv").drop(columns="member").groupby(["strategy", "start"]).sum()
    for column in ("charge_mwh", "discharge_mwh", "curtailed_mwh", "stored_mwh", "export_mwh", "net"):
        assert sums.loc[periods.index, column].to_numpy() == approx(periods[column].to_numpy(), abs=1e-3)
    shares = summary["members"]["combined"]
    assert sum(share["net"] for share in shares.values()) == approx(summary["strategies"]["combined"]["net"])
    assert summary["strategies"]["perfect"]["net"] > summary["strategies"]["combined"]["net"]
    notes = [note["text"] for note in summary["notes"]]
    assert [note.split(":")[0] for note in notes if "The PV model failed" in note] == ["north"]
    assert any(note.startswith("north: A file was left out") for note in notes)
    assert "Each member" in (tmp_path / "report.html").read_text()
