"""A report's days: the calendar, and the best and the worst of them."""

import math
from datetime import date

import numpy as np
import pandas as pd

from sunbid.common.periods import months_of
from sunbid.reports.kit import AMBER, BLUE, Block, PageSection, Row, Sentence, Series, Table, chart
from sunbid.reports.kit.calendar import Calendar, Cell, month_grid
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.day_charts import DayCharts
from sunbid.reports.parts.reasons import why_it_gained
from sunbid.reports.parts.words import STAGES, result_name, with_unit
from sunbid.strategies.registry import BASELINE

_SHADES = 4


def days_section(report: ReportData) -> PageSection:
    lang = report.lang
    several_months = len(months_of(report.days.index)) > 1
    blocks: list[Block] = [_calendar(report)]
    if report.settled_days and several_months:
        blocks.insert(0, _months(report))
    elif report.settled_days:
        blocks = [Row([*blocks, _daily_results(report)])]
    if report.settled_days and report.has_battery:
        gains = (report.days["gain"] - report.days["bid_gain"]).dropna()
        best = report.settled_days[gains.argmax()]
        worst = report.settled_days[gains.argmin()]
        best_title = lang.say("The battery's best day: {day}", day=lang.day(best, "d MMMM"))
        worst_title = lang.say("The battery's worst day: {day}", day=lang.day(worst, "d MMMM"))
        titles = {best: lang.day(best, "d MMMM")} if best == worst else {best: best_title, worst: worst_title}
        for day, title in titles.items():
            blocks += _day_in_detail(report, day, title)
    return PageSection(lang.say("Day by day"), blocks)


def _letter(report: ReportData, strategy: str) -> str:
    return "×" if strategy == BASELINE else report.lang.strategy(strategy)[0]


def _calendar(report: ReportData) -> Calendar:
    lang = report.lang
    site = report.site
    days = report.days
    name = report.gain_name if report.has_battery else result_name(site, lang)
    values = days["gain"] if report.has_battery else days["net"] * report.sign
    divisor, unit = lang.scale(values)
    digits = 1 if values.abs().max() / divisor < 100 else 0
    # Shades go by rank, so that one rare day does not wash out the rest.
    shades = np.ceil(values.where(values >= 0).rank(pct=True) * _SHADES)
    choices = list(days["choice"].unique())
    cells = {}
    for day, value, shade, choice, stage, net in zip(
        days.index, values, shades, days["choice"], days["stage"], days["net"], strict=True
    ):
        hint = f"{lang.day(day)}\n{lang.strategy(choice)}\n{result_name(site, lang)}: "
        hint += f"{lang.money(report.sign * net)} ({lang.say(STAGES[stage])})"
        if math.isnan(value):
            cells[day] = Cell(lang.number(value), _letter(report, choice), "void", hint)
        else:
            text = lang.number(value / divisor, digits) + ("*" if stage == "provisional" else "")
            cells[day] = Cell(text, _letter(report, choice), "loss" if value < 0 else f"gain-{shade:.0f}", hint)
    legend = [f"{_letter(report, choice)} – {lang.strategy(choice)}" for choice in choices]
    if report.provisional_days:
        legend.append(f"* {lang.say(STAGES['provisional'])}")
    if report.results.unsettled:
        legend.append(lang.say("hatched – not settled"))
    months = [month_grid(lang, month, cells) for month in months_of(days.index)]
    caption = lang.say("Darker is more. The letter is the day's strategy.")
    return Calendar(with_unit(name, unit), months, caption, legend)


def _daily_results(report: ReportData) -> Block:
    lang = report.lang
    days = report.days
    name = result_name(report.site, report.lang)
    divisor, unit = lang.scale(days["net"])
    series = [
        Series(
            lang.say(STAGES[stage]), days["net"].where(days["stage"] == stage) * report.sign / divisor, "bars", colour
        )
        for stage, colour in (("final", BLUE), ("provisional", AMBER))
        if (days["stage"] == stage).any()
    ]
    title = lang.say("{name} by day", name=name)
    dates = list(days.index)
    return chart(lang, title, dates, series, x_title=lang.say("Date"), y_title=unit, digits=1, stacked=True)


def _months(report: ReportData) -> Row:
    lang = report.lang
    site = report.site
    days = report.days.dropna(subset="net")
    months = months_of(days.index)
    by_month = days.groupby([day.replace(day=1) for day in days.index])
    sums = {result_name(site, lang): by_month["net"].sum() * report.sign}
    if report.has_battery:
        sums[report.gain_name] = by_month["gain"].sum()
    rows = [
        [f"{lang.month(month)} ({count})", *(lang.number(column[month]) for column in sums.values())]
        for month, count in zip(months, by_month.size(), strict=True)
    ]
    header = [lang.say("Month (settled days)"), *(with_unit(name, lang.currency) for name in sums)]
    name, shown = list(sums.items())[-1]
    divisor, unit = lang.scale(shown)
    labels = [lang.day(month, "LLL" if months[0].year == months[-1].year else "LLL yy") for month in months]
    title = lang.say("{name} by month", name=name)
    series = [Series(name, shown / divisor, "bars", BLUE)]
    drawn = chart(lang, title, labels, series, x_title=lang.say("Month"), y_title=unit, digits=1, height=300)
    table = Table(lang.say("Month by month"), header, rows)
    return Row([table, drawn] if len(months) > 2 else [table])


def _day_in_detail(report: ReportData, day: date, title: str) -> list[Block]:
    lang = report.lang
    ledger, baseline = (table[table["day"] == day] for table in (report.periods(), report.periods(BASELINE)))
    charts = DayCharts(report.site, lang, pd.DatetimeIndex(ledger.index), report.results.period_minutes)
    opening_mwh, bid_gain = (float(report.days[column][day]) for column in ("opening_mwh", "bid_gain"))
    reason = why_it_gained(report.site, lang, ledger, baseline, opening_mwh, bid_gain)
    if day in report.provisional_days:
        title += f" ({report.mark})"
    row = Row(
        [
            charts.flows(lang.say("Power"), ledger),
            charts.prices(lang.say("Prices"), ledger["dam_price"], ledger["dam_forecast"]),
        ]
    )
    return [Sentence(reason, title=title), row]
