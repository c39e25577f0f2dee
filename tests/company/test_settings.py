"""Editing the settings of a member, which inherits some from its company."""

from sunbid.common.notes import Note
from sunbid.screening.settings import SettingDoubt
from sunbid.services.settings.site_file import confirming, save, set_key
from sunbid.site import load_site
from tests.company.made_up import write_company


def test_an_edit_keeps_what_a_member_inherited_and_copies_no_more_than_it_must(tmp_path):
    write_company(tmp_path, screening={"confirmed": ["pv.capacity_mw"]}, report={"eur_rate": 45.0})
    file = tmp_path / "east" / "site.toml"
    save(load_site(file), lambda document: set_key(document, "name", "Renamed"))
    assert "screening" not in file.read_text() and "report" not in file.read_text()

    doubts = [SettingDoubt("battery.power_mw", True, Note("Doubted."))]
    save(load_site(file), confirming(lambda document: set_key(document, "report.language", "uk"), doubts))
    member = load_site(file)
    assert member.screening.confirmed == ("battery.power_mw", "pv.capacity_mw")
    assert (member.report.language, member.report.eur_rate) == ("uk", 45.0)
