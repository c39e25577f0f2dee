"""The money tables of docs/reference/figures.md: each case backtested in both control modes, printed as Markdown.

python benchmarks/money.py CASES [CASE...] [--workers N]

CASES is the folder that holds the cases' folders, each with all its prices in its inbox. A case is forecast once, and
all its runs share the forecasts.
"""

import argparse
from datetime import date
from pathlib import Path

import pandas as pd

from sunbid.services.data.history import load_history
from sunbid.site import load_site
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE, PERFECT, candidates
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
    "nikopol": (date(2026, 3, 17), date(2026, 5, 6)),
    "company": (date(2025, 1, 1), date(2025, 6, 12)),
}
MODES = ("set-point", "grid-target")
Runs = dict[str, Results]
"""By control mode."""


def backtests(folder: Path, pool: ProcessPool) -> Runs:
    site = load_site(folder)
    history, _ = load_history(site)
    request = Request(*SPANS[folder.name])
    forecasts = forecast_days(site, history, checked_days(site, history, request), pool)
    runs = {}
    for mode in MODES:
        variant = site.model_copy(update={"control": site.control.model_copy(update={"mode": mode})})
        members = {key: own.model_copy(update={"control": variant.control}) for key, own in site.members.items()}
        runs[mode] = run_strategies(
            variant.model_copy(update={"members": members}), history, request, forecasts, (), pool
        )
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


def money_table(case: str, runs: Runs) -> str:
    divisor, unit = unit_of(runs[MODES[0]])
    tables = [totals(runs[mode]) / divisor for mode in MODES]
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
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := set(options.cases) - set(SPANS):
        parser.error(f"{', '.join(sorted(unknown))}: the cases are {', '.join(SPANS)}")
    choices, gaps = [], []
    with ProcessPool(options.workers) as pool:
        for case in options.cases:
            runs = backtests(options.folder / case, pool)
            print(money_table(case, runs), end="\n\n", flush=True)
            choices += [[f"`{case}`", f"`{mode}`", *choice_row(run)] for mode, run in runs.items()]
            gaps += [[f"`{case}`", f"`{mode}`", *gap_row(runs[mode])] for mode in MODES]
    header = ["Against its best candidate", "Over `arbitrage`", "Gain from the bid", "Expected over settled"]
    print(markdown(["`daily-choice`", "Mode", *header, "Of `perfect`"], choices, 2), end="\n\n")
    print(markdown(["Gap to `perfect`", "Mode", "Day-ahead price", "Imbalance price", "PV", "Load", "Other"], gaps, 2))


if __name__ == "__main__":
    main()
