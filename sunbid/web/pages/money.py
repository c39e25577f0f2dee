"""Money: a site's days and months, the group's sums, and the reports."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, date, datetime

from fastapi import APIRouter, Response

from sunbid.common.errors import SunbidError
from sunbid.common.parsing import parse_day
from sunbid.common.periods import month_end
from sunbid.reports.kit import (
    BLUE,
    NAVY,
    Block,
    Figure,
    Figures,
    Language,
    PageSection,
    Row,
    Sentence,
    Series,
    Table,
    Warnings,
    chart,
    message,
    money_figure,
    or_nan,
)
from sunbid.reports.month import as_settled, month_page
from sunbid.reports.parts.group import group_section
from sunbid.reports.parts.words import STAGES, is_consumer, result_name, result_sign, with_unit
from sunbid.services.money import MonthSum, SiteMoney, site_money
from sunbid.services.month import month_books
from sunbid.site import Site
from sunbid.web.downloads import output
from sunbid.web.pages.backtests import backtests_panel
from sunbid.web.pages.blocks import Button, Form, Link, Toolbar
from sunbid.web.pages.request import DeskRequest, PageRequest, SiteRequest, site_address

router = APIRouter()


@router.get("/sites/{site}/money")
def money_page(request: SiteRequest) -> Response:
    lang, site = request.lang, request.at.site
    money = site_money(site)
    title = lang.say("Money")
    subtitle = ""
    blocks = list[Block]()
    settle = Form(request.address("settle"), [Button(lang.say("Settle what is due"))])
    if money.months:
        month = next((one for one in money.months if one.month == request.text("month")), money.months[-1])
        title = lang.month(_first_day(month.month))
        subtitle = as_settled(site, lang, datetime.fromisoformat(month.settled_at))
        tools = _month_tools(request, month.month)
        if request.trades:
            tools.append(settle)
        blocks += [Figures(_month_figures(site, lang, month)), Toolbar(tools), *_days(request, money, month.month)]
        blocks.append(PageSection(lang.say("Month by month"), [_months(request, money)]))
    else:
        blocks += [Sentence(lang.say("No day has been settled yet. A day is settled once it is over."), lead=True)]
        if request.trades:
            blocks.append(settle)
    return request.page(title, [*blocks, backtests_panel(request)], subtitle, "money")


@router.get("/sites/{site}/money/{month}")
def month_report(request: SiteRequest, month: str) -> Response:
    """The month's report as the books have it now, in the reader's language."""
    books = month_books(request.at.site, _first_day(month))[0]
    page = month_page(books, Language.of(books.site, request.code))[0]
    return request.page(page.title, page.blocks, page.subtitle, "money")


@router.get("/money")
def group_page(request: DeskRequest) -> Response:
    """Sums are by currency. A consumer's bill counts with its sign turned."""
    say = request.lang.say
    groups: dict[str, dict[str, tuple[Site, SiteMoney]]] = defaultdict(dict)
    blocks: list[Block] = []
    for key in request.user.site_keys():
        try:
            site = request.user.at(key).site
            groups[site.currency][key] = site, site_money(site)
        except SunbidError as error:
            blocks.append(Warnings([f"{key}: {request.error_text(error)}"]))
    members = [member for group in groups.values() for member in group.values()]
    months = sorted({month.month for _, money in members for month in money.months}, reverse=True)
    if not months:
        return request.page(say("The group"), [*blocks, Sentence(say("No day has been settled yet."))], tab="/money")
    chosen = request.text("month") if request.text("month") in months else months[0]
    tables = [_group(Language(request.code, currency), group, months, chosen) for currency, group in groups.items()]
    blocks += [*(by_site for by_site, _ in tables), _as_group(request, chosen), *(by_month for _, by_month in tables)]
    simulated = any(site.simulated for site, _ in members)
    return request.page(say("The group"), blocks, request.lang.month(_first_day(chosen)), "/money", simulated)


@router.get("/sites/{site}/out/{name:path}")
def output_file(request: SiteRequest, name: str) -> Response:
    return output(request.at, name)


def _as_group(request: PageRequest, month: str) -> Block:
    """The sites as one balancing group. That reads every period of the month, so it is first offered as a link."""
    if not request.text("netted"):
        return Link(request.lang.say("Net their imbalances, as a balancing group"), f"?month={month}&netted=on", True)
    first = _first_day(month)
    try:
        return group_section(request.code, request.user.as_group(first, month_end(first)))
    except SunbidError as error:
        return Warnings([str(error)])


def gain_label(site: Site, lang: Language) -> str:
    """The name of the gain over the baseline. It does not name the battery, since the bid may earn part of it."""
    return lang.say("Saving") if is_consumer(site) else lang.say("Gain")


def _star(months: Sequence[MonthSum]) -> str:
    """The mark of a sum that includes provisional days."""
    return " *" if any(month.days_provisional for month in months) else ""


def _first_day(month: str) -> date:
    return parse_day(f"{month}-01", "month")


def _month_figures(site: Site, lang: Language, month: MonthSum) -> list[Figure]:
    mark = lang.say(STAGES["provisional"]) if month.days_provisional else ""
    waiting = lang.say("Not settled: {count}", count=month.days_unsettled) if month.days_unsettled else ""
    return [
        money_figure(lang, result_name(site, lang), result_sign(site) * or_nan(month.net), mark=mark),
        money_figure(lang, gain_label(site, lang), or_nan(month.gain), signed=True),
        Figure(lang.say("Days settled"), lang.number(month.days_settled), details=[waiting]),
    ]


def _month_tools(request: PageRequest, month: str) -> list[Block]:
    say = request.lang.say
    out = request.at.site.folder / "out"
    tools: list[Block] = [Link(say("The month's report"), request.address(f"money/{month}"), True, main=True)]
    if request.trades:
        tools.append(Form(request.address("report"), [Button(say("Export it"))], hidden={"month": month}))
    exports = {"report.html": message("The export of {time}"), "report.xlsx": message("Excel, exported on {time}")}
    for name, label in exports.items():
        if (file := out / month / name).is_file():
            made = request.when(datetime.fromtimestamp(file.stat().st_mtime, UTC))
            tools.append(Link(say(label, time=made), request.address(f"out/{month}/{name}"), True))
    return tools


def _days(request: PageRequest, money: SiteMoney, month: str) -> list[Block]:
    lang, site = request.lang, request.at.site
    days = [day for day in money.days if day.day.startswith(month)]
    dates = [date.fromisoformat(day.day) for day in days]
    nets = [result_sign(site) * or_nan(day.net) for day in days]
    gains = [or_nan(day.gain) for day in days]
    names = result_name(site, lang), gain_label(site, lang)
    charts = []
    for name, sums, colour in zip(names, (nets, gains), (NAVY, BLUE), strict=True):
        scale, unit = lang.scale(sums)
        series = [Series(name, [value / scale for value in sums], "bars", colour)]
        charts.append(chart(lang, name, dates, series, x_title=lang.say("Date"), y_title=unit, digits=1, height=220))
    rows = [
        [lang.day(when, "d MMM"), lang.number(net), lang.number(gain, signed=True), lang.say(STAGES[day.stage])]
        for when, net, gain, day in zip(dates, nets, gains, days, strict=True)
    ]
    header = [lang.say("Date"), *(with_unit(name, lang.currency) for name in names), lang.say("Settlement")]
    links = [request.address(f"days/{day.day}") for day in days]
    return [Row(charts), Table("", header, rows[::-1], cards=False, links=links[::-1])]


def _months(request: PageRequest, money: SiteMoney) -> Table:
    lang = request.lang
    site = request.at.site
    months = money.months[::-1]
    rows = [
        [
            lang.month(_first_day(one.month)) + _star([one]),
            lang.number(result_sign(site) * or_nan(one.net)),
            lang.number(or_nan(one.gain), signed=True),
            lang.number(one.days_settled),
        ]
        for one in months
    ]
    sums = [with_unit(name(site, lang), lang.currency) for name in (result_name, gain_label)]
    caption = f"* {lang.say(STAGES['provisional'])}" if _star(months) else ""
    links = [request.address("money", month=one.month) for one in months]
    return Table("", [lang.say("Month"), *sums, lang.say("Days settled")], rows, caption, cards=False, links=links)


def _group(lang: Language, group: dict[str, tuple[Site, SiteMoney]], months: list[str], chosen: str) -> list[Block]:
    def row(name: str, sums: list[MonthSum]) -> list[str]:
        settled = [one for one in sums if one.days_settled]
        net = sum(or_nan(one.net) for one in settled) if settled else math.nan
        gain = sum(or_nan(one.gain) for one in settled) if settled else math.nan
        return [
            name + _star(sums),
            lang.number(net),
            lang.number(gain, signed=True),
            str(sum(one.days_settled for one in sums)),
        ]

    def of(month: str, *moneys: SiteMoney) -> list[MonthSum]:
        return [one for money in moneys for one in money.months if one.month == month]

    moneys = [money for _, money in group.values()]
    sums = [with_unit(lang.say("Net income"), lang.currency), with_unit(lang.say("Gain"), lang.currency)]
    sums.append(lang.say("Days settled"))
    sites = [row(site.name, of(chosen, money)) for site, money in group.values()]
    sites.append(row(lang.say("Together"), of(chosen, *moneys)))
    links = [*(site_address(key, "money", month=chosen) for key in group), None]
    caption = lang.say("Each site is settled by itself. A consumer's bill counts as a loss. A star: provisional.")
    by_month = [row(lang.month(_first_day(month)), of(month, *moneys)) for month in months]
    return [
        Table("", [lang.say("Site"), *sums], sites, caption, len(sites) - 1, links=links),
        Table(lang.say("Month by month"), [lang.say("Month"), *sums], by_month, links=[f"?month={m}" for m in months]),
    ]
