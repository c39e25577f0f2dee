"""`sunbid size`."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.backtest_table import counted
from sunbid.cli.battery_case import Out
from sunbid.cli.options import STUDIES, Json, Lang, SitePath
from sunbid.cli.portfolio import Cluster, Workers, check_options
from sunbid.cli.terminal import print_json, print_notes, print_table, print_warnings
from sunbid.common.errors import SettingsError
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
        typer.Option(metavar="MWH", help="Give it once for each. Unset: eight, from 0.25 to 4 times the site's."),
    ] = None,
    c_rate: Annotated[
        list[float] | None, typer.Option(metavar="RATE", help="MW for each MWh, once for each. Unset: 0.25, 0.5 and 1.")
    ] = None,
    out: Out = None,
    workers: Workers = None,
    cluster: Cluster = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Find how large a battery to buy, by running each size on the site's history."""
    from sunbid.reports.folder import check_folder
    from sunbid.reports.kit import Language
    from sunbid.reports.studies.size import write_sizing
    from sunbid.services.data.history import load_history
    from sunbid.site import load_site
    from sunbid.studies.pool import ProcessPool
    from sunbid.studies.sizing.sweep import default_span, sweep

    for flag, values in (("--capacity", capacity), ("--c-rate", c_rate)):
        if wrong := [value for value in values or () if not 0 < value < math.inf]:
            raise SettingsError(f"{flag}: {wrong[0]:g} is not a positive number.")
    check_options(cluster, lang)
    check_folder(out)
    settings = load_site(site)
    language = Language.of(settings, lang)
    history, notes = load_history(settings)
    print_warnings(notes)
    begin, end = default_span(settings, history, parse_day(last, "--to") if last else None)
    if first:
        begin = parse_day(first, "--from")
        end = end if last else max(begin, end)
    with progress_bar() as progress, ProcessPool(workers, progress) as pool:
        spread = None
        if cluster:
            from sunbid.flows.cluster import on_cluster

            spread = partial(on_cluster, cluster, "Sizes", progress=progress)
        sizing = sweep(settings, history, begin, end, capacity or (), c_rate or (), pool, spread)
    page = write_sizing(sizing, out, language) if out else None
    if as_json:
        _print_json(sizing, page)
    else:
        _print(sizing, page)


def _print_json(sizing: "Sizing", page: Path | None) -> None:
    site, baseline = sizing.site, sizing.baseline
    print_json(
        {
            "site": site.name,
            "simulated": site.simulated,
            "currency": site.currency,
            "from": sizing.first,
            "to": sizing.last,
            "days_settled": sizing.days_settled,
            "no_battery": {"net": baseline.net, "curtailed_mwh": baseline.curtailed_mwh},
            "bounds": asdict(sizing.bounds),
            "sizes": [asdict(point) for point in sizing.points],
            "best": asdict(sizing.best) if sizing.best else None,
            "notes": [str(note) for note in sizing.notes],
            "report": page,
        }
    )


def _print(sizing: "Sizing", page: Path | None) -> None:
    site, bounds = sizing.site, sizing.bounds
    gain = "Saving" if site.market.role == "consumer" else "Gain"
    headers = ["MWh", "C-rate", "MW", f"{gain}, {site.currency}", "%", "Curtailed, MWh"]
    if sizing.best:
        headers += ["NPV", "Payback, years", ""]
    mark = "best" if sizing.best and (sizing.best.npv or 0) > 0 else "least loss"
    rows = []
    for point in sizing.points:
        share = "" if point.gain_pct is None else f"{point.gain_pct:.1f}"
        rows.append([f"{point.energy_mwh:g}", f"{point.c_rate:g}", f"{point.power_mw:g}", f"{point.gain:,.0f}", share])
        rows[-1].append(f"{point.curtailed_mwh:,.1f}")
        if sizing.best:
            payback = "never" if point.payback_years is None else f"{point.payback_years:.1f}"
            rows[-1] += [f"{point.npv:,.0f}", payback, mark if point == sizing.best else ""]
    title = f"{site.name}, {sizing.first} to {sizing.last}: {counted(sizing.days_settled, 'day')} settled"
    if site.simulated:
        title += ". SIMULATED DATA"
    print_table(headers, rows, title)
    if site.market.role != "storage":
        surplus = f"{bounds.charge_power_mw:.3g} MW and {bounds.energy_for_surplus_mwh:.3g} MWh"
        gap = f"{bounds.discharge_power_mw:.3g} MW and {bounds.energy_for_mismatch_mwh:.3g} MWh"
        print(f"Enough for the worst day: {surplus} for every surplus; {gap} for every gap.")
    print_notes(sizing.notes)
    if not sizing.best:
        print("Add [economics] to the site file to see each size's NPV and payback.")
    if page:
        print(f"Report: {page}")
