"""How good the forecasts were, and what their errors cost."""

import math

import pandas as pd

from sunbid.reports.kit import AMBER, BLUE, Block, Language, PageSection, Row, Sentence, Table
from sunbid.reports.parts.amounts import imbalance_cost, ratio
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.forecast_charts import ForecastSubject, error_charts, forecast_name
from sunbid.reports.parts.sources import price_sources, pv_sources
from sunbid.reports.parts.words import energy, price, with_unit
from sunbid.strategies.registry import BASELINE
from sunbid.studies.summary import load_errors, price_errors, price_ranking, pv_accuracy, pv_band, pv_ranking


def forecasts_section(report: ReportData) -> PageSection | None:
    """The section on the forecasts that the site has. Prices get charts only if nothing else is forecast."""
    blocks = []
    if has_load_errors(report):
        blocks += _load(report)
    if report.site.pv and _can_be_scored(report, "pv_mwh", "pv_forecast_mwh"):
        blocks += _pv(report)
    if report.site.market.time_of_use_prices is None and _can_be_scored(report, "dam_price", "dam_forecast"):
        blocks += _prices(report, with_charts=not blocks)
    return PageSection(report.lang.say("How good the forecasts were"), blocks) if blocks else None


def has_load_errors(report: ReportData) -> bool:
    return report.consumer and _can_be_scored(report, "load_mwh", "load_forecast_mwh")


def _can_be_scored(report: ReportData, actual: str, forecast: str) -> bool:
    """Whether any period has both. A day with no plan has no forecast."""
    return not report.results.inputs[[actual, forecast]].dropna().empty


def load_sentence(report: ReportData) -> str:
    """The load forecast's error beside its benchmarks'."""
    lang = report.lang
    errors = _load_errors_mw(report)

    def shown(error: float) -> str:
        return lang.quantity(error, lang.say("MW"), 3)

    text = lang.say("The load forecast missed by {error} on average.", error=shown(errors.pop("forecast")))
    return text + _compared(lang, {name: shown(error) for name, error in errors.items()})


def _compared(lang: Language, errors: dict[str, str]) -> str:
    others = "; ".join(f"{lang.say('“{name}”', name=forecast_name(lang, name))} – {errors[name]}" for name in errors)
    return " " + lang.say("For comparison: {others}.", others=others) if errors else ""


def _in_mw(report: ReportData, column: str) -> pd.Series:
    return report.results.inputs[column] * 60 / report.results.period_minutes


def _load_errors_mw(report: ReportData) -> dict[str, float]:
    errors = load_errors(report.results)
    return {name: error * 60 / report.results.period_minutes for name, error in errors.items() if error >= 0}


def _load(report: ReportData) -> list[Block]:
    lang = report.lang
    actual = _in_mw(report, "load_mwh")
    forecast = _in_mw(report, "load_forecast_mwh")
    subject = ForecastSubject(lang.say("Load"), lang.say("MW"), actual, forecast, BLUE)
    rows = [
        [forecast_name(lang, name), lang.number(error, 3), lang.percent(100 * ratio(error, actual.mean()))]
        for name, error in _load_errors_mw(report).items()
    ]
    header = [lang.say("Forecast"), with_unit(lang.say("Mean error"), subject.unit), lang.say("Of the mean load")]
    table = Table(lang.say("The load forecast against simpler ones"), header, rows, highlight=0)
    return [_charts(report, subject), Row([table])]


def _pv(report: ReportData) -> list[Block]:
    lang = report.lang
    scores = pv_accuracy(report.results)
    band = pv_band(report.results)
    used = scores["forecast"]
    sentences = [
        lang.say(
            "The PV forecast missed by {share} of the plant's capacity on average.", share=lang.percent(used.nmae_pct)
        )
    ]
    if math.isfinite(band["coverage_pct"]):
        sentences.append(
            lang.say(
                "In daylight the output stayed within the forecast's band {share} of the time; the aim is 80%.",
                share=lang.percent(band["coverage_pct"], 0),
            )
        )
    actual = _in_mw(report, "pv_mwh")
    forecast = _in_mw(report, "pv_forecast_mwh")
    subject = ForecastSubject(lang.say("PV output"), lang.say("MW"), actual, forecast, AMBER)
    header = [lang.say("Forecast"), "nMAE, %", "nRMSE, %", with_unit(lang.say("Bias"), lang.say("MW"))]
    rows = [
        [
            forecast_name(lang, name),
            lang.number(score.nmae_pct, 2),
            lang.number(score.nrmse_pct, 2),
            lang.number(score.mbe_mw, 3),
        ]
        for name, score in scores.items()
        if score.periods
    ]
    caption = lang.say(
        "Mean and root-mean-square errors, as shares of capacity: lower is better. "
        "The band's pinball loss is {loss} a period.",
        loss=energy(lang, band["pinball_mwh"]),
    )
    table = Table(lang.say("The PV forecast against others"), header, rows, caption, highlight=0, cards=False)
    costs = [_error_costs(report)] if report.settled_days and not report.consumer else []
    return [
        Sentence(" ".join(sentences), title=lang.say("PV output") if report.consumer else ""),
        _charts(report, subject),
        Row([*costs, table]),
        *pv_sources(lang, pv_ranking(report.results)),
    ]


def _error_costs(report: ReportData) -> Table:
    lang = report.lang
    names = {BASELINE: lang.strategy(BASELINE)}
    if report.has_gain:
        names[report.main] = report.main_name
    ledgers = [report.periods(name) for name in names]
    sides = {-1: lang.say("Deficits, bought dearer"), 1: lang.say("Surpluses, sold cheaper")}
    rows = [
        [label, *(lang.number(imbalance_cost(ledger, side)) for ledger in ledgers)]
        for side, label in (sides | {0: lang.say("Cost of imbalances")}).items()
    ]
    caption = lang.say("Against trading the same energy at the day-ahead price.")
    return Table(lang.say("What the errors cost"), [lang.currency, *names.values()], rows, caption, highlight=2)


def _prices(report: ReportData, with_charts: bool) -> list[Block]:
    lang = report.lang
    inputs = report.results.inputs
    errors = price_errors(report.results)
    text = lang.say("The price forecast missed by {error} on average.", error=price(lang, errors.pop("forecast")))
    text += _compared(lang, {name: price(lang, error) for name, error in errors.items()})
    if report.results.prices_known:
        return [Sentence(lang.say("Day-ahead prices were known in advance, not forecast."), title=lang.say("Prices"))]
    ranking = price_sources(lang, price_ranking(report.results))
    if not with_charts:
        return [Sentence(text, title=lang.say("Prices")), *ranking]
    subject = ForecastSubject(
        lang.say("Day-ahead price"), lang.price_unit, inputs["dam_price"], inputs["dam_forecast"], BLUE
    )
    return [Sentence(text), _charts(report, subject), *ranking]


def _charts(report: ReportData, subject: ForecastSubject) -> Row:
    return error_charts(report.lang, report.site.timezone, report.results.inputs["day"], subject)
