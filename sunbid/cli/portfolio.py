"""What `run` and `backtest` share when they are given many sites."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sunbid.cli.terminal import print_json, print_table, warn
from sunbid.common.errors import StoreError

if TYPE_CHECKING:
    from sunbid.reports.portfolio import Entry
    from sunbid.studies.group import Group

SitePaths = Annotated[
    list[Path], typer.Argument(metavar="SITE...", help="A site folder, or its TOML file. Several make a portfolio.")
]


def distinct_sites(paths: Sequence[Path]) -> list[Path]:
    """List each site once, however its path is spelt, so that none is run or counted twice."""
    from sunbid.reports.portfolio import folder_of

    sites: dict[Path, Path] = {}
    for path in paths:
        if sites.setdefault(folder_of(path).resolve(), path) is not path:
            warn(f"{path} is given twice, and counts once.")
    return list(sites.values())


def report_portfolio(
    entries: Sequence["Entry"],
    about: dict[str, Any],
    out: Path,
    lang: str | None,
    as_json: bool,
    group: "Group | None" = None,
) -> None:
    """Writes the portfolio's page and prints its table. Exits with 1 if a site failed or the page is not written."""
    from sunbid.reports.portfolio import portfolio_json, problems
    from sunbid.reports.portfolio_page import write_portfolio

    for problem in problems(entries):
        warn(problem)
    page = None
    try:
        page = write_portfolio(out, entries, about, lang, group)
    except StoreError as error:
        warn(error)
    if as_json:
        print_json(portfolio_json(entries, about) | {"page": page} | ({"group": asdict(group)} if group else {}))
    else:
        _print(entries, "from" in about)
        if group:
            _print_group(group)
        print(f"Portfolio: {page or 'not written'}")
    if page is None or any(entry.status == "failed" for entry in entries):
        raise typer.Exit(1)


def _print_group(group: "Group") -> None:
    rows = []
    for name, each in group.strategies.items():
        costs = (each.cost_alone, each.cost_together, each.cost_alone - each.cost_together)
        rows.append([name, *(f"{round(cost):,}" for cost in costs)])
    print(f"Imbalance costs as a balancing group, in {group.currency}, over {group.days_settled} days:")
    print_table(["Strategy", "Alone", "Together", "Saving"], rows)
    if steering := group.steering:
        print(f"Steering for the group changes the net of {steering.strategy} by {round(steering.gain):+,}.")


def _print(entries: Sequence["Entry"], backtest: bool) -> None:
    from sunbid.reports.portfolio import titles, totals

    def money(value: float | None, currency: str | None, word: str = "") -> str:
        return "" if value is None else f"{word}{round(value):,} {currency}"

    rows = []
    for name, entry in zip(titles(entries), entries, strict=True):
        consumer = entry.role == "consumer"
        if consumer and entry.net is not None:
            net = money(-entry.net, entry.currency, "bill ")
        else:
            net = money(entry.net, entry.currency)
        if entry.bid_mwh is None:
            gain_or_bid = money(entry.gain, entry.currency, "saving " if consumer else "")
        else:
            gain_or_bid = f"{entry.bid_mwh:,.1f} MWh"
        title = f"{name} (SIMULATED)" if entry.simulated else name
        days = str(entry.days_settled or entry.day or "")
        rows.append([title, entry.status, days, entry.strategy or "", net, gain_or_bid])
    for currency, total in totals(entries).items():
        rows.append(["Total", "", "", "", money(total["net"], currency), money(total["gain"], currency)])
    figures = ["Days", "Strategy", "Net", "Gain"] if backtest else ["Day", "Strategy", "Expected net", "Bid"]
    print_table(["Site", "Status", *figures], rows)
