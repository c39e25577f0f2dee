"""Where the money came from, what curtailment cost, and how the strategies compare."""

import math
from dataclasses import replace
from itertools import cycle

from sunbid.reports.kit import MIST, Bar, Bars, Block, PageSection, Row, Sentence, Series, Table, chart, message
from sunbid.reports.kit.blocks import total_bar, waterfall
from sunbid.reports.kit.palette import LINES
from sunbid.reports.parts.amounts import gain_by_source, ratio
from sunbid.reports.parts.data import ReportData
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


def money_section(report: ReportData) -> PageSection:
    lang = report.lang
    title = lang.say("Where the saving came from") if report.consumer else lang.say("Where the money came from")
    sources = [_gain_by_source(report)] if report.has_battery and report.has_gain else []
    blocks: list[Block] = [Row([*sources, _ledger(report)])]
    if report.main != BASELINE and not _has_rivals(report) and len(report.settled_days) > 1:
        blocks.append(_cumulative(report))
    return PageSection(title, blocks)


def strategies_section(report: ReportData) -> PageSection | None:
    """The section that compares a backtest's strategies. A month has only the daily choice, and so has none."""
    if not _has_rivals(report):
        return None
    lang = report.lang
    sentence = lang.say("The other sections follow “{strategy}”.", strategy=lang.strategy(report.main))
    blocks = [Sentence(sentence), _gains(report)]
    if len(report.settled_days) > 1:
        blocks.append(_cumulative(report))
    if report.results.gap:
        blocks.append(_gap(report))
    return PageSection(lang.say("Strategies compared"), [*blocks, _comparison(report)])


def _has_rivals(report: ReportData) -> bool:
    return bool(set(report.results.strategies) - {BASELINE, report.main})


def _gain_by_source(report: ReportData) -> Bars:
    lang = report.lang
    name = result_name(report.site, lang)
    gain = report.total("gain")

    def total(label: str, strategy: str) -> Bar:
        return total_bar(lang, label, report.sign * report.total("net", strategy))

    sources = gain_by_source(report.periods(), report.periods(BASELINE))
    details = dict.fromkeys(sources, "")
    if round(report.bid_gain):  # A better bid earns by what its imbalances cost.
        details["imbalances"] = lang.say("of which {sum} from the bid", sum=lang.number(report.bid_gain, signed=True))
    steps = [(lang.say(_SOURCES[source]), amount, details[source]) for source, amount in sources.items()]
    bars = [
        total(lang.say("{name} without the battery", name=name), BASELINE),
        *(bar for bar in waterfall(lang, steps) if round(bar.value)),
        Bar(report.gain_name, gain, lang.number(gain, signed=True), style="strong"),
        total(lang.say("{name} with the battery", name=name), report.main),
    ]
    if report.consumer:
        caption = lang.say("Energy is valued at the price of its hour. A plus lowers the bill.")
    else:
        caption = lang.say("Energy is valued at the day-ahead price of its hour.")
    if round(report.bid_gain):
        return Bars(lang.say("What the bid and the battery changed"), lang.currency, bars, caption)
    return Bars(lang.say("What the battery changed"), lang.currency, bars, caption)


def _ledger(report: ReportData) -> Table:
    lang = report.lang
    site = report.site
    names = {report.main: report.main_name, BASELINE: lang.strategy(BASELINE)}
    strategies = [name for name in report.strategies if name in names]
    rows = []
    for kind in LEDGER_LINES:
        sums = [report.sign * line_sign(kind) * report.total(kind, name) for name in strategies]
        if any(map(round, sums)):
            rows.append([line_name(site, lang, kind), *map(lang.number, sums)])
    nets = [lang.number(report.sign * report.total("net", name)) for name in strategies]
    header = [lang.currency, *(names[name] for name in strategies)]
    caption = ""
    if site.market.role == "producer":
        caption = lang.say(
            "The cost of imbalances is what surpluses and deficits lost against the day-ahead price of the same energy."
        )
    rows.append([result_name(site, lang), *nets])
    return Table(lang.say("The account, line by line"), header, rows, caption, highlight=len(rows) - 1)


def _rivals(report: ReportData) -> list[str]:
    """The strategies other than the baseline, from the highest gain down."""
    names = [name for name in report.results.strategies if name != BASELINE]
    return sorted(names, key=lambda name: -round(report.total("gain", name)))


def _perfect_was_beaten(report: ReportData) -> bool:
    """Whether some strategy earned more than `perfect`, as it can where an imbalance may be rewarded."""
    return round(report.total("gain", _rivals(report)[0])) > round(report.total("gain", PERFECT))


def _gains(report: ReportData) -> Bars:
    lang = report.lang
    abouts = _ABOUT if report.has_battery else _ABOUT | _ABOUT_WITHOUT_BATTERY
    bars = []
    for name in _rivals(report):
        gain, low, high = (report.total(column, name) for column in ("gain", "gain_low", "gain_high"))
        about = lang.say(abouts[name]) if name in abouts else ""
        if name == PERFECT and _perfect_was_beaten(report):
            about = lang.say("sells only day-ahead, so lucky imbalances or trades can earn more")
        bar = Bar(lang.strategy(name), gain, lang.number(gain, signed=True), about, interval=(low, high))
        if name in (report.main, PERFECT):
            bar = replace(bar, style="strong" if name == report.main else "faint")
        bars.append(bar)
    if math.isnan(report.total("gain_low")):
        caption = lang.say("Fewer than four weeks are too few to tell how much of a gain is luck.")
    else:
        caption = lang.say("The thin line is the 95% confidence interval, found by resampling whole weeks.")
    title = (
        lang.say("Gain over the site without a battery") if report.has_battery and report.has_gain else lang.say("Gain")
    )
    return Bars(title, lang.currency, bars, caption)


def _cumulative(report: ReportData) -> Block:
    lang = report.lang
    names = _rivals(report)
    nets = report.nets
    gains = nets[names].sub(nets[BASELINE], axis=0).cumsum().ffill()
    divisor, unit = lang.scale(gains.to_numpy().ravel())
    # A choice often runs one candidate throughout, and one line would then hide the other.
    alike: dict[bytes, list[str]] = {}
    for name in sorted(set(names) - {PERFECT}, key=lambda name: (name != report.main, names.index(name))):
        alike.setdefault(gains[name].round().to_numpy().tobytes(), []).append(name)
    series = [
        Series(" = ".join(map(lang.strategy, group)), gains[group[0]] / divisor, "line", colour, dash)
        for group, (colour, dash) in zip(alike.values(), cycle(LINES))
    ]
    if PERFECT in names:
        series.append(Series(lang.strategy(PERFECT), gains[PERFECT] / divisor, "area", MIST))
    title = lang.say("The saving as it built up") if report.consumer else lang.say("The gain as it built up")
    days = list(gains.index)
    height = 240 + 12 * len(names)
    return chart(lang, title, days, series, x_title=lang.say("Date"), y_title=unit, digits=2, height=height)


def _gap(report: ReportData) -> Bars:
    lang = report.lang
    controlled = str(report.results.gap_strategy)

    def total(name: str) -> Bar:
        return total_bar(lang, lang.strategy(name), report.total("gain", name), signed=True)

    steps = [(lang.say(_CAUSES.get(cause, cause)), amount, "") for cause, amount in report.results.gap.items()]
    title = lang.say("What keeps “{strategy}” from perfect foresight", strategy=lang.strategy(controlled))
    caption = lang.say("Each step is what the gain grows by when that cause is removed, after those above it.")
    share = 100 * ratio(report.total("gain", controlled), report.total("gain", PERFECT))
    if math.isfinite(share) and not _perfect_was_beaten(report):
        caption = f"{lang.say('It reaches {share} of the ceiling.', share=lang.percent(share, 0))} {caption}"
    return Bars(title, lang.currency, [total(controlled), *waterfall(lang, steps), total(PERFECT)], caption)


def _comparison(report: ReportData) -> Table:
    lang = report.lang
    site = report.site
    names = [name for name in (*_rivals(report), BASELINE) if name in report.strategies]
    rows = []
    split = report.splits_gain
    header = [result_name(site, lang), report.gains_name]
    if split:
        header += [lang.say("From the bid"), lang.say("From the battery")]
    if math.isfinite(report.total("gain_low")):
        header.append(lang.say("95% interval"))
    for name in names:
        net, gain, low, high = (report.total(column, name) for column in ("net", "gain", "gain_low", "gain_high"))
        interval = "" if name == BASELINE else lang.say("{low} to {high}", low=lang.number(low), high=lang.number(high))
        parts = [lang.number(report.total(column, name)) for column in ("bid_gain", "battery_gain")] if split else []
        cells = [lang.number(report.sign * net), lang.number(gain), *parts, interval or lang.number(math.nan)]
        rows.append([lang.strategy(name), *cells[: len(header)]])
    title = with_unit(lang.say("The strategies in figures"), lang.currency)
    return Table(title, [lang.say("Strategy"), *header], rows, highlight=names.index(report.main))


_LOSS_CAUSES = {
    "own-curtailment": message("Our own curtailment"),
    "grid-order": message("Orders of the grid operator"),
    "export-limit": message("The export limit"),
    "outage": message("Outages"),
}


def curtailment_section(report: ReportData) -> PageSection | None:
    """The energy and money lost to curtailment and outages, by cause. None if no settled day lost any."""
    lang = report.lang
    lost = report.lost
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
