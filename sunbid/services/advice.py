"""Intraday advice on the day before delivery. Once given, it is on the record that settlement reads."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sunbid.common.periods import Floats, local_text
from sunbid.engine.clear import clear_day, day_before, held_ahead, intraday_opening
from sunbid.engine.plan import Plan
from sunbid.services.books.day_record import load_record
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.store.advice import Advice, add_advice, advice_for
from sunbid.store.database import Store, transaction
from sunbid.store.encoding import number, seconds
from sunbid.strategies.green import strategy_for
from sunbid.strategies.intraday import limit_prices


@dataclass(frozen=True)
class Trade:
    start: str
    mwh: float
    """To sell if positive, to buy if negative."""
    limit_price: float | None = None
    """The lowest price worth selling at, or the highest worth buying at."""


def listed(site: Site, plan: Plan, trades_mwh: Floats, limits: Floats | None) -> tuple[Trade, ...]:
    """The periods that have a trade."""
    starts = local_text(plan.forecast.starts, site.timezone)
    return tuple(
        Trade(starts[period], round(float(trades_mwh[period]), 6), None if limits is None else number(limits[period]))
        for period in np.flatnonzero(trades_mwh.round(6))
    )


def advise_ahead(store: Store, site: Site, plan: Plan, known: AsOf, now: datetime, give: bool = True) -> Advice | None:
    """The latest advice for a day that has not begun, or None if there is none yet. With `give`, it is stored.

    Advice may have been acted on, so it is repeated, never replaced. Only if the day-ahead position has changed since,
    as when the real fills are recorded, is there a further round, which comes on top of it. Raises `SolverError`.
    """
    forecast = plan.forecast
    trade = strategy_for(plan.context(site), plan.choice).trade_ahead
    rounds = advice_for(store, forecast.day, len(forecast.starts), known.seconds)
    last = rounds[-1] if rounds else None
    is_open = intraday_opening(site, forecast.day) <= now < forecast.starts[0]
    if trade is None or not is_open or np.isnan(known.values("dam_price", forecast.starts)).any():
        return last
    record = load_record(store, site, forecast.day, known)
    position = clear_day(site, plan, record, known)
    if last and np.allclose(last.position_mwh, position.day_ahead_mwh):
        return last
    ahead = day_before(site, plan, held_ahead(position, record), known, now)
    trades = trade(ahead, now)
    advice = Advice(seconds(now), position.day_ahead_mwh, trades, limit_prices(ahead, trades))
    if not give:
        return advice
    with transaction(store):
        # Another run may have given the same advice meanwhile, and it must not count twice.
        stored = advice_for(store, forecast.day, len(forecast.starts), math.inf)
        if len(stored) > len(rounds):
            return stored[-1]
        add_advice(store, forecast.day, advice)
    return advice
