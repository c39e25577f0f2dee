"""A version's orders, to read, to copy and to download."""

from collections.abc import Sequence
from itertools import groupby

from sunbid.engine.plan import Plan
from sunbid.market.orders import Order
from sunbid.reports.kit import Block, Language, Sentence, Table
from sunbid.reports.kit.charts import clock_labels, star_note
from sunbid.reports.parts.words import is_consumer, signs_caption, with_unit
from sunbid.services.day_view import DayView
from sunbid.web.pages.blocks import Copy, Link, Listing, OrderSteps, Panel, Toolbar, typed_number
from sunbid.web.pages.request import PageRequest


def orders_panel(request: PageRequest, view: DayView) -> Panel:
    lang = request.lang
    site = request.site
    plan = view.plan
    assert plan is not None
    names = [f"{time} ({number})" for number, time in enumerate(clock_labels(plan.forecast.starts, site.timezone), 1)]
    table, cells = _volumes(request, plan, names) if plan.orders is None else _priced(lang, plan.orders, names)
    copied = "".join("\t".join(_pasted(lang, cell) for cell in row) + "\n" for row in cells)
    tools: list[Block] = [Copy(lang.say("Copy"), copied)]
    tools += [Link(name, request.address(f"days/{view.day}/{name}", version=view.version), True) for name in view.files]
    title = lang.say("Schedule") if is_consumer(site) else lang.say("Bid")
    remarks = [Sentence(text) for text in (_totals(request, plan), star_note(lang, names)) if text]
    return Panel(title, [*remarks, Toolbar(tools), table], lang.say("Version {number}", number=view.version))


def _totals(request: PageRequest, plan: Plan) -> str:
    """What the exchange shows once all the orders are in. With limit prices, that is more than is expected to clear."""
    lang = request.lang
    if is_consumer(request.site) or request.site.green_tariff_on(plan.forecast.day):
        return ""
    amounts = plan.bid_mwh.tolist() if plan.orders is None else [order.sign * order.mwh for order in plan.orders]
    sales = [round(mwh, 6) for mwh in amounts if round(mwh, 6) > 0]
    purchases = [-round(mwh, 6) for mwh in amounts if round(mwh, 6) < 0]
    return lang.say(
        "Orders to sell: {sales}, for {sold} MWh in all. Orders to buy: {purchases}, for {bought} MWh in all.",
        sales=len(sales),
        sold=_short(lang, sum(sales), 3),
        purchases=len(purchases),
        bought=_short(lang, sum(purchases), 3),
    )


def _priced(lang: Language, orders: Sequence[Order], names: list[str]) -> tuple[Block, list[list[object]]]:
    """A table with a row for each period and side, and the cells to copy, with a row for each order."""
    sides = {"sell": lang.say("Sell"), "buy": lang.say("Buy")}
    rows: list[list[str | Block]] = []
    for (period, side), own in groupby(orders, lambda order: (order.period, order.side)):
        steps = [(_short(lang, order.mwh, 3), _short(lang, order.limit_price, 4)) for order in own]
        rows.append([names[period], sides[side], OrderSteps(steps)])
    header = [
        lang.say("Start (period)"),
        lang.say("Side"),
        lang.say("MWh at a limit price, {unit}", unit=lang.price_unit),
    ]
    cells: list[list[object]] = [[order.period + 1, order.side, order.mwh, order.limit_price] for order in orders]
    return Listing(header, rows, cards=False), cells


def _volumes(request: PageRequest, plan: Plan, names: list[str]) -> tuple[Block, list[list[object]]]:
    lang = request.lang
    site = request.site
    columns = {} if is_consumer(site) else {lang.say("Bid"): plan.bid_mwh}
    if site.has_battery:
        columns[lang.say("Battery")] = plan.schedule.flow_mwh
    columns = columns or {lang.say("PV curtailed"): plan.schedule.curtailed_mwh}
    amounts = list(zip(*(column.tolist() for column in columns.values()), strict=True))
    header = [lang.say("Start (period)"), *(with_unit(name, lang.say("MWh")) for name in columns)]
    rows = [[name, *(_amount(lang, mwh) for mwh in row)] for name, row in zip(names, amounts, strict=True)]
    table = Table("", header, rows, signs_caption(site, lang))
    return table, [[number, row[0]] for number, row in enumerate(amounts, 1)]


def _short(lang: Language, value: float, most_digits: int) -> str:
    return lang.number(value, len(f"{value:.{most_digits}f}".rstrip("0").partition(".")[2]))


def _amount(lang: Language, mwh: float) -> str:
    return lang.number(mwh, 3 if round(mwh, 3) else 0)


def _pasted(lang: Language, cell: object) -> str:
    """A cell for the clipboard, with the decimal mark that a spreadsheet in the reader's language expects."""
    return typed_number(lang, cell) if isinstance(cell, float) else str(cell)
