"""The afternoon's step: what should have cleared, the battery planned around it, and what is left to do."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Literal

import numpy as np
import pandas as pd

from sunbid.common.errors import MissingDataError, SettingsError, SolverError
from sunbid.common.notes import Note
from sunbid.common.periods import local_text
from sunbid.engine.plan import Plan
from sunbid.engine.unfilled import Action, AuctionResult, auction_result
from sunbid.market.clearing import PositionBasis
from sunbid.services.advice import Trade, advise_ahead, listed
from sunbid.services.bidding.bid_files import bids, day_folder
from sunbid.services.books.day_record import load_record
from sunbid.services.books.plan_record import load_plans
from sunbid.services.books.replay import SettlementReplay
from sunbid.services.books.snapshot import check_same_market
from sunbid.services.ingest import Intake
from sunbid.services.running.clock import shown, tomorrow
from sunbid.services.running.guard import cause_of
from sunbid.services.running.lock import site_lock
from sunbid.site import Site
from sunbid.store.advice import Advice
from sunbid.store.database import Store, open_store, peek_store, read_store
from sunbid.store.encoding import moment_at, number, seconds
from sunbid.store.plans import standing_plans
from sunbid.strategies.registry import DAILY_CHOICE
from sunbid.system.files import write_whole


@dataclass(frozen=True)
class ClearedPeriod:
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
    action: Action
    """`sell` or `buy` the open volume intraday, `curtail`, let the `battery` take it up, or `none`."""
    open_mwh: float
    limit_price: float | None


@dataclass(frozen=True)
class Cleared:
    day: str
    outcome: Literal["cleared", "waiting"]
    """`waiting` until the day-ahead prices are out. There are no periods then."""
    position: PositionBasis | None = None
    periods: tuple[ClearedPeriod, ...] = ()
    intraday_trades: tuple[Trade, ...] = ()
    """The latest round of advice of a strategy that trades intraday."""
    advised_at: str | None = None
    is_news: bool = False
    """True if this run gave new advice, or wrote another result than the file held."""
    file: str | None = None
    page: str | None = None
    notes: tuple[Note, ...] = ()


def clear(site: Site, now: datetime, day: date | None = None, *, give: bool = True, lang: str | None = None) -> Cleared:
    """Imports the inbox, and clears `day` (tomorrow if unset). It writes `cleared.csv` and its page.

    Without `give`, the result is only shown: no advice goes on the record, and nothing is written.
    """
    if not bids(site):
        raise SettingsError(f"{site.path}: a consumer has no bid to clear.")
    day = day or tomorrow(site, now)
    if not _has_plan(site, day):
        raise MissingDataError(f"{site.folder}: {day} has no plan. `sunbid plan --day {day}` makes one.")
    if not give:
        with read_store(site) as copy:
            return _clear(copy, site, now, day, give, lang)
    with site_lock(site), open_store(site) as store:
        return _clear(store, site, now, day, give, lang)


def clear_due(site: Site, now: datetime, lang: str | None = None) -> Cleared | None:
    """The same for a scheduled run. None if the site has no bid for tomorrow, or the gate has not closed."""
    day = tomorrow(site, now)
    is_due = bids(site) and now >= site.gate_closure(day) and _has_plan(site, day)
    return clear(site, now, day, lang=lang) if is_due else None


def _has_plan(site: Site, day: date) -> bool:
    with peek_store(site) as store:
        check_same_market(store, site)
        return day in standing_plans(store, day, day)


def _clear(store: Store, site: Site, now: datetime, day: date, give: bool, lang: str | None) -> Cleared:
    notes = [note for note in Intake(store, site, now).run().notes if note.warning]
    head = standing_plans(store, day, day)[day]
    plan = load_plans(store, site, head)[DAILY_CHOICE]
    known = SettlementReplay(store, site, now, near=day).known(head.minutes)
    missing = int(np.isnan(known.values("dam_price", plan.forecast.starts)).sum())
    if missing == len(plan.bid_mwh):
        notes.append(Note("The day-ahead prices for {day} are not in yet.", {"day": str(day)}, warning=False))
        return Cleared(str(day), "waiting", notes=tuple(notes))
    if missing:
        notes.append(
            Note("Where the price is missing, the whole bid is assumed filled. Periods: {count}.", {"count": missing})
        )
    advice: Advice | None = None
    try:
        advice = advise_ahead(store, site, plan, known, now)
    except SolverError:
        notes.append(Note("The solver gave no intraday trades in time, so none were advised."))
    result = auction_result(site, plan, load_record(store, site, day, known), known)
    if result.position.basis == "none":
        notes.append(Note("No bid was ready by gate closure and no fill is recorded, so all energy is imbalance."))
    elif result.position.basis != "recorded":
        notes.append(
            Note("This is what should have cleared. If the exchange says otherwise, record that.", warning=False)
        )
    cleared = Cleared(
        day=str(day),
        outcome="cleared",
        position=result.position.basis,
        periods=_periods(site, plan, result),
        intraday_trades=listed(site, plan, advice.trades_mwh, advice.limit_prices) if advice else (),
        advised_at=shown(site, moment_at(advice.made_at)) if advice else None,
        is_news=bool(give and advice and advice.made_at == seconds(now) and advice.trades_mwh.any()),
        notes=tuple(notes),
    )
    return _written(site, plan, result, advice, cleared, lang) if give else cleared


def _periods(site: Site, plan: Plan, result: AuctionResult) -> tuple[ClearedPeriod, ...]:
    volumes = {"bid_mwh": plan.bid_mwh, "cleared_mwh": result.position.day_ahead_mwh, "open_mwh": result.open_mwh}
    volumes |= vars(result.schedule)
    return tuple(
        ClearedPeriod(
            start=start,
            period=period + 1,
            dam_price=number(result.price[period]),
            action=result.actions[period],
            limit_price=number(result.limit_price[period]),
            **{name: round(float(mwh[period]), 6) + 0.0 for name, mwh in volumes.items()},
        )
        for period, start in enumerate(local_text(plan.forecast.starts, site.timezone))
    )


def _written(
    site: Site, plan: Plan, result: AuctionResult, advice: Advice | None, cleared: Cleared, lang: str | None
) -> Cleared:
    """The advice is on the record by now, so a file that cannot be written must not keep it from the trader."""
    path = day_folder(site, plan.forecast.day) / "cleared.csv"
    table = pd.DataFrame(map(vars, cleared.periods)).assign(**{"simulated": True} if site.simulated else {})
    text = table.to_csv(index=False, lineterminator="\n")
    try:
        if not path.is_file() or path.read_bytes() != text.encode():
            cleared = replace(cleared, is_news=True)
            write_whole(path, text)
        cleared = replace(cleared, file=str(path))
        from sunbid.reports.cleared import write_cleared_page  # Slow to load.

        trades = (advice.trades_mwh, advice.limit_prices) if advice else None
        page = write_cleared_page(site, plan, result, trades, site.folder / "out", cleared.notes, lang)
        return replace(cleared, page=str(page))
    except Exception as error:
        failure = Note("A page could not be written. {cause}", {"cause": cause_of(error)})
        return replace(cleared, notes=(*cleared.notes, failure))
