"""What a change does to the money, as a page shows it before the change is made."""

from collections.abc import Sequence
from datetime import date

from sunbid.common.periods import day_periods
from sunbid.reports.kit import AMBER, NAVY, Block, Figures, Row, Sentence, Series, money_figure, or_nan, period_chart
from sunbid.reports.parts.words import STAGES, is_consumer
from sunbid.services.effects import DayEffect, SettledEffect
from sunbid.web.pages.blocks import Folded, Listing
from sunbid.web.pages.request import PageRequest

_DAYS_UNFOLDED = 10


def money_effects(
    request: PageRequest, settled: Sequence[SettledEffect], ahead: Sequence[DayEffect] = ()
) -> list[Block]:
    """What a change does to the days that are over, as a table, and to those ahead, as figures and charts."""
    blocks = _days_over(request, settled) if settled else []
    for effect in ahead:
        blocks += _day_ahead(request, effect)
    return blocks


def _days_over(request: PageRequest, settled: Sequence[SettledEffect]) -> list[Block]:
    lang = request.lang
    header = [lang.say("Day"), lang.say("Before"), lang.say("After"), lang.say("Difference")]
    rows = []
    for one in settled:
        nets = [lang.say("Not settled") if net is None else lang.number(net, 2) for net in (one.before, one.after)]
        difference = lang.number(or_nan(one.after) - or_nan(one.before), 2, signed=True)
        day = lang.day(date.fromisoformat(one.day), "d MMM y")
        rows.append([f"{day} ({lang.say(STAGES['final'])})" if one.was_final else day, *nets, difference])
    table: Block = Listing(header, rows)
    if len(rows) > _DAYS_UNFOLDED:
        table = Folded(lang.days(date.fromisoformat(one.day) for one in settled), [table])
    return [
        Sentence(lang.say("The net of these days changes, in {currency}:", currency=request.site.currency)),
        table,
    ]


def _day_ahead(request: PageRequest, effect: DayEffect) -> list[Block]:
    lang = request.lang
    site = (request.site_user.company or request.site_user).site
    day = date.fromisoformat(effect.day)
    before = or_nan(effect.before.net)
    after = or_nan(effect.after.net)
    figures = [
        money_figure(lang, lang.say("Expected before"), before),
        money_figure(lang, lang.say("Expected after"), after),
        money_figure(lang, lang.say("Difference"), after - before, signed=True),
    ]
    if effect.gate_open:
        basis = lang.say("The gate is open, so the day is planned again, as a new version.")
    else:
        basis = lang.say("The gate has closed, so the bid stays. The sums are for the whole day.")
    titles = {"battery_mwh": lang.say("The battery's schedule")} if site.has_battery else {}
    if not is_consumer(site):
        titles = {"bid_mwh": lang.say("Bid") if effect.gate_open else lang.say("Sold less bought"), **titles}
    starts = day_periods(day, site.timezone, effect.minutes)
    charts = []
    for name, title in titles.items():
        series = [
            Series(lang.say("Before"), getattr(effect.before, name), "bars", AMBER),
            Series(lang.say("After"), getattr(effect.after, name), "steps", NAVY),
        ]
        charts.append(period_chart(lang, title, starts, site.timezone, series, y_title=lang.say("MWh"), digits=3))
    return [Sentence(basis, title=lang.day(day)), Figures(figures), Row(charts)]


def settle_again(request: PageRequest, settled: Sequence[SettledEffect]) -> str:
    """After a change: starts the settlement if the change has moved a day's net, and gives a sentence that says so."""
    if not settled:
        return ""
    request.site_user.settle()
    return request.lang.say("The days that it changes are being settled again.")
