"""`sunbid lifetime`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.battery_case import (
    First,
    Last,
    Out,
    PricesPath,
    SkipGaps,
    heading,
    load_case,
    print_owners_cases,
    print_study,
)
from sunbid.cli.hints import with_hints
from sunbid.cli.options import STUDIES, Json, Lang, SitePath, check_options
from sunbid.cli.terminal import print_json, print_table
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.site.hints import Hints
    from sunbid.studies.lifetime.study import Lifetime

PANEL = STUDIES


@with_hints
def command(
    site: SitePath,
    prices: PricesPath,
    policy: Annotated[
        str, typer.Option(metavar="milp|search", help="'search' picks 0, 1 or 2 cycles a day against their ageing.")
    ] = "milp",
    wear: Annotated[
        float | None, typer.Option(metavar="PRICE", help="The MILP's wear price per MWh. Unset: find the best.")
    ] = None,
    backtest: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A backtest's folder. Its share of the perfect gain scales the gain here."),
    ] = None,
    first: First = None,
    last: Last = None,
    skip_gaps: SkipGaps = False,
    out: Out = None,
    lang: Lang = None,
    as_json: Json = False,
    hints: "Hints | None" = None,
) -> None:
    """Run a battery to the end of its life on repeated prices, and say whether it repays its price."""
    from sunbid.services.investment import lifetime_result, with_foresight_of
    from sunbid.studies.lifetime.study import lifetime

    check_options(lang, out)
    case = load_case(site, prices, hints, first, last, skip_gaps)
    if backtest:
        case = replace(case, site=with_foresight_of(case.site, backtest))
    with progress_bar() as progress:
        result = lifetime(case, policy, wear, progress)
    summary = lifetime_result(case, result, out, lang).summary
    if as_json:
        print_json(summary)
    else:
        _print(result, heading(case), case.site.currency)
        print_study(case, {}, result.notes, summary["report"], as_json=False)


def _print(result: "Lifetime", title: str, currency: str) -> None:
    life, appraisal = result.life, result.life.appraisal
    rows = [
        ["Lifetime, years", f"{life.years:.1f}"],
        ["Cycles", f"{life.cycles.sum():,.0f}"],
        [f"Price, {currency}", f"{appraisal.capex:,.0f}"],
        [f"NPV, {currency}", f"{appraisal.npv:,.0f}"],
        ["Return on investment, %", "—" if appraisal.roi_pct is None else f"{appraisal.roi_pct:.1f}"],
        ["Payback, years", "never" if appraisal.payback_years is None else f"{appraisal.payback_years:.1f}"],
        [f"Yearly profit per MWh installed, {currency}", f"{appraisal.ppei:,.0f}"],
    ]
    print_table(["Policy", result.policy], rows, title)
    print_owners_cases(result.owners_cases, currency)
    if result.estimates:
        print(f"For the highest NPV, put this under [battery]: wear_cost_per_mwh = {result.wear_cost_per_mwh}")
