"""Site files: those that must load, and the message for those that must not."""

import re
import shlex

import pytest

from sunbid.common.errors import SettingsError
from sunbid.site import load_site
from sunbid.site.new import example
from tests.helpers import SHARED, needs_shared

ROLES = ["producer", "consumer", "storage"]


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    return tmp_path


@needs_shared
def test_every_case_loads_as_it_is():
    files = sorted((SHARED / "cases").glob("*/*.toml"))
    assert len(files) >= 7
    assert {load_site(file).market.role for file in files} == set(ROLES)


@pytest.mark.parametrize("role", ROLES)
def test_init_writes_a_site_that_loads_also_with_its_comments_turned_on(cli, tmp_path, role):
    assert cli("init", tmp_path / "new", "--role", role).code == 0
    assert load_site(tmp_path / "new").market.role == role
    assert (tmp_path / "new" / "inbox").is_dir()
    everything = re.sub(r"^# (?=\[|\w+ = )", "", example(role), flags=re.MULTILINE)
    assert load_site(saved(tmp_path, everything)).economics is not None


def test_init_leaves_an_existing_site_alone(cli, tmp_path):
    ran = cli("init", saved(tmp_path, "mine"))
    assert ran.code == 2
    assert "there is a site here already" in ran.err
    assert (tmp_path / "site.toml").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_notepad_reads_the_same(tmp_path, encoding):
    text = example("producer").replace("My solar plant", "СЕС «Південна»")
    plain = load_site(saved(tmp_path, text))
    assert load_site(saved(tmp_path, text.replace("\n", "\r\n"), encoding)) == plain


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("energy_mwh = 2.0", "enrgy_mwh = 2.0", "battery.enrgy_mwh: unknown key. Did you mean battery.energy_mwh?"),
        ("[grid]", "[gird]", "gird: unknown key. Did you mean grid?"),
        ("soc_max = 0.95", "soc_max = 95", "battery.soc_max: should be less than or equal to 1, but it is 95"),
        ("soc_max = 0.95", "soc_max = 0.95\nsoc_final = 1", "soc_final (1.0) cannot be reached"),
        ("power_mw = 1.0 ", "power_mw = nan ", "battery.power_mw: should be a finite number"),
        ("capacity_mw = 9.5", "", "pv.capacity_mw: this is required"),
        ("Europe/Kyiv", "Kyiv", "'Kyiv' is not a time zone"),
        ("latitude = 48.0", "latitude = 48,0", "column 14). Write decimals with a point."),
        ("latitude = 48.0", "latitude = 48 N", "Write the number alone"),
        ('"producer"', "producer", "straight quotes"),
        ("# [report]", "[report]\nlanguage = «uk»", "straight quotes"),
        ("# [feeds.open_meteo]", "[feeds.open_meteo]\nenabled = True", "true or false"),
        ('"UAH"', '"грн"', "currency: 'грн' is not a currency's code"),
        ("# language", "language", "Did you mean report.language? It goes below that table's heading"),
    ],
)
def test_a_bad_setting_is_named_with_its_file_and_cause(tmp_path, old, new, message):
    with pytest.raises(SettingsError) as refused:
        load_site(saved(tmp_path, example("producer").replace(old, new)))
    assert str(refused.value).startswith(str(tmp_path / "site.toml"))
    assert message in str(refused.value)


def test_a_key_given_twice_gets_no_advice_on_its_value(tmp_path):
    with pytest.raises(SettingsError, match=r"Cannot overwrite a value .*\)\.$"):
        load_site(saved(tmp_path, "[pv]\nlatitude = 48.5\nlatitude = 48.5\n"))


@pytest.mark.parametrize("content", [b"start,pv_mwh\n", b"PK\3\4\xff"])
def test_a_data_file_in_place_of_the_site_is_called_that(cli, tmp_path, content):
    (tmp_path / "meter.xlsx").write_bytes(content)
    ran = cli("import", tmp_path / "meter.xlsx")
    assert (ran.code, "this is not a site" in ran.err) == (2, True)


def test_the_commands_that_init_suggests_can_be_pasted(cli, tmp_path):
    suggested = re.findall("`(.*?)`", cli("init", tmp_path / "СЕС Південна").out)
    assert [shlex.split(command)[2:] for command in suggested] == [[str(tmp_path / "СЕС Південна")]] * 2
