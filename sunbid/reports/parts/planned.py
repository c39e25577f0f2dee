"""A day's plan and its orders, as its page shows them."""

import math
from dataclasses import dataclass

import numpy as np

from sunbid.common.periods import Floats
from sunbid.engine.plan import Plan
from sunbid.models.forecasts import LEVELS, EnergyForecast
from sunbid.reports.kit import (
    AMBER,
    BLUE,
    MIST,
    NAVY,
    RUST,
    Block,
    Chart,
    Figure,
    Figures,
    Language,
    PageSection,
    Remarks,
    Row,
    Sentence,
    Series,
    Table,
    money_figure,
)
from sunbid.reports.kit.charts import star_note
from sunbid.reports.parts.choice import candidates_table, past_results_sentence
from sunbid.reports.parts.day_charts import DayCharts
from sunbid.reports.parts.reasons import what_was_chosen, why_it_was_chosen
from sunbid.reports.parts.words import (
    digits_for,
    energy,
    energy_cell,
    expected_name,
    is_consumer,
    period_names,
    result_sign,
    with_unit,
)
from sunbid.site import Site


@dataclass(frozen=True)
class PlannedDay:
    site: Site
    lang: Language
    plan: Plan

    def warnings(self) -> list[str]:
        lang = self.lang
        limit_mwh = self.site.import_limit_mw * self.plan.forecast.minutes / 60
        over = float(np.maximum(self._imports_mwh - limit_mwh, 0).round(6).sum())
        if not over or not is_consumer(self.site):
            return []
        return [lang.say("The load is expected to pass the import limit by {energy}.", energy=energy(lang, over))]

    def headline(self, last: Figure | None) -> list[Block]:
        """The top of the day's page. `last` is what the last settled day earned, which is shown there too."""
        site = self.site
        lang = self.lang
        plan = self.plan
        figures = [money_figure(lang, expected_name(site, lang), result_sign(site) * plan.expected_net)]
        if is_consumer(site):
            figures.append(self._energy(lang.say("From the grid"), self._imports_mwh.clip(min=0).sum()))
        else:
            bought = -plan.bid_mwh.clip(max=0).sum()
            detail = lang.say("and to buy {energy}", energy=energy(lang, bought)) if bought > 0 else ""
            figures.append(self._energy(lang.say("Bid to sell"), plan.bid_mwh.clip(min=0).sum(), detail))
        if site.pv:
            figures.append(self._energy(lang.say("PV forecast"), plan.forecast.pv.point.sum(), self._pv_range))
        if last:
            figures.append(last)
        elif site.has_battery:
            given = plan.schedule.discharge_mwh.sum()
            cycles = lang.say("Full cycles: {cycles}", cycles=lang.number(given / site.battery.usable_mwh, 1))
            figures.append(self._energy(lang.say("Battery gives out"), given, cycles))
        lead = Sentence(what_was_chosen(site, lang, plan), lead=True)
        return [
            lead,
            Figures(figures),
            Remarks([*past_results_sentence(lang, plan), *why_it_was_chosen(site, lang, plan)]),
        ]

    def section(self) -> PageSection:
        lang = self.lang
        forecast = self.plan.forecast
        consumer = is_consumer(self.site)
        blocks: list[Block] = [self._grid()]
        if consumer:
            blocks.append(self._forecast(lang.say("Load forecast"), forecast.load))
        if self.site.pv:
            blocks.append(self._forecast(lang.say("PV forecast"), forecast.pv))
        if forecast.prices.dam.any():
            blocks.append(self._prices())
        blocks += self._battery()
        if sum(map(math.isfinite, self.plan.expected_nets.values())) > 1:
            blocks.append(candidates_table(self.site, lang, self.plan))
        return PageSection(lang.say("The day ahead"), [Row(blocks)])

    def main_charts(self) -> list[Block]:
        """The bid and the battery's schedule, for a page with little room."""
        return [self._grid(), *self._battery()[:1]]

    def timetable(self) -> PageSection:
        lang = self.lang
        name, amounts = self._grid_flow
        columns = {name: amounts}
        blocks: list[Block] = []
        if self.site.has_battery:
            columns[lang.say("Battery")] = self.plan.schedule.flow_mwh
            blocks.append(Sentence(lang.say("The battery discharges at a plus, and charges at a minus.")))
        rows = [
            [time, *(energy_cell(lang, column[period]) for column in columns.values())]
            for period, time in enumerate(period_names(self.plan.forecast.starts, self.site.timezone))
        ]
        header = [lang.say("Start (period)"), *(with_unit(name, lang.say("MWh")) for name in columns)]
        return PageSection(lang.say("Period by period"), [*blocks, _in_two_halves(header, rows)])

    @property
    def _charts(self) -> DayCharts:
        return DayCharts(self.site, self.lang, self.plan.forecast.starts, self.plan.forecast.minutes)

    @property
    def _pv_range(self) -> str:
        """The likely range of the day's PV output. It comes from scenarios, as summed quantiles would be too wide."""
        lang = self.lang
        low, high = np.quantile(self.plan.forecast.pv.scenarios.sum(axis=1), [0.1, 0.9])
        blanks = {"low": lang.number(low, digits_for(high)), "high": lang.number(high, digits_for(high))}
        return lang.say("likely {low} to {high}", **blanks) if high > low else ""

    @property
    def _imports_mwh(self) -> Floats:
        forecast = self.plan.forecast
        schedule = self.plan.schedule
        load = forecast.load.point[: len(forecast.starts)]
        return load - forecast.pv.point + schedule.curtailed_mwh - schedule.flow_mwh

    @property
    def _grid_flow(self) -> tuple[str, Floats]:
        if is_consumer(self.site):
            return self.lang.say("From the grid"), self._imports_mwh
        return self.lang.say("Bid"), self.plan.bid_mwh

    def _energy(self, label: str, mwh: float, detail: str = "") -> Figure:
        return Figure(label, self.lang.number(mwh, digits_for(mwh)), self.lang.say("MWh"), [detail])

    def _grid(self) -> Chart:
        lang = self.lang
        name, amounts = self._grid_flow
        caption = "" if is_consumer(self.site) else lang.say("Above zero is sold, and below zero bought.")
        return self._charts.chart(name, [Series(name, amounts, "bars", NAVY)], lang.say("MWh"), 3, caption)

    def _forecast(self, title: str, forecast: EnergyForecast) -> Chart:
        lang = self.lang
        charts = self._charts
        low, high = (charts.mw(row) for row in forecast.quantiles[np.searchsorted(LEVELS, [0.1, 0.9])])
        series = []
        if (high > low).any():
            series.append(Series(lang.say("Likely range, 8 times in 10"), high, "band", MIST, low=low))
        series.append(Series(lang.say("Forecast"), charts.mw(forecast.point), "line", NAVY))
        return charts.power_chart(title, series)

    def _prices(self) -> Chart:
        lang = self.lang
        prices = self.plan.forecast.prices
        series = [Series(lang.say("Day-ahead price"), prices.dam, "steps", NAVY)]
        if self.site.market.role == "producer":
            series.insert(0, Series(lang.say("Surplus is paid"), prices.surplus, "steps", AMBER))
            series.insert(0, Series(lang.say("Deficit costs"), prices.deficit, "steps", RUST, "dot"))
        return self._charts.chart(lang.say("Expected prices"), series, lang.price_unit, 0)

    def _battery(self) -> list[Block]:
        if not self.site.has_battery:
            return []
        lang = self.lang
        charts = self._charts
        schedule = self.plan.schedule
        flows = [
            Series(lang.say("Discharging"), charts.mw(schedule.discharge_mwh), "bars", BLUE),
            Series(lang.say("Charging"), -charts.mw(schedule.charge_mwh), "bars", AMBER),
        ]
        power = charts.power_chart(lang.say("The battery's schedule"), flows)
        power.figure["layout"]["barmode"] = "relative"
        capacity = self.site.battery.capacity_mwh
        title = lang.say("State of charge")
        opening = lang.percent(100 * self.plan.opening.stored_mwh / capacity, 0)
        caption = lang.say("At each period's end, from {share} at midnight.", share=opening)
        level = [Series(title, 100 * schedule.stored_mwh / capacity, "bars", BLUE)]
        stored = charts.chart(title, level, lang.say("% of capacity"), 0, caption)
        stored.figure["layout"]["yaxis"]["range"] = [0, 104]
        return [power, stored]


def orders_section(site: Site, lang: Language, plan: Plan) -> list[PageSection]:
    """The section that lists the day's priced orders. A bid without limit prices has none."""
    if not plan.orders:
        return []
    times = period_names(plan.forecast.starts, site.timezone)
    rows = [
        [
            times[order.period],
            lang.say("Sell") if order.side == "sell" else lang.say("Buy"),
            lang.number(order.mwh, 3),
            lang.number(order.limit_price, 2),
        ]
        for order in plan.orders
    ]
    header = [
        lang.say("Start (period)"),
        lang.say("Side"),
        with_unit(lang.say("Volume"), lang.say("MWh")),
        with_unit(lang.say("Limit price"), lang.price_unit),
    ]
    words = lang.say(
        "A sale is filled at its limit or above, and a purchase at its limit or below. A period's orders add up."
    )
    caption = Sentence(f"{words} {star_note(lang, times)}".strip())
    return [PageSection(lang.say("Orders"), [caption, _in_two_halves(header, rows)])]


def _in_two_halves(header: list[str], rows: list[list[str]]) -> Row:
    half = math.ceil(len(rows) / 2)
    return Row([Table("", header, part) for part in (rows[:half], rows[half:]) if part])
