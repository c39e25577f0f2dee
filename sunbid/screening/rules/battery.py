"""Rules for the battery's readings: each against its limits, and the flows against the stored energy."""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.screening.reasons import Reason
from sunbid.screening.rules import patterns
from sunbid.screening.rules.patterns import Found
from sunbid.screening.window import Mask, Window, following, previous
from sunbid.screening.wiring import BATTERY_READINGS, net_export

_TOLERANCE = 0.1
"""How far past its rating a reading may lie."""
_SOC_ERROR = 0.05
"""The share of capacity by which a battery's own estimate of its charge may shift in a period."""
_LARGEST_CORRECTION = 0.25
"""The share of capacity by which a BMS may correct that estimate at once."""
_QUIET_HOURS = 3
_QUIET_HOURS_AT_REST = 72
_AT_REST = 0.02
"""A battery rests while its flows are below this share of its power."""


def impossible_flow(window: Window, column: str) -> Found:
    yield Reason.OUT_OF_RANGE, _out_of_range(window, column)
    differ = _in_range(window, "charge_mwh") != _in_range(window, "discharge_mwh")
    yield Reason.SWAPPED, _swapped_days(window) & differ


def impossible_level(window: Window, column: str) -> Found:
    yield Reason.OUT_OF_RANGE, _out_of_range(window, column)
    yield Reason.LEAP, _impossible_jumps(window)


def doubtful(window: Window, column: str) -> Found:
    charge = window.possible("charge_mwh")
    discharge = window.possible("discharge_mwh")
    stored = window.possible("stored_mwh")
    disagree = _misfit(window, charge, discharge, stored - previous(stored)) > 1
    if disagree.any():
        disagree &= ~_corrections(window) | _moved_revenue_meter(window, stored - previous(stored))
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


def _in_range(window: Window, column: str) -> Floats:
    return np.where(_out_of_range(window, column), np.nan, window.raw(column))


def _expected_change(window: Window, charge: Floats, discharge: Floats) -> Floats:
    """The change in stored energy that the flows give at the declared efficiencies."""
    battery = window.site.battery
    return charge * battery.charge_efficiency - discharge / battery.discharge_efficiency


def _misfit(window: Window, charge: Floats, discharge: Floats, change: Floats) -> Floats:
    """How far the change in stored energy is from what the flows give. Above 1, no meter's error explains it."""
    tolerance = _SOC_ERROR * window.site.battery.energy_mwh + 0.2 * (charge + discharge)
    return np.abs(change - _expected_change(window, charge, discharge)) / tolerance


def _corrections(window: Window) -> Mask:
    """Steps in the stored energy by which the battery management system (BMS) corrects its own estimate.

    A BMS counts current, and drifts. It resets the count from the cells' voltage when they rest, or when they turn
    out to be full or empty. Such a step is small and lone, and it stays: a wrong reading jumps back.
    """
    battery = window.site.battery
    charge, discharge, stored = (_in_range(window, name) for name in BATTERY_READINGS)
    change = stored - previous(stored)
    expected = _expected_change(window, charge, discharge)
    step = change - expected
    lone = _lone(window, _misfit(window, charge, discharge, change) > 1)
    # A flow's reading that was lost in the middle or at the end of a run leaves a step like those beside it.
    before = previous(expected) / np.where(lone, step, np.nan)
    after = following(expected) / np.where(lone, step, np.nan)
    lost_flow = (np.minimum(before, after) > 0.5) | (np.fmin(np.abs(before - 1), np.abs(after - 1)) < 0.05)
    slack = _SOC_ERROR * battery.energy_mwh
    to_full = (expected > 0) & (step > 0) & (stored > battery.highest_mwh - slack)
    to_empty = (expected < 0) & (step < 0) & (stored < battery.lowest_mwh + slack)
    small = np.abs(step) <= _LARGEST_CORRECTION * battery.energy_mwh
    return lone & small & np.where(_at_rest(window), ~lost_flow, to_full | to_empty)


def _at_rest(window: Window) -> Mask:
    flows = _in_range(window, "charge_mwh") + _in_range(window, "discharge_mwh")
    return flows <= _AT_REST * _rating(window, "discharge_mwh")


def _lone(window: Window, disagree: Mask) -> Mask:
    """The disagreements with no other within three hours, nor within three days that the battery rested through."""
    periods = np.flatnonzero(disagree)
    hours_apart = np.diff(periods) * window.hours
    rested = np.diff(np.cumsum(~_at_rest(window))[periods]) == 0
    paired = hours_apart <= np.where(rested, _QUIET_HOURS_AT_REST, _QUIET_HOURS)
    lone = disagree.copy()
    lone[periods[:-1][paired]] = False
    lone[periods[1:][paired]] = False
    return lone


def _moved_revenue_meter(window: Window, change: Floats) -> Mask:
    """Periods in which the revenue meter shows a flow that the battery's meter missed, and that explains `change`."""
    pv = window.possible("pv_mwh") if window.site.pv else np.zeros(len(change))
    net = net_export(window.possible("export_mwh"), window.possible("import_mwh"))
    flow = net - pv + np.nan_to_num(window.possible("load_mwh"))
    metered = window.possible("discharge_mwh") - window.possible("charge_mwh")
    step = change + metered
    # By day, the transformer's losses can look like charging.
    return np.abs(flow + change) + 0.05 * np.abs(pv) < 0.5 * np.abs(step)


def _swapped_days(window: Window) -> Mask:
    """Days on which the flows fit the stored energy only when they change places, in most periods that can tell."""
    charge, discharge, stored = (_in_range(window, name) for name in BATTERY_READINGS)
    change = stored - previous(stored)
    as_given = _misfit(window, charge, discharge, change)
    swapped = _misfit(window, discharge, charge, change)
    against = window.days.total((as_given > 1) & (swapped <= 1))
    in_favour = window.days.total((as_given <= 1) & (swapped > 1))
    return (against > in_favour)[window.days.number] | ((as_given > 2) & (swapped <= 0.5))


def _overflowing_days(window: Window, charge: Floats, discharge: Floats) -> Mask:
    """Days whose flows would need a far larger battery. This needs no reading of the stored energy."""
    battery, days = window.site.battery, window.days
    change = _expected_change(window, charge, discharge)
    # The sum stops at a day's first gap, in which the battery may have done anything.
    level = days.table(change).cumsum(axis=1)
    swing = np.fmax.reduce(level, axis=1, initial=0) - np.fmin.reduce(level, axis=1, initial=0)
    return (swing > (1 + _TOLERANCE) * battery.energy_mwh + 0.1 * days.total(charge + discharge))[days.number]


def _impossible_jumps(window: Window) -> Mask:
    """Changes in stored energy that are beyond the battery's power. The jump back from a wrong value is not marked."""
    battery = window.site.battery
    stored = _in_range(window, "stored_mwh")
    slack = _SOC_ERROR * battery.energy_mwh
    rise = (1 + _TOLERANCE) * _rating(window, "charge_mwh") + slack
    fall = (1 + 2 * _TOLERANCE) * _rating(window, "discharge_mwh") / battery.discharge_efficiency + slack
    change = stored - previous(stored)
    # A small step at rest may be a correction by the BMS. If it is not, it is flagged.
    maybe_corrected = _at_rest(window) & (np.abs(change) <= _LARGEST_CORRECTION * battery.energy_mwh)
    leapt = patterns.outside(change, -fall, rise) & ~maybe_corrected
    return leapt & (previous(leapt.astype(float)) != 1)
