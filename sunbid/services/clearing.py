"""A day's position as the commands, the API and the notifications give it, and its dated export to `out`."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from sunbid.common.errors import SettingsError, SolverError, describe
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_text
from sunbid.engine.control import NO_TRADES_IN_TIME
from sunbid.engine.day_state import Action, DayState, IntradayBasis
from sunbid.engine.open_volume import full_power_mwh, intraday_gates
from sunbid.engine.plan import NO_PLAN
from sunbid.market.clearing import PositionBasis
from sunbid.services.advice import Trade, advise_ahead, listed_trades
from sunbid.services.bidding.bid_files import bids, day_folder
from sunbid.services.books.day_record import no_position
from sunbid.services.books.snapshot import check_same_market
from sunbid.services.ingest import Intake
from sunbid.services.position import read_day
from sunbid.services.running import shown, site_lock, tomorrow
from sunbid.services.settle import DayMoney, day_money
from sunbid.services.trade import no_plan
from sunbid.site import Site
from sunbid.store.advice import Advice
from sunbid.store.database import Store, open_store, peek_store, read_store
from sunbid.store.encoding import moment_at, number, seconds
from sunbid.store.plans import standing_plans
from sunbid.store.settlements import latest_settlements
from sunbid.system.files import write_whole


@dataclass(frozen=True)
class PositionPeriod:
    """One period of a day. Energy is in MWh; sales, export and discharge are positive. None is not known."""

    start: str
    period: int
    """Counted from 1 at local midnight."""
    dam_price: float | None
    bid_mwh: float
    cleared_mwh: float
    charge_mwh: float
    discharge_mwh: float
    curtailed_mwh: float
    stored_mwh: float
    """These four are what the books count so far, and then what is expected."""
    action: Action
    """`sell` or `buy` the open volume intraday, `curtail`, let the `battery` take it up, or `none`."""
    open_mwh: float
    limit_price: float | None
    position_mwh: float
    """All that is to be delivered: what cleared, contracts and intraday trades."""
    expected_mwh: float | None
    """The delivery at the grid meter."""
    contracted_mwh: float
    intraday_mwh: float
    trade_by: str
    """The period's intraday gate."""
    expected_gain: float
    """What trading the open volume is expected to earn, compared with bearing its imbalance."""
    battery_planned_mwh: float | None
    battery_commanded_mwh: float | None
    battery_measured_mwh: float | None
    forecast_to_send_mwh: float | None
    """On the green tariff, the forecast for the Guaranteed Buyer."""

    @property
    def update_mwh(self) -> float:
        """By how much the forecast to send differs from the one that was last sent."""
        return 0.0 if self.forecast_to_send_mwh is None else round(self.forecast_to_send_mwh - self.position_mwh, 3)


@dataclass(frozen=True)
class Cleared:
    """A day's position, period by period, with its expected money and any intraday advice."""

    day: str
    outcome: Literal["cleared", "waiting"]
    """`waiting` until the day-ahead prices are out. `clear` gives no periods then."""
    as_of: str
    position: PositionBasis | None = None
    intraday: IntradayBasis | None = None
    periods: tuple[PositionPeriod, ...] = ()
    expected_net: float | None = None
    """If nothing more is traded. It rests on the published prices once they are out."""
    money: DayMoney | None = None
    """The day as it was last settled."""
    intraday_trades: tuple[Trade, ...] = ()
    """The latest round of advice of a strategy that trades intraday."""
    advised_at: str | None = None
    is_news: bool = False
    """True if this run gave new advice, found other volumes cleared than the last export, or is `worth_a_trade`."""
    worth_a_trade: bool = False
    """True if an open volume, or a green plant's update, has grown by `notify.open_share` since the last export."""
    file: str | None = None
    page: str | None = None
    notes: tuple[Note, ...] = ()


def show_position(site: Site, now: datetime, day: date) -> Cleared:
    """The day's position as the record has it. It imports and writes nothing."""
    with peek_store(site, frozen=False) as store:
        return _shown(store, read_day(store, site, now, day), now)


def show_position_with_inbox(site: Site, now: datetime, day: date) -> Cleared:
    """The position with the inbox's new files counted in. They go into a copy of the store, so nothing is written."""
    with read_store(site) as copy:
        warnings = [note for note in Intake(copy, site, now).run().notes if note.warning]
        position = _shown(copy, read_day(copy, site, now, day), now)
    return replace(position, notes=(*warnings, *position.notes))


def clear(site: Site, now: datetime, day: date | None = None, *, give: bool = True, lang: str | None = None) -> Cleared:
    """Imports the inbox, and gives the position of `day` (tomorrow if unset). It exports `cleared.csv` and its page.

    Without `give`, the result is only shown: no advice goes on the record, and nothing is written.
    """
    if not bids(site):
        raise SettingsError(Note("a consumer has no bid to clear."), file=site.path)
    day = day or tomorrow(site, now)
    if not _has_plan(site, day):
        raise no_plan(site.folder, day)
    if not give:
        with read_store(site) as copy:
            return _clear(copy, site, now, day, give, lang)
    with site_lock(site), open_store(site) as store:
        return _clear(store, site, now, day, give, lang)


def clear_due(site: Site, now: datetime, lang: str | None = None) -> tuple[Cleared, ...]:
    """Clear today, and tomorrow once its gate has closed, if they have a plan. Scheduled runs call this.

    The auction's result is news only for tomorrow's priced orders. A bid without prices clears as it was made.
    """
    results = []
    next_day = tomorrow(site, now)
    for day in (next_day - DAY, next_day):
        if bids(site) and now >= site.gate_closure(day) and _has_plan(site, day):
            cleared = clear(site, now, day, lang=lang)
            is_told = day == next_day and (site.market.orders == "priced" or bool(cleared.intraday_trades))
            results.append(replace(cleared, is_news=cleared.worth_a_trade or (cleared.is_news and is_told)))
    return tuple(results)


def position_notes(state: DayState) -> tuple[Note, ...]:
    """What a reader must know of where the position and the expected delivery come from."""
    notes = []
    basis = state.position.basis
    missing = int(np.isnan(state.outlook.published).sum())
    if state.plan.choice == NO_PLAN:
        notes.append(Note("No plan was made for this day."))
    elif missing == len(state.starts):
        notes.append(Note("The day-ahead prices for {day} are not in yet.", {"day": str(state.day)}, warning=False))
    elif missing:
        notes.append(
            Note("Where the price is missing, the whole bid is assumed filled. Periods: {count}.", {"count": missing})
        )
    if basis == "none" and state.plan.choice != NO_PLAN:
        notes.append(no_position(state.record))
    elif basis in ("assumed", "partly recorded") and not state.context.green and bids(state.site):
        notes.append(
            Note("This is what should have cleared. If the exchange says otherwise, record that.", warning=False)
        )
    if state.position.intraday_basis == "advised":
        notes.append(Note("No intraday trades were recorded, so the advised ones count as made.", warning=False))
    if state.outlook.forecast.updated and not state.is_over:
        notes.append(Note("A later forecast or an outage has changed the PV expected since the bid.", warning=False))
    return tuple(notes)


def _has_plan(site: Site, day: date) -> bool:
    with peek_store(site) as store:
        check_same_market(store, site)
        return day in standing_plans(store, day, day)


def _clear(store: Store, site: Site, now: datetime, day: date, give: bool, lang: str | None) -> Cleared:
    notes = [note for note in Intake(store, site, now).run().notes if note.warning]
    state = read_day(store, site, now, day)
    if np.isnan(state.outlook.published).all() and not (state.context.green or state.periods_over):
        return Cleared(str(day), "waiting", shown(site, now), notes=(*notes, *position_notes(state)[:1]))
    advice: Advice | None = None
    try:
        advice = advise_ahead(store, state, now)
    except SolverError:
        notes.append(NO_TRADES_IN_TIME)
    is_new_advice = advice is not None and advice.made_at == seconds(now) and bool(advice.trades_mwh.any())
    if is_new_advice:
        state = read_day(store, site, now, day)
    cleared = _shown(store, state, now)
    cleared = replace(
        cleared,
        outcome="cleared",
        intraday_trades=listed_trades(state, advice.trades_mwh, advice.limit_prices) if advice else (),
        advised_at=shown(site, moment_at(advice.made_at)) if advice else None,
        is_news=give and is_new_advice,
        notes=(*notes, *cleared.notes),
    )
    return _exported(state, advice, cleared, lang) if give else cleared


def _shown(store: Store, state: DayState, now: datetime) -> Cleared:
    settlement = latest_settlements(store, state.day, state.day).get(state.day) if state.is_over else None
    return Cleared(
        day=str(state.day),
        outcome="waiting" if np.isnan(state.outlook.published).all() else "cleared",
        as_of=shown(state.site, now),
        position=state.position.basis,
        intraday=state.position.intraday_basis,
        periods=_periods(state),
        expected_net=number(round(state.expected_net, 2)),
        money=day_money(store, settlement) if settlement else None,
        notes=position_notes(state),
    )


def _periods(state: DayState) -> tuple[PositionPeriod, ...]:
    position = state.position
    [battery] = state.batteries
    unknown = np.full(len(state.starts), np.nan)
    to_send = state.forecast_to_send_mwh
    columns: dict[str, Floats] = {
        "dam_price": state.outlook.published,
        "bid_mwh": np.where(np.isnan(position.offered_mwh), state.plan.bid_mwh, position.offered_mwh),
        "cleared_mwh": position.day_ahead_mwh,
        **battery.expected.columns,
        "open_mwh": state.open.mwh,
        "limit_price": state.open.limit_price,
        "position_mwh": position.total_mwh,
        "expected_mwh": state.expected_mwh,
        "contracted_mwh": position.contracted_mwh,
        "intraday_mwh": position.intraday_mwh,
        "expected_gain": state.open.gain.round(2),
        "battery_planned_mwh": unknown if state.plan.choice == NO_PLAN else battery.planned.flow_mwh,
        "battery_commanded_mwh": battery.commanded_mwh,
        "battery_measured_mwh": battery.measured_mwh,
        "forecast_to_send_mwh": unknown if to_send is None else to_send,
    }
    starts = local_text(state.starts, state.site.timezone)
    gates = local_text(intraday_gates(state.site, state.starts), state.site.timezone)
    return tuple(
        PositionPeriod(
            start=start,
            period=period + 1,
            action=state.actions[period],
            trade_by=gates[period],
            **{name: number(round(values.item(period), 6) + 0.0) for name, values in columns.items()},  # type: ignore[arg-type]
        )
        for period, start in enumerate(starts)
    )


def _exported(state: DayState, advice: Advice | None, cleared: Cleared, lang: str | None) -> Cleared:
    """Write `cleared.csv` and the page. A failure is only a warning, since the trader must still get the advice."""
    site = state.site
    path = day_folder(site, state.day) / "cleared.csv"
    table = pd.DataFrame(map(vars, cleared.periods)).assign(as_of=cleared.as_of)
    cleared = _with_news(state, cleared, table, path)
    try:
        labels = {"simulated": True} if site.simulated else {}
        write_whole(path, table.assign(**labels).to_csv(index=False, lineterminator="\n"))
        cleared = replace(cleared, file=str(path))
        if state.forecast_to_send_mwh is not None:
            write_whole(path.with_name("forecast.csv"), forecast_csv(state))
        from sunbid.reports.position import write_position_page  # Slow to load.

        trades = (advice.trades_mwh, advice.limit_prices) if advice else None
        page = write_position_page(state, trades, site.folder / "out", cleared.notes, lang)
        return replace(cleared, page=str(page))
    except Exception as error:
        failure = Note("A page could not be written. {cause}", {"cause": describe(error)})
        return replace(cleared, notes=(*cleared.notes, failure))


def forecast_csv(state: DayState) -> str:
    """A green plant's updated forecast. Importing this very file records it as sent, and the last one issued counts."""
    site = state.site
    table = pd.DataFrame({"start": local_text(state.starts, site.timezone)})
    table["sent_forecast_mwh"] = state.forecast_to_send_mwh
    table["issued_at"] = shown(site, moment_at(int(state.known.seconds)))
    return table.to_csv(index=False, lineterminator="\n")


def _with_news(state: DayState, cleared: Cleared, table: pd.DataFrame, last_export: Path) -> Cleared:
    """Compares the position with the one that the trader last got.

    Volumes are compared in whole steps of `notify.open_share`, so that a slow drift is told once for each step.
    """
    step_mwh = state.site.notify.open_share * full_power_mwh(state.context)

    def steps_to_act_on(export: pd.DataFrame) -> Floats:
        to_trade = export["open_mwh"].where(export["expected_gain"] > 0, 0.0)
        to_update = (export["forecast_to_send_mwh"].astype(float) - export["position_mwh"]).fillna(0.0)
        return np.trunc((to_trade + to_update).to_numpy() / step_mwh)

    now = steps_to_act_on(table)
    then = np.zeros(len(now))
    cleared_anew = True
    with suppress(OSError, ValueError, KeyError, TypeError):  # No earlier export of this form says what was told.
        earlier = pd.read_csv(last_export)
        cleared_anew = not np.allclose(earlier["cleared_mwh"], table["cleared_mwh"])
        then = steps_to_act_on(earlier)
    worth_a_trade = bool((np.abs(now) > np.maximum(np.sign(now) * then, 0)).any())
    return replace(cleared, is_news=cleared.is_news or cleared_anew or worth_a_trade, worth_a_trade=worth_a_trade)
