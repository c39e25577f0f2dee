"""Running a battery through a case day by day: each day's problem for the MILP, and the money earned."""

from calendar import monthrange
from dataclasses import replace
from itertools import groupby

import numpy as np

from sunbid.battery.physics import BatteryModel, Schedule, State
from sunbid.battery.reserve import HeldReserve, held_reserve, reserve_notes
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.optimize.optimise import optimise
from sunbid.optimize.problem import MonthlyNetTariff, Problem, at_price, battery_alone, behind_meter, charges, months_of
from sunbid.settlement.actuals import Actuals
from sunbid.settlement.ledger import Volumes, settle
from sunbid.settlement.terms import Terms
from sunbid.studies.dispatch.case import Case, Day

MONEY = ("dam_sales", "dam_purchases", "fees", "tariff", "wear", "net")
_RESERVE_MONEY = ("reserve_fee", "reserve_penalty")


class DispatchRun:
    """Plays the days of a case in order, and carries the battery from each to the next."""

    def __init__(self, case: Case, physics: BatteryModel, opening_mwh: float) -> None:
        self.case = case
        self.physics = physics
        self.state = State(opening_mwh)
        self.played: list[Schedule] = []
        self.notes: dict[str, Note] = {}
        """The first note of each kind."""
        market = case.site.market
        tariffed = any(rates.network_tariff_per_mwh for rates in market.all_rates)
        self._netted = market.network_tariff_basis == "monthly-net" and tariffed
        self._reserves: list[HeldReserve | None] = []
        """The reserve that was held on each day played. A battery that fades may become too small for it."""
        self._intake_mwh = 0.0

    def problem(self, wear_per_mwh: float, look_ahead: int = 1) -> Problem:
        """The next day's problem. It looks over `look_ahead` days, but never across a gap."""
        case = self.case
        today = len(self.played)
        days = case.days[today : today + look_ahead]
        if case.skipped:
            days = tuple(day for n, day in enumerate(days) if (day.date - days[0].date).days == n)
        problem = _problem(case, self.physics, self.state, days, wear_per_mwh)
        if case.site.reserves:
            problem = replace(problem, reserve=self._reserve(days))
        if not self._netted:
            return problem
        # The objectives assume that a month takes more than it gives. Here the month so far is known.
        dates = [day.date for day in days]
        rate = charges(case.site, problem.days, dates).charge
        months = months_of(problem.days, dates)
        monthly_rates = np.array([case.site.market.on(day).network_tariff_per_mwh for day in months])
        return replace(
            problem,
            charge_cost=problem.charge_cost - rate,
            discharge_cost=problem.discharge_cost + rate,
            monthly_net=MonthlyNetTariff(monthly_rates, self._intake_mwh, tuple(months.values())),
        )

    def _reserve(self, days: tuple[Day, ...]) -> HeldReserve | None:
        starts = self.case.starts[days[0].periods.start : days[-1].periods.stop]
        return held_reserve(self.case.site, self.physics, starts)

    def best(self, wear_per_mwh: float, look_ahead: int = 1) -> Schedule:
        """The next day by the MILP."""
        problem = self.problem(wear_per_mwh, look_ahead)
        optimum = optimise(problem, problem.days[0])
        for note in (*optimum.notes, *reserve_notes(problem.reserve, self.physics)):
            self.notes.setdefault(note.template, note)
        return optimum.schedule

    def play(self, schedule: Schedule) -> None:
        if self.case.site.reserves:
            self._reserves.append(self._reserve((self.case.days[len(self.played)],)))
        self.played.append(schedule)
        self.state = schedule.closing()
        days = self.case.days
        today = len(self.played)
        if today == len(days):
            return
        if rested := (days[today].date - days[today - 1].date).days - 1:
            rest = replace(self.physics, kept=self.physics.kept ** (rested * 24 / self.physics.hours))
            self.state = State(rest.after_leak(self.state.stored_mwh))
        if self._netted:
            same_month = _month(days[today]) == _month(days[today - 1])
            self._intake_mwh = self._intake_mwh - float(schedule.flow_mwh.sum()) if same_month else 0.0

    def schedule(self) -> Schedule:
        """All the days played."""
        charge, discharge, curtailed, stored = np.hstack([list(day.columns.values()) for day in self.played])
        return Schedule(charge, discharge, curtailed, stored)

    def money(self, wear_per_mwh: float) -> dict[str, Floats]:
        """Each kind of money in each period played. Beside PV, it is what the battery adds to the PV's own.

        The kinds are those of `MONEY`, with the reserves' and the monthly fee where the site has them.
        """
        schedule = self.schedule()
        days = self.case.days[: len(self.played)]
        money = _settled(self.case, days, schedule, wear_per_mwh, self._reserves)
        if self.case.pv_mwh is None:
            return money
        problem = _problem(self.case, self.physics, self.state, days, 0.0)
        rest = np.zeros(len(schedule.stored_mwh))
        alone = _settled(self.case, days, Schedule(rest, rest, curtailed_without_battery(problem), rest), 0.0, [])
        return {kind: money[kind] - alone[kind] for kind in money}

    def by_day(self, values: Floats) -> Floats:
        return np.add.reduceat(values, [day.periods.start for day in self.case.days[: len(self.played)]])


def curtailed_without_battery(problem: Problem) -> Floats:
    """The PV that is curtailed without a battery: what the grid cannot take, or would charge for taking."""
    meter = problem.connection
    if meter is None:
        return np.zeros(problem.periods)
    return np.where(meter.export_value < 0, meter.pv_mwh, np.maximum(meter.pv_mwh - problem.physics.export_limit, 0))


def _problem(case: Case, physics: BatteryModel, opening: State, days: tuple[Day, ...], wear_per_mwh: float) -> Problem:
    span = slice(days[0].periods.start, days[-1].periods.stop)
    lengths = tuple([day.length for day in days])
    site = case.site
    price = case.dam_price[span]
    dates = [day.date for day in days] if site.market.rates else ()
    hourly = case.hourly_tariff and case.hourly_tariff[span]
    if case.pv_mwh is None:
        problem = battery_alone(site, physics, opening, lengths, price, wear_per_mwh, dates, hourly)
    else:
        problem = behind_meter(
            site, physics, opening, lengths, case.pv_mwh[span], 0 * price, wear_per_mwh, dates, hourly
        )
        problem = at_price(problem, price, charges(site, lengths, dates).fee)
    return problem if case.available is None else replace(problem, available=case.available[span])


def _settled(
    case: Case, days: tuple[Day, ...], schedule: Schedule, wear_per_mwh: float, reserves: list[HeldReserve | None]
) -> dict[str, Floats]:
    """Through the ledger a month at a time, or a day at a time where the days' terms differ."""
    market = case.site.market
    ledgers = []
    intake = 0.0
    charged_monthly = any(rates.monthly_fee for rates in market.all_rates)
    daily = bool(reserves or market.rates or charged_monthly)
    parts = [[day] for day in days] if daily else [list(month) for _, month in groupby(days, _month)]
    for number, part in enumerate(parts):
        first = part[0].date
        span = slice(part[0].periods.start, part[-1].periods.stop)
        price = case.dam_price[span]
        none = np.zeros(span.stop - span.start)
        pv = none if case.pv_mwh is None else case.pv_mwh[span]
        curtailed = schedule.curtailed_mwh[span]
        charge = schedule.charge_mwh[span]
        discharge = schedule.discharge_mwh[span]
        trades = Volumes(pv - curtailed + discharge - charge, none, charge, discharge, curtailed)
        whole_day = part[0].length if part[0].whole else 24 * 60 // case.minutes
        month_share = 1 / monthrange(first.year, first.month)[1] / whole_day
        hourly = case.hourly_tariff and case.hourly_tariff[span]
        terms = Terms(month_share=month_share, reserve=reserves[number] if reserves else None, hourly_tariff=hourly)
        if number and _month(parts[number - 1][0]) != _month(part[0]):
            intake = 0.0
        actuals = Actuals(pv, none, price, price, price, price)
        ledgers.append(settle(market.on(first), trades, actuals, wear_per_mwh, intake, terms))
        intake += float(ledgers[-1]["intake_mwh"].sum())
    kinds = list(MONEY[:-1])
    if case.site.reserves:
        kinds += _RESERVE_MONEY
    if charged_monthly:
        kinds.append("monthly_fee")
    if any(rates.revenue_levy_share for rates in market.all_rates):
        kinds.append("revenue_levy")
    kinds.append("net")
    return {kind: np.concatenate([ledger[kind] for ledger in ledgers]) for kind in kinds}


def _month(day: Day) -> tuple[int, int]:
    return day.date.year, day.date.month
