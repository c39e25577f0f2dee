"""What is missing or assumed."""

from datetime import date

import pandas as pd

from sunbid.common.periods import days_between
from sunbid.reports.kit import Block, Remarks, Warnings, remarks_of, warnings_of
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.words import energy, lacking, price
from sunbid.settlement.actuals import blocking_gaps
from sunbid.strategies.registry import BASELINE

_MOST_AT_THE_TOP = 2


def warnings(report: ReportData) -> list[str]:
    """The report's warnings, with the gravest first."""
    lang = report.lang
    blocks = warnings_of(lang, report.results.notes, *_over_limit(report), *_missing_days(report))
    return _items(blocks)


def first_warnings(report: ReportData) -> list[Block]:
    """The few gravest warnings, which fit at the top of a phone's screen."""
    lang = report.lang
    items = warnings(report)
    if (more := len(items) - _MOST_AT_THE_TOP) > 1:
        rest = lang.plural(
            "{n} more warning is at the end of the page.", "{n} more warnings are at the end of the page.", more
        )
        items = [*items[:_MOST_AT_THE_TOP], rest]
    return [Warnings(items)] if items else []


def assumptions(report: ReportData, simulated_run: bool) -> list[str]:
    lang = report.lang
    site = report.site
    items = []
    if site.simulated:
        items.append(lang.say("The data are simulated. No figure here describes a real site."))
    if report.results.prices_known:
        items.append(lang.say("Every plan knew the day-ahead prices in advance. A real plan cannot, and does worse."))
    if report.doubted_days:
        days = lang.days(report.doubted_days)
        items.append(lang.say("Provisional, until their doubtful values are corrected or accepted: {days}.", days=days))
    if awaited := set(report.provisional_days) - set(report.doubted_days):
        days = lang.days(awaited)
        items.append(lang.say("Provisional, on expected imbalance prices until the real ones come: {days}.", days=days))
    if simulated_run and report.has_battery:
        if site.control.reacts:
            items.append(lang.say("The battery is simulated, on each period's mean power. That flatters it a little."))
        else:
            items.append(lang.say("The battery is simulated. It holds the power set at each period's start."))
    if report.has_battery and report.site.market.role == "producer":
        items.append(lang.say("The gain is over the same plant with no battery that bids its PV forecast as it is."))
    elif report.has_gain and site.market.role == "producer":
        items.append(lang.say("The gain is over the same plant that bids its PV forecast as it is."))
    items += _on_intraday(report)
    if report.has_battery and not site.battery.wear_per_mwh():
        items.append(lang.say("No cost of battery wear is set, so all sums are before wear."))
    return _items(remarks_of(lang, report.results.notes, *items))


def _items(blocks: list[Block]) -> list[str]:
    return [item for block in blocks if isinstance(block, Warnings | Remarks) for item in block.items]


def _over_limit(report: ReportData) -> list[str]:
    lang = report.lang
    periods = report.periods()
    over = periods[periods["over_limit_mwh"] > 0]
    if over.empty:
        return []
    text = lang.say(
        "The site drew {energy} past its import limit: {days}.",
        energy=energy(lang, over["over_limit_mwh"].sum()),
        days=lang.days(over["day"]),
    )
    if report.has_battery and report.has_gain:
        without = energy(lang, report.total("over_limit_mwh", BASELINE))
        text += " " + lang.say("Without the battery it would have been {energy}.", energy=without)
    return [text]


def _missing_days(report: ReportData) -> list[str]:
    lang = report.lang
    alike = dict[str, list[date]]()
    for day, gaps in report.results.unsettled.items():
        inputs = report.results.inputs[report.results.inputs["day"] == day]
        values = {name: inputs[name].to_numpy() for name in gaps if name in inputs}
        blocking = blocking_gaps(report.site, gaps, pd.DatetimeIndex(inputs.index), values)
        alike.setdefault(lacking(lang, blocking), []).append(day)
    items = [
        lang.plural(
            "{n} day is left out of all sums for lack of {what}: {days}.",
            "{n} days are left out of all sums for lack of {what}: {days}.",
            len(days),
            what=what,
            days=lang.days(days),
        )
        for what, days in alike.items()
    ]
    known = report.days.index
    if absent := set(days_between(known[0], known[-1])) - set(known):
        items.append(lang.say("There is no record of these days: {days}.", days=lang.days(absent)))
    return items


def _on_intraday(report: ReportData) -> list[str]:
    lang = report.lang
    periods = report.results.periods
    inputs = report.results.inputs
    traded = inputs.loc[periods.loc[periods["intraday_mwh"].abs() > 0, "start"]]
    if not (traded["idm_price"] == traded["dam_price"]).any():
        return []
    spread = price(lang, report.site.market.on(report.days.index[-1]).intraday_spread_per_mwh)
    text = lang.say(
        "Where no intraday price is known, a trade is priced at the day-ahead price, less an assumed {spread}.",
        spread=spread,
    )
    return [text]
