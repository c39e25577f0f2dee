"""`sunbid.dispatch`, which runs a battery on known prices by the MILP or by a rule of thumb."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd

from sunbid.battery.physics import BatteryModel
from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.progress import Progress, silent
from sunbid.site import Battery, Site, load_site
from sunbid.site.company import require_single
from sunbid.studies.dispatch.case import Case, make_case
from sunbid.studies.dispatch.result import Dispatch, result_of
from sunbid.studies.dispatch.rules import RULES, by_rule
from sunbid.studies.dispatch.run import DispatchRun

METHODS = ("milp", *RULES)
LONGEST_LOOK_AHEAD = 31
_NEAR_SHARE = 1e-3
"""A day that ends within this share of the capacity from `soc_final` has met it."""


def dispatch(
    prices: pd.Series,
    battery: Battery | Site | str | Path,
    *,
    method: Literal["milp", "threshold", "peak-shaving"] = "milp",
    look_ahead: int = 1,
    skip_gaps: bool = False,
    pv: pd.Series | None = None,
) -> Dispatch:
    """Schedule a battery alone on known prices, day by day.

    Args:
        prices: Per MWh, indexed by the starts of periods of 60, 30 or 15 minutes, with a time zone.
        battery: A `Battery`, whose days are those of the prices' time zone. Or a `Site`, or the path of a site
            folder or file, which also gives the time zone, fees, tariffs and grid limits.
        method: `milp` is the optimum. `threshold` charges below the day's median price and discharges above it.
            `peak-shaving` sets the day's cheapest periods against its dearest.
        look_ahead: How many days of prices the MILP sees when it schedules the first of them.
        skip_gaps: Leave out and list the days that lack a price, in place of refusing them.
        pv: PV output in MWh for each period. Only a battery with `grid_charging = false` uses it, and needs it.

    Returns:
        The net, the cycles, and tables by period and by day.

    Raises:
        SunbidError: The prices or the settings cannot be used. The message says why.
    """
    zone = None
    if isinstance(battery, Battery):
        # Not validated, since a battery that charges from `pv` only has no [pv] table to go with it.
        site = Site.model_construct(name="Battery", battery=battery, path=Path("Battery"))
        zone = getattr(getattr(prices, "index", None), "tz", None)
    elif isinstance(battery, Site | str | Path):
        site = require_single(battery if isinstance(battery, Site) else load_site(battery), "A dispatch")
    else:
        raise SettingsError(f"battery: give a Battery, a Site or a site's path, not a {type(battery).__name__}.")
    return run_methods(make_case(site, prices, pv, skip_gaps=skip_gaps, zone=zone), [method], look_ahead)[method]


def run_methods(
    case: Case, methods: Sequence[str], look_ahead: int = 1, progress: Progress = silent
) -> dict[str, Dispatch]:
    """The result of each method. The MILP always runs, since it says where the rules must end each day."""
    if unknown := [method for method in methods if method not in METHODS]:
        raise SettingsError(f"The method {unknown[0]!r} is not one of {', '.join(METHODS)}.")
    if not isinstance(look_ahead, int) or not 1 <= look_ahead <= LONGEST_LOOK_AHEAD:
        raise SettingsError(f"The look-ahead must be 1 to {LONGEST_LOOK_AHEAD} days, but it is {look_ahead!r}.")
    began = time.thread_time()
    best = optimal_run(case, look_ahead, progress)
    results = {"milp": _finished(best, "milp", began)}
    challenged = "milp" in methods and _may_be_beaten(best)
    for method in RULES:
        if challenged or method in methods:
            began = time.thread_time()
            results[method] = _finished(_run_by_rule(best, method, progress), method, began)
    winner = max(results.values(), key=lambda result: result.net)
    if challenged and winner.method != "milp":
        note = Note("The model only approximates this battery, and a rule of thumb earned more. Its schedule is given.")
        results["milp"] = replace(winner, method="milp", notes=(*winner.notes, note), seconds=results["milp"].seconds)
    return {method: results[method] for method in methods}


def optimal_run(case: Case, look_ahead: int = 1, progress: Progress = silent) -> DispatchRun:
    """Schedule every day of the case by the MILP."""
    battery = case.site.battery
    run = DispatchRun(case, BatteryModel.of(case.site, case.minutes), battery.initial_mwh)
    wear = battery.wear_per_mwh()
    for done in range(1, len(case.days) + 1):
        run.play(run.best(wear, look_ahead))
        progress("Days by milp", done, len(case.days))
    return run


def _run_by_rule(best: DispatchRun, method: str, progress: Progress) -> DispatchRun:
    case = best.case
    run = DispatchRun(case, best.physics, case.site.battery.initial_mwh)
    run.notes = dict(best.notes)
    for done, (day, optimal) in enumerate(zip(case.days, best.played, strict=True), 1):
        run.play(by_rule(RULES[method], run.problem(0.0), case.dam_price[day.periods], optimal.closing()))
        progress(f"Days by {method}", done, len(case.days))
    return run


def _may_be_beaten(best: DispatchRun) -> bool:
    """Whether a rule of thumb could earn more than the MILP, which is only optimal for each day and for its model.

    That is so where the model only approximates the battery's curves, and where days share a month's tariff.
    """
    return best.physics.approximate or best.case.site.market.network_tariff_basis == "monthly-net"


def _finished(run: DispatchRun, method: str, began: float) -> Dispatch:
    seconds = time.thread_time() - began
    final = run.case.site.battery.soc_final
    capacity = run.physics.capacity
    if final is not None:
        missed = sum(abs(day.stored_mwh.item(-1) / capacity - final) > _NEAR_SHARE for day in run.played)
        if missed:
            note = Note("Days that do not end at soc_final: {days}.", {"days": missed})
            run.notes[note.template] = note
    return result_of(run, method, seconds)
