"""The money tables of docs/reference/figures.md: each case backtested in both control modes, printed as Markdown.

python benchmarks/money.py CASES [plant] [fleet] [factory] [belgium] [--lots 0 0.1] [--workers N]

CASES is the folder that holds those site folders. A case is forecast once, and all its runs share the forecasts.
"""

import argparse
from datetime import date
from pathlib import Path

import pandas as pd

from sunbid.services.data.history import load_history
from sunbid.site import Site, load_site
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE, PERFECT, candidates, suitable
from sunbid.studies.backtest import Request, checked_days, run_strategies
from sunbid.studies.day_forecasts import forecast_days
from sunbid.studies.intervals import gain_interval
from sunbid.studies.pool import ProcessPool
from sunbid.studies.results import Results
from sunbid.studies.summary import totals

SPANS = {
    "plant": (date(2025, 1, 1), date(2025, 6, 12)),
    "fleet": (date(2025, 1, 1), date(2025, 9, 30)),
    "factory": (date(2025, 1, 1), date(2025, 6, 30)),
    "belgium": (date(2025, 4, 1), date(2025, 5, 31)),
}
MODES = ("set-point", "grid-target")
Runs = dict[tuple[str, float], Results]
"""By control mode and lot."""


def variant(site: Site, mode: str, lot_mwh: float) -> Site:
    control = site.control.model_copy(update={"mode": mode})
    return site.model_copy(update={"control": control, "market": site.market.model_copy(update={"lot_mwh": lot_mwh})})


def backtests(folder: Path, lots: list[float], pool: ProcessPool) -> Runs:
    """Every strategy with the first lot, and only the daily choice and its candidates with the others."""
    site = load_site(folder)
    history, _ = load_history(site)
    first, last = SPANS[folder.name]
    forecasts = forecast_days(site, history, checked_days(site, history, Request(first, last)), pool)
    runs = {}
    for lot in lots[:1] if site.market.role == "consumer" else lots:
        names = suitable(site) if lot == lots[0] else [*candidates(site, DAILY_CHOICE), DAILY_CHOICE]
        for mode in MODES:
            request = Request(first, last, tuple(names))
            runs[mode, lot] = run_strategies(variant(site, mode, lot), history, request, forecasts, (), pool)
    return runs


def markdown(header: list[str], rows: list[list[str]], labels: int = 1) -> str:
    rule = "|" + "---|" * labels + "--:|" * (len(header) - labels)
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], rule, *lines[1:]])


def unit_of(results: Results) -> tuple[int, str]:
    """Thousands, where the sums run into millions."""
    currency = results.site.currency
    return (1000, f"thousand {currency}") if totals(results)["net"].abs().max() > 1e6 else (1, currency)


def with_interval(value: float, low: float, high: float) -> str:
    return f"{value:,.0f} ({low:,.0f} to {high:,.0f})".replace("-", "−")


def money_table(case: str, runs: Runs, lot: float) -> str:
    divisor, unit = unit_of(runs[MODES[0], lot])
    tables = [totals(runs[mode, lot]) / divisor for mode in MODES]
    rows = []
    for name in tables[0].index:
        cells = []
        for row in (table.loc[name] for table in tables):
            gain = "" if name == BASELINE else with_interval(row["gain"], row["gain_low"], row["gain_high"])
            cells += [f"{row['net']:,.0f}".replace("-", "−"), gain]
        rows.append([f"`{name}`", *cells])
    return markdown([f"`{case}`, {unit}", "Net, `set-point`", "Gain", "Net, `grid-target`", "Gain"], rows)


def choice_row(results: Results) -> list[str]:
    """The daily choice against its best candidate, `perfect` and its own expectations."""
    table, (divisor, _) = totals(results), unit_of(results)
    nets = results.days.pivot(index="day", columns="strategy", values="net").dropna()
    ranked = table["net"][list(candidates(results.site, DAILY_CHOICE))].sort_values(ascending=False)
    own = results.days[results.days["strategy"] == DAILY_CHOICE].dropna(subset=["net", "expected_net"])
    net, best = table["net"][DAILY_CHOICE], ranked.index[0]
    over_arbitrage = ""
    if "arbitrage" in nets:
        lead = pd.DataFrame({"lead": nets[DAILY_CHOICE] - nets["arbitrage"]}) / divisor
        over_arbitrage = with_interval(lead["lead"].sum(), *gain_interval(lead)[:, 0])
    cells = [
        f"{100 * (net - ranked[best]) / abs(ranked[best]):+.3f}%",
        over_arbitrage,
        f"{table['bid_gain'][DAILY_CHOICE] / divisor:,.0f}",
        f"{100 * (own['expected_net'].sum() - own['net'].sum()) / abs(own['net'].sum()):+.2f}%",
        f"{100 * net / table['net'][PERFECT]:.1f}%" if PERFECT in nets and net > 0 else "",
    ]
    return [cell.replace("-", "−") for cell in cells]


def gap_row(results: Results) -> list[str]:
    divisor, _ = unit_of(results)
    causes = ("dam_price_error", "imbalance_price_error", "pv_error", "load_error", "other")
    cells = [f"{round(results.gap[cause] / divisor):,}" if cause in results.gap else "" for cause in causes]
    return [cell.replace("-", "−") for cell in cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(SPANS))
    parser.add_argument("--lots", nargs="+", type=float, default=[0.0, 0.1])
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(SPANS):
        parser.error(f"{', '.join(sorted(unknown))}: the cases are {', '.join(SPANS)}")
    choices, gaps = [], []
    with ProcessPool(options.workers) as pool:
        for case in options.cases:
            runs = backtests(options.folder / case, options.lots, pool)
            print(money_table(case, runs, options.lots[0]), end="\n\n", flush=True)
            choices += [[f"`{case}`", f"`{mode}`", f"{lot:g}", *choice_row(run)] for (mode, lot), run in runs.items()]
            gaps += [[f"`{case}`", f"`{mode}`", *gap_row(runs[mode, options.lots[0]])] for mode in MODES]
    header = ["Against its best candidate", "Over `arbitrage`", "Gain from the bid", "Expected over settled"]
    print(markdown(["`daily-choice`", "Mode", "Lot", *header, "Of `perfect`"], choices, 3), end="\n\n")
    print(markdown(["Gap to `perfect`", "Mode", "Day-ahead price", "Imbalance price", "PV", "Load", "Other"], gaps, 2))


if __name__ == "__main__":
    main()
