import math
from datetime import date

import pytest

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.reports.kit import Language, warnings_of
from tests.helpers import make_site

EN, UK = (Language.of(make_site(report={"eur_rate": 50}), code) for code in ("en", "uk"))


def plain(text):
    return " ".join(text.split())


def march(*days):
    return [date(2025, 3, day) for day in days]


def test_each_language_has_its_own_numbers_money_and_dates():
    assert [plain(lang.money(-1234567.891, 2)) for lang in (EN, UK)] == ["−1,234,567.89 UAH", "−1 234 567,89 грн"]
    assert [plain(lang.day(date(2025, 3, 30))) for lang in (EN, UK)] == ["30 March 2025", "30 березня 2025 р."]
    assert [lang.month(date(2025, 3, 30)) for lang in (EN, UK)] == ["March 2025", "Березень 2025"]
    assert [plain(lang.rough_money(4_244_288)) for lang in (EN, UK)] == ["4.24 million UAH", "4,24 млн грн"]


def test_what_rounds_to_zero_has_no_sign_and_what_is_missing_is_not_zero():
    assert [EN.number(value, signed=True) for value in (-0.4, 0.4, 0.6, math.nan)] == ["0", "0", "+1", "—"]
    assert EN.money(math.nan) == EN.percent(math.inf) == "—"


def test_ukrainian_has_three_plural_forms():
    said = [UK.plural("In {n} settled day", "In {n} settled days", n).split()[-1] for n in (1, 2, 5, 11, 21)]
    assert said == ["добу", "доби", "діб", "діб", "добу"]


def test_euros_need_a_stated_rate_and_another_currency():
    assert plain(EN.euros(5000)) == "100 EUR"
    assert Language.of(make_site()).euros(5000) == ""
    assert Language.of(make_site(currency="EUR", report={"eur_rate": 50})).euros(5000) == ""


def test_the_language_is_the_sites_unless_another_is_asked_for():
    site = make_site(report={"language": "uk"})
    assert (Language.of(site).code, Language.of(site, "en").code) == ("uk", "en")
    with pytest.raises(SettingsError, match=r"'de'.*en, uk"):
        Language.of(site, "de")


def test_a_notes_values_are_put_in_the_readers_formats_and_its_braces_stay_text():
    values = {"day": "2025-03-30", "mwh": 1234.5, "share": 0.256, "strategy": "arbitrage", "file": "{x}.csv"}
    values |= {"hours": 2, "currency": "UAH"}
    note = Note("{file}: {mwh}, {share:.1%}, {hours:+} {currency}, {strategy}, {day}.", values)
    assert plain(UK.note(note)) == "{x}.csv: 1 234,5, 25,6%, +2 грн, «Арбітраж», 30 березня 2025 р."


def test_days_are_told_as_runs_and_a_long_list_is_cut_short():
    assert EN.days([*march(1, 2, 3, 9, 31), date(2025, 4, 1)]) == "1–3 March, 9 March, 31 March – 1 April"
    assert EN.days(march(1, 3, 5, 6), most=2) == "1 March, 3 March and 2 more days"


def test_a_note_that_recurs_every_day_is_told_once():
    notes = {Note("Late by {hours}.", {"hours": day.day}): [day] for day in march(1, 2, 3, 4, 5)}
    (block,) = warnings_of(EN, notes | {Note("Fine.", warning=False): march(1)})
    assert block.items == ["Late by 1. (1 March) There are 4 more notes like it. (2–5 March)"]
