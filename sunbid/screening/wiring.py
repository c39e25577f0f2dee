"""A plant's meters as they are wired: the PV output and the load that they show together.

The energy at the revenue meter is `export - import = pv - load + discharge - charge`. A site need not meter each term:

- A hybrid inverter's PV meter also counts the battery, which is taken off as `pv.meter_includes` says.
- Where the PV output has no reading, it follows from the other terms. So does a consumer's load.

Every reader of a screened view gets `pv_mwh` and `load_mwh` from here. What follows from the revenue meter is net of
the transformer's losses and the auxiliaries, since no meter tells those apart.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sunbid.battery.physics import BatteryModel
from sunbid.common.periods import Floats
from sunbid.screening.reasons import Verdicts
from sunbid.screening.sun import DARK
from sunbid.screening.window import Days, Mask, Window, previous
from sunbid.site import Site
from sunbid.site.history import AsOf

WIRED = ("pv_mwh", "load_mwh")
"""The columns whose screened values may differ from the stored ones, because of how the meters are wired."""
_REGISTERS = ("export_mwh", "import_mwh")
BATTERY_READINGS = ("charge_mwh", "discharge_mwh", "stored_mwh")
_DECIMALS = 9
"""Sums of readings are rounded, so that equal readings give equal sums and an idle plant gives exactly zero."""


def battery_flows(
    physics: BatteryModel, charge_mwh: Floats, discharge_mwh: Floats, opening_mwh: Floats, closing_mwh: Floats
) -> tuple[Floats, Floats]:
    """The battery's charge and discharge in each period, in MWh on the grid side, or NaN where they are unknown.

    Args:
        physics: The battery's limits and losses.
        charge_mwh: The metered charge.
        discharge_mwh: The metered discharge. Where either is missing, both follow from the change in stored energy.
        opening_mwh: The stored energy at each period's start.
        closing_mwh: The stored energy at each period's end.
    """
    charge = charge_mwh.copy()
    discharge = discharge_mwh.copy()
    opening = opening_mwh.clip(0, physics.capacity)
    closing = closing_mwh.clip(0, physics.capacity)
    for period in np.flatnonzero(np.isnan(charge + discharge) & ~np.isnan(opening + closing)):
        flow = physics.flow_for(closing[period] - physics.after_leak(opening[period]), opening[period])
        flow = min(max(flow, -physics.max_charge), physics.max_discharge)
        charge[period] = max(0.0, -flow)
        discharge[period] = max(0.0, flow)
    return charge, discharge


def net_export(export_mwh: Floats, import_mwh: Floats) -> Floats:
    """Export less import at the revenue meter, or NaN where it is unknown.

    Where one register alone is given and has moved, the other is taken to have stood still. Where it has not moved,
    the energy may have gone the other way, so the period counts as unread.
    """
    net = np.nan_to_num(export_mwh) - np.nan_to_num(import_mwh)
    return np.where(np.isnan(export_mwh + import_mwh) & (net == 0), np.nan, net)


def flows_in(window: Window) -> tuple[Floats, Floats]:
    """The window's `battery_flows`, from the readings that are not set aside."""
    charge, discharge, stored = map(window.possible, BATTERY_READINGS)
    physics = BatteryModel.of(window.site, window.days.minutes)
    return battery_flows(physics, charge, discharge, previous(stored), stored)


def battery_in_pv_meter(window: Window) -> Floats:
    """The battery's energy that the PV meter counts in each period, or NaN where the battery was not read."""
    included = window.site.pv.meter_includes if window.site.pv else None
    if included is None:
        return np.zeros(len(window.days.seconds))
    charge, discharge = flows_in(window)
    return discharge if included == "discharge" else discharge - charge


def is_metered_directly(site: Site, known: AsOf) -> bool:
    """Whether the PV output and the load are just what their own meters read, with no other meter to bear on them."""
    return not (site.pv and site.pv.meter_includes) and not any(map(known.holds, _REGISTERS))


def sources_of(site: Site, known: AsOf, column: str) -> list[list[str]]:
    """The columns that `column` can follow from: a list for each other term. Empty if the site lacks one of them."""
    consumer = site.market.role == "consumer"
    if column == "pv_mwh" and site.pv:
        others = [("load_mwh",)] if consumer or known.holds("load_mwh") else []
    elif column == "load_mwh" and consumer:
        others = [("pv_mwh",)] if site.pv else []
    else:
        return []
    terms = [[name for name in term if known.holds(name)] for term in (_REGISTERS, BATTERY_READINGS, *others)]
    return terms if all(terms) else []


def extent_of(site: Site, known: AsOf, column: str) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """The first and the last start for which `column` has a value, or all of its `sources_of` have."""
    ends = list(known.extent(column) or ())
    terms = [[end for name in term for end in known.extent(name) or ()] for term in sources_of(site, known, column)]
    if terms:
        first = max(map(min, terms))
        last = min(map(max, terms))
        if first <= last:
            ends += [first, last]
    return (min(ends), max(ends)) if ends else None


class WiredWindow(Window):
    """A window whose `pv_mwh` and `load_mwh` are the plant's own output and the site's own load."""

    def __init__(
        self,
        site: Site,
        known: AsOf,
        days: Days,
        curtailed: Sequence[int],
        find_impossible: Callable[[Window, str], Verdicts],
    ) -> None:
        super().__init__(site, known, days, curtailed, find_impossible)
        # The sources are screened apart, so that no value is ever judged against one that follows from it.
        self._record = Window(site, known, days, curtailed, find_impossible)

    def unread(self, column: str) -> Mask:
        return self._record.unread(column)

    def set_aside(self, column: str) -> Verdicts:
        hybrid = self.site.pv and self.site.pv.meter_includes
        if column in BATTERY_READINGS or (column in _REGISTERS and not hybrid):
            return self._record.set_aside(column)
        return super().set_aside(column)

    def unchanged_between(self) -> tuple[float, float]:
        return self._record.unchanged_between()

    def _read(self, column: str) -> Floats:
        values = self._record.raw(column)
        if column == "pv_mwh" and self.site.pv:
            return self._where_unread(column, self._without_battery(values), self._pv_from_revenue_meter)
        if column == "load_mwh" and self.site.market.role == "consumer":
            return self._where_unread(column, values, self._load_from_revenue_meter)
        return values

    def _where_unread(self, column: str, values: Floats, derive: Callable[[], Floats]) -> Floats:
        unread = self.unread(column)
        if all(self.unread(register)[unread].all() for register in _REGISTERS):
            return values
        return np.where(unread, derive().round(_DECIMALS).clip(min=0), values)

    def _without_battery(self, meter: Floats) -> Floats:
        """The PV meter's readings less the battery. Those with no reading of the battery are left to be set aside."""
        battery = np.nan_to_num(battery_in_pv_meter(self._record))
        if not battery.any():
            return meter
        # A meter that counts one way only stands still while the battery charges from the grid.
        from_grid = (meter == 0) & (battery < 0) & (self.days.highest_sine < 0)
        return np.where((battery == 0) | from_grid, meter, (meter - battery).round(_DECIMALS))

    def _pv_from_revenue_meter(self) -> Floats:
        record = self._record
        exported, imported = map(record.possible, _REGISTERS)
        charge, discharge = flows_in(record)
        load = record.possible("load_mwh")
        if self.site.market.role != "consumer" and not self._known.holds("load_mwh"):
            load = np.zeros(len(load))
        pv = net_export(exported, imported) + load - discharge + charge
        # Without the import register, a plant that exports nothing made nothing, unless the site could have used it.
        nothing = (exported == 0) & ((charge + load == 0) | (self.days.highest_sine < DARK))
        return np.where(np.isnan(pv) & nothing, 0.0, pv)

    def _load_from_revenue_meter(self) -> Floats:
        record = self._record
        charge, discharge = flows_in(record)
        pv = np.where(self.unread("pv_mwh"), np.nan, self.possible("pv_mwh")) if self.site.pv else 0.0
        return pv + discharge - charge - net_export(*map(record.possible, _REGISTERS))
