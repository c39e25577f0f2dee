"""Intraday advice on the day before delivery. Once given, it is on the record that settlement reads."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sunbid.common.periods import Floats, local_text
from sunbid.engine.clear import day_before, held_ahead, intraday_opening
from sunbid.engine.day_state import DayState
from sunbid.store.advice import Advice, add_advice, advice_for
from sunbid.store.database import Store, peek_store, transaction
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


def listed_trades(state: DayState, trades_mwh: Floats, limits: Floats | None) -> tuple[Trade, ...]:
    """The periods that have a trade."""
    periods = np.flatnonzero(trades_mwh.round(6))
    starts = local_text(state.starts[periods], state.site.timezone)
    return tuple(
        Trade(start, round(float(trades_mwh[period]), 6), None if limits is None else number(limits[period]))
        for start, period in zip(starts, periods, strict=True)
    )


def last_advice(state: DayState) -> tuple[Floats, Floats] | None:
    """The trades and limit prices of the latest round of advice, while the day has no real trades on record."""
    if state.position.intraday_basis != "advised":
        return None
    with peek_store(state.site) as store:
        rounds = advice_for(store, state.day, len(state.starts), state.known.seconds)
    return (rounds[-1].trades_mwh, rounds[-1].limit_prices) if rounds else None


def advise_ahead(store: Store, state: DayState, now: datetime, give: bool = True) -> Advice | None:
    """The latest advice for a day that has not begun, or None if there is none yet. With `give`, it is stored.

    Advice may have been acted on, so it is repeated, never replaced. Only if the day-ahead position has changed since,
    as when the real fills are recorded, is there a further round, which comes on top of it. Raises `SolverError`.
    """
    site, day, starts, known = state.site, state.day, state.starts, state.known
    trade = strategy_for(state.context, state.plan.choice).trade_ahead
    rounds = advice_for(store, day, len(starts), known.seconds)
    last = rounds[-1] if rounds else None
    is_open = intraday_opening(site, day) <= now < starts[0]
    if trade is None or not is_open or np.isnan(known.values("dam_price", starts)).any():
        return last
    if last and np.allclose(last.position_mwh, state.cleared.day_ahead_mwh):
        return last
    ahead = day_before(site, state.plan, held_ahead(state.cleared, state.record), known, now)
    trades = trade(ahead, now)
    advice = Advice(seconds(now), state.cleared.day_ahead_mwh, trades, limit_prices(ahead, trades))
    if not give:
        return advice
    with transaction(store):
        # Another run may have given the same advice meanwhile, and it must not count twice.
        stored = advice_for(store, day, len(starts), math.inf)
        if len(stored) > len(rounds):
            return stored[-1]
        add_advice(store, day, advice)
    return advice
