"""The ledger's lines as an accountant books them: by counterparty, with VAT, and with cash apart from wear.

Here a plus is money that comes in, and a minus is money that goes out.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from sunbid.settlement.ledger import MONEY_IN
from sunbid.site import Site

_LINES_OF = {
    "market_operator": (
        *("dam_sales", "dam_purchases", "intraday_sales", "intraday_purchases", "intraday_spread"),
        *("fees", "monthly_fee"),
    ),
    "system_operator": ("surplus_revenue", "deficit_cost", "reserve_fee", "reserve_energy", "reserve_penalty"),
    "guaranteed_buyer": ("green_tariff_revenue", "green_tariff_charge"),
    "contract_partners": ("contract_sales", "contract_purchases"),
    "network_operators": ("tariff", "peak_charge"),
    "state": ("revenue_levy",),
}
WITHOUT_VAT = ("reserve_penalty", "revenue_levy")
"""The lines that bear no VAT, since neither is the price of a supply."""


@dataclass(frozen=True)
class Entry:
    """A ledger line's sum, or a counterparty's, to the cent."""

    name: str
    amount: float
    """Without VAT."""
    vat: float
    with_vat: float


@dataclass(frozen=True)
class Counterparty(Entry):
    lines: tuple[Entry, ...]


@dataclass(frozen=True)
class MonthAccount:
    """`cash`, `wear` and `rounding` add up to `net`."""

    counterparties: tuple[Counterparty, ...]
    cash: float
    """All that is invoiced or levied, without VAT."""
    vat: float
    """The VAT on sales less that on purchases."""
    cash_with_vat: float
    wear: float
    rounding: float
    """The books round each day to the cent, and the account each line."""
    net: float


def counterparties_of(site: Site) -> dict[str, str]:
    """Who pays or is paid each of the ledger's lines. Wear has nobody. A consumer's market is its supplier."""
    names = {"market_operator": "supplier"} if site.market.role == "consumer" else {}
    return {line: names.get(name, name) for name, lines in _LINES_OF.items() for line in lines}


def line_sign(line: str) -> int:
    """1 for a line of income and -1 for a cost. The ledger itself holds both as positive amounts."""
    return 1 if line in MONEY_IN else -1


def vat_shares(site: Site, days: pd.Series) -> pd.Series:
    """The rate of VAT on each of these delivery days."""
    return days.map({day: site.market.on(day).vat_share for day in days.unique()})


def month_account(site: Site, periods: pd.DataFrame) -> MonthAccount:
    """Sum a month's ledger by counterparty, and add VAT.

    The VAT of a line is each period's amount times that day's `market.vat_share`. It is rounded once, on the sum.

    Args:
        site: The settings, for the role and the rates of VAT.
        periods: The settled periods, each with its `day` and the ledger's columns in the site's currency, without VAT.
    """
    shares = vat_shares(site, periods["day"])
    lines: dict[str, list[Entry]] = {}
    for line, counterparty in counterparties_of(site).items():
        money = line_sign(line) * periods[line]
        amount = cents(money.sum())
        vat = 0.0 if line in WITHOUT_VAT else cents((money * shares).sum())
        if amount or vat:
            lines.setdefault(counterparty, []).append(Entry(line, amount, vat, cents(amount + vat)))
    counterparties = tuple(Counterparty(name, *_sums(own), tuple(own)) for name, own in lines.items())
    cash, vat, cash_with_vat = _sums(counterparties)
    wear = cents(-periods["wear"].sum())
    net = cents(sum(map(cents, periods.groupby("day")["net"].sum())))
    return MonthAccount(counterparties, cash, vat, cash_with_vat, wear, cents(net - cash - wear), net)


def with_totals(site: Site, periods: pd.DataFrame) -> pd.DataFrame:
    """The periods with a column for their `cash`, and one for what each counterparty owes for them."""
    totals = {"cash": periods["net"] + periods["wear"]}
    for line, counterparty in counterparties_of(site).items():
        totals[counterparty] = totals.get(counterparty, 0.0) + line_sign(line) * periods[line]
    return periods.assign(**totals)


def month_totals(site: Site, periods: pd.DataFrame) -> pd.DataFrame:
    """The sums of the periods, as one row. The net, the cash and the counterparties' sums are those of the account.

    The account rounds each line before it adds them up, as an invoice does, and that can move a total by a few cents.
    """
    account = month_account(site, periods)
    totals = {"net": account.net, "cash": account.cash} | {one.name: one.amount for one in account.counterparties}
    return pd.DataFrame([periods.sum(numeric_only=True)]).assign(**totals)


def cents(amount: float) -> float:
    """The amount rounded to the cent. Adding zero turns -0.0 into 0.0."""
    return round(float(amount), 2) + 0.0


def _sums(entries: Iterable[Entry]) -> tuple[float, float, float]:
    amount = vat = 0.0
    for entry in entries:
        amount += entry.amount
        vat += entry.vat
    return cents(amount), cents(vat), cents(amount + vat)
