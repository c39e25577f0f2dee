"""The charts of a forecast's errors, and the names of the forecasts that it is compared with."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sunbid.models.forecasts import OWN_BLEND, benchmark_source
from sunbid.reports.kit import BLUE, NAVY, Chart, Language, Row, Series, chart, message, period_chart
from sunbid.reports.parts.words import digits_for, with_unit

_FORECASTS = {
    "forecast": message("The forecast used"),
    "yesterday": message("Same as the day before"),
    "naive": message("Same as two days before"),
    "last-week": message("Same as the week before"),
    "vendor": message("The vendor's forecast"),
    OWN_BLEND: message("sunbid's own forecast"),
    "ensemble": message("Weighted ensemble"),
    "random-forest": message("Random forest"),
}
_PROPER_NAMES = {"xgboost": "XGBoost", "lightgbm": "LightGBM", "arima": "ARIMA"}
_WEEK = 7
_BINS = 21


@dataclass(frozen=True)
class ForecastSubject:
    """Something forecast, in the unit in which it is shown."""

    title: str
    unit: str
    actual: pd.Series
    forecast: pd.Series
    colour: str


def forecast_name(lang: Language, forecast: str) -> str:
    if forecast in _FORECASTS:
        return lang.say(_FORECASTS[forecast])
    source = benchmark_source(forecast)
    return lang.say("Source: {name}", name=source) if source else _PROPER_NAMES.get(forecast, forecast)


def error_charts(lang: Language, timezone: str, day: pd.Series, subject: ForecastSubject) -> Row:
    """A typical week, and the spread of the errors. `day` is each period's delivery day."""
    return Row([_week(lang, timezone, day, subject), _spread(lang, subject)])


def _week(lang: Language, zone: str, day: pd.Series, subject: ForecastSubject) -> Chart:
    """Chart the seven days in a row whose error is the median, so that the week shown is a typical one."""
    errors = (subject.forecast - subject.actual).abs().groupby(day).mean()
    weekly = errors.rolling(_WEEK).mean()
    if weekly.notna().any():
        end = int((weekly - weekly.median()).abs().argmin()) + 1
        caption = lang.say("A typical week: its error is the median of all weeks.")
    else:
        end = int(np.flatnonzero(errors.notna())[-1]) + 1
        caption = ""
    days = list(errors.index[max(end - _WEEK, 0) : end])
    shown = day.isin(days)
    starts = pd.DatetimeIndex(day.index[shown])
    actual = subject.actual[shown]
    series = [
        # An area would be filled across missing readings.
        Series(lang.say("Actual"), actual, "line" if actual.hasnans else "area", subject.colour),
        Series(lang.say("Forecast"), subject.forecast[shown], "line", NAVY),
    ]
    title = f"{subject.title}: {lang.span(days[0], days[-1], year=False)}"
    digits = digits_for(actual.max())
    if len(days) == 1:
        return period_chart(lang, title, starts, zone, series, y_title=subject.unit, digits=digits)
    times = list(starts.tz_convert(zone).tz_localize(None))
    x_title = lang.say("Date")
    return chart(lang, title, times, series, x_title=x_title, y_title=subject.unit, caption=caption, digits=digits)


def _spread(lang: Language, subject: ForecastSubject) -> Chart:
    """The distribution of the errors. Nights are left out, since their many zeros would dwarf the rest."""
    errors = (subject.forecast - subject.actual).dropna()
    active = errors[(subject.forecast != 0) | (subject.actual != 0)]
    errors = active if len(active) else errors
    width = _round_step(2 * errors.abs().quantile(0.99) / _BINS)
    bins = (errors / width).round().clip(-(_BINS // 2), _BINS // 2).astype(int)
    shares = 100 * np.bincount(bins + _BINS // 2, minlength=_BINS) / len(bins)
    return chart(
        lang,
        lang.say("How large the errors were"),
        list((np.arange(_BINS) - _BINS // 2) * width),
        [Series(lang.say("Share of periods, %"), shares, "bars", BLUE)],
        x_title=with_unit(lang.say("Forecast less actual"), subject.unit),
        y_title=lang.say("Share of periods, %"),
        caption=lang.say("Right of zero, the forecast was too high. The outer bars hold all larger errors."),
        digits=1,
    )


def _round_step(least: float) -> float:
    """The smallest round number that is not below `least`."""
    decade = 10.0 ** math.floor(math.log10(max(least, 1e-4)))
    return next(step * decade for step in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if step * decade >= least)
