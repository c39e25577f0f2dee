"""What the battery's own meters and the revenue meter say, and the losses that show between them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.battery.physics import BatteryModel
from sunbid.common.periods import Floats
from sunbid.screening.wiring import battery_flows, net_export
from sunbid.site import Site
from sunbid.site.history import AsOf

_UNEXPLAINED_SHARE = 0.1
"""Unexplained export above this share of the battery's power is too large for a meter's error: the battery ran."""
_METER_ERROR = 0.02


@dataclass(frozen=True)
class Telemetry:
    """The battery's own readings, with NaN where there is none."""

    charge_mwh: Floats
    discharge_mwh: Floats
    stored_mwh: Floats
    """At each period's end."""

    @classmethod
    def blank(cls, periods: int) -> Self:
        return cls(*np.full((3, periods), np.nan))

    @classmethod
    def read(cls, site: Site, known: AsOf, starts: pd.DatetimeIndex, stated_mwh: Floats | None = None) -> Self:
        """Where only the stored energy is known, at both ends of a period, the flow follows from its change.

        `stated_mwh` is the stored energy that a controller stated at the start of each period and at the end of the
        last, with NaN where it did not. It counts as a reading.
        """
        physics = BatteryModel.of(site, known.period_minutes)
        charge = known.values("charge_mwh", starts)
        discharge = known.values("discharge_mwh", starts)
        stored = known.values("stored_mwh", starts).clip(0, physics.capacity)
        if np.isnan(stored).all() and stated_mwh is None:
            return cls(charge, discharge, stored)
        opening = known.values("stored_mwh", starts[:1] - pd.Timedelta(minutes=known.period_minutes))
        ends = np.concatenate([opening, stored])
        if stated_mwh is not None:
            ends = np.where(np.isnan(stated_mwh), ends, stated_mwh)
        charge, discharge = battery_flows(physics, charge, discharge, ends[:-1], ends[1:])
        return cls(charge, discharge, stored)

    @property
    def flow_mwh(self) -> Floats:
        return self.discharge_mwh - self.charge_mwh

    @property
    def measured(self) -> NDArray[np.bool_]:
        """The periods whose flows are known."""
        return ~np.isnan(self.flow_mwh)


@dataclass(frozen=True)
class RevenueMeter:
    """The two registers of the meter that the market settles on, with NaN where there is no reading."""

    export_mwh: Floats
    import_mwh: Floats

    @classmethod
    def read(cls, known: AsOf, starts: pd.DatetimeIndex) -> Self:
        """Where one register alone is given, both follow from `net_export`. A negative export is then an import."""
        exported = known.values("export_mwh", starts)
        imported = known.values("import_mwh", starts)
        lone = np.isnan(exported) != np.isnan(imported)
        if not lone.any():
            return cls(exported, imported)
        net = net_export(exported, imported)
        return cls(np.where(lone, np.maximum(net, 0.0), exported), np.where(lone, np.maximum(-net, 0.0), imported))

    @property
    def net_mwh(self) -> Floats:
        return self.export_mwh - self.import_mwh

    @property
    def has_reading(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.net_mwh)


def has_revenue_meter(known: AsOf) -> bool:
    return known.holds("export_mwh") or known.holds("import_mwh")


def apparent_losses(
    site: Site, known: AsOf, starts: pd.DatetimeIndex, net_output_mwh: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """What the site's own meters count and the revenue meter does not, and where the battery was measured.

    `net_output_mwh` is PV less load. A battery that was not measured is taken to have rested.
    """
    delivered = RevenueMeter.read(known, starts).net_mwh
    if np.isnan(delivered).all():
        return delivered, np.zeros(len(starts), dtype=bool)
    telemetry = Telemetry.read(site, known, starts)
    return net_output_mwh + np.nan_to_num(telemetry.flow_mwh) - delivered, telemetry.measured


def measured_losses(site: Site, known: AsOf, starts: pd.DatetimeIndex, net_output_mwh: Floats) -> Floats:
    """A day's auxiliary consumption and transformer losses, with NaN where they are unknown.

    They are unknown without the revenue meter, and when the battery evidently ran without being measured.
    """
    if not has_revenue_meter(known):
        return np.full(len(starts), np.nan)
    losses, measured = apparent_losses(site, known, starts, net_output_mwh)
    threshold_mwh = _UNEXPLAINED_SHARE * site.battery.max_discharge_mw * known.period_minutes / 60
    if (~measured & (-losses > threshold_mwh + _METER_ERROR * np.abs(net_output_mwh))).any():
        return np.where(measured, losses, np.nan)
    return losses
