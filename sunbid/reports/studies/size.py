"""The sizing study's page and table."""

import re
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.common.periods import Floats
from sunbid.reports import kit
from sunbid.reports.csv_text import write_table
from sunbid.reports.kit import Language, or_nan
from sunbid.reports.studies.investment import assumptions_on_cash, investment_section, write_investment
from sunbid.studies.sizing.sweep import SizePoint, Sizing


def write_sizing(sizing: Sizing, folder: Path, lang: Language) -> Path:
    """Write `sizes.csv`, `report.html`, and the owner's cash if the battery has a price. Return the page's path."""
    investment = []
    if sizing.site.economics:
        write_investment(sizing.site, sizing.owners_cases, lang, folder)
        investment.append(investment_section(sizing.site.economics, sizing.owners_cases, lang))
    write_table(folder / "sizes.csv", sizes_table(sizing), sizing.site)
    gain = lang.say("Saving") if sizing.site.market.role == "consumer" else lang.say("Gain")
    blocks = [
        kit.Sentence(_verdict(sizing, lang), lead=True),
        *_headline(sizing, lang),
        *kit.warnings_of(lang, sizing.notes),
        *investment,
        kit.PageSection(lang.say("What each size brings"), _charts(sizing, lang, gain)),
        kit.PageSection(lang.say("The figures"), [_table(sizing, lang, gain), *_bounds(sizing, lang)]),
        *kit.remarks_of(lang, sizing.notes, *_assumptions(sizing, lang)),
    ]
    page = kit.Page(sizing.site, lang, lang.say("Battery size"), lang.span(sizing.first, sizing.last), blocks)
    return kit.write_page(folder / "report.html", page)


def sizes_table(sizing: Sizing) -> pd.DataFrame:
    """The rows of `sizes.csv`."""
    return pd.DataFrame(map(asdict, sizing.points)).astype(float).round(6)


def _assumptions(sizing: Sizing, lang: Language) -> list[str]:
    items = [lang.say("Each size ran the site's own daily strategy on its history.")]
    if sizing.company:
        sentence = lang.say(
            "Each size ran within the position of {company}. Its gain is what it adds to the company's net, beside "
            "the other members' batteries.",
            company=sizing.company,
        )
        items = [sentence]
    elif not sizing.site.has_battery:
        items.append(lang.say("The gain is over the site as it runs today, on its own daily strategy."))
    elif sizing.site.market.role == "producer":
        items.append(lang.say("The gain is over the same plant with no battery that bids its PV forecast as it is."))
    if sizing.site.economics:
        items += assumptions_on_cash(sizing.site.economics, lang)
    return items


def _over_span(sizing: Sizing, lang: Language) -> str:
    return lang.plural("Over {n} settled day.", "Over {n} settled days.", sizing.days_settled)


def _payback(lang: Language, point: SizePoint) -> str:
    return lang.say("Never") if point.payback_years is None else lang.number(point.payback_years, 1)


def _size(lang: Language, point: SizePoint) -> str:
    text = lang.say("{energy} MWh, {power} MW", energy=point.energy_mwh, power=point.power_mw)
    return re.sub(r"(?<=\d) ", "\u00a0", text)  # A number keeps its unit on its line.


def _verdict(sizing: Sizing, lang: Language) -> str:
    if (best := sizing.best) is None:
        most = max(sizing.points, key=lambda point: point.gain)
        return lang.say(
            "Of these sizes, {size} brings the most: {gain}. Which pays best depends on the battery's price.",
            size=_size(lang, most),
            gain=lang.money(most.gain),
        )
    if (best.npv or 0) <= 0:
        return lang.say("None of these sizes repays its price. The least loss is at {size}.", size=_size(lang, best))
    if not sizing.best_is_clear:
        rivals = "; ".join(_size(lang, point) for point in sizing.points if point.within_noise and point != best)
        return lang.say(
            "{size} has the highest value, and the figures below are for it. But these days cannot tell it from: "
            "{rivals}.",
            size=_size(lang, best),
            rivals=rivals,
        )
    verdict = lang.say("The size that pays best is {size}.", size=_size(lang, best))
    if best.energy_mwh == sizing.points[-1].energy_mwh:
        verdict += " " + lang.say("It is the largest that was tried, so a larger one may pay more.")
    return verdict


def _headline(sizing: Sizing, lang: Language) -> list[kit.Block]:
    if (best := sizing.best) is None:
        return []
    life = lang.say("Expected life: {years} years", years=round(or_nan(best.lifetime_years), 1))
    figures = [
        kit.money_figure(lang, lang.say("Net present value"), or_nan(best.npv), signed=True),
        kit.Figure(lang.say("Payback, years"), _payback(lang, best), details=[life]),
        kit.money_figure(lang, lang.say("Battery's price"), or_nan(best.capex)),
    ]
    return [kit.Figures(figures)]


def _charts(sizing: Sizing, lang: Language, gain: str) -> list[kit.Block]:
    capacities = sorted({point.energy_mwh for point in sizing.points})
    rates = sorted({point.c_rate for point in sizing.points})
    x_title = lang.say("Capacity, MWh")

    def grid(value: Callable[[SizePoint], float | None]) -> Floats:
        """A row for each capacity and a column for each C-rate."""
        return np.array([or_nan(value(point)) for point in sizing.points]).reshape(len(capacities), len(rates))

    def curves(title: str, values: Floats, unit: str, digits: int, caption: str = "") -> kit.Chart:
        series = [
            kit.Series(lang.say("C-rate {rate}", rate=c), row, "dots") for c, row in zip(rates, values.T, strict=True)
        ]
        return kit.chart(lang, title, capacities, series, x_title=x_title, y_title=unit, digits=digits, caption=caption)

    def money_curves(title: str, values: Floats, caption: str) -> kit.Chart:
        scale, unit = lang.scale(values.ravel())
        return curves(title, values / scale, unit, 1, caption)

    gains = grid(lambda point: point.gain)
    charts = [money_curves(gain, gains, _over_span(sizing, lang))]
    if sizing.best:
        caption = lang.say("Over the battery's life, less its price.")
        charts.insert(0, money_curves(lang.say("Net present value"), grid(lambda point: point.npv), caption))
    scale, unit = (abs(sizing.baseline.net) / 100, "%") if sizing.baseline.net else lang.scale(gains.ravel())
    base = (
        lang.say("Of the bill without a battery, {sum}.", sum=lang.money(-sizing.baseline.net))
        if sizing.site.market.role == "consumer"
        else lang.say("Of the net income without a battery, {sum}.", sum=lang.money(sizing.baseline.net))
    )
    labels = [[lang.say("{number}", number=number) for number in axis] for axis in (rates, capacities)]
    charts.append(
        kit.heat_map(
            lang,
            f"{gain}, {unit}",
            labels[0],
            labels[1],
            gains / scale,
            x_title=lang.say("C-rate, MW for each MWh"),
            y_title=x_title,
            caption=base if unit == "%" else "",
            digits=1,
        )
    )
    if sizing.baseline.curtailed_mwh:
        caption = lang.say("Without a battery: {energy} MWh.", energy=round(sizing.baseline.curtailed_mwh, 1))
        curtailed = grid(lambda point: point.curtailed_mwh)
        charts.append(curves(lang.say("Curtailed PV"), curtailed, lang.say("MWh"), 1, caption))
    return [kit.Row(charts)]


def _table(sizing: Sizing, lang: Language, gain: str) -> kit.Table:
    header = [lang.say("Size"), f"{gain}, {lang.currency}", lang.say("Curtailed PV, MWh"), lang.say("Cycles")]
    rows = [
        [_size(lang, point), lang.number(point.gain), lang.number(point.curtailed_mwh, 1), lang.number(point.cycles)]
        for point in sizing.points
    ]
    if sizing.baseline.over_limit_mwh:
        header.append(lang.say("Past the import limit, MWh"))
        for row, point in zip(rows, sizing.points, strict=True):
            row.append(lang.number(point.over_limit_mwh, 2))
    if sizing.best:
        header += [f"{lang.say('NPV')}, {lang.currency}", lang.say("Payback, years"), lang.say("IRR")]
        for row, point in zip(rows, sizing.points, strict=True):
            row += [lang.number(or_nan(point.npv)), _payback(lang, point), lang.percent(or_nan(point.irr_pct))]
    best = sizing.points.index(sizing.best) if sizing.best and sizing.best_is_clear else None
    return kit.Table(lang.say("Every size"), header, rows, _over_span(sizing, lang), highlight=best)


def _bounds(sizing: Sizing, lang: Language) -> list[kit.Block]:
    if sizing.company or (sizing.site.pv is None and sizing.site.market.role != "consumer"):
        return []
    bounds = sizing.bounds
    mw = lang.say("MW")
    mwh = lang.say("MWh")
    rows = [
        [lang.say("Power to take in the largest surplus"), lang.quantity(bounds.charge_power_mw, mw, 2)],
        [lang.say("Power to cover the largest deficit"), lang.quantity(bounds.discharge_power_mw, mw, 2)],
        [lang.say("Capacity to store the largest daily surplus"), lang.quantity(bounds.energy_for_surplus_mwh, mwh, 2)],
        [lang.say("Capacity to bridge the largest daily gap"), lang.quantity(bounds.energy_for_mismatch_mwh, mwh, 2)],
    ]
    caption = (
        lang.say("Of PV against load, on the worst day and whatever the price.")
        if sizing.site.market.role == "consumer"
        else lang.say("Of PV against its forecast, on the worst day and whatever the price.")
    )
    return [kit.Table(lang.say("Upper bounds"), [lang.say("Bound"), lang.say("Size")], rows, caption)]
