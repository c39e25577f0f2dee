"""`sunbid dispatch`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from sunbid.cli.battery_case import (
    First,
    Last,
    Out,
    PricesPath,
    SkipGaps,
    heading,
    load_case,
    print_study,
)
from sunbid.cli.hints import with_hints
from sunbid.cli.options import STUDIES, Json, Lang, SitePath, check_options
from sunbid.cli.terminal import print_table
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.site import Battery
    from sunbid.site.hints import Hints
    from sunbid.studies.dispatch import Dispatch

PANEL = STUDIES

_ROWS = {
    "dam_sales": "Sales",
    "reserve_fee": "Reserve fee",
    "dam_purchases": "Purchases",
    "reserve_penalty": "Reserve penalty",
    "monthly_fee": "Monthly fee",
    "fees": "Market fees",
    "tariff": "Network tariff",
    "revenue_levy": "Levy on revenue",
    "wear": "Wear",
    "net": "Net",
}


@with_hints
def command(
    site: SitePath,
    prices: PricesPath,
    method: Annotated[str, typer.Option(metavar="NAME", help="milp, threshold or peak-shaving.")] = "milp",
    compare: Annotated[bool, typer.Option("--compare", help="Compare all three by money, cycles and time.")] = False,
    look_ahead: Annotated[int, typer.Option(metavar="DAYS", help="Days that the MILP sees, today included.")] = 1,
    first: First = None,
    last: Last = None,
    skip_gaps: SkipGaps = False,
    out: Out = None,
    lang: Lang = None,
    as_json: Json = False,
    hints: "Hints | None" = None,
) -> None:
    """Schedule a battery alone on known prices, day by day."""
    from sunbid.studies.dispatch.methods import METHODS, run_methods

    check_options(lang, out)
    case = load_case(site, prices, hints, first, last, skip_gaps)
    with progress_bar() as progress:
        results = run_methods(case, [*METHODS, method] if compare else [method], look_ahead, progress)
    figures = _figures(results[method], case.site.battery)
    page = None
    if compare:
        figures["comparison"] = {
            name: {"net": other.net, "cycles": other.cycles, "seconds": round(other.seconds, 4)}
            for name, other in results.items()
        }
    if out:
        from sunbid.reports.studies.dispatch import write_dispatch

        page = write_dispatch(case, results, method, out, lang)
    if not as_json:
        _print(figures, heading(case), case.site.currency)
    print_study(case, figures, results[method].notes, page, as_json)


def _figures(result: "Dispatch", battery: "Battery") -> dict[str, Any]:
    figures = {"method": result.method, **{name: round(result.days[name].sum(), 4) for name in result.days.columns}}
    figures |= {"net": result.net, "cycles": result.cycles, "wear_cost_per_mwh": battery.wear_per_mwh()}
    if battery.book_value is not None and battery.remaining_cycles is not None:
        figures["book_value"] = max(battery.book_value - figures["wear"], 0.0)
        figures["remaining_cycles"] = max(battery.remaining_cycles - result.cycles, 0.0)
    return figures


def _print(figures: dict[str, Any], title: str, currency: str) -> None:
    lines = [[name, f"{figures[key]:,.2f}"] for key, name in _ROWS.items() if key in figures]
    print_table([figures["method"], currency], lines, title)
    print(f"{figures['cycles']:,.2f} cycles: {figures['charge_mwh']:,.2f} MWh in, {figures['discharge_mwh']:,.2f} out.")
    if "book_value" in figures:
        print(f"Left: book_value = {figures['book_value']:.0f}, remaining_cycles = {figures['remaining_cycles']:.1f}")
    if "comparison" in figures:
        rows = [
            [name, f"{other['net']:,.2f}", f"{other['cycles']:,.2f}", f"{1000 * other['seconds']:,.1f}"]
            for name, other in figures["comparison"].items()
        ]
        print_table(["Method", f"Net, {currency}", "Cycles", "CPU time, ms"], rows)
