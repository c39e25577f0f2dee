"""What holds for a whole delivery day, whichever strategy runs it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, time
from functools import cached_property, lru_cache

import numpy as np

from sunbid.battery.physics import BatteryModel, Headroom, Schedule, State, Target
from sunbid.battery.reserve import HeldReserve, grid_limits, held_reserve
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, clock_hours, day_periods
from sunbid.models.forecasts import DayForecast
from sunbid.models.joint import shared_error
from sunbid.optimize.problem import Problem, behind_meter
from sunbid.settlement.terms import HourlyTariff, contracted_mwh, hourly_tariff
from sunbid.site import Site
from sunbid.site.contracts import GreenTariff
from sunbid.strategies.overrides import Overrides
from sunbid.strategies.single_price import has_single_price


@dataclass(frozen=True)
class Proposal:
    """A strategy's bid for each period, in MWh, and the schedule behind it."""

    bid_mwh: Floats
    schedule: Schedule
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class DayContext:
    """What every strategy plans one day on: the site or company, its forecasts, and its cost of wear."""

    site: Site
    forecast: DayForecast
    wear_per_mwh: float
    overrides: Overrides | None = None
    member_wear: Mapping[str, float] = field(default_factory=dict)
    """In a company, each member's cost of wear per MWh. One that is left out has that of its stated health."""

    def __post_init__(self) -> None:
        # Whatever reads a fee or a tariff from this site gets the one of this day.
        object.__setattr__(self, "site", self.site.on(self.forecast.day))

    @cached_property
    def members(self) -> dict[str, "DayContext"]:
        """In a company, the context of each member that delivers the position. A single site has none."""
        contexts = {}
        for key, forecast in self.forecast.members.items():
            site = self.site.member(key)
            contexts[key] = DayContext(site, forecast, self.member_wear.get(key, site.battery.wear_per_mwh()))
        return contexts

    @property
    def steered(self) -> list[str]:
        """The members that take set-points: those with a battery, or all if none has one."""
        members = by_member(self)
        return [key for key, own in members.items() if own.site.has_battery] or list(members)

    def split(self, state: State) -> dict[str, State]:
        """Each member's battery. One that has just joined starts at its `soc_initial`."""
        if not self.members:
            return {ALONE: State(0.0) if state.members else state}
        given = dict(state.members)
        return {key: given.get(key) or State(own.site.battery.initial_mwh) for key, own in self.members.items()}

    def split_pv(self, pv_mwh: Floats) -> dict[str, Floats]:
        """Each member's part of this PV output, which may have a leading axis of scenarios."""
        if not self.members:
            return {ALONE: pv_mwh}
        forecasts = {key: own.pv for key, own in self.forecast.members.items()}
        errors = shared_error(forecasts, pv_mwh - self.forecast.pv.point)
        return {key: own.point + errors[key] for key, own in forecasts.items()}

    def worth_of_change(self, opening: State, schedule: Schedule) -> float:
        """What the change in stored energy over the day's `schedule` is worth, at `closing_value`."""
        states = self.split(opening)
        schedules = by_member(schedule)
        return sum(
            (schedules[key].stored_mwh.item(-1) - states[key].stored_mwh) * own.closing_value
            for key, own in by_member(self).items()
        )

    @cached_property
    def physics(self) -> BatteryModel:
        return BatteryModel.of(self.site, self.forecast.minutes)

    @cached_property
    def periods(self) -> int:
        return len(self.forecast.starts)

    @cached_property
    def available(self) -> Floats:
        """The share of the battery's power that outages leave."""
        return self.site.availability("battery", self.forecast.starts, self.forecast.minutes)

    @cached_property
    def reserve(self) -> HeldReserve | None:
        return held_reserve(self.site, self.physics, self.forecast.starts)

    @cached_property
    def headrooms(self) -> list[Headroom]:
        """What reserves hold back from each period. Empty if they do not bear on this day."""
        return self.reserve.headrooms() if self.reserve else []

    def headroom(self, period: int) -> Headroom | None:
        return self.headrooms[period] if self.headrooms else None

    @cached_property
    def grid_limits(self) -> tuple[Floats, Floats]:
        """The most MWh that may be exported and imported in each period, less the room that reserves need."""
        limits = [grid_limits(own.reserve, own.physics, self.periods) for own in by_member(self).values()]
        most_exported, most_imported = np.sum(limits, axis=0)
        return most_exported, most_imported

    @cached_property
    def hourly_tariff(self) -> HourlyTariff | None:
        return hourly_tariff(self.site, self.forecast.starts)

    @cached_property
    def contracted_mwh(self) -> Floats:
        """What contracts add to the position. A consumer holds none: they change its bill, but not what it does."""
        if self.site.market.role == "consumer":
            return np.zeros(self.periods)
        return contracted_mwh(self.site, self.forecast.starts, self.forecast.minutes)

    @cached_property
    def green(self) -> GreenTariff | None:
        return self.site.green_tariff_on(self.forecast.day)

    @cached_property
    def single_price(self) -> bool:
        return has_single_price(self.site)

    def least_surplus_price(self, period: int) -> float:
        """The surplus price below which it is better to curtail than to pay the tariff on delivering."""
        market = self.site.market
        if market.tariff_at_battery:
            return 0.0
        return market.tariff_out_per_mwh + (self.hourly_tariff.given.item(period) if self.hourly_tariff else 0.0)

    @cached_property
    def load_mwh(self) -> Floats:
        return self.forecast.load.point[: self.periods]

    def known_in(self, period: int) -> "DayContext":
        """The day as it was known at the start of `period`: without later outages and overrides."""
        if not (self.site.outages or self.overrides or self.members):
            return self
        seconds = self.forecast.starts[period].timestamp()
        site = self.site.declared_by(seconds)
        overrides = self.overrides and self.overrides.known_by(seconds)
        same = site is self.site and overrides is self.overrides
        return self if same else replace(self, site=site, overrides=overrides)

    def overridden(self, period: int, target: Target) -> Target:
        """The target, with the flow that a person has fixed for the period in place of its own."""
        if self.overrides is None or np.isnan(flow_mwh := self.overrides.flow_mwh[period]):
            return target
        return target._replace(flow_mwh=float(flow_mwh))

    def fixed_flow_mwh(self, first: int, count: int) -> Floats | None:
        """The overridden flows in `count` periods from `first` on, which may run past midnight."""
        if self.overrides is None:
            return None
        return np.concatenate([self.overrides.flow_mwh[first:], np.full(count, np.nan)])[:count]

    def before(self, clock: time) -> int:
        """How many periods begin before this local time."""
        return _periods_before(clock, self.forecast.day, self.site.timezone, self.forecast.minutes)

    @cached_property
    def closing_value(self) -> float:
        """What a MWh left at midnight is worth: what it could fetch in the cheapest night hour.

        Tonight's forecast stands in for the next night's. The value is low on purpose, so no plan buys for it alone.
        """
        market = self.site.market
        hourly = self.hourly_tariff
        if market.role == "consumer":
            tariff = market.network_tariff_per_mwh + (hourly.taken if hourly else 0.0)
        else:
            tariff = -market.tariff_out_per_mwh - (hourly.given if hourly else 0.0)
        night = slice(max(self.before(self.site.strategy.night_end), 1))
        cheapest = float((self.forecast.prices.dam + tariff)[night].min())
        return max((cheapest - self.wear_per_mwh) * self.physics.discharge_efficiency, 0.0)

    def problem(self, state: State, pv_mwh: Floats, load_mwh: Floats) -> Problem:
        """The battery behind the meter in the day's last `len(pv_mwh)` periods, with no price on energy yet."""
        count = len(pv_mwh)
        dates = [self.forecast.day] if self.site.market.peak_charge_per_mw else []
        hourly = self.hourly_tariff and self.hourly_tariff[-count:]
        return replace(
            behind_meter(self.site, self.physics, state, (count,), pv_mwh, load_mwh, self.wear_per_mwh, dates, hourly),
            available=self.available[-count:],
            closing_value=self.closing_value,
            reserve=self.reserve and self.reserve[-count:],
            fixed_flow_mwh=self.fixed_flow_mwh(self.periods - count, count),
        )


@lru_cache(maxsize=8)
def _periods_before(clock: time, day: date, timezone: str, minutes: int) -> int:
    hours = clock_hours(day_periods(day, timezone, minutes), timezone)
    return int(np.count_nonzero(hours < clock.hour + clock.minute / 60))
