"""The last step of a day: count what it earned, and carry the battery over to the next."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sunbid.battery.ageing import Ageing, age
from sunbid.battery.physics import State
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_text
from sunbid.engine.agreements import after_midnight, notes_on, with_peak
from sunbid.engine.control import ActualDispatch
from sunbid.engine.doubts import Lost, derived_periods, doubts_on_day, lost_by_cause
from sunbid.engine.plan import NO_PLAN, Plan
from sunbid.engine.record import BatteryBasis, DayRecord
from sunbid.market.clearing import Position
from sunbid.models.observation import Observation
from sunbid.settlement.actuals import Actuals, actuals_for, does_without_imbalance_prices, gaps, imbalance_columns
from sunbid.settlement.ledger import Volumes, settle
from sunbid.settlement.meters import RevenueMeter
from sunbid.settlement.rules import assumed_imbalance_prices
from sunbid.settlement.terms import Terms, terms_of_day
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.registry import PERFECT

Stage = Literal["final", "provisional", "unsettled"]
EnergyBasis = Literal["metered", "partly metered", "computed"]


@dataclass(frozen=True)
class CarryOver:
    """What one day hands to the next."""

    state: State
    ageing: Ageing
    month_intake_mwh: float = 0.0
    """For the `monthly-net` tariff."""

    @classmethod
    def first(cls, site: Site) -> Self:
        return cls(State(site.battery.initial_mwh), Ageing.of(site.battery))


@dataclass(frozen=True)
class Basis:
    """Whether a settlement rests on measured or on assumed values, and the notes on that."""

    battery: BatteryBasis = "simulated"
    energy: EnergyBasis = "computed"
    """Whether the delivered energy is the revenue meter's, or computed from the PV, the load and the battery."""
    notes: tuple[Note, ...] = ()
    doubted: bool = False
    """True if screening set aside or flagged a value that the day rests on. The notes say which."""


@dataclass(frozen=True)
class Shadow:
    """One candidate's day, simulated as if it had been chosen."""

    position: Position
    dispatch: ActualDispatch
    opening: CarryOver
    result: float
    """Its net plus the worth of the change in charge, like an expected net. NaN if a reading or a price is missing."""


class RunResult(NamedTuple):
    net: float
    with_charge: float
    """The net plus the worth of the change in charge."""


@dataclass(frozen=True)
class Settled:
    """One strategy's day, from plan to money."""

    plan: Plan
    position: Position
    dispatch: ActualDispatch
    actuals: Actuals
    money: dict[str, Floats]
    """The ledger's columns. All money is NaN on an unsettled day."""
    stage: Stage
    gaps: dict[str, int]
    """How many periods each needed column lacks."""
    opening_mwh: float
    closing: CarryOver
    basis: Basis = field(default_factory=Basis)
    lost: dict[str, Lost] = field(default_factory=dict)
    """What curtailment and outages cost, by cause."""
    shadows: dict[str, Shadow] = field(default_factory=dict)
    """By candidate, the chosen one among them."""
    bid_gain: float = 0.0
    """The part of the gain over the baseline that the bid for the PV would have earned with no battery."""

    @property
    def position_mwh(self) -> Floats:
        """What cleared day-ahead."""
        return self.position.day_ahead_mwh

    @property
    def day(self) -> date:
        return self.plan.forecast.day

    @property
    def net(self) -> float:
        return float(self.money["net"].sum())


def settle_day(
    site: Site,
    plan: Plan,
    position: Position,
    dispatch: ActualDispatch,
    known: AsOf,
    opening: CarryOver,
    record: DayRecord,
    like: Settled | None = None,
) -> Settled:
    """Settles on what is `known`, or on the readings and prices of the day that it is `like`.

    In a live site's books, expected imbalance prices stand in for those that are not yet out.
    """
    forecast, schedule = plan.forecast, dispatch.schedule
    if like:
        actuals = like.actuals
        stage = like.stage
        lacking = like.gaps
        notes = tuple[Note, ...]()
    else:
        actuals, stage, lacking, notes = _best_actuals(site, plan, dispatch, known, record)
    doubts = doubts_on_day(site, known, plan, dispatch, record.live)
    if lost_touch := record.unknown_periods:
        lacking = lacking | {"discharge_mwh": len(lost_touch)}
        doubts += (_battery_unknown(site, plan, lost_touch),)
    if doubts and stage == "final":
        stage = "provisional"
    money, terms = count_money(site, plan, position, dispatch, actuals, known, opening, record.meter)
    notes += notes_on(terms, known, forecast.starts, schedule.stored_mwh, money)
    if stage == "unsettled":
        money = {name: column if name.endswith("_mwh") else column * np.nan for name, column in money.items()}
    # Energy taken in counts towards the month's tariff even on a day whose money cannot be counted.
    intake = opening.month_intake_mwh + float(np.nansum(money["intake_mwh"]))
    battery = site.battery
    stored = record.corrected(0, opening.state).stored_mwh
    ageing = age(opening.ageing, battery, battery.capacity_mwh, stored, schedule.stored_mwh, forecast.minutes / 60)
    state = after_midnight(
        with_peak(site, schedule.closing(), opening.state.peak_mwh, -money["peak_mwh"]), forecast.day
    )
    closing = CarryOver(state, ageing, 0.0 if (forecast.day + DAY).day == 1 else intake)
    basis = Basis(record.battery_basis, _energy_basis(record.meter), doubts + notes, bool(doubts))
    lost = lost_by_cause(site, known, plan, dispatch, money["export_mwh"], actuals.dam_price)
    return Settled(plan, position, dispatch, actuals, money, stage, lacking, stored, closing, basis, lost)


def count_money(
    site: Site,
    plan: Plan,
    position: Position,
    dispatch: ActualDispatch,
    actuals: Actuals,
    known: AsOf,
    opening: CarryOver,
    meter: RevenueMeter | None = None,
) -> tuple[dict[str, Floats], Terms]:
    """The ledger's columns for a day, and the terms that they were counted under."""
    forecast, schedule = plan.forecast, dispatch.schedule
    volumes = Volumes(
        bid_mwh=position.day_ahead_mwh,
        intraday_mwh=dispatch.intraday_mwh,
        charge_mwh=schedule.charge_mwh,
        discharge_mwh=schedule.discharge_mwh,
        curtailed_mwh=schedule.curtailed_mwh,
        day_ahead_priced=position.day_ahead_priced,
        intraday_priced=position.intraday_priced,
        meter=meter,
        # `perfect` knows of each call in advance, and its plan has them in it.
        planned_flow_mwh=None if plan.choice == PERFECT else plan.schedule.flow_mwh,
    )
    reserve = plan.context(site).reserve
    peak = opening.state.peak_mwh
    terms = terms_of_day(site, forecast.starts, forecast.minutes, reserve, peak, known)
    money = settle(site.market.on(forecast.day), volumes, actuals, plan.wear_per_mwh, opening.month_intake_mwh, terms)
    return money, terms


def result_of(
    site: Site,
    plan: Plan,
    position: Position,
    dispatch: ActualDispatch,
    actuals: Actuals,
    known: AsOf,
    opening: CarryOver,
) -> RunResult:
    """What a simulated run of a day earned."""
    net = count_money(site, plan, position, dispatch, actuals, known, opening)[0]["net"].sum()
    kept_mwh = dispatch.schedule.stored_mwh[-1] - opening.state.stored_mwh
    return RunResult(float(net), float(net + kept_mwh * plan.context(site).closing_value))


def actuals_so_far(site: Site, plan: Plan, known: AsOf) -> tuple[Actuals, Actuals]:
    """The day's readings and prices twice: as published, and with expected imbalance prices in every period."""
    actuals = actuals_for(site, known, plan.forecast.starts, plan.forecast.loss_mwh)
    unknown = np.full(len(actuals.dam_price), np.nan)
    unpublished = replace(actuals, surplus_price=unknown, deficit_price=unknown)
    return actuals, _with_expected_imbalance_prices(site, plan, known, unpublished)


def expected_actuals(site: Site, plan: Plan, outlook: Observation, known: AsOf) -> tuple[Actuals, NDArray[np.bool_]]:
    """The day's readings and prices, with those that `outlook` expects in place of any that are not in yet.

    Also gives the periods whose PV is such a forecast. A day with no plan has no forecasts, and keeps its gaps.
    """
    actuals = actuals_for(site, known, plan.forecast.starts, plan.forecast.loss_mwh)
    unread = np.isnan(actuals.pv_mwh)
    if plan.choice != NO_PLAN:
        load_mwh = outlook.load_mwh[: len(unread)] - plan.forecast.loss_mwh
        actuals = replace(
            actuals,
            pv_mwh=np.where(unread, outlook.pv.point, actuals.pv_mwh),
            load_mwh=np.where(np.isnan(actuals.load_mwh), load_mwh, actuals.load_mwh),
            dam_price=np.where(np.isnan(actuals.dam_price), outlook.prices.dam, actuals.dam_price),
            idm_price=np.where(np.isnan(actuals.idm_price), outlook.prices.dam, actuals.idm_price),
        )
    if site.market.role == "consumer":
        return replace(actuals, surplus_price=actuals.dam_price, deficit_price=actuals.dam_price), unread
    return _with_expected_imbalance_prices(site, plan, known, actuals), unread


def _best_actuals(
    site: Site, plan: Plan, dispatch: ActualDispatch, known: AsOf, record: DayRecord
) -> tuple[Actuals, Stage, dict[str, int], tuple[Note, ...]]:
    """The day's readings and prices with what may stand in for missing ones, its stage, its gaps, and the notes."""
    forecast = plan.forecast
    notes = []
    actuals = actuals_for(site, known, forecast.starts, forecast.loss_mwh)
    lacking = gaps(site, known, forecast.starts, record.live)
    derived = derived_periods(site, known, forecast.starts)
    if record.meter:
        actuals = _filled_from_meter(actuals, record.meter, dispatch.schedule.flow_mwh)
        for column in ("pv_mwh", "load_mwh"):
            if column in lacking and not np.isnan(getattr(actuals, column)).any():
                derived[column] = derived.get(column, 0) + lacking.pop(column)
    for column, count in derived.items():
        values: dict[str, str | int | float] = {"column": column, "count": count}
        notes.append(Note("{column} follows from the revenue meter in {count} periods.", values, False))
    stage: Stage = "unsettled" if lacking else "final"
    if record.live and lacking and set(lacking) <= set(imbalance_columns(site)):
        actuals = _with_expected_imbalance_prices(site, plan, known, actuals)
        stage = "provisional"
    elif does_without_imbalance_prices(site, known) and imbalance_columns(site):
        actuals = _with_expected_imbalance_prices(site, plan, known, actuals)
        notes.append(Note("No imbalance price is known, so any imbalance is settled at assumed prices.", warning=False))
    if record.live and (unknown := _unknown_position(site, plan, known, record)):
        gap, cause = unknown
        return actuals, "unsettled", lacking | gap, (*notes, cause)
    return actuals, stage, lacking, tuple(notes)


def _unknown_position(site: Site, plan: Plan, known: AsOf, record: DayRecord) -> tuple[dict[str, int], Note] | None:
    """The gap and its cause, if the record does not say what the day's delivery is to be set against.

    Such a day was probably traded, or its forecast sent, without sunbid. To settle it as imbalance would invent a loss.
    """
    starts = plan.forecast.starts
    has_fills = any(fill.venue == "day-ahead" for fill in record.fills)
    if site.market.role == "consumer" or has_fills or record.not_entered or not np.isnan(record.offered_mwh).all():
        return None
    if site.green_tariff_on(plan.forecast.day):
        unsent = int(np.isnan(known.values("sent_forecast_mwh", starts)).sum())
        note = Note("No forecast for the Guaranteed Buyer is on record. Import the one that was sent.")
        return ({"sent_forecast_mwh": unsent}, note) if unsent else None
    note = Note(
        "This day has no plan and no fills, so it was probably traded elsewhere. Record its fills to settle it."
    )
    return ({"bid_mwh": len(starts)}, note) if plan.choice == NO_PLAN else None


def _battery_unknown(site: Site, plan: Plan, periods: list[int]) -> Note:
    first = local_text(plan.forecast.starts[periods[:1]], site.timezone)[0]
    return Note(
        "What the battery did is not known in {count} periods from {start}, so it is estimated. Import its readings.",
        {"count": len(periods), "start": first},
    )


def _filled_from_meter(actuals: Actuals, meter: RevenueMeter, flow_mwh: Floats) -> Actuals:
    """Fill missing PV or load readings with what the revenue meter implies."""
    net_output = meter.net_mwh - flow_mwh + actuals.loss_mwh
    pv = np.where(np.isnan(actuals.pv_mwh), np.maximum(net_output + actuals.load_mwh, 0.0), actuals.pv_mwh)
    load = np.where(np.isnan(actuals.load_mwh), np.maximum(pv - net_output, 0.0), actuals.load_mwh)
    return replace(actuals, pv_mwh=pv, load_mwh=load)


def _with_expected_imbalance_prices(site: Site, plan: Plan, known: AsOf, actuals: Actuals) -> Actuals:
    if plan.forecast.complete:
        _, surplus, deficit = Observation(site, plan.forecast, 0, actuals.pv_mwh, actuals.load_mwh, known).prices
    else:
        surplus, deficit = assumed_imbalance_prices(site, actuals.dam_price)
    return replace(
        actuals,
        surplus_price=np.where(np.isnan(actuals.surplus_price), surplus, actuals.surplus_price),
        deficit_price=np.where(np.isnan(actuals.deficit_price), deficit, actuals.deficit_price),
    )


def _energy_basis(meter: RevenueMeter | None) -> EnergyBasis:
    if meter is None or not meter.has_reading.any():
        return "computed"
    return "metered" if meter.has_reading.all() else "partly metered"
