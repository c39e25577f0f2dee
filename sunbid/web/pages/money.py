"""Money: a site's days and months, the group's sums, and the reports."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime

from fastapi import APIRouter, Response

from sunbid.common.errors import SunbidError
from sunbid.common.members import ALONE
from sunbid.common.parsing import parse_month
from sunbid.common.periods import DAY, days_between, month_end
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
    warnings_of,
)
from sunbid.reports.kit.page import page_content
from sunbid.reports.month import as_closed, as_settled, month_page, month_workbook
from sunbid.reports.parts.group import group_section
from sunbid.reports.parts.words import STAGES, is_consumer, result_name, result_sign, with_unit
from sunbid.services.money import MonthSum, SiteMoney, site_money, unsettled_changes
from sunbid.services.month import changed_since_closing, month_books
from sunbid.site import Site
from sunbid.web.downloads import attachment, named_for_site, output
from sunbid.web.pages.backtests import backtests_panel
from sunbid.web.pages.blocks import Button, Folded, Form, Link, Toolbar
from sunbid.web.pages.closing import closing_panels
from sunbid.web.pages.members import member_request
from sunbid.web.pages.request import DeskRequest, PageRequest, SiteRequest, site_address
from sunbid.web.refusals import NOT_FOUND, Refusal

router = APIRouter()

_REPORTS = {"": message("The month's report"), ".html": message("The report as a file"), ".xlsx": "Excel"}
"""The forms of a month's report, by the ending of their address."""
_MADE_ON = {"size": "investment", "lifetime": "investment", "check.html": "data"}
"""The page that a file in `out` leads back to, where that is not Money."""


@router.get("/sites/{site}/money")
def money_page(request: SiteRequest) -> Response:
    lang = request.lang
    site = request.site
    money = site_money(site)
    title = lang.say("Money")
    subtitle = ""
    blocks = list[Block]()
    settle = Form(request.address("settle"), [Button(lang.say("Settle what is due"))])
    if money.months:
        month = next((one for one in money.months if one.month == request.text("month")), money.months[-1])
        first = _first_day(month.month)
        title = lang.month(first)
        subtitle = as_settled(site, lang, datetime.fromisoformat(month.settled_at))
        if month.closed_at:
            subtitle = as_closed(site, lang, datetime.fromisoformat(month.closed_at), month.closed_by or "")
        tools = _report_links(request, month.month, ("", ".html", ".xlsx"))
        if request.may_trade:
            tools += [settle, Link(lang.say("Budget"), request.address(f"budget/{first.year}"), True)]
        notes = (*unsettled_changes(site, first), *changed_since_closing(site, first))
        blocks += [
            Figures(_month_figures(site, lang, month)),
            *warnings_of(lang, notes, *_missing(request, money, first)),
        ]
        blocks += [Toolbar(tools), *_member_reports(request, month.month)]
        blocks += [*_days(request, money, month.month), *closing_panels(request, month)]
        blocks.append(PageSection(lang.say("Month by month"), [_months(request, money)]))
    else:
        blocks += [Sentence(lang.say("No day has been settled yet. A day is settled once it is over."), lead=True)]
        if request.may_trade:
            blocks.append(settle)
    investment = Toolbar([Link(lang.say("Investment studies"), request.address("investment"), True)])
    return request.page(title, [*blocks, backtests_panel(request), investment], subtitle, "money")


@router.get("/sites/{site}/money/{month}.html")
def month_report_file(request: SiteRequest, month: str) -> Response:
    """The report as one file that needs nothing else, to be kept or sent on."""
    page = month_page(month_books(request.site, _first_day(month))[0], request.language_code)
    desk = request.desk.public_url or str(request.http.base_url).rstrip("/")
    link = request.lang.say("This report at the desk"), desk + request.address(f"money/{month}")
    return attachment(named_for_site(request.site_user, f"{month}.html"), page_content(replace(page, links=[link])))


@router.get("/sites/{site}/money/{month}.xlsx")
def month_workbook_file(request: SiteRequest, month: str) -> Response:
    books = month_books(request.site, _first_day(month))[0]
    if books.member != ALONE:
        raise Refusal(404, NOT_FOUND)
    return attachment(named_for_site(request.site_user, f"{month}.xlsx"), month_workbook(books, request.language_code))


@router.get("/sites/{site}/money/{month}")
def month_report(request: SiteRequest, month: str) -> Response:
    """The month's report as the books have it now, in the reader's language."""
    site = request.site
    first = _first_day(month)
    books = month_books(site, first)[0]
    page = month_page(books, request.language_code)
    files = Toolbar(_report_links(request, month, (".html", ".xlsx") if books.member == ALONE else (".html",)))
    notes = (*unsettled_changes(books.site, first), *changed_since_closing(site, first))
    return request.page(page.title, [files, *warnings_of(request.lang, notes), *page.blocks], page.subtitle, "money")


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
    tables = [
        _group(Language(request.language_code, currency), group, months, chosen) for currency, group in groups.items()
    ]
    blocks += [*(by_site for by_site, _ in tables), _as_group(request, chosen), *(by_month for _, by_month in tables)]
    simulated = any(site.simulated for site, _ in members)
    return request.page(say("The group"), blocks, request.lang.month(_first_day(chosen)), "/money", simulated)


@router.get("/sites/{site}/out/{name:path}")
def output_file(request: SiteRequest, name: str) -> Response:
    page = _MADE_ON.get(name.partition("/")[0], "money")
    return output(request.site_user, name, (request.lang.say("Back"), request.address(page)))


def _as_group(request: PageRequest, month: str) -> Block:
    """The sites as one balancing group. That reads every period of the month, so it is first offered as a link."""
    if not request.text("netted"):
        return Link(request.lang.say("Net their imbalances, as a balancing group"), f"?month={month}&netted=on", True)
    first = _first_day(month)
    try:
        return group_section(request.language_code, request.user.as_group(first, month_end(first)))
    except SunbidError as error:
        return Warnings([str(error)])


def gain_label(site: Site, lang: Language) -> str:
    """The name of the gain over the baseline. It does not name the battery, since the bid may earn part of it."""
    return lang.say("Saving") if is_consumer(site) else lang.say("Gain")


def _star(months: Sequence[MonthSum]) -> str:
    """The mark of a sum that includes provisional days."""
    return " *" if any(month.days_provisional for month in months) else ""


def _first_day(month: str) -> date:
    return parse_month(month, "month")


def _month_figures(site: Site, lang: Language, month: MonthSum) -> list[Figure]:
    mark = lang.say(STAGES["provisional"]) if month.days_provisional else ""
    whole = lang.say("of the month's {count}", count=month_end(_first_day(month.month)).day)
    return [
        money_figure(lang, result_name(site, lang), result_sign(site) * or_nan(month.net), mark=mark),
        money_figure(lang, gain_label(site, lang), or_nan(month.gain), signed=True),
        Figure(lang.say("Days settled"), lang.number(month.days_settled), details=[whole]),
    ]


def _report_links(request: PageRequest, month: str, suffixes: Sequence[str]) -> list[Block]:
    say = request.lang.say
    return [Link(say(_REPORTS[one]), request.address(f"money/{month}{one}"), True, main=not one) for one in suffixes]


def _member_reports(request: PageRequest, month: str) -> list[Block]:
    members = request.site.members
    links = [Link(members[key].name, member_request(request, key).address(f"money/{month}")) for key in members]
    return [Folded(request.lang.say("The members' own reports"), [Toolbar(links)])] if links else []


def _missing(request: PageRequest, money: SiteMoney, month: date) -> list[str]:
    """A sentence on the month's days that are over, and are in none of its sums."""
    settled = {day.day for day in money.days if day.net is not None}
    over = days_between(month, min(month_end(month), request.site_user.today - DAY))
    missing = [day for day in over if str(day) not in settled]
    text = request.lang.say(
        "These days are not settled, and are in none of the sums: {days}.", days=request.lang.days(missing)
    )
    return [text] if missing else []


def _days(request: PageRequest, money: SiteMoney, month: str) -> list[Block]:
    lang = request.lang
    site = request.site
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
    site = request.site
    months = money.months[::-1]
    rows = [
        [
            lang.month(_first_day(one.month)) + _star([one]),
            lang.number(result_sign(site) * or_nan(one.net)),
            lang.number(or_nan(one.gain), signed=True),
            lang.number(one.days_settled),
            lang.say("closed") if one.closed_at else "",
        ]
        for one in months
    ]
    sums = [with_unit(name(site, lang), lang.currency) for name in (result_name, gain_label)]
    caption = f"* {lang.say(STAGES['provisional'])}" if _star(months) else ""
    links = [request.address("money", month=one.month) for one in months]
    return Table("", [lang.say("Month"), *sums, lang.say("Days settled"), ""], rows, caption, cards=False, links=links)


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
