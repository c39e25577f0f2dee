"""The schedule and the page of `sunbid dispatch`."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from sunbid.common.periods import local_text
from sunbid.reports.kit import (
    BLUE,
    MIST,
    NAVY,
    RUST,
    Bars,
    Block,
    Figure,
    Figures,
    Language,
    PageSection,
    Row,
    Sentence,
    Series,
    Table,
    chart,
    message,
    money_figure,
    remarks_of,
    warnings_of,
)
from sunbid.reports.kit.blocks import total_bar, waterfall
from sunbid.reports.studies.battery import day_chart, price_chart, write_study
from sunbid.settlement.counterparties import line_sign
from sunbid.studies.dispatch import Dispatch
from sunbid.studies.dispatch.case import Case

_METHODS = {
    "milp": message("Optimum (MILP)"),
    "threshold": message("Threshold rule"),
    "peak-shaving": message("Peak-shaving rule"),
}
_FURTHER_LINES = {
    "reserve_fee": message("Reserve fee"),
    "dam_purchases": message("Energy bought"),
    "fees": message("Market fees"),
    "tariff": message("Network tariff"),
    "monthly_fee": message("Monthly fee"),
    "reserve_penalty": message("Penalty for reserve not held"),
    "revenue_levy": message("Levy on revenue"),
    "wear": message("Battery wear"),
}


def write_dispatch(case: Case, results: Mapping[str, Dispatch], method: str, folder: Path, code: str | None) -> Path:
    """The result of `method`, compared with any others among `results`."""
    lang = Language.of(case.site, code)
    result = results[method]
    schedule = result.schedule.reset_index(drop=True)
    schedule.insert(0, "start", local_text(case.starts, case.site.timezone))
    limits = [lang.say("The prices are known in advance here. Bids made on forecasts earn less.")]
    if not case.site.battery.wear_per_mwh():
        limits.append(lang.say("No wear cost is set, so the earnings do not allow for the battery's ageing."))
    blocks = [
        *_headline(lang, result),
        *warnings_of(lang, result.notes),
        PageSection(lang.say("Where the money goes"), [_money(lang, result), *_comparison(lang, results, method)]),
        _schedule(case, lang, result),
        *_days(lang, result),
        *remarks_of(lang, result.notes, *limits),
    ]
    tables = {"schedule.csv": schedule, "days.csv": result.days.reset_index()}
    return write_study(case, lang, lang.say("A battery alone"), blocks, tables, folder)


def _headline(lang: Language, result: Dispatch) -> list[Block]:
    days = len(result.days)
    discharged = float(result.days["discharge_mwh"].sum())
    if result.net < 0:
        lead = lang.say("After running costs, the battery loses {net} on these prices.", net=lang.money(-result.net))
    else:
        lead = lang.say("After running costs, the battery earns {net} on these prices.", net=lang.money(result.net))
    figures = [money_figure(lang, lang.say("Net earnings"), result.net, lang.say(_METHODS[result.method]))]
    if days > 1:
        figures.append(money_figure(lang, lang.say("On an average day"), result.net / days))
    daily = lang.say("{cycles} a day", cycles=lang.number(result.cycles / days, 2)) if days > 1 else ""
    figures.append(Figure(lang.say("Full cycles"), lang.number(result.cycles, 1), details=[daily]))
    figures.append(Figure(lang.say("Energy discharged"), lang.number(discharged, 1), lang.say("MWh")))
    return [Sentence(lead, lead=True), Figures(figures)]


def _money(lang: Language, result: Dispatch) -> Bars:
    totals = result.days.sum()
    steps = [(lang.say("Energy sold"), float(totals["dam_sales"]), "")]
    for line, name in _FURTHER_LINES.items():
        if amount := float(totals.get(line, 0.0)):
            steps.append((lang.say(name), line_sign(line) * amount, ""))
    net = total_bar(lang, lang.say("Net earnings"), result.net)
    return Bars("", lang.currency, [*waterfall(lang, steps, signed=False), net])


def _comparison(lang: Language, results: Mapping[str, Dispatch], method: str) -> list[Block]:
    if len(results) == 1:
        return []
    header = [lang.say("Method"), f"{lang.say('Net earnings')}, {lang.currency}", lang.say("Full cycles")]
    rows = [
        [lang.say(_METHODS[name]), lang.number(one.net), lang.number(one.cycles, 1), lang.number(1e3 * one.seconds, 1)]
        for name, one in results.items()
    ]
    title = lang.say("The three methods")
    caption = lang.say("The rules decide on prices alone, but pay the same costs.")
    return [Table(title, [*header, lang.say("Computing time, ms")], rows, caption, list(results).index(method))]


def _schedule(case: Case, lang: Language, result: Dispatch) -> PageSection:
    day = case.days[int(result.days["net"].argmax())]
    periods = result.schedule.iloc[day.periods]
    series = [
        Series(lang.say("Energy stored"), periods["stored_mwh"], "area", MIST),
        Series(lang.say("Charging"), -periods["charge_mwh"], "bars", RUST),
        Series(lang.say("Discharging"), periods["discharge_mwh"], "bars", BLUE),
    ]
    flows = day_chart(case, lang, day, lang.say("What the battery does"), series, lang.say("MWh"))
    flows.figure["layout"]["barmode"] = "relative"
    title = lang.say("The best day: {day}", day=day.date) if len(case.days) > 1 else lang.say("The schedule")
    return PageSection(title, [price_chart(case, lang, day), flows])


def _days(lang: Language, result: Dispatch) -> list[Block]:
    if len(result.days) == 1:
        return []
    days = result.days.reindex(pd.date_range(result.days.index[0], result.days.index[-1]).date)
    dates = list(days.index)
    date = lang.say("Date")
    net = lang.say("Net earnings")
    cycles = lang.say("Cycles a day")
    charts = [
        chart(lang, net, dates, [Series(net, days["net"], "bars", BLUE)], x_title=date, y_title=lang.currency),
        chart(
            lang, cycles, dates, [Series(cycles, days["cycles"], "bars", NAVY)], x_title=date, y_title=cycles, digits=2
        ),
    ]
    return [PageSection(lang.say("Day by day"), [Row(charts)])]
