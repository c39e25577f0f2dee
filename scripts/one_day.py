"""Backtests the day of docs/how-it-works.md, prints that page's figures, and redraws its picture. Needs Chromium.

python scripts/one_day.py SITE
"""

import shutil
import sys
from datetime import date
from pathlib import Path

import pandas as pd
from playwright.sync_api import sync_playwright
from plotly.subplots import make_subplots

from sunbid.models.prices.expected import best_level, trust_in
from sunbid.services.data.history import load_history
from sunbid.site import load_site
from sunbid.studies.backtest import Request, run_strategies
from sunbid.studies.day_forecasts import forecast_days
from sunbid.studies.pool import ProcessPool
from sunbid.studies.results import Results

DAY = date(2025, 5, 14)
PICTURE = Path(__file__).parent.parent / "docs" / "one-day.png"
HOURS_SHOWN = [13, 17]
LINES = ["dam_sales", "dam_purchases", "surplus_revenue", "deficit_cost", "net"]
BLUE, ORANGE, GREEN, GREY = "#2166ac", "#e08214", "#1b7837", "#777777"


def run_day(folder: Path) -> tuple[Results, pd.DataFrame]:
    """The day's backtest under `set-point` control, and a row for each hour of its daily choice."""
    site = load_site(folder)
    site = site.model_copy(update={"control": site.control.model_copy(update={"mode": "set-point"})})
    history, _ = load_history(site)
    with ProcessPool(1) as pool:
        [forecast] = forecast_days(site, history, [DAY], pool)
        results = run_strategies(site, history, Request(DAY, DAY, ("daily-choice",)), [forecast], (), pool)
    chosen = results.periods.query("strategy == 'daily-choice'").set_index("start")
    hours = chosen.combine_first(results.inputs).reset_index(drop=True)
    prices = forecast.prices
    hours["surplus_forecast"] = prices.surplus
    hours["deficit_forecast"] = prices.deficit
    hours["best_level"] = best_level(prices.dam, prices.surplus, prices.deficit)
    hours["trust"] = trust_in(prices)
    return results, hours


def money(results: Results) -> pd.DataFrame:
    """The day's ledger lines, with a column for each strategy."""
    return results.periods.groupby("strategy")[LINES].sum().T


def draw(hours: pd.DataFrame) -> None:
    titles = [
        "PV output, MWh",
        "Day-ahead price, UAH/MWh",
        "The battery (simulated), MWh",
        "Bid and simulated delivery, MWh",
    ]
    figure = make_subplots(rows=4, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.06)

    def line(row: int, name: str, column: str, colour: str, at: float = 0.5, **style: object) -> None:
        """`at` is where in its hour each value is drawn."""
        place = {"row": row, "col": 1, "legend": f"legend{row + 1}", "name": name}
        figure.add_scatter(x=hours.index + at, y=hours[column], mode="lines", line_color=colour, **place, **style)

    def bars(row: int, name: str, mwh: pd.Series, colour: str) -> None:
        figure.add_bar(
            x=hours.index + 0.5, y=mwh, marker_color=colour, row=row, col=1, legend=f"legend{row + 1}", name=name
        )

    line(1, "", "pv_p10_mwh", GREY, line_width=0, showlegend=False)
    line(1, "10–90% band", "pv_p90_mwh", GREY, line_width=0, fill="tonexty", fillcolor="#d1e5f0")
    line(1, "Forecast", "pv_forecast_mwh", BLUE, line_dash="dash")
    line(1, "Metered", "pv_mwh", ORANGE)
    line(2, "Forecast", "dam_forecast", BLUE, line_dash="dash")
    line(2, "Published", "dam_price", ORANGE)
    bars(3, "Discharge less charge", hours["discharge_mwh"] - hours["charge_mwh"], GREEN)
    line(3, "Stored", "stored_mwh", GREY, at=1)
    bars(4, "Imbalance", hours["imbalance_mwh"], GREY)
    line(4, "Bid", "bid_mwh", BLUE, line_dash="dash")
    line(4, "Delivered", "export_mwh", ORANGE)

    tops = {row: figure.get_subplot(row, 1).yaxis.domain[1] for row in range(1, 5)}
    legends = {f"legend{row + 1}": {"y": top, "yanchor": "top"} for row, top in tops.items()}
    figure.update_layout(template="plotly_white", margin={"l": 50, "t": 30, "b": 50}, **legends)
    figure.update_xaxes(range=[0, 24], dtick=2)
    figure.update_xaxes(title=f"Hour of {DAY:%d %B %Y}, in Kyiv time", row=4)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 900, "height": 820})
        page.set_content(figure.to_html(config={"staticPlot": True}))
        page.wait_for_selector(".main-svg")
        page.screenshot(path=PICTURE)


if __name__ == "__main__":
    results, hours = run_day(Path(sys.argv[1]))
    print(hours.select_dtypes("number").loc[HOURS_SHOWN].round(2).T.to_string(), end="\n\n")
    print(results.choices.round().to_string(), money(results).round().to_string(), sep="\n\n")
    draw(hours)
