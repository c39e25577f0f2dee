"""Rules for the PV meter."""

import numpy as np

from sunbid.common.periods import Floats
from sunbid.screening.reasons import Reason
from sunbid.screening.rules import patterns
from sunbid.screening.rules.patterns import Found, Runs
from sunbid.screening.sun import DARK, clear_sky_ceiling
from sunbid.screening.window import Mask, Window, following, previous, week_before
from sunbid.screening.wiring import battery_in_pv_meter, flows_in, net_export

NOTHING = 0.002
"""The share of capacity below which a plant counts as giving nothing."""
SUN_WELL_UP = 0.2
"""The sine of the sun's height above which even the darkest sky gives some light."""
LEAST_AVAILABLE = 0.25
"""Below this share, a declared outage explains any reading."""
_LOWEST = -0.1
_HIGHEST = 1.1
_HIGHEST_AT_NIGHT = 0.05
"""These three are shares of capacity."""
WIRING_KEY = "pv.meter_includes"
_STANDBY = 0.01
"""The share of capacity that a plant's inverters and auxiliaries may draw."""
_LOSSES = 0.05
"""The share of its output that a plant may lose before the revenue meter."""
_TWILIGHT = 0.25
"""The most output in the period of sunrise or sunset, over capacity times the sine of the sun's highest point."""
_RUNNING = 0.1
"""A flow counts from this share of the battery's power, and shows in another meter from this share of itself."""
_STUCK_HOURS = 3
_SNOW_C = 3.0


def impossible(window: Window, column: str) -> Found:
    if window.site.pv is None:
        return
    yield Reason.BATTERY_UNREAD, np.isnan(battery_in_pv_meter(window)) & ~window.unread(column)
    share = window.raw(column) / window.full_output_mwh
    yield Reason.OUT_OF_RANGE, patterns.outside(share, _LOWEST, _HIGHEST)
    yield Reason.AT_NIGHT, (window.days.highest_sine < DARK) & (share > _HIGHEST_AT_NIGHT)


def doubtful(window: Window, column: str) -> Found:
    if window.site.pv is None:
        return
    days = window.days
    share = window.possible(column) / window.full_output_mwh
    ceiling = clear_sky_ceiling(days.highest_sine)
    yield Reason.INCLUDES_BATTERY, _mixed_with_battery(window)
    held = np.zeros(len(share), dtype=bool)
    for reason, periods in held_back(window):
        held |= periods
        yield reason, periods & (share <= ceiling)
    free = np.where(held, np.nan, share)
    # A stuck meter shows best by running on into the night, where its readings are set aside.
    raw = np.where(held, np.nan, window.raw(column) / window.full_output_mwh)
    yield Reason.STUCK, patterns.stuck(window, raw, 0.01, _STUCK_HOURS, raw <= ceiling)
    yield Reason.ABOVE_CLEAR_SKY, share > ceiling
    dead = _dead_days(window, free)
    daylight = (days.highest_sine > 0) & ~np.isnan(free)
    yield Reason.SNOW, (dead & snow_possible(window))[days.number] & daylight & (days.highest(free) <= 0)[days.number]
    yield Reason.NO_OUTPUT, (dead & ~snow_possible(window))[days.number] & daylight
    dropouts = _dropouts(window, free)
    yield Reason.DROPOUT, dropouts
    unread = window.unread(column) & (days.sine > SUN_WELL_UP)
    yield Reason.COUNTER_JUMP, patterns.counter_jumps(free, dropouts | unread) & (free > 0.3)
    yield Reason.REPEATED_DAY, patterns.repeated_days(window, share)
    yield Reason.RECURRING_DIP, _recurring_dips(window, free)


def held_back(window: Window) -> Found:
    """The daylight periods in which an outage or curtailment limited the output, by cause."""
    daylight = window.days.highest_sine > 0
    yield Reason.OUTAGE, daylight & (window.pv_available < LEAST_AVAILABLE)
    yield Reason.GRID_ORDER, daylight & (window.possible("curtailment_order_mwh") > 0)
    yield Reason.OWN_CURTAILMENT, daylight & window.curtailed_by_us
    yield Reason.EXPORT_LIMIT, daylight & _at_export_limit(window)


def snow_possible(window: Window) -> Mask:
    """For each day: whether it or the week before was cold. With no temperatures, whether the noon sun is low."""
    coldest = window.days.lowest(window.possible("temp_c"))
    coldest = np.fmin(coldest, np.fmin.reduce(week_before(coldest), axis=1))
    wintry = (window.days.highest(window.days.sine) < 0.7) & (abs(window.days.latitude) > 35)
    return np.where(np.isnan(coldest), wintry, coldest <= _SNOW_C)


def shows_battery(window: Window) -> Mask:
    """The periods in which the PV output follows the battery, so that `pv.meter_includes` must be wrong.

    There are two signs: output in the dark that goes with the battery's flow, and a revenue meter that misses the
    battery's flow. Either counts only on a day that shows it in most of the periods that could show it.
    """
    days = window.days
    pv = np.where(window.unread("pv_mwh"), np.nan, window.raw("pv_mwh"))
    charge, discharge = flows_in(window)
    flow = discharge - charge
    running = np.abs(flow) > _RUNNING * window.site.battery.max_discharge_mw * window.hours
    if not running.any():
        return running

    dark = days.sine < 0
    twilight = (NOTHING + _TWILIGHT * days.highest_sine.clip(min=0)) * window.full_output_mwh
    at_rest = np.where(dark & (flow == 0), pv, np.nan)
    above = pv - np.fmax(days.highest(np.where(days.highest_sine < 0, at_rest, np.nan)), 0)[days.number] - twilight
    below = np.fmin(days.lowest(at_rest), 0)[days.number] - _STANDBY * window.full_output_mwh - pv
    in_the_dark = np.maximum(above, below)

    net = net_export(window.possible("export_mwh"), window.possible("import_mwh"))
    unexplained = pv + flow - np.nan_to_num(window.possible("load_mwh")) - net
    losses = _LOSSES * np.abs(pv) + _STANDBY * window.full_output_mwh
    # A load that is not metered is missing from the revenue meter too, but also while the battery rests.
    losses += np.fmax(days.highest(np.where(running, np.nan, unexplained - losses)), 0)[days.number]
    at_revenue_meter = np.minimum(unexplained - losses, pv)  # The PV reading must be large enough to hold it.

    found = np.zeros(len(pv), dtype=bool)
    for excess, could_show in (
        (in_the_dark, dark & running & (flow > 0)),
        (in_the_dark, dark & running & (flow < 0)),
        (at_revenue_meter, running & (flow > losses)),
    ):
        could_show = could_show & ~np.isnan(excess)
        shows = could_show & (excess > _RUNNING * np.abs(flow)) & (excess < 1.1 * np.abs(flow))
        found |= shows & (2 * days.total(shows) >= days.total(could_show))[days.number]
    return found


def _mixed_with_battery(window: Window) -> Mask:
    """The readings that may hold the battery's flow, although `pv.meter_includes` does not say so."""
    if WIRING_KEY in window.site.screening.confirmed:
        return np.zeros(len(window.days.seconds), dtype=bool)
    days = window.days
    charge, discharge = flows_in(window)
    shown = shows_battery(window)
    # Wiring does not change overnight, and by daylight the battery hides in the plant's output.
    showing = (days.total(shown) > 0).astype(float)
    miswired = (showing == 1) | (np.nansum(week_before(showing), axis=1) >= 2)
    # With no reading of the battery, only output at night can show it.
    pv = window.raw("pv_mwh")
    night = np.where(days.highest_sine < DARK, pv, np.nan)
    above_the_night = night - days.lowest(night).clip(min=0)[days.number]
    # Under a clock that is out, daylight reaches into the night too, but it fades from each period to the next.
    fading = pv < 0.95 * np.where(previous(days.sine) > days.sine, previous(pv), following(pv))
    unexplained = np.isnan(discharge) & (above_the_night > _STANDBY * window.full_output_mwh) & ~fading
    return ((miswired[days.number] & (charge + discharge > 0)) | unexplained) & ~window.unread("pv_mwh")


def _at_export_limit(window: Window) -> Mask:
    """Periods in which what the site sent out sat on its limit. Output well above the limit was plainly not held."""
    site = window.site
    pv = window.possible("pv_mwh")
    limit = site.export_limit_mw * window.hours
    if limit >= window.full_output_mwh:
        return np.zeros(len(pv), dtype=bool)
    left = pv - np.nan_to_num(window.possible("load_mwh"))
    flow = window.possible("discharge_mwh") - window.possible("charge_mwh")
    # A battery with no readings either rested or took all that it could.
    lowest_flow = np.where(np.isnan(flow), -site.battery.max_charge_mw * window.hours, flow)
    miss = np.fmin(np.abs(left + np.nan_to_num(flow) - limit), np.abs(left + lowest_flow - limit))
    miss = np.fmin(miss, np.abs(window.possible("export_mwh") - window.possible("import_mwh") - limit))
    on_limit = ((miss <= 0.005 * pv + 0.02 * limit) & (pv > 0.02 * window.full_output_mwh)).astype(float)
    # Output also passes through the limit by chance, but then for one period only.
    return (on_limit == 1) & ((previous(on_limit) == 1) | (following(on_limit) == 1))


def _dead_days(window: Window, share: Floats) -> Mask:
    """Days that gave nothing in most of their daylight, or under a twentieth of a bright day's vendor forecast."""
    days = window.days
    lit = np.maximum(days.sine, 0)
    mostly_read = days.total(lit * ~np.isnan(share)) > days.total(lit) / 2
    forecast = window.possible_from_any_source("pv_forecast_mwh") / window.full_output_mwh
    expected = days.total(np.where(~np.isnan(share), forecast, 0.0))
    far_below = (days.total(share) < 0.05 * expected) & (days.highest(forecast) > 0.4)
    return mostly_read & (days.highest(lit) > SUN_WELL_UP) & ((days.highest(share) <= NOTHING) | far_below)


def _dropouts(window: Window, share: Floats) -> Mask:
    """Runs of zero output under a high sun that begin or end abruptly. Cloud and melting snow are gradual."""
    sine = window.days.sine
    nothing = (share <= NOTHING) & (sine > 0.1)
    runs = Runs.of(nothing)
    clearness = np.where(share > 0.05, share / np.maximum(sine, 0.1), 0.0)
    abrupt = np.fmax(runs.before(clearness), runs.after(clearness)) > 0.3
    high_sun = np.maximum.reduceat(sine, runs.begins) > 1.5 * SUN_WELL_UP
    return runs.spread(abrupt & high_sun) & nothing


def _recurring_dips(window: Window, share: Floats) -> Mask:
    """Deep dips between bright hours that come at one time of day on four days out of seven.

    Short dips from passing clouds are so many that some do recur by chance. So a dip counts only if it lasts for an
    hour, or if it also begins and ends at the same times on those days.
    """
    days = window.days
    clearness = np.where(days.sine > SUN_WELL_UP, share / np.maximum(days.sine, SUN_WELL_UP), np.nan)
    table = days.table(clearness)
    earlier = np.fmax.accumulate(table, axis=1)
    later = np.fmax.accumulate(table[:, ::-1], axis=1)[:, ::-1]
    around = np.minimum(earlier, later)
    dips = (table < 0.5 * around) & (around > 0.4)
    runs = Runs.of(dips.ravel())
    lasting = dips & runs.spread(runs.lengths >= window.periods_in(1)).reshape(dips.shape)
    begins = _on_most_days(dips & ~np.roll(dips, 1, axis=1)).ravel()[runs.begins]
    ends = _on_most_days(dips & ~np.roll(dips, -1, axis=1)).ravel()[runs.begins + runs.lengths - 1]
    punctual = runs.spread(begins & ends).reshape(dips.shape)
    return (dips & (_on_most_days(lasting) | punctual))[days.number, days.slot]


def _on_most_days(table: Mask) -> Mask:
    """For a row of periods for each day: those that are marked on four days of a week that includes their own."""
    counted = np.pad(table, ((7, 6), (0, 0))).cumsum(axis=0)
    in_week_to = counted[7:] - counted[:-7]
    # The first days of a series count as well, once the next three have shown the pattern.
    return np.max([in_week_to[ahead : ahead + len(table)] for ahead in range(4)], axis=0) >= 4
