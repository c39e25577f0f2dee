"""The intraday trades that were advised on the day before delivery."""

import json
from dataclasses import dataclass
from datetime import date

from sunbid.common.periods import Floats
from sunbid.store.database import Store, insert
from sunbid.store.encoding import floats, numbers, to_json


@dataclass(frozen=True)
class Advice:
    """One round of advice. The arrays have a value for each period of the delivery day."""

    made_at: int
    position_mwh: Floats
    """The day-ahead position that it was made for."""
    trades_mwh: Floats
    """Sold if positive, on top of the earlier rounds' trades."""
    limit_prices: Floats
    """NaN where there is no trade."""


def add_advice(store: Store, day: date, advice: Advice) -> None:
    insert(
        store,
        "advice",
        day=str(day),
        made_at=advice.made_at,
        position=to_json(numbers(advice.position_mwh)),
        trades=to_json(numbers(advice.trades_mwh)),
        limit_prices=to_json(numbers(advice.limit_prices)),
    )


def advice_for(store: Store, day: date, periods: int, known_by: float) -> list[Advice]:
    """The rounds given by that Unix time, oldest first. Any from before the market's period changed are left out."""
    query = "SELECT made_at, position, trades, limit_prices FROM advice WHERE day = ? AND made_at <= ? ORDER BY id"
    rows = store.execute(query, (str(day), known_by))
    rounds = [Advice(made_at, *(floats(json.loads(text)) for text in arrays)) for made_at, *arrays in rows]
    return [advice for advice in rounds if len(advice.trades_mwh) == periods]
