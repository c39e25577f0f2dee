"""How the battery was used, and its measured efficiency and capacity beside its settings."""

import math

from sunbid.common.members import by_member
from sunbid.reports.kit import Figure, Figures, Language, PageSection, Table
from sunbid.reports.parts.amounts import mean_price, ratio
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.words import digits_for, energy
from sunbid.screening.measured_battery import MeasuredBattery


def losses_mwh(report: ReportData, strategy: str | None = None) -> float:
    """Energy taken in that was neither given out nor kept, over the settled days."""
    periods = report.periods(strategy)
    days = report.results.days
    opening = days[(days["strategy"] == (strategy or report.main)) & days["net"].notna()]["opening_mwh"].sum()
    kept = periods.groupby("day")["stored_mwh"].last().sum() - opening
    return float(periods["charge_mwh"].sum() - periods["discharge_mwh"].sum() - kept)


def battery_section(report: ReportData) -> PageSection:
    lang = report.lang
    periods = report.periods()
    cycles = report.total("cycles")
    lost = losses_mwh(report)
    taken = report.total("charge_mwh")
    daily = lang.say("{sum} a day", sum=lang.number(cycles / len(report.settled_days), 2))
    share = lang.say("{share} of the intake", share=lang.percent(100 * ratio(lost, taken))) if taken > 0 else ""

    def traded(label: str, column: str) -> Figure:
        mean = mean_price(periods["dam_price"], periods[column])
        detail = lang.say("{energy} in all", energy=energy(lang, report.total(column)))
        return Figure(label, lang.number(mean, digits_for(mean)), lang.price_unit, [detail])

    health = lang.percent(100 * report.total("health"))
    figures = [
        Figure(lang.say("Full cycles"), lang.number(cycles, digits_for(cycles)), details=[daily]),
        traded(lang.say("Mean charging price"), "charge_mwh"),
        traded(lang.say("Mean discharging price"), "discharge_mwh"),
        Figure(lang.say("Energy lost"), lang.number(lost, digits_for(lost)), lang.say("MWh"), [share]),
        Figure(lang.say("Health at the end"), health, details=[lang.say("of the capacity when new, by a model")]),
    ]
    return PageSection(lang.say("The battery"), [Figures([*figures, *reserve_availability(report)])])


def reserve_availability(report: ReportData) -> list[Figure]:
    """The share of the paid periods in which the reserve was held and every call was met. Empty with no reserve."""
    lang = report.lang
    periods = report.periods()
    promised = periods[periods["reserve_fee"] > 0]
    if promised.empty:
        return []
    label = lang.say("Reserve availability")
    if any(reserve.penalty_factor == 0 for site in by_member(report.site).values() for reserve in site.reserves):
        return [
            Figure(label, lang.number(math.nan), details=[lang.say("lapses are not counted where no penalty is set")])
        ]
    hours = report.results.period_minutes / 60
    kept = int((promised["reserve_penalty"] == 0).sum())
    detail = lang.say("{kept} of {promised} hours without a penalty", kept=kept * hours, promised=len(promised) * hours)
    return [Figure(label, lang.percent(100 * kept / len(promised)), details=[detail])]


def measured_battery_table(lang: Language, measured: MeasuredBattery) -> Table:
    usable = lang.number(measured.usable_mwh, 2)
    rows = [
        [
            lang.say("Round-trip efficiency"),
            lang.percent(100 * measured.efficiency),
            lang.percent(100 * measured.declared_efficiency),
        ],
        [
            lang.say("Usable capacity, MWh"),
            lang.say("at least {number}", number=usable) if measured.usable_is_lower_bound else usable,
            lang.number(measured.declared_usable_mwh, 2),
        ],
    ]
    caption = lang.say(
        "From the battery's readings of {span}. Full cycles: {cycles}.",
        span=lang.span(measured.first_day, measured.last_day),
        cycles=lang.number(measured.cycles),
    )
    header = ["", lang.say("By its readings"), lang.say("By its settings")]
    return Table(lang.say("The battery as measured"), header, rows, caption)
