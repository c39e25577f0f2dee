"""The accountant's sums, on figures that can be checked by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from sunbid.common.errors import InputError
from sunbid.common.periods import span_periods
from sunbid.services.data.statement_file import checked_hints, read_statement
from sunbid.settlement.counterparties import counterparties_of, month_account, month_totals, with_totals
from sunbid.settlement.ledger import MONEY_IN, MONEY_OUT
from sunbid.settlement.reconciliation import reconcile
from tests.helpers import make_site

SITE = make_site()
FIRST, SECOND = date(2025, 5, 1), date(2025, 5, 2)
SPAN = span_periods(FIRST, SECOND, SITE.timezone, 60)


def ledger(days, **lines):
    table = pd.DataFrame(dict.fromkeys(MONEY_IN + MONEY_OUT, 0.0) | lines, index=range(len(days)))
    return table.assign(day=days, net=table[list(MONEY_IN)].sum(axis=1) - table[list(MONEY_OUT)].sum(axis=1))


def test_every_line_but_wear_has_a_counterparty():
    assert {*counterparties_of(SITE), "wear"} == {*MONEY_IN, *MONEY_OUT}
    assert counterparties_of(make_site("consumer"))["dam_purchases"] == "supplier"


def test_vat_follows_each_days_rate_and_spares_the_levy_and_wear():
    site = make_site(market={"vat_share": 0.2, "rates": [{"from_day": SECOND, "vat_share": 0.1}]})
    periods = ledger(
        [FIRST, SECOND], dam_sales=[1000, 2000], fees=[10, 0], deficit_cost=[0, 300], revenue_levy=48, wear=25
    )
    account = month_account(site, periods)
    assert [(one.name, one.amount, one.vat, one.with_vat) for one in account.counterparties] == [
        ("market_operator", 2990, 200 + 200 - 2, 3388),
        ("system_operator", -300, -30, -330),
        ("state", -96, 0, -96),
    ]
    assert (account.cash, account.vat, account.cash_with_vat) == (2594, 368, 2962)
    assert (account.wear, account.rounding, account.net) == (-50, 0, 2544)


def test_the_cent_that_rounding_each_day_makes_is_shown():
    account = month_account(SITE, ledger([FIRST, SECOND], dam_sales=[0.004, 0.004]))
    assert (account.cash, account.rounding, account.net) == (0.01, -0.01, 0)


def compared(text, ours=None, span=SPAN, **hints):
    """Unless it is given, we sold 2 MWh at 1,000 in each of 48 hours, and paid 10 in fees."""
    if ours is None:
        ours = pd.DataFrame({"dam_sales": 2000.0, "cleared_mwh": 2.0, "fees": 10.0}, span)
    statement = read_statement(SITE, "act.csv", text.encode(), checked_hints(hints), list(ours))
    return reconcile(SITE, ours, span, statement)


def test_an_invoice_that_adds_up_its_rounded_lines_agrees():
    periods = ledger([FIRST], dam_sales=100.004, intraday_sales=100.004, dam_purchases=9.996, fees=0.996)
    ours = month_totals(SITE, with_totals(SITE, periods))
    assert compared("line,amount\nmarket_operator,189.00\ncash,189.00\nnet,189.02\n", ours).agrees
    assert not compared("line,amount\nmarket_operator,189.02\n", ours).agrees


def hourly(changes, header="start,dam_sales,cleared_mwh", usual="2000,2", hours=24):
    rows = (f"2025-05-01 {hour:02}:00,{cells}" for hour in range(hours) if (cells := changes.get(hour, usual)))
    return "\n".join([header, *rows])


def test_a_statement_of_lines_gives_ours_less_theirs_by_line_and_counterparty():
    result = compared("line,amount\ndam_sales,90000\ndam_sales,5000\nfees,480\nPostage,30\n")
    assert [(line.name, line.ours, line.theirs, line.difference, line.agrees) for line in result.lines] == [
        ("dam_sales", 96_000, 95_000, 1000, False),
        ("fees", 480, 480, 0, True),
        ("Postage", None, 30, -30, False),
    ]
    assert [vars(one) for one in result.counterparties] == [
        {"name": "market_operator", "ours": 95_520, "theirs": 94_520, "difference": 1000}
    ]
    assert not result.agrees


def test_a_ukrainian_statement_with_a_title_and_costs_below_zero_agrees():
    text = "Акт за травень;\nСтаття;Сума, грн\nПродаж;96 000,00\nПлата оператору ринку;-480,00\n"
    assert compared(text, **{"as": "dam_sales", "column": "Продаж"}).agrees


def test_rows_of_totals_and_vat_are_not_lines():
    result = compared(
        "Стаття;Сума\ndam_sales;96 000,00\nРазом:;96 000,00\nПДВ 20%;19 200,00\nВсього з ПДВ;115 200,00\n"
    )
    assert (result.agrees, len(result.lines), [note.warning for note in result.notes]) == (True, 1, [False] * 3)


@pytest.mark.parametrize(("amount", "is_warned"), [(115_200, True), (115_000, False), (96_000, False)])
def test_a_statement_that_includes_vat_is_told(amount, is_warned):
    site = make_site(market={"vat_share": 0.2})
    statement = read_statement(
        site, "act.csv", b"line,amount\ndam_sales,%d\n" % amount, checked_hints({}), ["dam_sales"]
    )
    result = reconcile(site, pd.DataFrame({"dam_sales": 2000.0}, SPAN), SPAN, statement)
    assert ["include VAT" in note.template for note in result.notes] == [True] * is_warned


def test_each_hour_that_differs_says_whether_volume_or_price_does():
    result = compared(hourly({9: "3000,3", 10: "2200,2", 11: "3300,3", 12: None}))
    sales = [(one.start[11:16], one.difference, one.cause) for one in result.periods if one.name == "dam_sales"]
    assert sales == [
        ("09:00", -1000, "volume"),
        ("10:00", -200, "price"),
        ("11:00", -1300, "volume and price"),
        ("12:00", 2000, "missing"),
    ]
    assert (result.lines[0].ours, result.lines[0].difference) == (48_000, -500)
    assert "Days that the statement does not have, and that are not compared: 1." in map(str, result.notes)


def test_errors_that_cancel_do_not_agree_and_without_volumes_no_cause_is_guessed():
    [line] = compared(hourly({9: "2100", 10: "1900"}, "start,dam_sales", "2000")).lines
    assert (line.difference, line.agrees, line.cause) == (0, False, None)


def test_hours_in_kwh_and_numbered_from_one_meet_books_in_quarter_hours():
    quarters = span_periods(FIRST, SECOND, SITE.timezone, 15)
    ours = pd.DataFrame({"dam_sales": 500.0, "cleared_mwh": 0.5}, quarters)
    rows = (f"01.05.2025;{hour};2 000,00;2000" for hour in range(1, 25))
    result = compared(
        "\n".join(["Дата;Година;Day-ahead sales, UAH;Cleared, kWh", *rows]), ours, quarters, dates="day-first"
    )
    assert [(line.theirs, line.agrees) for line in result.lines] == [(48_000, True), (48, True)]


def test_a_day_that_we_have_not_settled_is_missing_and_not_zero():
    ours = pd.DataFrame({"dam_sales": 2000.0}, SPAN[24:])
    first = compared(hourly({}, "start,dam_sales", "2000"), ours).periods[0]
    assert (first.ours, first.theirs, first.cause) == (None, 2000, "missing")
    assert np.isfinite(first.difference)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("line,amount\ndam_sales,lots\n", "act.csv, row 2: 'lots' is not a number"),
        ("line,amount\ndam_sales,96,000\n", "act.csv, row 2: it has more cells"),
        ("line,amount EUR\ndam_sales,1\n", "it is in EUR, and the books are in UAH"),
        ("line,amount\nPostage,1\n", "no line of the books is found"),
        ("start,dam_sales\n2025-06-01 10:00,1\n", "has none of the days"),
        (hourly({}) + "\n2025-05-01 23:00,1,1", "23:00"),
    ],
)
def test_a_statement_that_cannot_be_trusted_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        compared(text)
