"""The manual stays true: its examples run, its links lead somewhere, and its commands and settings exist."""

import re
import sqlite3
import subprocess
import sys
import tomllib
from contextlib import closing

import numpy as np
import pytest
import typer
from pytest import approx

import sunbid
from scripts import one_day, settings
from sunbid.cli.app import build
from sunbid.devices.table import RegisterTable, load_table
from sunbid.services.data.fills_file import read_fills
from sunbid.settlement.actuals import Actuals
from sunbid.settlement.ledger import MONEY_OUT, Volumes, settle
from sunbid.settlement.rules import rule_of
from tests.helpers import ROOT, SHARED, make_site, needs_shared

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]
TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", TEXTS[page], re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=lambda page: page.name)
def test_the_examples_run(page):
    # In a process of their own, since they add strategies and rules to it.
    program = "\n".join(f"exec({example!r}, {{'__name__': '__main__'}})" for example in examples(page, "python"))
    ran = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "toml")], ids=lambda page: page.name)
def test_the_examples_of_settings_load(page):
    for table in map(tomllib.loads, examples(page, "toml")):
        if "project" in table:
            assert list(table["project"]["entry-points"]) == ["sunbid.plugins"]
        elif "read" in table:
            assert RegisterTable.model_validate(table).write
        else:
            assert set(table) <= make_site(**table).model_fields_set


def test_the_example_of_fills_is_read(tmp_path):
    file = tmp_path / "fills.csv"
    file.write_text(examples(DOCS / "how-to" / "orders.md", "csv")[-1], encoding="utf-8")
    fills = [(fill.venue, fill.mwh, fill.price) for fill in read_fills(make_site(), file)]
    assert fills == [("day-ahead", 1.5, None), ("intraday", -0.2, 3150)]


def test_the_example_query_gives_each_settled_day_once(tmp_path):
    [query] = examples(DOCS / "reference" / "store.md", "sql")
    copy = tmp_path / "sunbid.db"
    copy.write_bytes((ROOT / "tests" / "fixtures" / "format-3" / "sunbid.db").read_bytes())
    with closing(sqlite3.connect(copy)) as store:
        days = [row[0] for row in store.execute(query)]
        assert days == sorted({row[0] for row in store.execute("SELECT day FROM settlements")}) != []


def test_the_smartloggers_registers_are_those_of_its_table():
    table = load_table("smartlogger", ROOT)
    written = [register for registers in table.write.values() for register in registers]
    uses = {"Reads": table.read.values(), "Writes": written, "Checks": table.require}
    listed = re.findall(r"^\| (\d{5}) \| `(\w+)` \| (\w+)", TEXTS[DOCS / "reference" / "devices.md"], re.MULTILINE)
    assert listed == [(str(each.address), each.type, use) for use, registers in uses.items() for each in registers]


def test_every_link_leads_somewhere_and_the_readme_lists_every_page():
    broken = []
    for page, text in TEXTS.items():
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / path).resolve() if path else page
            headings = re.findall(r"^#+ (.*)", TEXTS.get(target, ""), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
    names = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [name for name in names if f"({name})" not in TEXTS[PAGES[0]]] == []


def test_every_command_and_flag_that_is_shown_exists():
    commands, shown = typer.main.get_command(build()).commands, 0
    for page, text in TEXTS.items():
        for name, rest in re.findall(r"(?:^ *|`|bin/)sunbid ([a-z]+)([^`\n#&]*)", text, re.MULTILINE):
            if name in commands or "--" in rest:
                flags = {flag for option in commands[name].params for flag in option.opts} | {"--help"}
                assert set(re.findall(r"--[a-z-]+", rest)) <= flags, f"{page.name}: sunbid {name}{rest}"
                shown += 1
    assert shown > 20


def test_the_table_of_settings_is_current():
    assert TEXTS[settings.PAGE] == settings.page(), "run python scripts/settings.py"


def test_every_exported_name_loads_and_is_in_the_manual():
    for name in sunbid.__all__:
        assert getattr(sunbid, name).__doc__, name
        assert f"`{name}`" in TEXTS[DOCS / "how-to" / "python.md"], name


def test_the_changelog_begins_with_this_release():
    assert re.search(r"^## (.*)", TEXTS[ROOT / "CHANGELOG.md"], re.MULTILINE)[1] == sunbid.__version__


def test_no_page_installs_sunbid_by_name():
    assert [page.name for page, text in TEXTS.items() if re.search(r"install[ \w'\"-]* ['\"]?sunbid\b", text)] == []


def numbers_in(text, comma):
    """The signed numbers in a text, where a comma stands for `comma`."""
    plain = text.replace("\N{MINUS SIGN}", "-").replace(",", comma)
    return [float(number) for number in re.findall(r"-?[\d.]+", plain)]


def worked_day_in_the_ledger(hours, with_battery):
    dam, imbalance_price, forecast, sold, pv, flow, _ = hours.T
    if not with_battery:
        sold = forecast
        flow = 0 * flow
    site = make_site(market={"fee_per_mwh": 10.0})
    prices = {"dam_price": dam, "imbalance_price": imbalance_price}
    surplus, deficit = rule_of(site).prices(prices, site.market.imbalance_margin)
    nothing = np.zeros(len(hours))
    volumes = Volumes(sold, nothing, np.maximum(-flow, 0), np.maximum(flow, 0), nothing)
    return settle(site.market, volumes, Actuals(pv, nothing, dam, dam, surplus, deficit), wear_per_mwh=500.0)


@pytest.mark.parametrize(("name", "comma"), [("one-days-money.md", ""), ("one-days-money.uk.md", ".")])
def test_the_day_worked_by_hand_is_what_the_ledger_counts(name, comma):
    text = TEXTS[DOCS / "start" / name]
    hours = np.array([numbers_in(row, comma) for row in re.findall(r"^\| \d\d:00 (.*)", text, re.MULTILINE)])
    money = worked_day_in_the_ledger(hours, with_battery=True)
    baseline = worked_day_in_the_ledger(hours, with_battery=False)
    assert money["imbalance_mwh"] == approx(hours[:, -1])

    lines = re.findall(r"`(\w+)` \|(.*?)\|(.*)", text)
    assert len(lines) == 6
    for line, working, sums in lines:
        sign = -1 if line in MONEY_OUT else 1
        written = numbers_in(sums, comma)
        assert written == approx([sign * money[line].sum(), sign * baseline[line].sum()]), line
        if line != "net":
            assert sum(np.prod(numbers_in(term, comma)) for term in working.split("+")) == approx(written[0]), line
    gain = re.search(r"\*\*(.*)\*\*", text)[1]
    assert numbers_in(gain, comma) == approx([money["net"].sum() - baseline["net"].sum()])


@needs_shared
def test_the_real_day_earns_what_the_page_says():
    text = TEXTS[DOCS / "how-it-works.md"]
    money = one_day.money(one_day.run_day(SHARED / "cases" / "plant")[0])
    for line, amounts in money.iterrows():
        written = np.abs(numbers_in(re.search(rf"^\| `{line}` (.*)", text, re.MULTILINE)[1], ""))
        # The forecasts differ a little between machines.
        assert written == approx(amounts[["daily-choice", "no-battery"]].tolist(), abs=2000), "run scripts/one_day.py"
