"""The last step of a day: count what it earned, and carry the battery over to the next."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sunbid.battery.ageing import Ageing, age
from sunbid.battery.physics import Schedule, State
from sunbid.common.members import ALONE, by_member, pro_rata
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_text
from sunbid.engine.agreements import after_midnight, notes_on, with_peak
from sunbid.engine.control import ActualDispatch
from sunbid.engine.doubts import Lost, added_losses, derived_periods, doubts_on_day, lost_by_cause
from sunbid.engine.plan import NO_PLAN, Health, Plan
from sunbid.engine.record import BatteryBasis, DayRecord
from sunbid.market.clearing import Position
from sunbid.models.forecasts import DayForecast
from sunbid.models.observation import Observation
from sunbid.settlement.actuals import Actuals, actuals_for, does_without_imbalance_prices, gaps, imbalance_columns
from sunbid.settlement.group import MemberPlan, member_shares
from sunbid.settlement.ledger import Ledger, SiteDay, Volumes, settle_party
from sunbid.settlement.meters import RevenueMeter
from sunbid.settlement.rules import assumed_imbalance_prices
from sunbid.settlement.terms import terms_of_day
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.context import DayContext
from sunbid.strategies.registry import PERFECT

Stage = Literal["final", "provisional", "unsettled"]
EnergyBasis = Literal["metered", "partly metered", "computed"]


@dataclass(frozen=True)
class CarryOver:
    """What one day hands to the next."""

    state: State
    ageing: Ageing
    month_intake_mwh: float = 0.0
    """The month's energy taken less that given, on which the `monthly-net` tariff is paid."""
    members: Mapping[str, "CarryOver"] = field(default_factory=dict)
    """In a company, each member's ageing and intake. Read them with `member`, which also fills in their `state`."""

    @classmethod
    def first(cls, site: Site) -> Self:
        """What a site's first day starts from. A company's names no member yet, so each starts from its own."""
        return cls(State(site.battery.initial_mwh), Ageing.of(site.battery))

    @classmethod
    def total(cls, site: Site, parts: Mapping[str, "CarryOver"]) -> "CarryOver":
        """A company's carry-over from its members'. Its fade is the mean of theirs, weighted by battery size."""
        if ALONE in parts:
            return parts[ALONE]
        sizes = pro_rata(np.array([site.member(key).battery.energy_mwh for key in parts]))
        fades = sizes @ np.array([(own.ageing.calendar_fade, own.ageing.cycle_fade) for own in parts.values()])
        state = State.total({key: own.state for key, own in parts.items()})
        return cls(state, Ageing(*fades.tolist()), sum(own.month_intake_mwh for own in parts.values()), parts)

    def member(self, site: Site, key: str) -> "CarryOver":
        """That member's own. A single site is its own only member."""
        if key == ALONE:
            return self
        own = self.members.get(key) or CarryOver.first(site.member(key))
        return replace(own, state=dict(self.state.members).get(key, own.state))

    @property
    def health(self) -> Health:
        return {key: own.ageing.health for key, own in by_member(self).items()}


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
    """Each candidate's simulated day, including that of the chosen one."""
    bid_gain: float = 0.0
    """The part of the gain over the baseline that the bid for the PV would have earned with no battery."""
    shares: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    """In a company, each member's `export_mwh`, and its part of the money as `member_shares` explains it."""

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
    party = to_settle(site, plan, position, dispatch, actuals, known, opening, record)
    ledger = settle_party(party)
    money = ledger.total
    shares = _shares(plan, dispatch, actuals, ledger)
    if stage == "unsettled":
        money = without_money(money)
        shares = {key: without_money(share) for key, share in shares.items()}
    openings = {}
    closings = {}
    lost = dict[str, Lost]()
    for key, schedule in by_member(dispatch.schedule).items():
        own = site.member(key)
        lines = ledger.sites[key]
        remarks = notes_on(
            by_member(party)[key].terms, known.member(key), plan.forecast.starts, schedule.stored_mwh, lines
        )
        notes += tuple(note.about(key) for note in remarks)
        carried = opening.member(site, key)
        openings[key] = record.member(key).corrected(0, carried.state).stored_mwh
        closings[key] = _closing(own, plan.forecast, schedule, lines, carried, openings[key])
        by_cause = lost_by_cause(own, known.member(key), plan, schedule, lines["export_mwh"], actuals.dam_price)
        lost = added_losses(lost, by_cause)
    closing = CarryOver.total(site, closings)
    basis = Basis(record.battery_basis, _energy_basis(record), doubts + notes, bool(doubts))
    stored = sum(openings.values())
    return Settled(
        plan, position, dispatch, actuals, money, stage, lacking, stored, closing, basis, lost, shares=shares
    )


def without_money(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """The columns of a day that cannot be settled: its energy as it is, and NaN for all money."""
    return {name: column if name.endswith("_mwh") else column * np.nan for name, column in columns.items()}


def _closing(
    site: Site,
    forecast: DayForecast,
    schedule: Schedule,
    lines: Mapping[str, Floats],
    opening: CarryOver,
    stored: float,
) -> CarryOver:
    """What one site hands to the next day, from its ledger's `lines` and the MWh `stored` at the day's start."""
    battery = site.battery
    ageing = age(opening.ageing, battery, battery.capacity_mwh, stored, schedule.stored_mwh, forecast.minutes / 60)
    state = with_peak(site, schedule.closing(), opening.state.peak_mwh, -lines["peak_mwh"])
    # Energy taken in counts towards the month's tariff even on a day whose money cannot be counted.
    intake = opening.month_intake_mwh + float(np.nansum(lines["intake_mwh"]))
    return CarryOver(after_midnight(state, forecast.day), ageing, 0.0 if (forecast.day + DAY).day == 1 else intake)


def _shares(plan: Plan, dispatch: ActualDispatch, actuals: Actuals, ledger: Ledger) -> dict[str, dict[str, Floats]]:
    """Each member's part of a company's day. A single site has nothing to share."""
    member_plans = {}
    for key, done in dispatch.schedule.members.items():
        forecast = plan.forecast.members[key]
        planned = plan.schedule.members[key]
        scheduled = planned.flow_mwh - planned.curtailed_mwh
        # `perfect` plans on what happens, and not on the forecast.
        own = actuals.members[key]
        foreseen = own.pv_mwh - own.load_mwh - own.loss_mwh
        expected = foreseen if plan.choice == PERFECT else forecast.pv.point - forecast.load.point[: len(scheduled)]
        member_plans[key] = MemberPlan(
            expected + scheduled, forecast.pv.point, done.flow_mwh - done.curtailed_mwh - scheduled
        )
    shares = member_shares(ledger, actuals, member_plans) if member_plans else {}
    return {key: share | {"export_mwh": ledger.sites[key]["export_mwh"]} for key, share in shares.items()}


def to_settle(
    site: Site,
    plan: Plan,
    position: Position,
    dispatch: ActualDispatch,
    actuals: Actuals,
    known: AsOf,
    opening: CarryOver,
    record: DayRecord | None = None,
) -> SiteDay:
    """A day as the ledger takes it. Only with the `record` does the revenue meter count."""
    forecast = plan.forecast

    def site_day(key: str, context: DayContext, schedule: Schedule, planned: Schedule, metered: Actuals) -> SiteDay:
        carried = opening.member(site, key)
        volumes = Volumes(
            bid_mwh=position.day_ahead_mwh,
            intraday_mwh=dispatch.intraday_mwh,
            charge_mwh=schedule.charge_mwh,
            discharge_mwh=schedule.discharge_mwh,
            curtailed_mwh=schedule.curtailed_mwh,
            day_ahead_priced=position.day_ahead_priced,
            intraday_priced=position.intraday_priced,
            meter=record.member(key).meter if record else None,
            # `perfect` knows of each call in advance, and its plan has them in it.
            planned_flow_mwh=None if plan.choice == PERFECT else planned.flow_mwh,
        )
        peak = carried.state.peak_mwh
        terms = terms_of_day(context.site, forecast.starts, forecast.minutes, context.reserve, peak, known.member(key))
        members = {
            name: site_day(name, own, schedule.members[name], planned.members[name], metered.members[name])
            for name, own in context.members.items()
        }
        return SiteDay(
            context.site.market, volumes, metered, context.wear_per_mwh, carried.month_intake_mwh, terms, members
        )

    return site_day(ALONE, plan.context(site), dispatch.schedule, plan.schedule, actuals)


def actuals_of(site: Site, forecast: DayForecast, known: AsOf) -> Actuals:
    """The readings and prices of a forecast's day, with the forecast losses where no revenue meter shows them."""
    return Actuals.total(
        {
            key: actuals_for(site.member(key), known.member(key), forecast.starts, own.loss_mwh)
            for key, own in by_member(forecast).items()
        }
    )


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
    net = float(settle_party(to_settle(site, plan, position, dispatch, actuals, known, opening)).total["net"].sum())
    return RunResult(net, net + plan.context(site).worth_of_change(opening.state, dispatch.schedule))


def actuals_so_far(site: Site, plan: Plan, known: AsOf) -> tuple[Actuals, Actuals]:
    """The day's readings and prices twice: as published, and with expected imbalance prices in every period."""
    actuals = actuals_of(site, plan.forecast, known)
    unknown = np.full(len(actuals.dam_price), np.nan)
    unpublished = replace(actuals, surplus_price=unknown, deficit_price=unknown)
    return actuals, _with_expected_imbalance_prices(site, plan, known, unpublished)


def expected_actuals(site: Site, plan: Plan, outlook: Observation, known: AsOf) -> tuple[Actuals, NDArray[np.bool_]]:
    """The day's readings and prices, with those that `outlook` expects in place of any that are not in yet.

    Also gives the periods whose PV is such a forecast. A day with no plan has no forecasts, and keeps its gaps.
    """
    actuals = actuals_of(site, plan.forecast, known)
    unread = np.isnan(actuals.pv_mwh)
    if plan.choice != NO_PLAN:
        outlooks = by_member(outlook)
        parts = by_member(actuals).items()
        actuals = Actuals.total({key: _with_outlook(own, outlooks[key], outlook.prices.dam) for key, own in parts})
    if site.market.role == "consumer":
        return replace(actuals, surplus_price=actuals.dam_price, deficit_price=actuals.dam_price), unread
    return _with_expected_imbalance_prices(site, plan, known, actuals), unread


def _best_actuals(
    site: Site, plan: Plan, dispatch: ActualDispatch, known: AsOf, record: DayRecord
) -> tuple[Actuals, Stage, dict[str, int], tuple[Note, ...]]:
    """The day's readings and prices with what may stand in for missing ones, its stage, its gaps, and the notes."""
    forecast = plan.forecast
    notes = []
    actuals = actuals_of(site, forecast, known)
    lacking = gaps(site, known, forecast.starts, record.live)
    derived = Counter[str]()
    for key in by_member(forecast):
        derived.update(derived_periods(site.member(key), known.member(key), forecast.starts))
    if record.meter or record.members:
        flows = by_member(dispatch.schedule)
        parts = by_member(actuals).items()
        actuals = Actuals.total(
            {key: _filled_from_meter(own, record.member(key).meter, flows[key].flow_mwh) for key, own in parts}
        )
        for column in ("pv_mwh", "load_mwh"):
            if column in lacking and not np.isnan(getattr(actuals, column)).any():
                derived[column] += lacking.pop(column)
    for column, count in derived.items():
        values: dict[str, str | int | float] = {"column": column, "count": count}
        notes.append(Note("{column} follows from the revenue meter in {count} periods.", values, False))
    for key, own in actuals.members.items():
        for column in ("pv_mwh", "load_mwh"):
            if count := int(np.isnan(getattr(own, column)).sum()):
                note = Note(
                    "{column} is missing, so the company's day cannot be settled. Periods: {count}.",
                    {"column": column, "count": count},
                )
                notes.append(note.about(key))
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
        "This day has no plan and no fills, so it was probably traded elsewhere. "
        "To settle it, record its fills, or that no bid was entered."
    )
    return ({"bid_mwh": len(starts)}, note) if plan.choice == NO_PLAN else None


def _battery_unknown(site: Site, plan: Plan, periods: list[int]) -> Note:
    first = local_text(plan.forecast.starts[periods[:1]], site.timezone)[0]
    return Note(
        "What the battery did is not known in {count} periods from {start}, so it is estimated. Import its readings.",
        {"count": len(periods), "start": first},
    )


def _filled_from_meter(actuals: Actuals, meter: RevenueMeter | None, flow_mwh: Floats) -> Actuals:
    """Fill missing PV or load readings with what the revenue meter implies."""
    if meter is None:
        return actuals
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


def _with_outlook(actuals: Actuals, outlook: Observation, dam_price: Floats) -> Actuals:
    load_mwh = outlook.load_mwh[: len(dam_price)] - outlook.forecast.loss_mwh
    return replace(
        actuals,
        pv_mwh=np.where(np.isnan(actuals.pv_mwh), outlook.pv.point, actuals.pv_mwh),
        load_mwh=np.where(np.isnan(actuals.load_mwh), load_mwh, actuals.load_mwh),
        dam_price=np.where(np.isnan(actuals.dam_price), dam_price, actuals.dam_price),
        idm_price=np.where(np.isnan(actuals.idm_price), dam_price, actuals.idm_price),
    )


def _energy_basis(record: DayRecord) -> EnergyBasis:
    read = [own.meter.has_reading if own.meter else np.array([False]) for own in by_member(record).values()]
    if not any(periods.any() for periods in read):
        return "computed"
    return "metered" if all(periods.all() for periods in read) else "partly metered"
