"""The month and the year to date against the budget, and the gap split by its causes."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from sunbid.common.periods import month_end
from sunbid.reports.kit import Bars, Block, Language, PageSection, Row, Sentence, Table, message, or_nan
from sunbid.reports.kit.blocks import total_bar, waterfall
from sunbid.reports.parts.amounts import battery_income, imbalance_cost
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.words import result_name, result_sign, with_unit
from sunbid.settlement.counterparties import cents
from sunbid.site import Site
from sunbid.site.budget import Budget

GAP_PARTS = {
    "prices": (message("Prices"), message("what the PV's energy fetched, after fees and tariffs")),
    "sunshine": (message("Sunshine"), message("what the plant could have made, at the budget's price")),
    "outages_and_curtailment": (message("Outages and curtailment"), message("the energy lost, at the budget's price")),
    "imbalances": (message("Imbalances"), message("what the budget allows for, less their real cost")),
    "battery": (message("Battery"), message("energy shifted and reserves, less wear and what the budget counts on")),
}


class SettledDay(NamedTuple):
    day: date
    net: float
    pv_mwh: float
    """After curtailment."""


@dataclass(frozen=True)
class AgainstBudget:
    """Some settled days, beside their share of the budget. A price is the net for each MWh of PV output."""

    days: int
    net: float
    budget_net: float
    pv_mwh: float
    budget_pv_mwh: float | None
    price: float | None
    budget_price: float | None


@dataclass(frozen=True)
class BudgetReview:
    month: AgainstBudget
    year_to_date: AgainstBudget
    """Of the calendar year's months that have a budget."""
    gap: dict[str, float]
    """The month's net less its budget, by cause. Empty unless a producer's budget gives its PV output."""


def review_budget(report: ReportData, year: Sequence[SettledDay]) -> BudgetReview | None:
    """`year` has the year's settled days, up to the end of the report's month. None if that month has no budget."""
    site = report.site
    if not report.settled_days or (budget := site.budget_for(report.settled_days[0])) is None:
        return None
    month = against_budget(site, [one for one in year if one.day >= report.settled_days[0]])
    return BudgetReview(month, against_budget(site, year), _gap(report, budget, month))


def against_budget(site: Site, days: Sequence[SettledDay]) -> AgainstBudget:
    """Each day has an equal share of its month's budget, so that a day that is missing is no shortfall."""
    net = pv_mwh = budget_net = 0.0
    budget_pv_mwh: float | None = 0.0
    budgeted = [(one, budget) for one in days if (budget := site.budget_for(one.day))]
    for one, budget in budgeted:
        share = 1 / month_end(one.day).day
        net += cents(one.net)
        pv_mwh += one.pv_mwh
        budget_net += share * budget.net
        budget_pv_mwh = (
            None if budget_pv_mwh is None or budget.pv_mwh is None else budget_pv_mwh + share * budget.pv_mwh
        )
    sells_pv = site.market.role == "producer"
    return AgainstBudget(
        days=len(budgeted),
        net=cents(net),
        budget_net=cents(budget_net),
        pv_mwh=round(pv_mwh, 6),
        budget_pv_mwh=budget_pv_mwh and round(budget_pv_mwh, 6),
        price=cents(net / pv_mwh) if sells_pv and pv_mwh > 0 else None,
        budget_price=cents(budget_net / budget_pv_mwh) if sells_pv and budget_pv_mwh else None,
    )


def _gap(report: ReportData, budget: Budget, month: AgainstBudget) -> dict[str, float]:
    """Split the month's net less its budget by cause.

    Each of the two is the PV's energy times its price, less the cost of imbalances, plus the battery's income. A change
    of energy is valued at the budget's price. What the other causes leave unexplained is put down to prices.
    """
    if not (budget.pv_mwh and month.budget_price is not None):
        return {}
    share = month.days / month_end(report.settled_days[0]).day
    price = (budget.net + budget.imbalance_cost - budget.battery_income) / budget.pv_mwh
    lost_mwh = float(report.lost["mwh"].sum())
    periods = report.periods()
    parts = {
        "sunshine": cents((month.pv_mwh + lost_mwh - share * budget.pv_mwh) * price),
        "outages_and_curtailment": cents(-lost_mwh * price),
        "imbalances": cents(share * budget.imbalance_cost - imbalance_cost(periods)),
        "battery": cents(battery_income(periods) - share * budget.battery_income),
    }
    return {"prices": cents(month.net - month.budget_net - sum(parts.values())), **parts}


def budget_section(site: Site, lang: Language, review: BudgetReview) -> PageSection:
    month = review.month
    gap = month.net - month.budget_net
    blanks = {"sum": lang.money(abs(gap))}
    if gap < 0:
        sentence = lang.say("The month is {sum} worse than its budget.", **blanks)
    else:
        sentence = lang.say("The month is {sum} better than its budget.", **blanks)
    sentence += " " + lang.say("The budget counts only for the settled days, in equal shares.")
    meaning = lang.say("The price achieved is the net income for each MWh of PV output.") if month.budget_price else ""
    blocks: list[Block] = [_table(site, lang, lang.say("This month"), month, meaning)]
    if review.year_to_date.days > month.days:
        scope = lang.say("It counts the months that have a budget, with any corrections to them.")
        blocks.append(_table(site, lang, lang.say("The year to date"), review.year_to_date, scope))
    bars = [_gap_bars(site, lang, review)] if review.gap else []
    return PageSection(lang.say("Against the budget"), [Sentence(sentence), Row(blocks), *bars])


def budget_rows(site: Site, lang: Language, sums: AgainstBudget) -> list[tuple[str, float, float]]:
    """Each measure with its unit, as it came and as it was budgeted."""
    sign = result_sign(site)
    rows = [(with_unit(result_name(site, lang), lang.currency), sign * sums.net, sign * sums.budget_net)]
    if sums.budget_pv_mwh:
        rows.append((with_unit(lang.say("PV output"), lang.say("MWh")), sums.pv_mwh, sums.budget_pv_mwh))
    if sums.budget_price is not None:
        rows.append((with_unit(lang.say("Price achieved"), lang.price_unit), or_nan(sums.price), sums.budget_price))
    return rows


def _table(site: Site, lang: Language, title: str, sums: AgainstBudget, remark: str) -> Table:
    rows = [
        [name, lang.number(actual), lang.number(budget), lang.number(actual - budget, signed=True)]
        for name, actual, budget in budget_rows(site, lang, sums)
    ]
    caption = lang.plural("Over {n} settled day.", "Over {n} settled days.", sums.days)
    header = ["", lang.say("Actual"), lang.say("Budget"), lang.say("Difference")]
    return Table(title, header, rows, f"{caption} {remark}", highlight=0, cards=False)


def _gap_bars(site: Site, lang: Language, review: BudgetReview) -> Bars:
    month = review.month
    steps = [(lang.say(name), review.gap[part], lang.say(meaning)) for part, (name, meaning) in GAP_PARTS.items()]
    bars = [
        total_bar(lang, lang.say("Budget"), month.budget_net),
        *(bar for bar in waterfall(lang, steps) if round(bar.value)),
        total_bar(lang, result_name(site, lang), month.net),
    ]
    return Bars(lang.say("From the budget to the result"), lang.currency, bars)
