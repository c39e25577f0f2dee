"""What is missing or assumed."""

from datetime import date

import pandas as pd

from sunbid.common.periods import days_between
from sunbid.reports.kit import Block, Remarks, Warnings, remarks_of, warnings_of
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.words import energy, lacking, price
from sunbid.settlement.actuals import blocking_gaps
from sunbid.strategies.registry import BASELINE

_MOST_AT_THE_TOP = 2


def warnings(account: Account) -> list[str]:
    """The report's warnings, with the gravest first."""
    lang = account.lang
    blocks = warnings_of(lang, account.results.notes, *_over_limit(account), *_missing_days(account))
    return _items(blocks)


def first_warnings(account: Account) -> list[Block]:
    """The few gravest warnings, which fit at the top of a phone's screen."""
    lang = account.lang
    items = warnings(account)
    if (more := len(items) - _MOST_AT_THE_TOP) > 1:
        rest = lang.plural(
            "{n} more warning is at the end of the page.", "{n} more warnings are at the end of the page.", more
        )
        items = [*items[:_MOST_AT_THE_TOP], rest]
    return [Warnings(items)] if items else []


def assumptions(account: Account, simulated_run: bool) -> list[str]:
    lang = account.lang
    site = account.site
    items = []
    if site.simulated:
        items.append(lang.say("The data are simulated. No figure here describes a real site."))
    if account.results.prices_known:
        items.append(lang.say("Every plan knew the day-ahead prices in advance. A real plan cannot, and does worse."))
    if account.doubted_days:
        days = lang.days(account.doubted_days)
        items.append(lang.say("Provisional, until their doubtful values are corrected or accepted: {days}.", days=days))
    if awaited := set(account.provisional_days) - set(account.doubted_days):
        days = lang.days(awaited)
        items.append(lang.say("Provisional, on expected imbalance prices until the real ones come: {days}.", days=days))
    if simulated_run and account.has_battery:
        if site.control.reacts:
            items.append(lang.say("The battery is simulated, on each period's mean power. That flatters it a little."))
        else:
            items.append(lang.say("The battery is simulated. It holds the power set at each period's start."))
    if account.has_battery and account.site.market.role == "producer":
        items.append(lang.say("The gain is over the same plant with no battery that bids its PV forecast as it is."))
    elif account.has_gain and site.market.role == "producer":
        items.append(lang.say("The gain is over the same plant that bids its PV forecast as it is."))
    items += _on_intraday(account)
    if account.has_battery and not site.battery.wear_per_mwh():
        items.append(lang.say("No cost of battery wear is set, so all sums are before wear."))
    return _items(remarks_of(lang, account.results.notes, *items))


def _items(blocks: list[Block]) -> list[str]:
    return [item for block in blocks if isinstance(block, Warnings | Remarks) for item in block.items]


def _over_limit(account: Account) -> list[str]:
    lang = account.lang
    periods = account.periods()
    over = periods[periods["over_limit_mwh"] > 0]
    if over.empty:
        return []
    text = lang.say(
        "The site drew {energy} past its import limit: {days}.",
        energy=energy(lang, over["over_limit_mwh"].sum()),
        days=lang.days(over["day"]),
    )
    if account.has_battery and account.has_gain:
        without = energy(lang, account.total("over_limit_mwh", BASELINE))
        text += " " + lang.say("Without the battery it would have been {energy}.", energy=without)
    return [text]


def _missing_days(account: Account) -> list[str]:
    lang = account.lang
    alike = dict[str, list[date]]()
    for day, gaps in account.results.unsettled.items():
        inputs = account.results.inputs[account.results.inputs["day"] == day]
        values = {name: inputs[name].to_numpy() for name in gaps if name in inputs}
        blocking = blocking_gaps(account.site, gaps, pd.DatetimeIndex(inputs.index), values)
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
    known = account.days.index
    if absent := set(days_between(known[0], known[-1])) - set(known):
        items.append(lang.say("There is no record of these days: {days}.", days=lang.days(absent)))
    return items


def _on_intraday(account: Account) -> list[str]:
    lang = account.lang
    periods = account.results.periods
    inputs = account.results.inputs
    traded = inputs.loc[periods.loc[periods["intraday_mwh"].abs() > 0, "start"]]
    if not (traded["idm_price"] == traded["dam_price"]).any():
        return []
    spread = price(lang, account.site.market.on(account.days.index[-1]).intraday_spread_per_mwh)
    text = lang.say(
        "Where no intraday price is known, a trade is priced at the day-ahead price, less an assumed {spread}.",
        spread=spread,
    )
    return [text]
