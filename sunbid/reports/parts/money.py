"""Where the money came from, what curtailment cost, and how the strategies compare."""

import math
from dataclasses import replace
from itertools import cycle

from sunbid.reports.kit import (
    MIST,
    Bar,
    Bars,
    Block,
    PageSection,
    Row,
    Sentence,
    Series,
    Table,
    chart,
    message,
)
from sunbid.reports.kit.palette import LINES
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.amounts import gain_by_source, ratio
from sunbid.reports.parts.words import LEDGER_LINES, line_name, result_name, with_unit
from sunbid.settlement.counterparties import line_sign
from sunbid.strategies.registry import BASELINE, PERFECT

_SOURCES = {
    "discharge": message("Energy discharged"),
    "charge": message("Energy taken to charge"),
    "curtailment": message("Change in curtailed PV"),
    "meter": message("The revenue meter against the site's own meters"),
    "imbalances": message("Change in the cost of imbalances"),
    "intraday": message("Intraday trading"),
    "reserve": message("Reserve for the grid operator"),
    "contracts": message("Contracts and the green tariff"),
    "peak": message("Charge on peak demand"),
    "charges": message("Fees, network tariff and levies"),
    "wear": message("Battery wear"),
}
_CAUSES = {
    "dam_price_error": message("Day-ahead prices not known in advance"),
    "imbalance_price_error": message("Imbalance prices not known in advance"),
    "pv_error": message("Errors of the PV forecast"),
    "load_error": message("Errors of the load forecast"),
    "other": message("The rest, such as planning a day at a time"),
}
_ABOUT = {
    "arbitrage": message("buys low and sells high, on a fixed schedule"),
    "balancing": message("covers the PV's shortfalls"),
    "best-of-two": message("arbitrage or balancing, chosen each day"),
    "combined": message("arbitrage and balancing, re-planned every period"),
    "intraday": message("combined, with intraday trades"),
    "self-consumption": message("stores spare PV for the site's own load"),
    "mpc": message("re-plans every period on forecasts"),
    "daily-choice": message("what the daily run does"),
    "perfect": message("a ceiling that no one can reach"),
}
_ABOUT_WITHOUT_BATTERY = {"combined": message("bids the PV quantile that the expected prices call for")}


def money_section(account: Account) -> PageSection:
    lang = account.lang
    title = lang.say("Where the saving came from") if account.consumer else lang.say("Where the money came from")
    waterfall = [_waterfall(account)] if account.has_battery and account.has_gain else []
    blocks: list[Block] = [Row([*waterfall, _ledger(account)])]
    if account.main != BASELINE and not _has_rivals(account) and len(account.settled_days) > 1:
        blocks.append(_cumulative(account))
    return PageSection(title, blocks)


def strategies_section(account: Account) -> PageSection | None:
    """The section that compares a backtest's strategies. A month has only the daily choice, and so has none."""
    if not _has_rivals(account):
        return None
    lang = account.lang
    told = lang.say("The other sections follow “{strategy}”.", strategy=lang.strategy(account.main))
    blocks = [Sentence(told), _gains(account)]
    if len(account.settled_days) > 1:
        blocks.append(_cumulative(account))
    if account.results.gap:
        blocks.append(_gap(account))
    return PageSection(lang.say("Strategies compared"), [*blocks, _comparison(account)])


def _has_rivals(account: Account) -> bool:
    return bool(set(account.results.strategies) - {BASELINE, account.main})


def _waterfall(account: Account) -> Bars:
    lang = account.lang
    name = result_name(account.site, account.lang)
    gain = account.total("gain")

    def total(label: str, strategy: str) -> Bar:
        result = account.sign * account.total("net", strategy)
        return Bar(label, result, lang.number(result), style="total")

    sources = gain_by_source(account.periods(), account.periods(BASELINE))
    details = dict.fromkeys(sources, "")
    if round(account.bid_gain):  # A better bid earns by what its imbalances cost.
        details["imbalances"] = lang.say("of which {sum} from the bid", sum=lang.number(account.bid_gain, signed=True))
    steps = []
    reached = 0.0
    for source, amount in sources.items():
        if round(amount):
            text = lang.number(amount, signed=True)
            steps.append(Bar(lang.say(_SOURCES[source]), amount, text, details[source], base=reached))
        reached += amount
    bars = [
        total(lang.say("{name} without the battery", name=name), BASELINE),
        *steps,
        Bar(account.gain_name, gain, lang.number(gain, signed=True), style="strong"),
        total(lang.say("{name} with the battery", name=name), account.main),
    ]
    if account.consumer:
        caption = lang.say("Energy is valued at the price of its hour. A plus lowers the bill.")
    else:
        caption = lang.say("Energy is valued at the day-ahead price of its hour.")
    if round(account.bid_gain):
        return Bars(lang.say("What the bid and the battery changed"), lang.currency, bars, caption)
    return Bars(lang.say("What the battery changed"), lang.currency, bars, caption)


def _ledger(account: Account) -> Table:
    lang, site = account.lang, account.site
    names = {account.main: account.main_name, BASELINE: lang.strategy(BASELINE)}
    strategies = [name for name in account.strategies if name in names]
    rows = []
    for kind in LEDGER_LINES:
        sums = [account.sign * line_sign(kind) * account.total(kind, name) for name in strategies]
        if any(map(round, sums)):
            rows.append([line_name(site, lang, kind), *map(lang.number, sums)])
    nets = [lang.number(account.sign * account.total("net", name)) for name in strategies]
    header = [lang.currency, *(names[name] for name in strategies)]
    caption = ""
    if site.market.role == "producer":
        caption = lang.say(
            "The cost of imbalances is what surpluses and deficits lost against the day-ahead price of the same energy."
        )
    rows.append([result_name(site, lang), *nets])
    return Table(lang.say("The account, line by line"), header, rows, caption, highlight=len(rows) - 1)


def _rivals(account: Account) -> list[str]:
    """The strategies other than the baseline, from the highest gain down."""
    names = [name for name in account.results.strategies if name != BASELINE]
    return sorted(names, key=lambda name: -round(account.total("gain", name)))


def _perfect_was_beaten(account: Account) -> bool:
    """Whether some strategy earned more than `perfect`, as it can where an imbalance may be rewarded."""
    return round(account.total("gain", _rivals(account)[0])) > round(account.total("gain", PERFECT))


def _gains(account: Account) -> Bars:
    lang = account.lang
    abouts = _ABOUT if account.has_battery else _ABOUT | _ABOUT_WITHOUT_BATTERY
    bars = []
    for name in _rivals(account):
        gain, low, high = (account.total(column, name) for column in ("gain", "gain_low", "gain_high"))
        about = lang.say(abouts[name]) if name in abouts else ""
        if name == PERFECT and _perfect_was_beaten(account):
            about = lang.say("sells only day-ahead, so lucky imbalances or trades can earn more")
        bar = Bar(lang.strategy(name), gain, lang.number(gain, signed=True), about, interval=(low, high))
        bars.append(replace(bar, style="strong" if name == account.main else "faint" if name == PERFECT else "plain"))
    if math.isnan(account.total("gain_low")):
        caption = lang.say("Fewer than four weeks are too few to tell how much of a gain is luck.")
    else:
        caption = lang.say("The thin line is the 95% confidence interval, found by resampling whole weeks.")
    title = (
        lang.say("Gain over the site without a battery")
        if account.has_battery and account.has_gain
        else lang.say("Gain")
    )
    return Bars(title, lang.currency, bars, caption)


def _cumulative(account: Account) -> Block:
    lang = account.lang
    names = _rivals(account)
    nets = account.nets
    gains = nets[names].sub(nets[BASELINE], axis=0).cumsum().ffill()
    divisor, unit = lang.scale(gains.to_numpy().ravel())
    # A choice often runs one candidate throughout, and one line would then hide the other.
    alike: dict[bytes, list[str]] = {}
    for name in sorted(set(names) - {PERFECT}, key=lambda name: (name != account.main, names.index(name))):
        alike.setdefault(gains[name].round().to_numpy().tobytes(), []).append(name)
    series = [
        Series(" = ".join(map(lang.strategy, group)), gains[group[0]] / divisor, "line", colour, dash)
        for group, (colour, dash) in zip(alike.values(), cycle(LINES))
    ]
    if PERFECT in names:
        series.append(Series(lang.strategy(PERFECT), gains[PERFECT] / divisor, "area", MIST))
    title = lang.say("The saving as it built up") if account.consumer else lang.say("The gain as it built up")
    days = list(gains.index)
    height = 240 + 12 * len(names)
    return chart(lang, title, days, series, x_title=lang.say("Date"), y_title=unit, digits=2, height=height)


def _gap(account: Account) -> Bars:
    lang = account.lang
    gap = account.results.gap
    controlled = str(account.results.gap_strategy)

    def total(name: str) -> Bar:
        gain = account.total("gain", name)
        return Bar(lang.strategy(name), gain, lang.number(gain, signed=True), style="total")

    steps = []
    reached = 0.0
    for cause, amount in gap.items():
        label = lang.say(_CAUSES[cause]) if cause in _CAUSES else cause
        steps.append(Bar(label, amount, lang.number(amount, signed=True), base=reached))
        reached += amount
    title = lang.say("What keeps “{strategy}” from perfect foresight", strategy=lang.strategy(controlled))
    caption = lang.say("Each step is what the gain grows by when that cause is removed, after those above it.")
    share = 100 * ratio(account.total("gain", controlled), account.total("gain", PERFECT))
    if math.isfinite(share) and not _perfect_was_beaten(account):
        caption = f"{lang.say('It reaches {share} of the ceiling.', share=lang.percent(share, 0))} {caption}"
    return Bars(
        title,
        lang.currency,
        [total(controlled), *steps, total(PERFECT)],
        caption,
    )


def _comparison(account: Account) -> Table:
    lang = account.lang
    site = account.site
    names = [name for name in (*_rivals(account), BASELINE) if name in account.strategies]
    rows = []
    split = account.splits_gain
    header = [result_name(site, lang), account.gains_name]
    if split:
        header += [lang.say("From the bid"), lang.say("From the battery")]
    if math.isfinite(account.total("gain_low")):
        header.append(lang.say("95% interval"))
    for name in names:
        net, gain, low, high = (account.total(column, name) for column in ("net", "gain", "gain_low", "gain_high"))
        interval = "" if name == BASELINE else lang.say("{low} to {high}", low=lang.number(low), high=lang.number(high))
        parts = [lang.number(account.total(column, name)) for column in ("bid_gain", "battery_gain")] if split else []
        cells = [lang.number(account.sign * net), lang.number(gain), *parts, interval or lang.number(math.nan)]
        rows.append([lang.strategy(name), *cells[: len(header)]])
    title = with_unit(lang.say("The strategies in figures"), lang.currency)
    return Table(title, [lang.say("Strategy"), *header], rows, highlight=names.index(account.main))


_LOSS_CAUSES = {
    "own-curtailment": message("Our own curtailment"),
    "grid-order": message("Orders of the grid operator"),
    "export-limit": message("The export limit"),
    "outage": message("Outages"),
}


def curtailment_section(account: Account) -> PageSection | None:
    """The energy and money lost to curtailment and outages, by cause. None if no settled day lost any."""
    lang = account.lang
    lost = account.lost
    rows = [
        [
            lang.say(name),
            lang.number(len(days)),
            lang.number(days["mwh"].sum(), 1),
            lang.number(days["value"].sum()),
        ]
        for cause, name in _LOSS_CAUSES.items()
        if len(days := lost[lost["cause"] == cause])
    ]
    if not rows:
        return None
    header = [
        lang.say("Cause"),
        lang.say("Days affected"),
        with_unit(lang.say("Energy lost"), lang.say("MWh")),
        with_unit(lang.say("Its worth"), lang.currency),
    ]
    caption = lang.say(
        "The worth is at day-ahead prices, before any compensation; below zero, holding back saved money. "
        "Where the meter itself was held back, the energy is estimated from the forecast and the day's other hours."
    )
    table = Table(lang.say("Energy lost, by cause"), header, rows, caption, cards=False)
    return PageSection(lang.say("Curtailment and outages"), [table])
