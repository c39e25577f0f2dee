"""Rules for the load, the revenue meter, orders to curtail, activated reserves and a balancing group's figures."""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.screening.reasons import Reason
from sunbid.screening.rules import patterns
from sunbid.screening.rules.patterns import Found
from sunbid.screening.sun import DARK
from sunbid.screening.window import Window, following, usual, week_before

_TOLERANCE = 1.1
_STUCK_HOURS = 8
_WILD_PEAKS = 30
_HOURS_OF_EVIDENCE = 3
_LARGEST_GROUP_MW = 30_000
"""More than Ukraine's whole load."""


def impossible_draw(window: Window, column: str) -> Found:
    """Impossible values of the load, or of the revenue meter's import register."""
    values = window.raw(column)
    yield Reason.OUT_OF_RANGE, values < -0.01 * _battery_mwh(window)
    yield Reason.OUT_OF_RANGE, values > _most_drawn(window)
    yield Reason.OUT_OF_RANGE, values > _WILD_PEAKS * _recent_peak(window, values)


def impossible_import(window: Window, column: str) -> Found:
    yield from _reversed_or_silent(window, column)
    yield from impossible_draw(window, column)
    # The plant can feed a load, but it adds nothing to what the connection lets in.
    yield Reason.OUT_OF_RANGE, window.raw(column) > _most_drawn(window) - window.full_output_mwh


def doubtful_load(window: Window, column: str) -> Found:
    load = window.possible(column)
    days = window.days
    varies = (usual(days.highest(load) - days.lowest(load)) > 0)[days.number]
    runs = patterns.Runs.of(load)
    under_a_day = runs.spread(runs.lengths < window.periods_in(24))
    raw = window.raw(column)
    stuck = patterns.stuck(window, load, 0.0, _STUCK_HOURS, under_a_day) & varies
    yield Reason.STUCK, patterns.unless_habit(window, stuck, patterns.flat(window, raw, _STUCK_HOURS), raw)
    dropouts = (load <= 0) & (usual(days.lowest(load)) > 0)[days.number]
    dropouts = patterns.unless_habit(window, dropouts, raw <= 0, raw)
    yield Reason.DROPOUT, dropouts
    peaks = week_before(days.highest(load))
    # Fewer days than these may all have been days off.
    weekly_peak = np.where((~np.isnan(peaks)).sum(axis=1) >= 5, np.fmax.reduce(peaks, axis=1), np.nan)[days.number]
    above_the_week = load > weekly_peak
    after_unread = patterns.counter_jumps(load, window.unread(column)) & above_the_week
    yield Reason.COUNTER_JUMP, patterns.counter_jumps(load, dropouts) | after_unread
    yield Reason.OUTLIER, load > 5 * np.maximum(weekly_peak, _battery_mwh(window))
    peak = days.highest(load)
    shrunk = (peak > 0) & (peak < usual(peak) / 300) & (days.total(~np.isnan(load)) * window.hours >= 20)
    raw_peak = days.highest(raw)
    before_a_busy_day = raw_peak < np.fmax(following(raw_peak), following(raw_peak, 2)) / 300
    idle = (shrunk | before_a_busy_day)[days.number]
    yield Reason.OUTLIER, patterns.unless_habit(window, shrunk[days.number], idle, raw_peak[days.number])
    supply = window.site.import_limit_mw * window.hours + window.full_output_mwh + _battery_mwh(window)
    yield Reason.BEYOND_LIMIT, load > _TOLERANCE * supply
    # Timers can give Sunday the very load of Saturday.
    repeated = patterns.repeated_days(window, load)
    yield Reason.REPEATED_DAY, patterns.unless_habit(window, repeated, patterns.copies(window, raw)[days.number], raw)


def impossible_export(window: Window, column: str) -> Found:
    yield from _reversed_or_silent(window, column)
    values = window.raw(column)
    battery = _battery_mwh(window)
    most = window.full_output_mwh + battery
    yield Reason.OUT_OF_RANGE, patterns.outside(values, -0.01 * most, _TOLERANCE * most)
    if window.site.pv:
        by_night = _TOLERANCE * battery + 0.05 * window.full_output_mwh
        yield Reason.AT_NIGHT, (window.days.highest_sine < DARK) & (values > by_night)


def doubtful_grid(window: Window, column: str) -> Found:
    """The revenue meter against the connection, and against what the plant, the load and the battery add up to."""
    site = window.site
    values = window.possible(column)
    size = window.full_output_mwh + _battery_mwh(window)
    limit_mw = site.export_limit_mw if column == "export_mwh" else site.import_limit_mw
    yield Reason.BEYOND_LIMIT, values > _TOLERANCE * limit_mw * window.hours + 0.02 * size
    expected, slack = _expected_net_export(window)
    # Where one register is not read, it is taken to hold what the other meters say.
    exported = window.possible("export_mwh")
    imported = window.possible("import_mwh")
    exported = np.where(np.isnan(exported), np.maximum(expected, 0), exported)
    imported = np.where(np.isnan(imported), np.maximum(-expected, 0), imported)
    yield Reason.METER_BALANCE, np.abs(exported - imported - expected) > slack
    raw = window.raw(column)
    runs = patterns.Runs.of(raw)
    brief = runs.spread(runs.lengths < window.periods_in(24))
    stuck = patterns.stuck(window, raw, 0.05 * size, _STUCK_HOURS, brief & ~np.isnan(values))
    yield Reason.STUCK, patterns.unless_habit(window, stuck, patterns.flat(window, raw, _STUCK_HOURS), raw)


def _expected_net_export(window: Window) -> tuple[Floats, Floats]:
    """The net export that the plant, the load and the battery add up to, and how far the revenue meter may miss it."""
    site = window.site
    battery = _battery_mwh(window)
    pv = window.possible("pv_mwh") if site.pv else np.zeros(len(window.days.seconds))
    load = window.possible("load_mwh")
    if site.market.role != "consumer":
        load = np.nan_to_num(load)
    flow = window.possible("discharge_mwh") - window.possible("charge_mwh")
    # Transformers and auxiliaries take their share, and a battery with no readings may have done anything.
    slack = 0.1 * (np.abs(pv) + load) + 0.05 * (window.full_output_mwh + battery) + np.isnan(flow) * battery
    return pv - load + np.nan_to_num(flow), slack


def _reversed_or_silent(window: Window, column: str) -> Found:
    """Days on which the revenue meter never agrees with the other meters, since it runs backwards or stands still."""
    days = window.days
    values = window.raw(column)
    exported = window.raw("export_mwh")
    imported = window.raw("import_mwh")
    net = np.nan_to_num(exported) - np.nan_to_num(imported)
    expected, slack = _expected_net_export(window)
    # A period is conclusive where much energy flowed, and the register for that direction was read.
    conclusive = (np.abs(expected) > slack) & ~np.isnan(np.where(expected > 0, exported, imported))
    if not conclusive.any():
        return
    never_agrees = days.total(conclusive & (np.abs(net - expected) <= slack)) == 0
    backwards = days.total(conclusive & (np.abs(net + expected) <= slack)) * window.hours >= _HOURS_OF_EVIDENCE
    yield Reason.REVERSED, (never_agrees & backwards)[days.number] & ~np.isnan(values)
    counted = days.total(np.where(conclusive, np.abs(np.nan_to_num(exported)) + np.abs(np.nan_to_num(imported)), 0.0))
    still = counted < 0.01 * days.total(np.where(conclusive, np.abs(expected), 0.0))
    still &= days.total(conclusive) * window.hours >= _HOURS_OF_EVIDENCE
    # Where another meter gives one large figure all day, it is that one which is stuck.
    for other in ("pv_mwh", "load_mwh"):
        readings = np.where(conclusive, window.possible(other), np.nan)
        large = days.highest(readings) > 0.1 * (window.full_output_mwh + _battery_mwh(window))
        still &= ~(large & (days.highest(readings) == days.lowest(readings)))
    yield Reason.SILENT, (never_agrees & still)[days.number] & ~np.isnan(values)


def impossible_order(window: Window, column: str) -> Found:
    """Curtailment orders above the plant's capacity, and activated reserves above what the site can move."""
    most = 0.0 if column == "reserve_up_mwh" else window.full_output_mwh
    # A reserve can swing the battery from full charging to full discharging.
    most += 2 * _battery_mwh(window)
    # Some operators write a downward call as a negative number.
    least = -_TOLERANCE * most if column == "reserve_down_mwh" else -1e-6
    yield Reason.OUT_OF_RANGE, patterns.outside(window.raw(column), least, _TOLERANCE * most)


def impossible_declaration(window: Window, column: str) -> Found:
    """The forecast that was sent to the Guaranteed Buyer counts however poor it was, so only its size is checked."""
    most = 2 * (window.full_output_mwh + _battery_mwh(window))
    yield Reason.OUT_OF_RANGE, patterns.outside(window.raw(column), -most, most)


def impossible_for_a_group(window: Window, column: str) -> Found:
    yield Reason.OUT_OF_RANGE, np.abs(window.raw(column)) > _LARGEST_GROUP_MW * window.hours


def _most_drawn(window: Window) -> float:
    """The most that the site can consume in a period. The import limit is doubled, since it can be overloaded."""
    return 2 * window.site.import_limit_mw * window.hours + window.full_output_mwh + _battery_mwh(window)


def _battery_mwh(window: Window) -> float:
    battery = window.site.battery
    return max(battery.max_charge_mw, battery.max_discharge_mw) * window.hours


def _recent_peak(window: Window, values: Floats) -> Floats:
    """The second highest daily peak of the week before, so that one glitch does not excuse the next.

    A week of holidays does not take it below the battery's power, which was chosen for the site's load.
    """
    peaks = np.nan_to_num(week_before(window.days.highest(values)), nan=-np.inf)
    second = np.sort(peaks, axis=1)[:, -2]
    return np.where(np.isfinite(second), np.maximum(second, _battery_mwh(window)), np.nan)[window.days.number]
