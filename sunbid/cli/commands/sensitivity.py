"""`sunbid sensitivity`."""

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
    print_study,
)
from sunbid.cli.hints import with_hints
from sunbid.cli.options import STUDIES, Json, Lang, SitePath, check_options
from sunbid.cli.terminal import print_table
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.site.hints import Hints
    from sunbid.studies.reserve_value import ReserveValue
    from sunbid.studies.sensitivity import Range, Sensitivity, SensitivityPoint

PANEL = STUDIES

_KINDS = {"steady": "The schedule stays", "falling": "Cycling falls", "idle": "Idle"}


@with_hints
def command(
    site: SitePath,
    prices: PricesPath,
    vary: Annotated[str, typer.Option(metavar="wear|tariff", help="The cost to sweep.")] = "wear",
    hold_minutes: Annotated[
        int, typer.Option(min=0, max=1440, metavar="MIN", help="How long a reserve must last: 60 for aFRR, 15 for FCR.")
    ] = 60,
    first: First = None,
    last: Last = None,
    skip_gaps: SkipGaps = False,
    out: Out = None,
    lang: Lang = None,
    as_json: Json = False,
    hints: "Hints | None" = None,
) -> None:
    """Find how high wear or the tariff can go before the battery cycles less, and the fee that a reserve must pay."""
    from sunbid.studies.reserve_value import reserve_values
    from sunbid.studies.sensitivity import sensitivity

    check_options(lang, out)
    case = load_case(site, prices, hints, first, last, skip_gaps)
    page = None
    with progress_bar() as progress:
        result = sensitivity(case, vary, progress)
        reserves = reserve_values(case, hold_minutes, progress)
    if out:
        from sunbid.reports.studies.sensitivity import write_sensitivity

        page = write_sensitivity(case, result, reserves, out, lang)
    if not as_json:
        _print(result, heading(case), case.site.currency)
        _print_reserves(reserves, hold_minutes, case.site.currency)
    figures = {
        "vary": vary,
        "idle_from": None if result.idle_from is None else round(result.idle_from, 4),
        "own": _point(result.own),
        "ranges": list(map(_range, result.ranges)),
        "points": list(map(_point, result.points)),
        "reserve_break_even_per_mw_hour": round(reserves[0].break_even_per_mw_hour, 4) if reserves else None,
        "reserves": [{key: value and round(value, 4) for key, value in each._asdict().items()} for each in reserves],
    }
    print_study(case, figures, result.notes, page, as_json)


def _point(point: "SensitivityPoint") -> dict[str, float]:
    return {"cost": round(point.cost, 4), "net": round(point.net, 4), "cycles": round(point.cycles, 6)}


def _range(part: "Range") -> dict[str, object]:
    last = None if part.kind == "idle" else round(part.last.cost, 4)
    return {"kind": part.kind, "from": round(part.first.cost, 4), "to": last}


def _print(result: "Sensitivity", title: str, currency: str) -> None:
    def cells(point: "SensitivityPoint") -> list[str]:
        return [f"{point.cost:,.1f}", f"{point.cycles:,.2f}", f"{point.net:,.0f}"]

    def row(part: "Range") -> list[str]:
        ends = zip(cells(part.first), cells(part.last), strict=True)
        if part.kind == "idle":
            return [_KINDS["idle"], f"from {cells(part.first)[0]}", *cells(part.first)[1:]]
        return [_KINDS[part.kind], *(first if first == last else f"{first} to {last}" for first, last in ends)]

    headers = ["", f"{result.varied.capitalize()}, {currency}/MWh", "Cycles", f"Net, {currency}"]
    print_table(headers, [*map(row, result.ranges), ["The site's own setting", *cells(result.own)]], title)
    if result.idle_from is None:
        print("No value of this cost stops the battery.")


def _print_reserves(reserves: "list[ReserveValue]", hold_minutes: int, currency: str) -> None:
    rows = [
        [
            "The site's own" if each.mw is None else f"{each.mw:g} MW each way, for {hold_minutes} min",
            f"{each.trading_lost:,.0f}",
            f"{each.break_even_per_mw_hour:,.1f}",
        ]
        for each in reserves
    ]
    headers = ["Reserve", f"Trading lost, {currency}", f"Fee, {currency} per MW and hour"]
    print_table(headers, rows, "The fee at which a reserve pays as well as trading")
