"""The table, the summary and the page of `sunbid forecast`."""

import json
from pathlib import Path

import pandas as pd

from sunbid.common.periods import local_text
from sunbid.reports.csv_text import write_table
from sunbid.reports.kit import (
    AMBER,
    BLUE,
    Block,
    Figure,
    Figures,
    Language,
    Page,
    PageSection,
    Sentence,
    Table,
    message,
    remarks_of,
    warnings_of,
    write_page,
)
from sunbid.reports.parts.forecast_charts import ForecastSubject, error_charts, forecast_name
from sunbid.reports.parts.sources import digits_of, interval_of, price_sources, pv_sources, with_interval
from sunbid.reports.parts.words import with_unit
from sunbid.studies.forecasts.scores import KEYS, MAIN_SCORES, Scores
from sunbid.studies.forecasts.walk import LOAD, PRICE, PV, ForecastWalk, Quantity
from sunbid.system.files import write_whole

_TITLES = {PV: message("PV output"), PRICE: message("Day-ahead price"), LOAD: message("Load")}
_HEADLINES = {PV: message("Mean PV error"), PRICE: message("Mean price error"), LOAD: message("Mean load error")}


def write_forecasts(walk: ForecastWalk, summary: Scores, folder: Path, lang: Language) -> None:
    table = walk.table.round(8).reset_index(drop=True) + 0.0
    table.insert(0, "start", local_text(pd.DatetimeIndex(walk.table.index), walk.site.timezone))
    write_table(folder / "forecasts.csv", table, walk.site)
    write_whole(folder / "summary.json", json.dumps(summary, indent=2, ensure_ascii=False) + "\n")
    span = lang.span(walk.days.iloc[0], walk.days.iloc[-1])
    page = Page(walk.site, lang, lang.say("How good the forecasts were"), span, _blocks(walk, summary, lang))
    write_page(folder / "report.html", page)


def _blocks(walk: ForecastWalk, summary: Scores, lang: Language) -> list[Block]:
    scored = {quantity: summary[KEYS[quantity]] for quantity in walk.benchmarks if summary[KEYS[quantity]]["periods"]}
    method = [lang.say("Each day was forecast from what was known at gate closure on the day before.")]
    if not scored:
        lead = Sentence(lang.say("These days have no readings to score the forecasts against."), lead=True)
        return [lead, *warnings_of(lang, walk.notes), *remarks_of(lang, walk.notes, *method)]
    method.append(lang.say("Intervals come from resampling whole weeks, and need at least four of them."))
    figures = [
        _figure(lang, lang.say(_HEADLINES[quantity]), _unit(lang, quantity), scores, MAIN_SCORES[quantity])
        for quantity, scores in scored.items()
    ]
    if PV in scored and scored[PV]["coverage_pct"] is not None:
        aim = lang.say("In daylight. The aim is 80%.")
        figures.append(_figure(lang, lang.say("Output inside the 10–90% band"), "%", scored[PV], "coverage_pct", aim))
    rankings = {
        PV: pv_sources(lang, summary["sources"]["pv"]),
        PRICE: price_sources(lang, summary["sources"]["prices"]),
    }
    return [
        Figures(figures),
        *warnings_of(lang, walk.notes),
        *(_section(walk, lang, quantity, scores, rankings.get(quantity, [])) for quantity, scores in scored.items()),
        *remarks_of(lang, walk.notes, *method),
    ]


def _unit(lang: Language, quantity: Quantity) -> str:
    return {PV: lang.say("% of capacity"), PRICE: lang.price_unit, LOAD: lang.say("MWh")}[quantity]


def _figure(lang: Language, label: str, unit: str, scores: Scores, name: str, detail: str = "") -> Figure:
    digits = digits_of(scores[name])
    interval = interval_of(lang, scores, name, digits)
    interval = interval and lang.say("95% interval: {interval}", interval=interval)
    return Figure(label, lang.number(scores[name], digits), unit, [interval, detail])


def _section(
    walk: ForecastWalk, lang: Language, quantity: Quantity, scores: Scores, ranking: list[Block]
) -> PageSection:
    title = lang.say(_TITLES[quantity])
    main = MAIN_SCORES[quantity]
    factor, unit = (1, lang.price_unit) if quantity == PRICE else (60 / walk.period_minutes, lang.say("MW"))
    actual = walk.table[quantity.actual] * factor
    forecast = walk.table[quantity.forecast] * factor
    subject = ForecastSubject(title, unit, actual, forecast, AMBER if quantity == PV else BLUE)
    digits = digits_of(scores[main])

    rows = [
        [
            forecast_name(lang, name),
            lang.number(row["periods"]),
            *(with_interval(lang, row, key, digits) for key in (main, "excess")),
        ]
        for name, row in ({"forecast": scores} | scores["benchmarks"]).items()
    ]
    header = [lang.say("Forecast"), lang.say("Periods scored")]
    header += [with_unit(lang.say("Mean error"), _unit(lang, quantity)), lang.say("Against the forecast used")]
    caption = lang.say(
        "95% intervals are in brackets. The last column compares the same periods: above zero, the other is worse."
    )
    table = Table(lang.say("The forecast against others"), header, rows, caption, highlight=0)
    return PageSection(title, [*ranking, error_charts(lang, walk.site.timezone, walk.days, subject), table])
