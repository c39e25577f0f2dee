"""Plotly charts in the pages' look. They are plain dicts, since Plotly's Python classes are slow to load."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import cycle
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sunbid.reports.kit.blocks import Chart, Key
from sunbid.reports.kit.language import Language
from sunbid.reports.kit.palette import LINES, NAVY, Dash

_TEXT = "#55626f"
_GRID = "#e9edf1"
_AXIS = "#9aa6b2"
_MOST_DATE_TICKS = 5


@dataclass(frozen=True)
class Series:
    """One value for each x. NaN leaves a gap. Later series are drawn over earlier ones, and lines over bars."""

    name: str
    values: ArrayLike
    kind: Literal["line", "steps", "dots", "bars", "area", "band"] = "line"
    colour: str | None = None
    """One of the palette's. Unset: the next of `LINES`, with its dash."""
    dash: Dash | None = None
    low: ArrayLike = ()
    """A band's lower edge; `values` is its upper one."""


def chart(
    lang: Language,
    title: str,
    x: Sequence[Any],
    series: Sequence[Series],
    *,
    x_title: str,
    y_title: str,
    caption: str = "",
    digits: int = 0,
    height: int = 270,
    stacked: bool = False,
) -> Chart:
    """Series over `x`: numbers, dates, local times, or short names. Each axis's title must give its unit.

    `digits` is how many decimals a value shows when it is touched. `stacked` piles bars up, in place of side by side.
    """
    x_values, x_axis = _x_axis(lang, list(x))
    styled = [
        replace(one, colour=one.colour or colour, dash=one.dash or ("solid" if one.colour else dash))
        for one, (colour, dash) in zip(series, cycle(LINES))
    ]
    layout = _layout(lang, x_title, y_title, height)
    layout["xaxis"] |= x_axis
    layout["yaxis"] |= {"hoverformat": f",.{digits}f", "rangemode": "tozero", "zerolinecolor": _AXIS}
    layout |= {"barmode": "relative" if stacked else "group", "bargap": 0.18, "hovermode": "x unified"}
    data = [{"x": x_values, **trace} for one in styled for trace in _traces(one, digits)]
    keys = [
        Key(one.name, str(one.colour), str(one.dash) if one.kind in ("line", "steps") else one.kind) for one in styled
    ]
    return Chart(title, {"data": data, "layout": layout}, keys if len(keys) > 1 else (), caption)


def period_chart(
    lang: Language, title: str, starts: pd.DatetimeIndex, timezone: str, series: Sequence[Series], **options: Any
) -> Chart:
    """A `chart` of one delivery day's periods by the local clock, whether the day has 23, 24 or 25 hours."""
    labels = clock_labels(starts, timezone)
    drawn = chart(lang, title, labels, series, x_title=lang.say("Local time, h"), **options)
    ticks = [label for label in labels if label.endswith(":00") and int(label[:2]) % 3 == 0]
    axis = {"tickvals": ticks, "ticktext": [tick[:2] for tick in ticks], "range": [-0.5, len(labels) - 0.5]}
    drawn.figure["layout"]["xaxis"] |= axis
    return drawn


def clock_labels(starts: pd.DatetimeIndex, timezone: str) -> list[str]:
    """13:15 for each start. When the clocks go back, the repeated hour has a star."""
    return [f"{moment:%H:%M}{'*' if moment.fold else ''}" for moment in starts.tz_convert(timezone).to_pydatetime()]


def star_note(lang: Language, labels: Sequence[str]) -> str:
    """What the star in some of those `clock_labels` means, or nothing if none has one."""
    has_star = any("*" in label for label in labels)
    return lang.say("A star marks the hour that comes again when the clocks go back.") if has_star else ""


def heat_map(
    lang: Language,
    title: str,
    x: Sequence[str],
    y: Sequence[str],
    values: ArrayLike,
    *,
    x_title: str,
    y_title: str,
    caption: str = "",
    digits: int = 0,
) -> Chart:
    """A grid with a row of `values` for each of `y`, darker where higher, each cell showing its number.

    Give the values' unit in the title, and scale them to three or four digits so that they fit a phone.
    """
    rows = np.asarray(values, dtype=float)
    trace = {
        "type": "heatmap",
        "x": list(map(_as_text, x)),
        "y": list(map(_as_text, y)),
        "z": [_listed(row, digits) for row in rows],
        "text": [[lang.number(value, digits) for value in row] for row in rows],
        "texttemplate": "%{text}",
        "hoverinfo": "skip",
        "textfont": {"color": NAVY, "size": 12},
        # Pale enough throughout for dark numbers.
        "colorscale": [[0, "#f1f6fa"], [1, "#74b0de"]],
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
    }
    layout = _layout(lang, x_title, y_title, 70 + 40 * len(y))
    for axis in ("xaxis", "yaxis"):
        layout[axis] |= {"type": "category", "showgrid": False, "showline": False, "ticks": "", "dtick": 1}
    return Chart(title, {"data": [trace], "layout": layout}, (), caption)


def _layout(lang: Language, x_title: str, y_title: str, height: int) -> dict[str, Any]:
    def axis(title: str) -> dict[str, Any]:
        return {
            "title": {"text": _as_text(title), "standoff": 8, "font": {"size": 12}},
            "automargin": True,
            # A finger on a chart should scroll the page, not zoom the chart.
            "fixedrange": True,
            "exponentformat": "none",
            "separatethousands": True,
        }

    x_look = {"showgrid": False, "zeroline": False, "ticks": "outside", "ticklen": 4, "tickcolor": _AXIS}
    return {
        "height": height,
        "margin": {"l": 52, "r": 14, "t": 8, "b": 42},
        "font": {"size": 12, "color": _TEXT},
        "separators": lang.separators,
        "showlegend": False,
        "dragmode": False,
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "hoverlabel": {"bgcolor": "#fff", "bordercolor": _GRID, "namelength": -1, "font": {"color": NAVY}},
        "xaxis": axis(x_title) | x_look | {"spikecolor": _AXIS, "spikethickness": 1},
        "yaxis": axis(y_title) | {"gridcolor": _GRID, "nticks": 7, "ticklabelstandoff": 4},
    }


def _x_axis(lang: Language, x: list[Any]) -> tuple[list[Any], dict[str, Any]]:
    if not x or isinstance(x[0], str):
        return list(map(_as_text, x)), {"type": "category"}
    if not isinstance(x[0], date):
        return _listed(x, 6), {"type": "linear"}
    timed = isinstance(x[0], datetime)
    if not timed and len(x) < _MOST_DATE_TICKS:
        # On a time axis, a lone day's bar would be a millisecond wide.
        return [lang.day(day, "d MMM") for day in x], {"type": "category"}
    days = sorted({moment.date() if timed else moment for moment in x})
    firsts = [day for day in days if day.day == 1]
    if len(firsts) > 2:
        ticks = firsts
        pattern = "LLL" if days[0].year == days[-1].year else "LLL yy"
    else:
        ticks = days
        pattern = "d MMM"
    ticks = ticks[:: math.ceil(len(ticks) / _MOST_DATE_TICKS)]
    axis = {
        "type": "date",
        "tickvals": [day.isoformat() for day in ticks],
        "ticktext": [lang.day(day, pattern) for day in ticks],
        "tickangle": 0,
        "hoverformat": lang.say("%d/%m/%Y") + (" %H:%M" if timed else ""),
    }
    return [f"{moment:%Y-%m-%d %H:%M}" if timed else moment.isoformat() for moment in x], axis


def _traces(series: Series, digits: int) -> list[dict[str, Any]]:
    values = _listed(series.values, digits)
    trace = {"name": _as_text(series.name), "y": values, "marker": {"color": series.colour, "line": {"width": 0}}}
    if series.kind == "bars":
        return [trace | {"type": "bar"}]
    line = {"color": series.colour, "dash": series.dash, "width": 2, "shape": "linear"}
    trace |= {"type": "scatter", "mode": "lines", "line": line}
    if series.kind in ("area", "band"):
        filled = trace | {"line": line | {"width": 0}, "fillcolor": series.colour, "fill": "tozeroy", "zorder": -1}
        if series.kind == "area":
            return [filled | {"fillcolor": f"{series.colour}a6"}]
        return [filled | {"y": _listed(series.low, digits), "fill": "none"}, filled | {"fill": "tonexty"}]
    if series.kind == "steps":
        line["shape"] = "hvh"
    if series.kind == "dots" or sum(value is not None for value in values) == 1:
        trace["mode"] = "lines+markers"
    return [trace]


def _listed(values: ArrayLike, digits: int) -> list[float | None]:
    """The values as a list, rounded a little finer than they are shown, which keeps the page small."""
    rounded = np.asarray(values, dtype=float).round(digits + 2) + 0.0
    return [value if math.isfinite(value) else None for value in rounded.tolist()]


def _as_text(text: str) -> str:
    """Escape a label, since Plotly would read tags and entities in it."""
    return html.escape(text, quote=False)
