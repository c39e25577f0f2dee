"""Which wear price gives the highest NPV, estimated from one pass over the prices for each price tried.

The NPV has several peaks, since a life that just reaches a rich season is worth more than one that just misses
it. So the whole range is tried, which full lives would be too slow for.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from sunbid.battery.ageing import Ageing, age
from sunbid.battery.physics import BatteryModel
from sunbid.common.progress import Progress
from sunbid.studies.dispatch.case import Case
from sunbid.studies.dispatch.run import DispatchRun
from sunbid.studies.economics import DAYS_A_YEAR, appraise, economics_of
from sunbid.studies.lifetime.life import LONGEST_YEARS, daily_cash, nth_lap

_STEP = 1 / 16
_FIRST_STEPS, _MOST_STEPS = 20, 64
_PEAKS = 3
_STAGE = "Trying wear prices"


class Estimate(NamedTuple):
    wear_cost_per_mwh: float
    npv: float
    years: float
    margin_per_mwh: float
    """The cash that a MWh discharged earns."""


def estimates(case: Case, progress: Progress) -> list[Estimate]:
    """The estimated NPV at each of many wear prices, from the lowest up.

    A cycle's true cost is the later cycles that it uses up, so the prices are tried in steps of what a cycle earns.
    """
    tried = {0.0: estimate(case, 0.0)}
    step = _STEP * max(tried[0.0].margin_per_mwh, 0.0)
    total = _FIRST_STEPS + 2 * _PEAKS

    def attempt(price: float) -> None:
        if (price := float(f"{price:.3g}")) not in tried:
            tried[price] = estimate(case, price)
            progress(_STAGE, min(len(tried), total - 1), total)

    def best(count: int) -> list[float]:
        return sorted(tried, key=lambda price: -tried[price].npv)[:count]

    for steps in range(1, _MOST_STEPS + 1):
        if steps <= _FIRST_STEPS or max(tried) in best(_PEAKS):
            attempt(steps * step)
    for peak in best(_PEAKS):
        attempt(max(peak - step / 3, 0.0))
        attempt(peak + step / 3)
    progress(_STAGE, total, total)
    return sorted(tried.values())


def estimate(case: Case, wear: float) -> Estimate:
    """Run the days once at the life's mean health, and scale their cash and cycling with health from there.

    They are run once more for each further set of reserves that the life passes through.
    """
    battery = case.site.battery
    economics = economics_of(case.site)
    # Fade grows with the square root of time, so on average two thirds of it has happened.
    mean_health = battery.health - 2 / 3 * (battery.health - economics.end_of_life_soh)
    physics = BatteryModel.of(case.site, case.minutes, mean_health)
    laps = [nth_lap(case, lap) for lap in range(math.ceil(LONGEST_YEARS * DAYS_A_YEAR / len(case.days)))]
    distinct = {lap.site.reserves: lap for lap in laps}
    runs = {reserves: _run_once(lap, physics, wear) for reserves, lap in distinct.items()}
    days = pd.concat([runs[lap.site.reserves] for lap in laps]).head(LONGEST_YEARS * DAYS_A_YEAR)
    opening = Ageing.of(battery)
    calendar, cycling = days[["calendar_fade", "cycle_fade"]].to_numpy().T ** 2
    before_cycling = 1 - np.sqrt(opening.calendar_fade**2 + calendar.cumsum())
    size = np.ones(len(days))
    for _ in range(4):
        health = before_cycling - np.sqrt(opening.cycle_fade**2 + (cycling * size).cumsum())
        size = health.clip(min=0) / mean_health
    lived = min(int((health > economics.end_of_life_soh).sum()) + 1, len(days))
    npv = appraise(economics, battery, (days["cash"].to_numpy() * size)[:lived]).npv
    last_lap = runs[laps[-1].site.reserves].sum()
    margin = last_lap["cash"] / last_lap["discharge_mwh"] if last_lap["discharge_mwh"] > 1e-9 else 0.0
    return Estimate(wear, npv, lived / DAYS_A_YEAR, float(margin / economics.foresight_share))


def _run_once(case: Case, physics: BatteryModel, wear: float) -> pd.DataFrame:
    """Each day's cash and discharged energy, and the fade that the day would cause in a new battery."""
    run = DispatchRun(case, physics, physics.lowest)
    fades = []
    for _ in case.days:
        schedule = run.best(wear)
        opening_mwh = run.state.stored_mwh
        fades.append(
            age(Ageing(), case.site.battery, physics.capacity, opening_mwh, schedule.stored_mwh, physics.hours)
        )
        run.play(schedule)
    return pd.DataFrame(
        {
            "cash": daily_cash(run),
            "discharge_mwh": run.by_day(run.schedule().discharge_mwh),
            "calendar_fade": [fade.calendar_fade for fade in fades],
            "cycle_fade": [fade.cycle_fade for fade in fades],
        }
    )
