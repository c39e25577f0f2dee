"""The battery's round-trip efficiency and usable capacity as its own readings show them, beside its settings."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np

from sunbid.battery.physics import BatteryModel
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_day
from sunbid.screening.reasons import SET_ASIDE, Reason
from sunbid.screening.settings import SettingDoubt
from sunbid.screening.view import ScreenedView, screened
from sunbid.screening.window import Days, Mask, previous, site_days
from sunbid.site import Site
from sunbid.site.history import AsOf

_DAYS = 90
"""A battery ages, so no more than its last days are measured."""
_LEAST_CYCLES = 2
_LEAST_CYCLES_WITHOUT_STORED = 10
_SOC_ERROR = 0.05
"""The share of capacity by which a reading of the stored energy may be off."""
_COSTLY_EFFICIENCY = 0.03
_COSTLY_CAPACITY = 0.05
"""Settings that are off by more than these shares cost money."""
_LEAST_DAYS_AT_A_LIMIT = 5


@dataclass(frozen=True)
class MeasuredBattery:
    first_day: date
    last_day: date
    cycles: float
    """The full cycles that the figures rest on."""
    efficiency: float
    """The round trip: energy given out over energy taken in, on the grid side."""
    efficiency_error: float
    """How far that may be off, since the stored energy at the span's ends is uncertain."""
    declared_efficiency: float
    """What the settings give for the same flows."""
    usable_mwh: float
    """The energy between `soc_min` and `soc_max`, in the cells."""
    usable_is_lower_bound: bool
    """True if the readings do not show the battery's limits. `usable_mwh` is then its deepest cycle."""
    declared_usable_mwh: float


def measure_battery(site: Site, known: AsOf, first: date = date.min, last: date = date.max) -> MeasuredBattery | None:
    """Measure the battery over the last 90 days of its readings between `first` and `last`.

    The efficiency is the energy given out over the energy taken in, corrected for what stayed in the battery. The
    capacity is the energy that it takes to move the stored energy between its limits. No meter shows which side of a
    round trip a loss belongs to, so a loss beyond the declared ones is shared equally between the two.

    Returns:
        None without metered flows of two full cycles, or of ten where the stored energy is not read.
    """
    view = screened(site, known)
    if (extent := view.extent("discharge_mwh")) is None:
        return None
    last = min(last, local_day(extent[1], site.timezone))
    first = max(first, local_day(extent[0], site.timezone), last - min((_DAYS - 1) * DAY, last - date.min))
    if first > last:
        return None
    days = site_days(site, first, last, known.period_minutes)
    readings = _Readings.of(site, view, days)
    return _from_stored_energy(site, readings) or _from_flows_alone(site, readings)


def doubt_battery(site: Site, measured: MeasuredBattery | None) -> list[SettingDoubt]:
    """The battery's settings that are far enough from what was measured to cost money, unless they are confirmed."""
    if measured is None:
        return []
    battery = site.battery
    doubts = []
    if abs(measured.efficiency - measured.declared_efficiency) > _COSTLY_EFFICIENCY + measured.efficiency_error:
        each_way = math.sqrt(measured.efficiency / measured.declared_efficiency)
        note = Note(
            "The battery's round-trip efficiency is {measured:g}% by its readings, and {declared:g}% by its settings. "
            "That costs money, since plans misjudge which cycles pay. The readings fit battery.charge_efficiency = "
            "{charge:g} and battery.discharge_efficiency = {discharge:g}.",
            {
                "measured": round(100 * measured.efficiency, 1),
                "declared": round(100 * measured.declared_efficiency, 1),
                "charge": round(min(battery.charge_efficiency * each_way, 1.0), 3),
                "discharge": round(min(battery.discharge_efficiency * each_way, 1.0), 3),
            },
        )
        if measured.efficiency > 1:
            note = Note(
                "The battery gave out {measured:g}% of the energy that it took in, which is not possible. Check the "
                "meters of charge_mwh and discharge_mwh.",
                {"measured": round(100 * measured.efficiency, 1)},
            )
        doubts.append(SettingDoubt("battery.charge_efficiency", False, note))
    share = measured.usable_mwh / measured.declared_usable_mwh
    if share > 1 + _COSTLY_CAPACITY or (share < 1 - _COSTLY_CAPACITY and not measured.usable_is_lower_bound):
        note = Note(
            "The battery's usable capacity is {measured:g} MWh by its readings, and {declared:g} MWh by its settings. "
            "That costs money, since bids count on the wrong amount. Check battery.health, battery.energy_mwh, "
            "battery.soc_min and battery.soc_max.",
            {"measured": float(f"{measured.usable_mwh:.3g}"), "declared": float(f"{battery.usable_mwh:.3g}")},
        )
        doubts.append(SettingDoubt("battery.health", False, note))
    return [doubt for doubt in doubts if doubt.key not in site.screening.confirmed]


@dataclass(frozen=True)
class _Readings:
    """The battery's readings in MWh for each period, and what its settings make of them. NaN is missing."""

    days: Days
    charge: Floats
    discharge: Floats
    stored: Floats
    gained: Floats
    """What the charge should have added to the stored energy."""
    drawn: Floats
    """What the discharge should have taken from it."""
    leaked: Floats
    """What self-discharge should have taken from it."""

    @classmethod
    def of(cls, site: Site, view: ScreenedView, days: Days) -> "_Readings":
        physics = BatteryModel.of(site, days.minutes)
        charge = view.values("charge_mwh", days.starts)
        discharge = view.values("discharge_mwh", days.starts)
        stored, verdicts = view.with_verdicts("stored_mwh", days.starts)
        # A battery that is much smaller than declared seems to fill faster than it can, and those readings count here.
        stored[SET_ASIDE[verdicts] & (verdicts != Reason.LEAP)] = np.nan
        opening = np.nan_to_num(previous(stored), nan=physics.capacity / 2).tolist()
        gained = list(map(physics.change_from, (-charge).tolist(), opening))
        given = list(map(physics.change_from, discharge.clip(max=physics.max_discharge).tolist(), opening))
        # Past the battery's rated power, the last loss per MWh is taken to hold.
        drawn = -np.array(given) * np.maximum(discharge / physics.max_discharge, 1)
        leaked = [level - physics.after_leak(level) for level in opening]
        return cls(days, charge, discharge, stored, np.array(gained), drawn, np.array(leaked))

    def declared_efficiencies(self, periods: Mask) -> tuple[float, float]:
        """The efficiencies of charging and of discharging that the settings give for these periods' flows."""
        charging = self.gained[periods].sum() / self.charge[periods].sum()
        discharging = self.discharge[periods].sum() / self.drawn[periods].sum()
        return float(charging), float(discharging)

    def cycles(self, periods: Mask, usable_mwh: float) -> float:
        return float(min(self.gained[periods].sum(), self.drawn[periods].sum()) / usable_mwh)


def _from_stored_energy(site: Site, readings: _Readings) -> MeasuredBattery | None:
    battery = site.battery
    change = readings.stored - previous(readings.stored) + readings.leaked
    whole = ~np.isnan(change + readings.charge + readings.discharge)
    cycles = readings.cycles(whole, battery.usable_mwh)
    discharging = whole & (readings.discharge > 0) & (readings.charge <= 0.01 * readings.discharge)
    if cycles < _LEAST_CYCLES or not discharging.any():
        return None
    error_mwh = _SOC_ERROR * battery.capacity_mwh
    fall_per_mwh = _slope(readings.drawn[discharging], -change[discharging], error_mwh)
    if fall_per_mwh <= 0:  # The reading of the stored energy is frozen.
        return None
    declared_in, declared_out = readings.declared_efficiencies(whole)
    taken_in = readings.charge[whole].sum()
    still_to_give = change[whole].sum() / fall_per_mwh * declared_out
    efficiency = float((readings.discharge[whole].sum() + still_to_give) / taken_in)
    if efficiency <= 0:
        return None
    # A state of charge in per cent runs from 0 to 100 however far the cells have faded, so its MWh need not be true.
    read_per_true_mwh = fall_per_mwh * math.sqrt(efficiency / (declared_in * declared_out))
    between_limits, deepest = _range_of(site, readings)
    limits_unseen = deepest < 0.9 * between_limits and abs(read_per_true_mwh - 1) < _COSTLY_CAPACITY
    return MeasuredBattery(
        first_day=readings.days.first,
        last_day=readings.days.last,
        cycles=cycles,
        efficiency=efficiency,
        efficiency_error=float(error_mwh / taken_in),
        declared_efficiency=declared_in * declared_out,
        usable_mwh=(deepest if limits_unseen else between_limits) / read_per_true_mwh,
        usable_is_lower_bound=limits_unseen,
        declared_usable_mwh=battery.usable_mwh,
    )


def _slope(cause: Floats, effect: Floats, tolerance: float) -> float:
    """The sum of `effect` over that of `cause`, without the periods that miss the usual ratio by `tolerance`."""
    large = cause >= np.median(cause)
    usual = np.quantile(effect[large] / cause[large], 0.5, method="lower")
    fits = np.abs(effect - usual * cause) <= tolerance
    return float(effect[fits].sum() / cause[fits].sum())


def _range_of(site: Site, readings: _Readings) -> tuple[float, float]:
    """The span of the stored energy's readings between the battery's limits, and the span that they have covered.

    A battery that stops at one level on most of the days that it cycles has met a limit there, whatever its settings
    say. That does not hold where a reserve keeps it from its limits.
    """
    battery = site.battery
    tops = readings.days.highest(readings.stored)
    bottoms = readings.days.lowest(readings.stored)
    cycled = tops - bottoms >= 0.2 * np.nanmax(tops - bottoms)
    top, top_is_limit = _usual_extreme(tops[cycled], battery.capacity_mwh)
    depth, bottom_is_limit = _usual_extreme(-bottoms[cycled], battery.capacity_mwh)
    bottom = -depth
    capacity = max(battery.capacity_mwh, top)
    highest = battery.soc_max * capacity
    lowest = battery.soc_min * capacity
    if top_is_limit and not site.reserves:
        highest = min(highest, top)
    if bottom_is_limit and not site.reserves and not site.strategy.blackout_reserve_soc:
        lowest = max(lowest, bottom)
    return highest - lowest, min(highest, top) - max(lowest, bottom)


def _usual_extreme(daily: Floats, capacity_mwh: float) -> tuple[float, bool]:
    """The highest of the days' values but for glitches, and whether most days reached it."""
    extreme = float(np.quantile(daily, 0.9, method="lower"))
    days_there = int((daily > extreme - 0.02 * capacity_mwh).sum())
    return extreme, days_there >= max(_LEAST_DAYS_AT_A_LIMIT, len(daily) / 2)


def _from_flows_alone(site: Site, readings: _Readings) -> MeasuredBattery | None:
    """Measure the battery without readings of its charge. Over many whole days, what is left in it hardly matters."""
    battery = site.battery
    days = readings.days
    whole_days = days.total(np.isnan(readings.charge + readings.discharge)) == 0
    whole = whole_days[days.number]
    cycles = readings.cycles(whole, battery.usable_mwh)
    if cycles < _LEAST_CYCLES_WITHOUT_STORED:
        return None
    declared_in, declared_out = readings.declared_efficiencies(whole)
    taken_in = readings.charge[whole].sum()
    efficiency = float((readings.discharge[whole].sum() + readings.leaked[whole].sum() * declared_out) / taken_in)
    each_way = math.sqrt(efficiency / (declared_in * declared_out))
    level = np.nancumsum(readings.gained * each_way - readings.drawn / each_way)
    depths = (days.highest(level) - days.lowest(level))[whole_days]
    unbroken_spans = np.count_nonzero(np.diff(whole_days, prepend=False) & whole_days)
    return MeasuredBattery(
        first_day=days.first,
        last_day=days.last,
        cycles=cycles,
        efficiency=efficiency,
        efficiency_error=float(math.sqrt(unbroken_spans) * battery.usable_mwh / taken_in),
        declared_efficiency=declared_in * declared_out,
        usable_mwh=float(np.quantile(depths, 0.9, method="lower")),
        usable_is_lower_bound=True,
        declared_usable_mwh=battery.usable_mwh,
    )
