"""The top of a report: one sentence and the few numbers that matter."""

import math

import pandas as pd

from sunbid.common.periods import month_before, months_of
from sunbid.reports.kit import Block, Figure, Figures, Sentence, money_figure
from sunbid.reports.kit.blocks import tone_of
from sunbid.reports.parts.amounts import imbalance_cost, ratio
from sunbid.reports.parts.battery import reserve_availability
from sunbid.reports.parts.choice import gain_parts
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.words import digits_for, result_name
from sunbid.strategies.registry import BASELINE

_LARGEST_PCT = 1000
"""A larger share says only that its base was next to nothing."""


def headline(report: ReportData, previous: ReportData | None, simulated_run: bool) -> list[Block]:
    """The report's first sentence and figures. `simulated_run` words them as what would have been earned."""
    figures = [_result(report)]
    if report.has_gain:
        figures.append(_gain(report))
    if report.site.market.role == "producer":
        figures.append(_imbalances(report))
    elif report.consumer and math.isfinite(report.site.import_limit_mw):
        figures.append(_over_limit(report))
    elif report.has_battery:
        cycles = report.total("cycles")
        figures.append(Figure(report.lang.say("Full cycles"), report.lang.number(cycles, 1)))
    if report.site.market.role == "storage":
        figures += reserve_availability(report)
    if not simulated_run or len(months_of(report.settled_days)) > 1:
        figures.append(_change(report, previous))
    return [Sentence(_lead(report, simulated_run), lead=True), Figures(figures, report.mark, _why_provisional(report))]


def _why_provisional(report: ReportData) -> str:
    lang = report.lang
    doubted = len(report.doubted_days)
    reasons = []
    if awaited := len(report.provisional_days) - doubted:
        reasons.append(
            lang.plural(
                "Imbalance prices are still awaited for {n} day.",
                "Imbalance prices are still awaited for {n} days.",
                awaited,
            )
        )
    if doubted:
        reasons.append(lang.say("Days that rest on doubtful values: {count}.", count=doubted))
    return " ".join(reasons)


def _lead(report: ReportData, simulated_run: bool) -> str:
    lang = report.lang
    count = len(report.settled_days)
    blanks = {
        "days": lang.plural("In {n} settled day", "In {n} settled days", count),
        "sum": lang.rough_money(report.sign * report.total("net")),
    }
    if report.consumer and simulated_run:
        first = lang.say("{days} the bill would have been {sum}.", **blanks)
    elif report.consumer:
        first = lang.say("{days} the bill came to {sum}.", **blanks)
    elif simulated_run:
        first = lang.say("{days} the site would have earned {sum}.", **blanks)
    else:
        first = lang.say("{days} the site earned {sum}.", **blanks)
    if not (report.has_gain and report.has_battery):
        return first
    return f"{first} {_on_the_gain(report)}"


def _on_the_gain(report: ReportData) -> str:
    lang = report.lang
    gain = report.total("gain")
    if round(gain) < 0:
        return lang.say("That is {sum} worse than without the battery.", sum=lang.rough_money(-gain))
    amount = lang.rough_money(gain)
    if report.consumer:
        return lang.say("The battery saved {sum}.", sum=amount)
    if round(gain) > round(report.total("net")):
        return lang.say("That is {sum} better than without the battery.", sum=amount)
    if round(report.bid_gain):
        return lang.say("Of that, the bid and the battery added {sum}.", sum=amount)
    return lang.say("Of that, the battery added {sum}.", sum=amount)


def _result(report: ReportData) -> Figure:
    lang = report.lang
    result = report.sign * report.total("net")
    details = [lang.say("{sum} a day", sum=lang.money(result / len(report.settled_days)))]
    if report.site.market.role == "producer":
        periods = report.periods()
        if math.isfinite(per_mwh := ratio(result, float((periods["pv_mwh"] - periods["curtailed_mwh"]).sum()))):
            details.append(lang.say("{sum} for each MWh of PV output", sum=lang.money(per_mwh)))
    if report.consumer and (wear := report.total("wear")):
        details.append(lang.say("including {sum} of battery wear", sum=lang.money(wear)))
    return money_figure(lang, result_name(report.site, lang), result, *details)


def _gain(report: ReportData) -> Figure:
    lang = report.lang
    gain = report.total("gain")
    if not report.has_battery:
        return money_figure(lang, report.gain_name, gain, lang.say("over following the forecast as it is"), signed=True)
    share = 100 * ratio(gain, report.sign * report.total("net", BASELINE))
    if not abs(share) < _LARGEST_PCT:
        detail = ""
    elif report.consumer:
        detail = lang.say("{share} of the bill without it", share=lang.percent(share))
    else:
        detail = lang.say("{share} on the net without it", share=lang.percent(share, signed=True))
    label = lang.say("Saved by the battery") if report.consumer else report.gain_name
    return money_figure(lang, label, gain, detail, *gain_parts(lang, gain, report.bid_gain), signed=True)


def _imbalances(report: ReportData) -> Figure:
    lang = report.lang
    cost = imbalance_cost(report.periods())
    without = imbalance_cost(report.periods(BASELINE))
    detail = lang.say("{sum} without the battery", sum=lang.money(without)) if report.has_battery else ""
    return money_figure(lang, lang.say("Cost of imbalances"), cost, detail)


def _over_limit(report: ReportData) -> Figure:
    lang = report.lang
    over = report.total("over_limit_mwh")
    detail = lang.say("the limit is {limit} MW", limit=report.site.import_limit_mw)
    label = lang.say("Load past the import limit")
    shown = lang.number(over, digits_for(over))
    return Figure(label, shown, lang.say("MWh"), [detail], "bad" if over else "plain")


def _change(report: ReportData, previous: ReportData | None) -> Figure:
    """The last month against the one before. Months differ in settled days, so their daily means are compared."""
    lang = report.lang
    nets = report.days["net"].dropna()
    if previous is not None:
        nets = pd.concat([previous.days["net"].dropna(), nets])
    last = report.settled_days[-1].replace(day=1)
    before = month_before(last)
    means = nets.groupby([day.replace(day=1) for day in nets.index]).mean() * report.sign
    # Some languages decline the month after "against", as they do in a date.
    label = lang.say(
        "{month} against {before}", month=lang.day(last, "LLLL").capitalize(), before=lang.day(before, "MMMM")
    )
    if before not in means:
        return Figure(label, lang.number(math.nan), details=[lang.say("no settled day to compare with")])
    change = means[last] - means[before]
    share = 100 * ratio(change, means[before])
    if not abs(share) < _LARGEST_PCT:
        shown = lang.number(change, signed=True)
        unit = lang.say("{sum} a day", sum=lang.currency)
    else:
        shown = lang.percent(share, signed=True)
        unit = ""
    sums = {"now": lang.number(means[last]), "before": lang.money(means[before])}
    detail = lang.say("{name} a day: {now} against {before}", name=result_name(report.site, lang), **sums)
    mark = previous.mark if previous and not report.mark else ""
    return Figure(label, shown, unit, [detail], tone_of(report.sign * change), mark)
