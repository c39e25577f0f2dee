"""The fee at which a reserve pays as well as trading with the same power and energy."""

from dataclasses import replace
from math import floor
from typing import NamedTuple

from sunbid.common.progress import Progress, silent
from sunbid.site.contracts import Reserve
from sunbid.studies.dispatch.case import Case
from sunbid.studies.dispatch.methods import optimal_run

_POWER_SHARES = (0.25, 0.5, 0.75)


class ReserveValue(NamedTuple):
    """What holding one reserve costs in lost trading over the case's days. The reserve is never activated."""

    mw: float | None
    """Held each way in every hour. None for the site's own `[[reserves]]`."""
    trading_net: float
    """What is still earned by trading."""
    trading_lost: float
    break_even_per_mw_hour: float


def reserve_values(case: Case, hold_minutes: float = 60.0, progress: Progress = silent) -> list[ReserveValue]:
    """The site's own reserves, if some hold on these days, and then rising sizes up to the most that fits."""
    site, battery = case.site, case.site.battery
    power = min(battery.max_charge_mw, battery.max_discharge_mw)
    energy_per_mw = hold_minutes / 60 * (1 / battery.discharge_efficiency + battery.charge_efficiency)
    most = power if energy_per_mw * power <= battery.usable_mwh else battery.usable_mwh / energy_per_mw
    sizes = sorted({floor(1000 * min(share * power, most)) / 1000 for share in (*_POWER_SHARES, 1.0)} - {0.0})
    whole_span = {"from_day": case.days[0].date, "to_day": case.days[-1].date, "hold_minutes": hold_minutes}
    offers: dict[float | None, tuple[Reserve, ...]] = {None: site.reserves} if site.reserves else {}
    for mw in sizes:
        offers[mw] = (Reserve.model_validate({**whole_span, "up_mw": mw, "down_mw": mw, "price_per_mw_hour": 0.0}),)
    free = _run(case, ())[0]
    values = []
    for done, (size, reserves) in enumerate(offers.items(), 1):
        net, mw_hours = _run(case, reserves)
        if mw_hours:
            values.append(ReserveValue(size, net, free - net, (free - net) / mw_hours))
        progress("Reserves", done, len(offers))
    return values


def _run(case: Case, reserves: tuple[Reserve, ...]) -> tuple[float, float]:
    """The net from trading, and the MW-hours that the battery could hold."""
    # At a price of 1 that is simply withheld from a reserve that fails, the fee counts those hours.
    counted = tuple(each.model_copy(update={"price_per_mw_hour": 1.0, "penalty_factor": 1.0}) for each in reserves)
    run = optimal_run(replace(case, site=case.site.model_copy(update={"reserves": counted})))
    money = run.money(case.site.battery.wear_per_mwh())
    mw_hours = float((money["reserve_fee"] - money["reserve_penalty"]).sum()) if reserves else 0.0
    return float(money["net"].sum()) - mw_hours, mw_hours
