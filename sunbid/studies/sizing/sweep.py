"""Runs the site's daily choice on its history with batteries of many sizes, all on the same forecasts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import ValidationError

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day
from sunbid.engine.loop import walk_forward
from sunbid.engine.settle import Settled
from sunbid.models.forecasts import DayForecast
from sunbid.settlement.actuals import needed_columns
from sunbid.site import Site
from sunbid.site.battery import NO_BATTERY, Battery
from sunbid.site.company import Company
from sunbid.site.contracts import reserve_fault
from sunbid.site.history import History
from sunbid.site.section import cause_in_words
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE
from sunbid.studies.backtest import Request, checked_days
from sunbid.studies.day_forecasts import Spread, forecast_days
from sunbid.studies.economics import DAYS_A_YEAR, OwnersCase
from sunbid.studies.pool import ProcessPool, Tick
from sunbid.studies.sizing.bounds import Bounds, bounds
from sunbid.studies.sizing.life import SizedLife

CAPACITY_SHARES = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4)
"""The capacities that are swept unless others are given, as multiples of the `model_battery`."""
C_RATES = (0.25, 0.5, 1.0)
_LEARNING_DAYS = 60
_ASSUMED_HOURS = 0.5
"""The size of the battery that is assumed for a site with none, in hours of its PV capacity."""


class Outcome(NamedTuple):
    """One battery's run, summed over the settled days."""

    net: float
    curtailed_mwh: float
    discharge_mwh: float
    over_limit_mwh: float
    health: float
    warnings: tuple[Note, ...]
    """The first warning of each kind."""
    daily_cash: pd.Series
    """Each settled day's net before wear. Wear is no cash: the battery's price stands for it."""


@dataclass(frozen=True)
class SizePoint:
    """One size. The fields from `capex` on need `[economics]`."""

    energy_mwh: float
    c_rate: float
    power_mw: float
    net: float
    gain: float
    gain_pct: float | None
    """The gain in per cent of the bill, or of the net, without a battery."""
    curtailed_mwh: float
    over_limit_mwh: float
    cycles: float
    capex: float | None = None
    lifetime_years: float | None = None
    npv: float | None = None
    payback_years: float | None = None
    irr_pct: float | None = None
    equity_npv: float | None = None
    min_dscr: float | None = None
    within_noise: bool | None = None
    """Whether these days cannot tell its NPV from the highest. That holds for the leading size itself."""


@dataclass(frozen=True)
class Sizing:
    site: Site
    first: date
    last: date
    days_settled: int
    baseline: Outcome
    bounds: Bounds
    points: tuple[SizePoint, ...]
    notes: tuple[Note, ...]
    owners_cases: tuple[OwnersCase, ...] = ()
    """The owner's cash in each scenario, for the size with the highest NPV."""
    file_notes: tuple[Note, ...] = ()
    company: str = ""
    """The name of the company within which the site was run. The nets are then the company's."""

    @property
    def best_is_clear(self) -> bool:
        """Whether the highest NPV leads every other size by more than the noise of the days."""
        return sum(bool(point.within_noise) for point in self.points) == 1

    @property
    def best(self) -> SizePoint | None:
        """The size with the highest NPV, even if that is a loss. None without `[economics]`."""
        return max(self.points, key=lambda point: point.npv or 0.0) if self.site.economics else None


def default_span(site: Site, history: History, last: date | None = None) -> tuple[date, date]:
    """The year up to `last` or the data's end, after two months to learn from where the history is long enough."""
    everything = history.hindsight()
    extents = {column: everything.extent(column) for column in needed_columns(site, everything)}
    if lacking := [column for column, extent in extents.items() if extent is None]:
        note = Note("no file has the column {column}, which sizing needs.", {"column": lacking[0]})
        raise MissingDataError(note, file=site.folder / "inbox")
    spans = [[local_day(moment, site.timezone) for moment in extent] for extent in extents.values() if extent]
    first = max(span[0] for span in spans)
    last = last or min(span[1] for span in spans)
    learnt = first + min(_LEARNING_DAYS, (last - first).days // 3) * DAY
    return min(max(learnt, last - (DAYS_A_YEAR - 1) * DAY), last), last


def model_battery(site: Site) -> Battery:
    """The battery that every size is a copy of: the site's own, or else an assumed lithium one."""
    if site.has_battery:
        return site.battery
    assert site.pv is not None
    energy_mwh = float(f"{_ASSUMED_HOURS * site.pv.capacity_mw:.1g}")  # One digit, so that the sizes are round.
    return Battery(
        energy_mwh=energy_mwh,
        power_mw=energy_mwh / 2,
        charge_efficiency=0.94,
        discharge_efficiency=0.94,
        soc_min=0.05,
        soc_max=0.95,
    )


def resized(site: Site, energy_mwh: float, c_rate: float) -> Site:
    """The site with a new battery of the same kind: losses and ramp follow its power, and its value its capacity."""
    old = model_battery(site)
    power_mw = energy_mwh * c_rate
    larger = energy_mwh / old.energy_mwh
    table = old.model_dump(exclude={"charge_power_mw", "discharge_power_mw", "health"})
    table.update(energy_mwh=energy_mwh, power_mw=power_mw)
    table["loss_at_full_charge_mw"] *= power_mw / old.max_charge_mw
    table["loss_at_full_discharge_mw"] *= power_mw / old.max_discharge_mw
    if old.ramp_mw_per_hour:
        table["ramp_mw_per_hour"] *= power_mw / old.max_discharge_mw
    if old.book_value:
        table["book_value"] *= larger
    if old.circuit:
        table["circuit"]["resistance_ohm"] = [ohms / larger for ohms in old.circuit.resistance_ohm]
    try:
        sized = site.model_copy(update={"battery": type(old).model_validate(table)})
    except ValidationError as error:
        note = Note(
            "A battery of {energy:g} MWh at a C-rate of {rate:g}: {cause}.",
            {"energy": energy_mwh, "rate": c_rate, "cause": cause_in_words(error.errors()[0])},
        )
        raise SettingsError(note) from None
    return sized.without_reserves() if reserve_fault(site.reserves, sized.battery) else sized


def sweep(
    party: Site,
    history: History,
    first: date,
    last: date,
    capacities_mwh: Sequence[float],
    c_rates: Sequence[float],
    pool: ProcessPool,
    spread: Spread | None = None,
    member: str = ALONE,
) -> Sizing:
    """Every capacity at every C-rate. Empty lists mean the defaults.

    In a company, the battery is that of `member`, and its gain is what it adds to the company's net.
    """
    site = party.member(member)
    model = model_battery(site)
    capacities = capacities_mwh or [round(share * model.energy_mwh, 6) for share in CAPACITY_SHARES]
    sizes = list(product(sorted(set(capacities)), sorted(set(c_rates or C_RATES))))
    sites = [resized(site, *size) for size in sizes]
    days = checked_days(party, history, Request(first, last, (DAILY_CHOICE,)))
    if outside := [day for day in days if member != ALONE and member not in party.members_on(day)]:
        note = Note("It is outside its company's position on {day}. Name other days.", {"day": str(outside[0])})
        raise SettingsError(note.about(member), file=party.path)
    forecasts = forecast_days(party, history, days, pool)
    # A reserve ends on its day, so a size that holds one is also run without it.
    unreserved = [sized.without_reserves() for sized in sites if sized.reserves]
    jobs = [partial(_run, _with_site(party, member, sized), member, history, forecasts) for sized in sites + unreserved]
    results_of_all = spread(jobs) if spread else pool.run("Sizes", jobs, len(jobs) * len(days))
    outcomes = results_of_all[: len(sites)]
    further = iter(results_of_all[len(sites) :])
    trading = [next(further) if sized.reserves else outcome for sized, outcome in zip(sites, outcomes, strict=True)]
    # A site with no battery already has what a better bid earns, so that is no reason to buy one.
    # Nor is what a company's other batteries earn.
    without = BASELINE if site.has_battery and member == ALONE else DAILY_CHOICE
    bare = party if member == ALONE else _with_site(party, member, _without_battery(site))
    plain = [results[without] for results in walk_forward(bare, history, forecasts, [without], evaluate=False)]
    baseline = _summed(bare, member, plain)
    settled = [day for day in plain if day.stage != "unsettled"]
    points = [_point(sized, size[1], run, baseline) for sized, size, run in zip(sites, sizes, outcomes, strict=True)]
    cases: tuple[OwnersCase, ...] = ()
    if site.economics:
        lives = [
            SizedLife(
                site=sized,
                first_day=first,
                days_run=len(days),
                # A reserve spares the battery, but only until the contract ends.
                closing_health=min(run.health, alone.health),
                trading_gain=alone.daily_cash - baseline.daily_cash,
                reserve_gain=run.daily_cash - alone.daily_cash,
            )
            for sized, run, alone in zip(sites, outcomes, trading, strict=True)
        ]
        points, cases = _appraised(points, lives)
    # A producer's need is its forecast: the bounds are those of a battery that cancels every imbalance.
    consumer = site.market.role == "consumer"
    surplus = (
        day.actuals.pv_mwh - (day.actuals.load_mwh if consumer else day.plan.forecast.pv.point) for day in settled
    )
    limits = bounds(surplus, history.period_minutes / 60, model.soc_max - model.soc_min)
    sizing = Sizing(
        site,
        first,
        last,
        len(settled),
        baseline,
        limits,
        tuple(points),
        (),
        cases,
        company=party.name if member else "",
    )
    warnings = _first_of_each(note for outcome in outcomes for note in outcome.warnings)
    if any(sized.reserves != site.reserves for sized in sites):
        warnings += (Note("Sizes that are too small to hold the reserves are run without them."),)
    return replace(sizing, notes=(*_notes(sizing, len(days)), *warnings))


def _with_site(party: Site, member: str, site: Site) -> Site:
    """The company with `site` in place of that member. A single site is replaced as a whole."""
    return party.with_members(party.members | {member: site}) if isinstance(party, Company) else site


def _without_battery(site: Site) -> Site:
    return site.model_copy(update={"battery": NO_BATTERY, "reserves": ()})


def _run(
    site: Site, member: str, history: History, forecasts: Sequence[DayForecast], tick: Tick = lambda: None
) -> Outcome:
    days = []
    for results in walk_forward(site, history, forecasts, [DAILY_CHOICE], evaluate=False):
        days.append(results[DAILY_CHOICE])
        tick()
    return _summed(site, member, days)


def _summed(site: Site, member: str, days: Sequence[Settled]) -> Outcome:
    """The discharge, the health and the wear are those of the `member`'s battery."""

    def discharged_mwh(day: Settled) -> float:
        return float(by_member(day.dispatch.schedule)[member].discharge_mwh.sum())

    def wear(day: Settled) -> float:
        return discharged_mwh(day) * day.plan.member_wear.get(member, day.plan.wear_per_mwh)

    limit = site.import_limit_mw * days[0].plan.forecast.minutes / 60
    sums = np.sum(
        [
            [
                day.net,
                day.dispatch.schedule.curtailed_mwh.sum(),
                discharged_mwh(day),
                (-day.money["export_mwh"] - limit).clip(min=0).sum(),
            ]
            for day in days
            if day.stage != "unsettled"
        ],
        axis=0,
    )
    warnings = _first_of_each(note for day in days for note in day.plan.notes + day.dispatch.notes if note.warning)
    settled = [day for day in days if day.stage != "unsettled"]
    cash = {day.plan.forecast.day: day.net + wear(day) for day in settled}
    return Outcome._make([*sums.round(6).tolist(), days[-1].closing.health[member], warnings, pd.Series(cash)])


def _first_of_each(notes: Iterable[Note]) -> tuple[Note, ...]:
    firsts: dict[str, Note] = {}
    for note in notes:
        firsts.setdefault(note.template, note)
    return tuple(firsts.values())


def _point(site: Site, c_rate: float, run: Outcome, baseline: Outcome) -> SizePoint:
    battery = site.battery
    gain = run.net - baseline.net
    return SizePoint(
        battery.energy_mwh,
        c_rate,
        round(battery.max_discharge_mw, 9),
        run.net,
        gain,
        100 * gain / abs(baseline.net) if baseline.net else None,
        run.curtailed_mwh,
        run.over_limit_mwh,
        run.discharge_mwh / battery.usable_mwh,
    )


def _appraised(
    points: Sequence[SizePoint], lives: Sequence[SizedLife]
) -> tuple[list[SizePoint], tuple[OwnersCase, ...]]:
    """The sizes with their worth as investments, and the owner's cash of the one that leads."""
    leader = max(lives, key=lambda life: life.appraisal.npv)
    appraised = [
        replace(
            point,
            capex=life.appraisal.capex,
            lifetime_years=len(life.daily_gain) / DAYS_A_YEAR,
            npv=life.appraisal.npv,
            payback_years=life.appraisal.payback_years,
            irr_pct=life.owners_cases[0].irr_pct,
            equity_npv=life.owners_cases[0].equity_npv,
            min_dscr=life.owners_cases[0].min_dscr,
            within_noise=not leader.clearly_beats(life),
        )
        for point, life in zip(points, lives, strict=True)
    ]
    return appraised, leader.owners_cases


def _on_the_assumed(battery: Battery) -> Note:
    return Note(
        "The site has no battery, so one is assumed: {efficiency:.0%} efficient each way, used from {lowest:.0%} to "
        "{highest:.0%} of its capacity, free to charge from the grid, and with no cost of wear. To try another kind, "
        "add [battery] to a copy of the site.",
        {"efficiency": battery.charge_efficiency, "lowest": battery.soc_min, "highest": battery.soc_max},
        warning=False,
    )


def _notes(sizing: Sizing, all_days: int) -> tuple[Note, ...]:
    notes = [] if sizing.site.has_battery else [_on_the_assumed(model_battery(sizing.site))]
    if sizing.best and (over := round(sizing.best.over_limit_mwh, 3)):
        notes.append(
            Note("With the best size, the site still draws {energy} MWh past its import limit.", {"energy": over})
        )
    if sizing.best and sizing.site.reserves:
        last_day = max(reserve.to_day for reserve in sizing.site.reserves)
        values: dict[str, str | int | float] = {"first": str(sizing.first), "last": str(last_day)}
        notes.append(Note("The life begins on {first}, and no reserve is paid after {last}.", values, warning=False))
    if count := all_days - sizing.days_settled:
        notes.append(Note("Days left out for lack of readings or prices: {count}.", {"count": count}, warning=False))
    if sizing.best and all_days < DAYS_A_YEAR:
        notes.append(
            Note("NPV and payback rest on less than a year of history, and other seasons may earn differently.")
        )
    return tuple(notes)
