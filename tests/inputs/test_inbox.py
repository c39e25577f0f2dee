"""From an inbox to a history: which files count, in what order, and from when."""

import os

import pandas as pd
import pytest

from sunbid.common.errors import InputError, SettingsError
from sunbid.inputs.inbox import inbox_files
from sunbid.inputs.read import read_prices
from sunbid.services.data.history import load_history
from sunbid.site import load_site
from tests.inputs.making import KYIV, SAMPLES, lines, plain

SETTINGS = 'name = "Test"\n[battery]\npower_mw = 1\nenergy_mwh = 2\n[market]\nrole = "consumer"\n'
NOON = pd.Timestamp("2025-06-18 12:00", tz=KYIV)


@pytest.fixture
def site_with(tmp_path):
    """Makes a site whose inbox files were saved in the order given, or all at once."""

    def make(files, settings="", at_once=False):
        (tmp_path / "site.toml").write_text(SETTINGS + settings, encoding="utf-8-sig", newline="\r\n")
        for number, (name, content) in enumerate(files.items()):
            path = tmp_path / "inbox" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(content, encoding="utf-8")
            os.utime(path, (0, 1e9 + number * (not at_once)))
        return load_site(tmp_path)

    return make


def at_noon(history, column, moment=None):
    view = history.as_of(pd.Timestamp(moment, tz=KYIV)) if moment else history.hindsight()
    [value] = view.values(column, pd.DatetimeIndex([NOON]))
    return None if pd.isna(value) else value


def test_lock_and_hidden_files_are_not_data(site_with):
    names = [
        "~$a.xlsx",
        ".~lock.a.ods#",
        ".DS_Store",
        "Thumbs.db",
        "a.csv.crdownload",
        ".old/a.csv",
        "2025/b.csv",
        "a.csv",
    ]
    assert [path.name for path in inbox_files(site_with(dict.fromkeys(names, "")))] == ["b.csv", "a.csv"]


def test_a_pattern_gives_its_files_their_hints(site_with):
    hints = (
        '[[files]]\npattern = "meter_*.csv"\nas = ["pv_mwh", "load_mwh"]\ncolumn = ["A", "B"]\nunit = ["kWh", "MWh"]\n'
    )
    files = {"METER_june.CSV": lines("Time;A;B", "18.06.2025 12:00;500;2"), "prices.csv": plain(NOON, dam_price=[70])}
    history, _ = load_history(site_with(files, hints))
    assert [at_noon(history, column) for column in ("pv_mwh", "load_mwh", "dam_price")] == [0.5, 2, 70]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('as = "pv_mwh"', "pattern"),
        ('pattern = "*"\nas = "pv"', "not one of pv_mwh"),
        ('pattern = "*"\ntimezone = "Kyiv"', "not a time zone"),
    ],
)
def test_wrong_hints_are_refused_with_the_site(site_with, table, message):
    with pytest.raises(SettingsError, match=message):
        site_with({}, f"[[files]]\n{table}\n")


def test_values_are_known_by_the_timing_table(site_with):
    history, _ = load_history(site_with({"a.csv": plain(NOON, dam_price=[70, 80], load_mwh=[1, 2])}))
    assert [at_noon(history, "dam_price", f"2025-06-17 {clock}") for clock in ("13:59", "14:00")] == [None, 70]
    assert [at_noon(history, "load_mwh", f"2025-06-18 {clock}") for clock in ("12:59", "13:00")] == [None, 1]


def test_a_share_of_an_hours_reading_is_not_known_before_the_hour_is_over(site_with):
    files = {"meter.csv": plain(NOON, load_mwh=[4, 8]), "prices.csv": plain(NOON, 15, dam_price=[70] * 4)}
    history, _ = load_history(site_with(files))
    assert history.period_minutes == 15
    assert [at_noon(history, "load_mwh", f"2025-06-18 {clock}") for clock in ("12:59", "13:00")] == [None, 1]


def test_a_lone_row_takes_the_period_of_the_prices(site_with):
    files = {"meter.csv": plain(NOON, load_mwh=[4]), "prices.csv": plain(NOON, 15, dam_price=[70] * 4)}
    assert at_noon(load_history(site_with(files))[0], "load_mwh") == 4


def test_issues_are_ordered_row_by_row_across_files(site_with):
    def issues(*pairs):
        rows = (f"{NOON.isoformat()},2025-06-17T{hour}:00+03:00,{value}" for hour, value in pairs)
        return lines("start,issued_at,temp_c", *rows)

    history, _ = load_history(site_with({"a.csv": issues(("06", 1), ("18", 3)), "b.csv": issues(("12", 2))}))
    assert [at_noon(history, "temp_c", f"2025-06-17 {hour}:00") for hour in (5, 7, 13, 19)] == [None, 1, 2, 3]


def test_the_file_that_reaches_further_wins_and_the_revision_is_reported(site_with):
    files = {"month.csv": plain(NOON, dam_price=[71, 80, 90]), "days.csv": plain(NOON, dam_price=[70, 80])}
    history, notes = load_history(site_with(files))
    assert at_noon(history, "dam_price") == 71
    assert str(*notes) == "month.csv revises dam_price of days.csv from 2025-06-18 12:00 on. Periods changed: 1."


def test_of_two_files_for_the_same_periods_the_one_saved_later_wins_or_neither(site_with):
    files = {"b.csv": plain(NOON, dam_price=[70, 80]), "a.csv": plain(NOON, dam_price=[71, 80])}
    assert at_noon(load_history(site_with(files))[0], "dam_price") == 71
    with pytest.raises(InputError, match=r"a\.csv and b\.csv differ on dam_price at 2025-06-18 12:00"):
        load_history(site_with(files, at_once=True))


def test_float_noise_is_neither_a_revision_nor_a_conflict(site_with):
    files = {"a.csv": plain(NOON, dam_price=[5573.51, 1]), "b.csv": plain(NOON, dam_price=[5573.509999999999, 1])}
    assert load_history(site_with(files, at_once=True))[1] == ()


def test_a_price_file_needs_no_hints_and_keeps_to_the_sites_period(site_with):
    own = read_prices(SAMPLES / "days_by_hours.csv", site_with({}))
    assert (own.period_minutes, len(own.prices), own.prices.iloc[0]) == (60, 24, 4800)
    assert len(read_prices(SAMPLES / "entsoe.xml", site_with({}, "period_minutes = 15")).prices) == 96
    with pytest.raises(InputError, match="It has pv_mwh"):
        read_prices(SAMPLES / "meter_cp1251.csv", site_with({}))
