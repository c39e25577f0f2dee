"""A whole day of the link on a fast clock, against a simulated plant behind a Modbus server on loopback.

It runs on a throwaway copy of the site, so nothing that is simulated reaches the real books.
"""

import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.battery.physics import Headroom
from sunbid.battery.steering import ResponseCurve, battery_range
from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, local_text
from sunbid.common.progress import Progress, silent
from sunbid.devices.plant import Instant
from sunbid.devices.simulator import PeriodTruth, SimulatedPlant, load_with_swings, pv_with_clouds
from sunbid.devices.table import load_table
from sunbid.models.forecasts import DayForecast
from sunbid.services.books.plan_record import load_plans
from sunbid.services.books.replay import SettlementReplay
from sunbid.services.books.snapshot import check_same_market
from sunbid.services.data.history import stored_history
from sunbid.services.ingest import Intake
from sunbid.services.link.books import LinkBooks
from sunbid.services.link.loop import LinkLoop
from sunbid.services.link.run import need_link_extra
from sunbid.services.link.set_points import Question, SetPoints
from sunbid.services.running import midnight
from sunbid.settlement.actuals import metered
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.site.link import LinkSettings, ModbusDevice
from sunbid.store.database import open_store, read_store, store_path
from sunbid.store.plans import standing_plans
from sunbid.strategies.context import DayContext
from sunbid.strategies.registry import DAILY_CHOICE

STEP_SECONDS = 30
_SETTINGS = LinkSettings(write=True, step_seconds=STEP_SECONDS, stale_seconds=45, revert_seconds=60)
_CLEAR_SKY_DAYS = 15


@dataclass(frozen=True)
class SimulatedPeriod:
    start: str
    target_mwh: float | None
    """The grid meter's target for the PV and load that the period really had. None if the link had no set-point."""
    grid_mwh: float
    charge_mwh: float
    discharge_mwh: float
    curtailed_mwh: float
    stored_mwh: float
    had_room: bool


@dataclass(frozen=True)
class SimulatedDay:
    day: str
    mode: str
    choice: str
    step_seconds: int
    periods: int
    commands: int
    """Battery commands that the server took."""
    limit_breaches: int
    tracking_error_pct: float | None
    """The energy missed at the meter in the periods with room, over the battery's rated power times their length."""
    periods_with_room: int
    tracking_error_all_pct: float | None
    """The tracking error over all periods, also those without room."""
    by_period: tuple[SimulatedPeriod, ...]
    notes: tuple[Note, ...]


def simulate_link(
    site: Site, day: date, make_plan: Callable[[Site, datetime, date], object], progress: Progress = silent
) -> SimulatedDay:
    """Follows the day's plan, or one that `make_plan` makes as of its gate closure. A rerun gives the same result."""
    need_link_extra()
    with _throwaway(site, day) as copy:
        progress("Plan", 0, 1)
        with open_store(copy) as store:
            if day not in standing_plans(store, day, day):
                make_plan(copy, site.gate_closure(day), day)
            head = standing_plans(store, day, day)[day]
            plan = load_plans(store, copy, head)[DAILY_CHOICE]
            known = stored_history(store, copy, head.minutes).hindsight()
            opening = SettlementReplay(store, copy, midnight(site, day), near=day).opening(day, copy, head.minutes)
        progress("Plan", 1, 1)
        if not plan.forecast.complete:
            raise MissingDataError(f"{site.folder}: there is too little data to plan {day}. `sunbid plan` says more.")
        sun, load, notes = sun_and_load(copy, plan.forecast, known, STEP_SECONDS)
        plant = SimulatedPlant(copy, opening.state.stored_mwh, STEP_SECONDS, sun[0, 0], load[0, 0])
        periods, commands, remarks = _run(plant, plan.forecast, sun, load, progress)
    rated_mwh = max(site.battery.max_charge_mw, site.battery.max_discharge_mw) * head.minutes / 60
    with_room = [period for period in periods if period.had_room]
    return SimulatedDay(
        day=str(day),
        mode=site.control.mode,
        choice=plan.choice,
        step_seconds=STEP_SECONDS,
        periods=len(periods),
        commands=commands,
        limit_breaches=plant.breaches,
        tracking_error_pct=_error_pct(with_room, rated_mwh),
        periods_with_room=len(with_room),
        tracking_error_all_pct=_error_pct(periods, rated_mwh),
        by_period=tuple(periods),
        notes=tuple(dict.fromkeys(notes + remarks)),
    )


def sun_and_load(
    site: Site, forecast: DayForecast, known: AsOf, step_seconds: float
) -> tuple[Floats, Floats, list[Note]]:
    """Made-up power in each step, one row for each period, whose means are the meter's. Or else the forecast's."""
    starts = forecast.starts
    hours = forecast.minutes / 60
    pv, load = metered(site, known, starts)
    notes = []
    if unread := int(np.isnan(pv + load).sum()):
        text = Note("The forecast stands in for missing readings. Periods: {count}.", {"count": unread}, warning=False)
        notes.append(text)
    pv = np.where(np.isnan(pv), forecast.pv.point, pv)
    load = np.where(np.isnan(load), forecast.load.point[: len(starts)], load + forecast.loss_mwh)
    # The brightest that this time of day has lately been stands for a clear sky.
    earlier = [known.values("pv_mwh", starts - pd.Timedelta(days=back)) for back in range(1, _CLEAR_SKY_DAYS)]
    clear = np.nanmax([pv, *earlier], axis=0)
    steps = round(forecast.minutes * 60 / step_seconds)
    seed = forecast.day.toordinal()
    sun = pv_with_clouds(pv / hours, clear / hours, site.pv.capacity_mw if site.pv else 0.0, steps, step_seconds, seed)
    return sun, load_with_swings(load / hours, steps, step_seconds, seed), notes


def limits_in(context: DayContext, period: int) -> tuple[float, Headroom | None]:
    """A period's outages and reserve, as the simulated plant takes them."""
    reserve = context.headroom(period)
    hours = context.physics.hours
    if reserve:
        reserve = reserve._replace(up_mwh=reserve.up_mwh / hours, down_mwh=reserve.down_mwh / hours)
    return float(context.available[period]), reserve


def had_room(plant: SimulatedPlant, curve: ResponseCurve, truth: PeriodTruth, miss_mwh: float) -> bool:
    """Whether a period that has just ended could have come nearer to its target in its last step.

    It could not if the battery or the grid connection was at a limit, or if the sun left after PV had been curtailed.
    """
    limits = curve.limits
    sample = plant.sample(0.0)
    lowest, highest = battery_range(limits, truth.discharge_mwh, sample, _SETTINGS.stale_seconds)
    slack = 0.01 * max(limits.charge_mw, limits.discharge_mw)
    if miss_mwh > 0:
        return sample.battery_mw > lowest + slack and -sample.grid_mw < limits.import_mw - slack
    sun_left = truth.curtailed_mwh > 0 and plant.pv_mw == plant.sun_mw
    return sample.battery_mw < highest - slack and sample.grid_mw < limits.export_mw - slack and not sun_left


@contextmanager
def _throwaway(site: Site, day: date) -> Iterator[Site]:
    """A copy of the site's store, with the inbox imported, and of its trained models."""
    with tempfile.TemporaryDirectory(prefix="sunbid-") as folder:
        changes = {"path": Path(folder) / "site.toml", "simulated": True, "link": _SETTINGS}
        copy = site.model_copy(update=changes)
        with read_store(site) as store, closing(sqlite3.connect(store_path(copy))) as target:
            check_same_market(store, site)
            Intake(store, site, site.gate_closure(day) - timedelta(hours=1)).run()
            store.backup(target)
        (copy.folder / "models").mkdir()
        for model in (site.folder / "models").glob("*.model"):
            with suppress(OSError):
                shutil.copyfile(model, copy.folder / "models" / model.name)
        yield copy


def _run(
    plant: SimulatedPlant,
    forecast: DayForecast,
    sun: Floats,
    load: Floats,
    progress: Progress,
) -> tuple[list[SimulatedPeriod], int, list[Note]]:
    """Gives the periods, the count of commands, and the notes of control and of the link's faults."""
    from sunbid.devices.modbus import ModbusPlant
    from sunbid.devices.simulated_logger import SimulatedLogger, serving

    logger = SimulatedLogger(plant)
    periods = []
    notes: dict[Note, None] = {}
    table = load_table("smartlogger", plant.site.folder).model_copy(
        update={"pause_seconds": 0, "query_pause_seconds": 0}
    )
    context = DayContext(plant.site, forecast, 0.0)
    now = forecast.starts[0].timestamp()
    with serving({table.unit: logger.registers}, logger.on_write) as port:
        device = ModbusDevice(table="smartlogger", host="127.0.0.1", port=port)
        site = plant.site.model_copy(update={"link": _SETTINGS.model_copy(update={"modbus": (device,)})})
        with closing(ModbusPlant(site, lambda _: False, lambda _: table)) as devices:
            set_points = PromptSetPoints(site)
            set_points.minutes = forecast.minutes
            books = LinkBooks(lambda: site)
            link = LinkLoop(site, devices, set_points, books, False, Instant(now, now))
            for period, start in enumerate(local_text(forecast.starts, site.timezone)):
                truth = PeriodTruth()
                restrictions = limits_in(context, period)
                for sun_mw, load_mw in zip(sun[period].tolist(), load[period].tolist(), strict=True):
                    link.step(Instant(now, now))
                    books.work(Instant(now, now))
                    notes.update(dict.fromkeys(link.faults.present(now).values()))
                    plant.run(sun_mw, load_mw, truth, *restrictions)
                    logger.refresh()
                    now += STEP_SECONDS
                periods.append(_outcome(start, plant, link.curve, truth, forecast.minutes / 60))
                notes.update(dict.fromkeys(link.answer.point.notes if link.answer else ()))
                progress("Periods", period + 1, len(sun))
    return periods, logger.commands, list(notes)


def _outcome(
    start: str, plant: SimulatedPlant, curve: ResponseCurve | None, truth: PeriodTruth, hours: float
) -> SimulatedPeriod:
    target = curve.grid_for(truth.net_mwh / hours) * hours if curve else None
    return SimulatedPeriod(
        start=start,
        target_mwh=None if target is None else round(target, 6),
        grid_mwh=round(truth.grid_mwh, 6),
        charge_mwh=round(truth.charge_mwh, 6),
        discharge_mwh=round(truth.discharge_mwh, 6),
        curtailed_mwh=round(truth.curtailed_mwh, 6),
        stored_mwh=round(plant.stored_mwh, 6),
        had_room=bool(
            curve and target is not None and had_room(plant, curve, truth, round(truth.grid_mwh - target, 6))
        ),
    )


def _error_pct(periods: list[SimulatedPeriod], rated_mwh: float) -> float | None:
    misses = [abs(period.grid_mwh - period.target_mwh) for period in periods if period.target_mwh is not None]
    return round(100 * sum(misses) / (rated_mwh * len(misses)), 3) if misses else None


class PromptSetPoints(SetPoints):
    """Answers each question at once. On a simulated clock, control takes no time."""

    def ask(self, question: Question, now: Instant) -> None:
        super().ask(question, now)
        self.work(now)
