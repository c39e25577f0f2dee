"""The top of a report: one sentence and the few numbers that matter."""

import math

import pandas as pd

from sunbid.common.periods import month_before
from sunbid.reports.kit import Block, Figure, Figures, Sentence, money_figure
from sunbid.reports.kit.blocks import tone_of
from sunbid.reports.kit.calendar import months_of
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.amounts import imbalance_cost, ratio
from sunbid.reports.parts.battery import reserve_availability
from sunbid.reports.parts.choice import gain_parts
from sunbid.reports.parts.words import digits_for, result_name
from sunbid.strategies.registry import BASELINE

_LARGEST_PCT = 1000
"""A larger share says only that its base was next to nothing."""


def headline(account: Account, previous: Account | None, simulated_run: bool) -> list[Block]:
    """The report's first sentence and figures. `simulated_run` words them as what would have been earned."""
    figures = [_result(account)]
    if account.has_gain:
        figures.append(_gain(account))
    if account.site.market.role == "producer":
        figures.append(_imbalances(account))
    elif account.consumer and math.isfinite(account.site.import_limit_mw):
        figures.append(_over_limit(account))
    elif account.has_battery:
        cycles = account.total("cycles")
        figures.append(Figure(account.lang.say("Full cycles"), account.lang.number(cycles, 1)))
    if account.site.market.role == "storage":
        figures += reserve_availability(account)
    if not simulated_run or len(months_of(account.settled_days)) > 1:
        figures.append(_change(account, previous))
    return [Sentence(_lead(account, simulated_run), lead=True), Figures(figures, account.mark, _why(account))]


def _why(account: Account) -> str:
    """Why the figures are provisional."""
    lang = account.lang
    doubted = len(account.doubted_days)
    reasons = []
    if awaited := len(account.provisional_days) - doubted:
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


def _lead(account: Account, simulated_run: bool) -> str:
    lang = account.lang
    count = len(account.settled_days)
    gain = account.total("gain")
    said = {
        "days": lang.plural("In {n} settled day", "In {n} settled days", count),
        "sum": lang.rough_money(account.sign * account.total("net")),
    }
    if account.consumer and simulated_run:
        first = lang.say("{days} the bill would have been {sum}.", **said)
    elif account.consumer:
        first = lang.say("{days} the bill came to {sum}.", **said)
    elif simulated_run:
        first = lang.say("{days} the site would have earned {sum}.", **said)
    else:
        first = lang.say("{days} the site earned {sum}.", **said)
    if not (account.has_gain and account.has_battery):
        return first
    if round(gain) < 0:
        return f"{first} {lang.say('That is {sum} worse than without the battery.', sum=lang.rough_money(-gain))}"
    if account.consumer:
        return f"{first} {lang.say('The battery saved {sum}.', sum=lang.rough_money(gain))}"
    if round(gain) > round(account.total("net")):
        return f"{first} {lang.say('That is {sum} better than without the battery.', sum=lang.rough_money(gain))}"
    if round(account.bid_gain):
        return f"{first} {lang.say('Of that, the bid and the battery added {sum}.', sum=lang.rough_money(gain))}"
    return f"{first} {lang.say('Of that, the battery added {sum}.', sum=lang.rough_money(gain))}"


def _result(account: Account) -> Figure:
    lang = account.lang
    result = account.sign * account.total("net")
    details = [lang.say("{sum} a day", sum=lang.money(result / len(account.settled_days)))]
    if account.site.market.role == "producer":
        periods = account.periods()
        if math.isfinite(per_mwh := ratio(result, float((periods["pv_mwh"] - periods["curtailed_mwh"]).sum()))):
            details.append(lang.say("{sum} for each MWh of PV output", sum=lang.money(per_mwh)))
    if account.consumer and (wear := account.total("wear")):
        details.append(lang.say("including {sum} of battery wear", sum=lang.money(wear)))
    return money_figure(lang, result_name(account.site, lang), result, *details)


def _gain(account: Account) -> Figure:
    lang = account.lang
    gain = account.total("gain")
    if not account.has_battery:
        return money_figure(
            lang, account.gain_name, gain, lang.say("over following the forecast as it is"), signed=True
        )
    share = 100 * ratio(gain, account.sign * account.total("net", BASELINE))
    if not abs(share) < _LARGEST_PCT:
        detail = ""
    elif account.consumer:
        detail = lang.say("{share} of the bill without it", share=lang.percent(share))
    else:
        detail = lang.say("{share} on the net without it", share=lang.percent(share, signed=True))
    label = lang.say("Saved by the battery") if account.consumer else account.gain_name
    return money_figure(lang, label, gain, detail, *gain_parts(lang, gain, account.bid_gain), signed=True)


def _imbalances(account: Account) -> Figure:
    lang = account.lang
    cost = imbalance_cost(account.periods())
    without = imbalance_cost(account.periods(BASELINE))
    detail = lang.say("{sum} without the battery", sum=lang.money(without)) if account.has_battery else ""
    return money_figure(lang, lang.say("Cost of imbalances"), cost, detail)


def _over_limit(account: Account) -> Figure:
    lang = account.lang
    over = account.total("over_limit_mwh")
    detail = lang.say("the limit is {limit} MW", limit=account.site.import_limit_mw)
    label = lang.say("Load past the import limit")
    shown = lang.number(over, digits_for(over))
    return Figure(label, shown, lang.say("MWh"), [detail], "bad" if over else "plain")


def _change(account: Account, previous: Account | None) -> Figure:
    """The last month against the one before. Months differ in settled days, so their daily means are compared."""
    lang = account.lang
    nets = account.days["net"].dropna()
    if previous is not None:
        nets = pd.concat([previous.days["net"].dropna(), nets])
    last = account.settled_days[-1].replace(day=1)
    before = month_before(last)
    means = nets.groupby([day.replace(day=1) for day in nets.index]).mean() * account.sign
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
    detail = lang.say("{name} a day: {now} against {before}", name=result_name(account.site, lang), **sums)
    mark = previous.mark if previous and not account.mark else ""
    return Figure(label, shown, unit, [detail], tone_of(account.sign * change), mark)
