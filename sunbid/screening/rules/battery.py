"""Rules for the battery's readings: each against its limits, and the flows against the stored energy."""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.screening.reasons import Reason
from sunbid.screening.rules import patterns
from sunbid.screening.rules.patterns import Found, previous
from sunbid.screening.window import Mask, Window

_TOLERANCE = 0.1
"""How far past its rating a reading may lie."""
_SOC_ERROR = 0.05
"""The share of capacity by which a battery's own estimate of its charge may shift in a period."""


def impossible_flow(window: Window, column: str) -> Found:
    yield Reason.OUT_OF_RANGE, _out_of_range(window, column)
    yield Reason.SWAPPED, _swapped_days(window) & (_flow(window, "charge_mwh") != _flow(window, "discharge_mwh"))


def impossible_level(window: Window, column: str) -> Found:
    yield Reason.OUT_OF_RANGE, _out_of_range(window, column)
    yield Reason.LEAP, _impossible_jumps(window)


def doubtful(window: Window, column: str) -> Found:
    charge = window.possible("charge_mwh")
    discharge = window.possible("discharge_mwh")
    stored = window.possible("stored_mwh")
    disagree = _misfit(window, charge, discharge, stored - previous(stored)) > 1
    if column != "stored_mwh":
        # A battery can do both in one period, but not both at full power.
        disagree |= charge / _rating(window, "charge_mwh") + discharge / _rating(window, "discharge_mwh") > 1.2
        disagree |= _overflowing_days(window, charge, discharge) & (window.raw(column) > 0)
    yield Reason.BATTERY_BALANCE, disagree


def _rating(window: Window, column: str) -> float:
    battery = window.site.battery
    if column == "stored_mwh":
        return battery.energy_mwh
    return (battery.max_charge_mw if column == "charge_mwh" else battery.max_discharge_mw) * window.hours


def _out_of_range(window: Window, column: str) -> Mask:
    return patterns.outside(window.raw(column) / _rating(window, column), -0.01, 1 + _TOLERANCE)


def _flow(window: Window, column: str) -> Floats:
    return np.where(_out_of_range(window, column), np.nan, window.raw(column))


def _misfit(window: Window, charge: Floats, discharge: Floats, change: Floats) -> Floats:
    """How far the change in stored energy is from what the flows give. Above 1, no meter's error explains it."""
    battery = window.site.battery
    expected = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
    return np.abs(change - expected) / (_SOC_ERROR * battery.energy_mwh + 0.2 * (charge + discharge))


def _swapped_days(window: Window) -> Mask:
    """Days on which the flows fit the stored energy only when they change places, in most periods that can tell."""
    charge, discharge, stored = (_flow(window, name) for name in ("charge_mwh", "discharge_mwh", "stored_mwh"))
    change = stored - previous(stored)
    as_given = _misfit(window, charge, discharge, change)
    swapped = _misfit(window, discharge, charge, change)
    against = window.days.total((as_given > 1) & (swapped <= 1))
    in_favour = window.days.total((as_given <= 1) & (swapped > 1))
    return (against > in_favour)[window.days.number] | ((as_given > 2) & (swapped <= 0.5))


def _overflowing_days(window: Window, charge: Floats, discharge: Floats) -> Mask:
    """Days whose flows would need a far larger battery. This needs no reading of the stored energy."""
    battery, days = window.site.battery, window.days
    change = charge * battery.charge_efficiency - discharge / battery.discharge_efficiency
    # The sum stops at a day's first gap, in which the battery may have done anything.
    level = days.table(change).cumsum(axis=1)
    swing = np.fmax.reduce(level, axis=1, initial=0) - np.fmin.reduce(level, axis=1, initial=0)
    return (swing > (1 + _TOLERANCE) * battery.energy_mwh + 0.1 * days.total(charge + discharge))[days.number]


def _impossible_jumps(window: Window) -> Mask:
    """Changes in stored energy that are beyond the battery's power. The jump back from a wrong value is not marked."""
    battery = window.site.battery
    stored = _flow(window, "stored_mwh")
    slack = _SOC_ERROR * battery.energy_mwh
    rise = (1 + _TOLERANCE) * _rating(window, "charge_mwh") + slack
    fall = (1 + 2 * _TOLERANCE) * _rating(window, "discharge_mwh") / battery.discharge_efficiency + slack
    leapt = patterns.outside(stored - previous(stored), -fall, rise)
    return leapt & (previous(leapt.astype(float)) != 1)
