"""How good the forecasts were, and what their errors cost."""

import math

import pandas as pd

from sunbid.reports.kit import (
    AMBER,
    BLUE,
    Block,
    Language,
    PageSection,
    Row,
    Sentence,
    Table,
)
from sunbid.reports.parts.account import Account
from sunbid.reports.parts.amounts import imbalance_cost, ratio
from sunbid.reports.parts.forecast_charts import ForecastSubject, error_charts, forecast_name
from sunbid.reports.parts.sources import price_sources, pv_sources
from sunbid.reports.parts.words import energy, price, with_unit
from sunbid.strategies.registry import BASELINE
from sunbid.studies.summary import load_errors, price_errors, price_ranking, pv_accuracy, pv_band, pv_ranking


def forecasts_section(account: Account) -> PageSection | None:
    """The section on the forecasts that the site has. Prices get charts only if nothing else is forecast."""
    blocks = []
    if has_load_errors(account):
        blocks += _load(account)
    if account.site.pv and _can_be_scored(account, "pv_mwh", "pv_forecast_mwh"):
        blocks += _pv(account)
    if account.site.market.time_of_use_prices is None and _can_be_scored(account, "dam_price", "dam_forecast"):
        blocks += _prices(account, with_charts=not blocks)
    return PageSection(account.lang.say("How good the forecasts were"), blocks) if blocks else None


def has_load_errors(account: Account) -> bool:
    return account.consumer and _can_be_scored(account, "load_mwh", "load_forecast_mwh")


def _can_be_scored(account: Account, actual: str, forecast: str) -> bool:
    """Whether any period has both. A day with no plan has no forecast."""
    return not account.results.inputs[[actual, forecast]].dropna().empty


def load_sentence(account: Account) -> str:
    """The load forecast's error beside its benchmarks'."""
    lang = account.lang
    errors = _load_errors_mw(account)

    def shown(error: float) -> str:
        return lang.quantity(error, lang.say("MW"), 3)

    text = lang.say("The load forecast missed by {error} on average.", error=shown(errors.pop("forecast")))
    return text + _compared(lang, {name: shown(error) for name, error in errors.items()})


def _compared(lang: Language, errors: dict[str, str]) -> str:
    others = "; ".join(f"{lang.say('“{name}”', name=forecast_name(lang, name))} – {errors[name]}" for name in errors)
    return " " + lang.say("For comparison: {others}.", others=others) if errors else ""


def _in_mw(account: Account, column: str) -> pd.Series:
    return account.results.inputs[column] * 60 / account.results.period_minutes


def _load_errors_mw(account: Account) -> dict[str, float]:
    errors = load_errors(account.results)
    return {name: error * 60 / account.results.period_minutes for name, error in errors.items() if error >= 0}


def _load(account: Account) -> list[Block]:
    lang = account.lang
    actual = _in_mw(account, "load_mwh")
    forecast = _in_mw(account, "load_forecast_mwh")
    subject = ForecastSubject(lang.say("Load"), lang.say("MW"), actual, forecast, BLUE)
    rows = [
        [forecast_name(lang, name), lang.number(error, 3), lang.percent(100 * ratio(error, actual.mean()))]
        for name, error in _load_errors_mw(account).items()
    ]
    header = [lang.say("Forecast"), with_unit(lang.say("Mean error"), subject.unit), lang.say("Of the mean load")]
    table = Table(lang.say("The load forecast against simpler ones"), header, rows, highlight=0)
    return [_charts(account, subject), Row([table])]


def _pv(account: Account) -> list[Block]:
    lang = account.lang
    scores = pv_accuracy(account.results)
    band = pv_band(account.results)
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
    actual = _in_mw(account, "pv_mwh")
    forecast = _in_mw(account, "pv_forecast_mwh")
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
    costs = [_error_costs(account)] if account.settled_days and not account.consumer else []
    return [
        Sentence(" ".join(sentences), title=lang.say("PV output") if account.consumer else ""),
        _charts(account, subject),
        Row([*costs, table]),
        *pv_sources(lang, pv_ranking(account.results)),
    ]


def _error_costs(account: Account) -> Table:
    lang = account.lang
    names = {BASELINE: lang.strategy(BASELINE)}
    if account.has_gain:
        names[account.main] = account.main_name
    ledgers = [account.periods(name) for name in names]
    sides = {-1: lang.say("Deficits, bought dearer"), 1: lang.say("Surpluses, sold cheaper")}
    rows = [
        [label, *(lang.number(imbalance_cost(ledger, side)) for ledger in ledgers)]
        for side, label in (sides | {0: lang.say("Cost of imbalances")}).items()
    ]
    caption = lang.say("Against trading the same energy at the day-ahead price.")
    return Table(lang.say("What the errors cost"), [lang.currency, *names.values()], rows, caption, highlight=2)


def _prices(account: Account, with_charts: bool) -> list[Block]:
    lang = account.lang
    inputs = account.results.inputs
    errors = price_errors(account.results)
    text = lang.say("The price forecast missed by {error} on average.", error=price(lang, errors.pop("forecast")))
    text += _compared(lang, {name: price(lang, error) for name, error in errors.items()})
    if account.results.prices_known:
        return [Sentence(lang.say("Day-ahead prices were known in advance, not forecast."), title=lang.say("Prices"))]
    ranking = price_sources(lang, price_ranking(account.results))
    if not with_charts:
        return [Sentence(text, title=lang.say("Prices")), *ranking]
    subject = ForecastSubject(
        lang.say("Day-ahead price"), lang.price_unit, inputs["dam_price"], inputs["dam_forecast"], BLUE
    )
    return [Sentence(text), _charts(account, subject), *ranking]


def _charts(account: Account, subject: ForecastSubject) -> Row:
    return error_charts(account.lang, account.site.timezone, account.results.inputs["day"], subject)
