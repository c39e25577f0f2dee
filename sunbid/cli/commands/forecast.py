"""`sunbid forecast`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sunbid.cli.options import STUDIES, FirstDay, Json, Lang, LastDay, SitePath, Workers
from sunbid.cli.terminal import print_json, print_table, warn
from sunbid.common.parsing import parse_day
from sunbid.system.progress_bar import progress_bar

PANEL = STUDIES
_TABLES = {
    "pv_forecast": ("PV output, in % of capacity", "nmae_pct", "nrmse_pct"),
    "price_forecast": ("Day-ahead price, in {currency}/MWh", "mae_per_mwh", "rmse_per_mwh"),
    "load_forecast": ("Load, in MWh a period", "mae_mwh", "rmse_mwh"),
}
_MOST_WARNINGS = 5


def command(
    site: SitePath,
    first: FirstDay,
    last: LastDay,
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the table and the report.")],
    levels: Annotated[
        str | None,
        typer.Option(metavar="LIST|all", help="Further PV quantiles, as in 0.01,0.25. 'all' is 0.01 to 0.99."),
    ] = None,
    workers: Workers = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Forecast PV, prices and load day by day, as far as the site has data, and score the forecasts."""
    from sunbid.services.forecast import forecast_and_score
    from sunbid.site import load_site
    from sunbid.studies.forecasts.walk import checked_levels

    days = parse_day(first, "--from"), parse_day(last, "--to")
    wanted = checked_levels(() if levels is None else levels, "--levels")
    with progress_bar() as progress:
        summary = forecast_and_score(load_site(site), *days, wanted, out, lang, workers, progress).summary
    if as_json:
        print_json(summary)
        return
    label = " (simulated data)" if summary["simulated"] else ""
    print(f"{summary['site']}{label}, {summary['from']} to {summary['to']}\n")
    for key, (title, *names) in _TABLES.items():
        if summary[key]:
            _print_scores(title.format(currency=summary["currency"]), summary[key], names)
    _print_sources("Sources of PV forecasts", summary["sources"]["pv"], summary["currency"])
    _print_sources("Sources of price forecasts", summary["sources"]["prices"], summary["currency"])
    if (pv := summary["pv_forecast"]) and pv["coverage_pct"] is not None:
        print(f"PV inside the 10-90% band in daylight, %: {_shown(pv, 'coverage_pct', 1)}")
        print(f"PV pinball loss over {len(pv['levels'])} levels, % of capacity: {_shown(pv, 'pinball_pct', 3)}")
    print("95% intervals are in brackets. They need four weeks of readings.")
    warnings = [note for note in summary["notes"] if note["warning"]]
    for note in warnings[:_MOST_WARNINGS]:
        warn(f"{note['text']} Days: {len(note['days'])}." if note["days"] else note["text"])
    if len(warnings) > _MOST_WARNINGS:
        warn(f"summary.json has {len(warnings) - _MOST_WARNINGS} more.")
    print(f"Forecasts: {out / 'forecasts.csv'}\nReport: {out / 'report.html'}")


def _print_scores(title: str, scores: dict[str, Any], names: list[str]) -> None:
    from sunbid.reports.parts.sources import digits_of

    if not scores["periods"]:
        print(f"{title}: there are no readings to score the forecast against.\n")
        return
    digits = digits_of(scores[names[0]])
    rows = [
        [forecast, f"{row['periods']:,}", *(_shown(row, name, digits) for name in (*names, "excess"))]
        for forecast, row in ({"sunbid": scores} | scores["benchmarks"]).items()
    ]
    print_table(["Forecast", "Periods", "MAE", "RMSE", "MAE above sunbid's"], rows, title)


def _print_sources(title: str, ranking: list[dict[str, Any]], currency: str) -> None:
    from sunbid.reports.parts.sources import digits_of

    if not ranking:
        return
    error_digits = digits_of(ranking[0]["error"])
    headings = {
        "excess_error": "MAE above sunbid's",
        "cost": f"Errors cost, {currency}/month",
        "excess_cost": "Above sunbid's",
        "worth": "Saves sunbid",
    }
    headings = {key: heading for key, heading in headings.items() if any(row.get(key) is not None for row in ranking)}
    rows = [
        [
            row["source"] or "sunbid",
            *(_shown(row, key, error_digits if key == "excess_error" else 0) for key in headings),
        ]
        for row in ranking
    ]
    print_table(["Best first", *headings.values()], rows, title)


def _shown(scores: dict[str, Any], name: str, digits: int) -> str:
    value, low, high = (scores.get(name + end) for end in ("", "_low", "_high"))
    if value is None:
        return ""
    return f"{value:,.{digits}f}" + ("" if low is None else f" ({low:,.{digits}f} to {high:,.{digits}f})")
