"""`sunbid size`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.backtest_table import counted
from sunbid.cli.battery_case import Out, print_owners_cases
from sunbid.cli.options import STUDIES, Cluster, Json, Lang, SitePath, Workers, check_options
from sunbid.cli.terminal import print_json, print_notes, print_table, print_warnings
from sunbid.common.parsing import parse_day
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.studies.sizing.sweep import Sizing

PANEL = STUDIES


def command(
    site: SitePath,
    first: Annotated[str | None, typer.Option("--from", metavar="DAY", help="Unset: up to a year back.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DAY", help="Unset: the data's last day.")] = None,
    capacity: Annotated[
        list[float] | None,
        typer.Option(
            metavar="MWH",
            help="Give it once for each. Unset: eight, from 0.25 to 4 times the site's battery, or with none, up to "
            "about two hours of its PV capacity.",
        ),
    ] = None,
    c_rate: Annotated[
        list[float] | None, typer.Option(metavar="RATE", help="MW for each MWh, once for each. Unset: 0.25, 0.5 and 1.")
    ] = None,
    member: Annotated[
        str | None, typer.Option(metavar="NAME", help="In a company, the member whose battery it is.")
    ] = None,
    out: Out = None,
    workers: Workers = None,
    cluster: Cluster = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Find how large a battery to buy, by running each size on the site's history."""
    from sunbid.reports.kit import Language
    from sunbid.services.investment import size_battery, sizing_result
    from sunbid.site import load_site

    check_options(lang, out, cluster)
    settings = load_site(site)
    language = Language.of(settings, lang)
    first_day = parse_day(first, "--from") if first else None
    last_day = parse_day(last, "--to") if last else None
    with progress_bar() as progress:
        spread = None
        if cluster:
            from sunbid.flows.cluster import on_cluster

            spread = partial(on_cluster, cluster, "Sizes", progress=progress)
        sizing = size_battery(
            settings, first_day, last_day, capacity or (), c_rate or (), workers, progress, spread, member
        )
    print_warnings(sizing.file_notes)
    summary = sizing_result(sizing, out, language).summary
    if as_json:
        print_json(summary)
    else:
        _print(sizing, summary["report"])


def _print(sizing: "Sizing", page: str | None) -> None:
    site, bounds = sizing.site, sizing.bounds
    gain = "Saving" if site.market.role == "consumer" else "Gain"
    headers = ["MWh", "C-rate", "MW", f"{gain}, {site.currency}", "%", "Curtailed, MWh"]
    if sizing.best:
        headers += ["NPV", "Payback, years", ""]
    mark = "best" if sizing.best and (sizing.best.npv or 0) > 0 else "least loss"
    if not sizing.best_is_clear:
        mark = "too close to tell"
    rows = []
    for point in sizing.points:
        share = "" if point.gain_pct is None else f"{point.gain_pct:.1f}"
        rows.append([f"{point.energy_mwh:g}", f"{point.c_rate:g}", f"{point.power_mw:g}", f"{point.gain:,.0f}", share])
        rows[-1].append(f"{point.curtailed_mwh:,.1f}")
        if sizing.best:
            payback = "never" if point.payback_years is None else f"{point.payback_years:.1f}"
            rows[-1] += [f"{point.npv:,.0f}", payback, mark if point.within_noise else ""]
    title = f"{site.name}, {sizing.first} to {sizing.last}: {counted(sizing.days_settled, 'day')} settled"
    if site.simulated:
        title += ". SIMULATED DATA"
    print_table(headers, rows, title)
    if sizing.owners_cases:
        print_owners_cases(sizing.owners_cases, site.currency)
    if site.market.role != "storage" and not sizing.company:
        surplus = f"{bounds.charge_power_mw:.3g} MW and {bounds.energy_for_surplus_mwh:.3g} MWh"
        gap = f"{bounds.discharge_power_mw:.3g} MW and {bounds.energy_for_mismatch_mwh:.3g} MWh"
        print(f"Enough for the worst day: {surplus} for every surplus; {gap} for every gap.")
    print_notes(sizing.notes)
    if not sizing.best:
        print("Add [economics] to the site file to see each size's NPV and payback.")
    if page:
        print(f"Report: {page}")
