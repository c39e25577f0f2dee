"""A company's members, each with its share of the money and the reasons for it."""

import pandas as pd

from sunbid.reports.kit import Block, Figures, Language, PageSection, Remarks, Table, message, money_figure
from sunbid.reports.parts.budget import SettledDay, against_budget
from sunbid.reports.parts.data import ReportData
from sunbid.settlement.group import SHARE_OUT
from sunbid.studies.summary import member_totals

_LINES = {
    "energy_value": (
        message("Energy"),
        message("Energy: what passed the member's meter, at the day-ahead price or at its green tariff."),
    ),
    "imbalance_cost": (
        message("Forecast errors"),
        message("Forecast errors: the members' errors are netted, and those on the side of the net share its cost."),
    ),
    "balancing_gain": (
        message("Balancing"),
        message("Balancing: what leaving the plan saved the company, shared by how far each member moved."),
    ),
    "trading_gain": (
        message("Trading"),
        message("Trading: contracts and trades against the day-ahead price, less fees and any levy, shared by energy."),
    ),
    "reserve_income": (message("Reserves"), message("Reserves: the member's own, less their penalties.")),
    "own_costs": (
        message("Own costs"),
        message("Own costs: the member's network tariff and its battery's wear, and on the green tariff any levy."),
    ),
}
"""Each line's heading, and what it means."""


def members_section(report: ReportData) -> PageSection | None:
    """The company's total first, and its members beneath from the largest net down. A single site has no such part."""
    if report.results.members.empty:
        return None
    lang = report.lang
    totals = member_totals(report.results, report.main).sort_values("net", ascending=False)
    totals.index = pd.Index([report.site.member(key).name for key in totals.index])
    title = lang.say("Each member's share, {currency}", currency=lang.currency)
    return PageSection(
        lang.say("The members"), _shares(lang, title, lang.say("Member"), lang.say("The company"), totals)
    )


def member_blocks(report: ReportData, key: str) -> list[Block]:
    """One member's share of the settled days. Empty if it has none."""
    rows = report.results.members
    if rows.empty:
        return []
    rows = rows[(rows["strategy"] == report.main) & (rows["member"] == key)].dropna(subset="net")
    if rows.empty:
        return []
    lang = report.lang
    days = rows.groupby("day")[["net", *_LINES]].sum()
    figures = [
        money_figure(lang, lang.say("The member's share"), float(days["net"].sum()), mark=report.mark),
        money_figure(lang, lang.say("The company"), report.total("net"), mark=report.mark),
    ]
    settled = [SettledDay(day, net, 0.0) for day, net in zip(days.index, days["net"], strict=True)]
    if (budget := against_budget(report.site.member(key), settled)).days:
        detail = lang.say("{sum} for these days", sum=lang.money(budget.budget_net))
        gap = budget.net - budget.budget_net
        figures.insert(1, money_figure(lang, lang.say("Against the budget"), gap, detail, signed=True))
    days.index = pd.Index([lang.day(day, "d MMMM") for day in days.index])
    title = lang.say("Its share of each day, {currency}", currency=lang.currency)
    return [Figures(figures), *_shares(lang, title, lang.say("Day"), lang.say("Total"), days)]


def _shares(lang: Language, title: str, heading: str, total_name: str, shares: pd.DataFrame) -> list[Block]:
    """A table of nets and the lines that explain them, under their total. Costs are negative, so each row adds up."""
    lines = [name for name in _LINES if shares[name].abs().max() >= 0.5]
    amounts = shares[["net", *lines]] * [1, *(-1 if name in SHARE_OUT else 1 for name in lines)]
    rows = [[total_name, *map(lang.number, amounts.sum())]]
    rows += [
        [name, *map(lang.number, row)] for name, row in zip(amounts.index, amounts.to_numpy().tolist(), strict=True)
    ]
    header = [heading, lang.say("Result"), *(lang.say(_LINES[name][0]) for name in lines)]
    return [Table(title, header, rows, highlight=0), Remarks([lang.say(_LINES[name][1]) for name in lines])]
