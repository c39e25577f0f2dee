"""What a dispatch gives back."""

from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from sunbid.common.notes import Note
from sunbid.studies.dispatch.run import DispatchRun

_MONEY_DIGITS, _MWH_DIGITS = 4, 9


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A battery's schedule on known prices, and what it earns. Money is in the currency of the prices."""

    method: str
    net: float
    """Sales, less purchases, fees, tariff and wear."""
    cycles: float
    """Discharged energy over usable capacity."""
    schedule: pd.DataFrame = field(repr=False)
    """By period start, in local time: `dam_price`, `charge_mwh`, `discharge_mwh`, `stored_mwh` (at its end), `net`."""
    days: pd.DataFrame = field(repr=False)
    """`charge_mwh`, `discharge_mwh`, `cycles`, `dam_sales`, `dam_purchases`, `fees`, `tariff`, `wear`, `net`."""
    days_skipped: tuple[date, ...]
    notes: tuple[Note, ...]
    """Assumptions and warnings. `str` makes each a sentence."""
    seconds: float = field(repr=False)
    """The CPU time that scheduling took."""


def result_of(run: DispatchRun, method: str, seconds: float) -> Dispatch:
    case = run.case
    schedule = run.schedule()
    battery = run.case.site.battery
    money = run.money(battery.wear_per_mwh())
    energy = {"charge_mwh": schedule.charge_mwh, "discharge_mwh": schedule.discharge_mwh}
    cycles = schedule.discharge_mwh / battery.usable_mwh
    periods = {"dam_price": case.dam_price, **energy, "stored_mwh": schedule.stored_mwh, "net": money["net"]}
    days = {name: run.by_day(values) for name, values in {**energy, "cycles": cycles, **money}.items()}
    return Dispatch(
        method=method,
        net=round(float(money["net"].sum()), _MONEY_DIGITS) + 0.0,
        cycles=round(float(cycles.sum()), _MWH_DIGITS),
        schedule=pd.DataFrame(periods, index=case.starts).round(_MWH_DIGITS) + 0.0,
        days=pd.DataFrame(days, index=pd.Index([day.date for day in case.days], name="day")).round(_MWH_DIGITS) + 0.0,
        days_skipped=case.skipped,
        notes=(*case.notes, *run.notes.values()),
        seconds=seconds,
    )
