"""The last settled day against its plan."""

import math

from sunbid.common.periods import Floats
from sunbid.engine.settle import Settled
from sunbid.reports.kit import (
    AMBER,
    BLUE,
    NAVY,
    Block,
    Chart,
    Figure,
    Figures,
    Language,
    PageSection,
    Remarks,
    Row,
    Series,
    money_figure,
)
from sunbid.reports.kit.blocks import said_once
from sunbid.reports.parts.amounts import imbalance_cost, mean_price
from sunbid.reports.parts.choice import gain_parts, in_hindsight
from sunbid.reports.parts.day_charts import DayCharts
from sunbid.reports.parts.reasons import why_it_gained
from sunbid.reports.parts.words import STAGES, energy, gain_name, is_consumer, lacking, price, result_name, result_sign
from sunbid.settlement.actuals import blocking_gaps
from sunbid.site import Site


def last_day_warnings(site: Site, lang: Language, last: Settled) -> list[str]:
    doubts = [lang.note(note) for note in said_once(lang, last.basis.notes) if note.warning and last.basis.doubted]
    return [*_on_the_result(site, lang, last), *doubts]


def _on_the_result(site: Site, lang: Language, last: Settled) -> list[str]:
    if last.stage == "unsettled":
        gaps = blocking_gaps(site, last.gaps, last.plan.forecast.starts, last.actuals.columns)
        return [lang.say("{day} is not settled, for lack of {what}.", day=last.day, what=lacking(lang, gaps))]
    limit_mwh = site.import_limit_mw * last.plan.forecast.minutes / 60
    if over := float((-last.money["export_mwh"] - limit_mwh).clip(min=0).round(9).sum()):
        blanks = {"energy": energy(lang, over), "days": lang.days([last.day])}
        return [lang.say("The site drew {energy} past its import limit: {days}.", **blanks)]
    return []


def last_day_figure(site: Site, lang: Language, last: Settled, baseline: Settled | None) -> Figure:
    label = f"{result_name(site, lang)}, {lang.day(last.day, 'd MMMM')}"
    detail = ""
    if baseline is not None and baseline.stage != "unsettled" and site.market.role != "storage":
        detail = f"{gain_name(site, lang, last.bid_gain)}: {lang.money(last.net - baseline.net, signed=True)}"
    return money_figure(lang, label, result_sign(site) * last.net, detail, mark=_mark(lang, last))


def _mark(lang: Language, day: Settled) -> str:
    return lang.say(STAGES["provisional"]) if day.stage == "provisional" else ""


def last_day_section(site: Site, lang: Language, last: Settled, baseline: Settled | None) -> PageSection:
    """How the day went. It must be settled, finally or provisionally."""
    ledger = _ledger(last)
    sign = result_sign(site)
    expected = last.plan.expected_net
    against = lang.say("the plan expected {sum}", sum=lang.money(sign * expected)) if math.isfinite(expected) else ""
    figures = [money_figure(lang, result_name(site, lang), sign * last.net, against)]
    sentences = _against_forecasts(site, lang, last)
    if baseline is not None and baseline.stage != "unsettled":
        if site.market.role != "storage":
            gain = last.net - baseline.net
            name = gain_name(site, lang, last.bid_gain)
            parts = gain_parts(lang, gain, last.bid_gain) if site.has_battery else []
            figures.append(money_figure(lang, name, gain, *parts, signed=True))
        if site.has_battery:
            sentences.append(why_it_gained(site, lang, ledger, _ledger(baseline), last.opening_mwh, last.bid_gain))
    sentences += in_hindsight(lang, last)
    if site.market.role == "producer":
        figures.append(money_figure(lang, lang.say("Cost of imbalances"), imbalance_cost(ledger)))
    reasons = []
    if set(last.gaps) - {"discharge_mwh"} or not last.basis.doubted:
        reasons.append(lang.say("Imbalance prices are not out yet, so expected ones stand in for them."))
    if last.basis.doubted:
        reasons.append(lang.say("Some of the day's values are in doubt."))
    sentences += dict.fromkeys(map(lang.note, said_once(lang, last.dispatch.notes)))
    blocks: list[Block] = [
        Figures(figures, _mark(lang, last), " ".join(reasons)),
        Remarks(sentences),
        Row(_charts(site, lang, last)),
    ]
    return PageSection(lang.say("How {day} went", day=lang.day(last.day, "d MMMM")), blocks)


def _ledger(day: Settled) -> dict[str, Floats]:
    traded = {"cleared_mwh": day.position_mwh, "intraday_mwh": day.dispatch.intraday_mwh}
    return {**day.money, **day.actuals.columns, **day.dispatch.schedule.columns, **traded}


def _against_forecasts(site: Site, lang: Language, last: Settled) -> list[str]:
    forecast = last.plan.forecast
    actuals = last.actuals
    sentences = []

    def sums(actual: Floats, forecast: Floats) -> dict[str, str]:
        return {"actual": energy(lang, actual.sum()), "forecast": energy(lang, forecast[: len(actual)].sum())}

    if is_consumer(site):
        blanks = sums(actuals.load_mwh, forecast.load.point)
        sentences.append(lang.say("The load was {actual}, against a forecast of {forecast}.", **blanks))
    if site.pv:
        blanks = sums(actuals.pv_mwh, forecast.pv.point)
        sentences.append(lang.say("The PV gave {actual}, against a forecast of {forecast}.", **blanks))
    sold = last.position_mwh.clip(min=0)
    if forecast.complete and not is_consumer(site) and sold.any() and not site.green_tariff_on(last.day):
        actual, expected = (price(lang, mean_price(dam, sold)) for dam in (actuals.dam_price, forecast.prices.dam))
        sentences.append(
            lang.say(
                "The bid sold at a mean {actual}, against a forecast of {forecast}.", actual=actual, forecast=expected
            )
        )
    return sentences


def _charts(site: Site, lang: Language, last: Settled) -> list[Chart]:
    forecast = last.plan.forecast
    actuals = last.actuals
    charts = DayCharts(site, lang, forecast.starts, forecast.minutes)

    def compared(title: str, actual: Floats, forecast: Floats, colour: str) -> Chart:
        happened = Series(lang.say("Actual"), charts.mw(actual), "area", colour)
        return charts.power_chart(title, [happened, Series(lang.say("Forecast"), charts.mw(forecast), "line", NAVY)])

    battery = [
        Series(lang.say("Actual"), charts.mw(last.dispatch.schedule.flow_mwh), "bars", BLUE),
        Series(lang.say("Plan"), charts.mw(last.plan.schedule.flow_mwh), "steps", NAVY),
    ]
    if is_consumer(site):
        first = compared(lang.say("Load"), actuals.load_mwh, forecast.load.point, BLUE)
    elif site.pv:
        first = compared(lang.say("PV output"), actuals.pv_mwh, forecast.pv.point, AMBER)
    else:
        first = charts.prices(lang.say("Prices"), actuals.dam_price, forecast.prices.dam)
    if not site.has_battery:
        return [first, charts.prices(lang.say("Prices"), actuals.dam_price, forecast.prices.dam)]
    return [first, charts.power_chart(lang.say("Battery: + out, − in"), battery)]
