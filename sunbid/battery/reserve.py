"""Balancing reserves sold to the system operator: the power and energy that they hold back, and their fee."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sunbid.battery.physics import BatteryModel, Headroom
from sunbid.common.periods import Floats, from_seconds
from sunbid.site import Site
from sunbid.site.contracts import Reserve

_NOTICE_HOURS = 24
"""How long before a reserve begins the battery may have to start getting ready for it."""
_ROUNDING_MWH = 1e-9


@dataclass(frozen=True)
class HeldReserve:
    """What a site's reserves hold back and earn in each period. The first four arrays are those of `Headroom`."""

    up_mwh: Floats
    down_mwh: Floats
    lowest_mwh: Floats
    highest_mwh: Floats
    fee: Floats
    penalty: Floats
    """Charged where the battery cannot hold what was promised. It is then free to trade."""

    def __getitem__(self, periods: slice) -> "HeldReserve":
        return HeldReserve(*(column[periods] for column in vars(self).values()))

    @property
    def held(self) -> NDArray[np.bool_]:
        return self.up_mwh + self.down_mwh > 0

    def headrooms(self) -> list[Headroom]:
        columns = self.up_mwh, self.down_mwh, self.lowest_mwh, self.highest_mwh
        return list(map(Headroom, *(column.tolist() for column in columns)))


def held_reserve(site: Site, physics: BatteryModel, starts: pd.DatetimeIndex) -> HeldReserve | None:
    """The site's reserves in these consecutive periods. None if none holds in them or in the day after."""
    if not site.reserves:
        return None
    count = len(starts)
    notice = round(_NOTICE_HOURS / physics.hours)
    minutes = round(60 * physics.hours)
    ahead, in_force = _in_force(site.reserves, site.timezone, int(starts[0].timestamp()), count + notice, minutes)
    if not in_force.any():
        return None
    promised = _Promise(*np.array([_promise(reserve, physics) for reserve in site.reserves]).T @ in_force)
    available = site.availability("battery", ahead, minutes)
    can_hold = (
        (promised.up_mwh <= physics.max_discharge * available + _ROUNDING_MWH)
        & (promised.down_mwh <= physics.max_charge * available + _ROUNDING_MWH)
        & (promised.stock_mwh + promised.room_mwh <= physics.highest - physics.lowest + _ROUNDING_MWH)
    )
    up = promised.up_mwh * can_hold
    down = promised.down_mwh * can_hold
    rise, fall = _guaranteed_changes(physics, available, up, down)
    highest = physics.highest - _margin_in_advance(promised.room_mwh * can_hold, fall, notice)
    lowest = physics.lowest + _margin_in_advance(promised.stock_mwh * can_hold, rise, notice)
    highest = np.maximum(highest, physics.lowest)
    fee = promised.fee[:count]
    penalty = (promised.penalty * ~can_hold)[:count]
    return HeldReserve(up[:count], down[:count], np.minimum(lowest, highest), highest, fee, penalty)


class _Promise(NamedTuple):
    """What reserves ask of each period and pay for it."""

    up_mwh: Floats
    down_mwh: Floats
    stock_mwh: Floats
    """Kept in the cells, to give the upward reserve for its holding time."""
    room_mwh: Floats
    fee: Floats
    penalty: Floats


def _promise(reserve: Reserve, physics: BatteryModel) -> tuple[float, ...]:
    """One reserve's part of a `_Promise`."""
    up = reserve.up_mw * physics.hours
    down = reserve.down_mw * physics.hours
    periods = reserve.hold_minutes / 60 / physics.hours
    stock = -periods * physics.change_from(up, physics.lowest)
    room = periods * physics.change_from(-down, physics.highest)
    fee = max(up, down) * reserve.price_per_mw_hour
    return up, down, stock, room, fee, fee * reserve.penalty_factor


@lru_cache(maxsize=1024)
def _in_force(
    reserves: tuple[Reserve, ...], timezone: str, first_second: int, count: int, minutes: int
) -> tuple[pd.DatetimeIndex, NDArray[np.bool_]]:
    """The periods' starts, and a row for each reserve that says in which of them it holds."""
    starts = from_seconds(first_second + 60 * minutes * np.arange(count))
    return starts, np.array([reserve.holds_in(starts, timezone) for reserve in reserves])


def _guaranteed_changes(physics: BatteryModel, available: Floats, up: Floats, down: Floats) -> tuple[Floats, Floats]:
    """How far the stored energy can rise and fall in each period, without counting on any PV or load."""
    most_in = np.clip(physics.max_charge * available - down, 0.0, physics.import_limit if physics.grid_charging else 0)
    most_out = np.clip(physics.max_discharge * available - up, 0.0, physics.export_limit)
    gain = physics.change_from(-physics.max_charge, physics.lowest) / physics.max_charge
    leak = physics.highest - physics.after_leak(physics.highest)
    return np.maximum(most_in * gain - leak, 0.0), most_out / physics.discharge_efficiency


def _margin_in_advance(needed: Floats, change: Floats, notice: int) -> Floats:
    """The energy margin to hold at each period's end, so that every period has what is `needed` at both of its ends.

    The battery must prepare for a later period: its need counts now, less what the margin can still `change` by then.
    The last `notice` periods serve only as this look-ahead, and are left out of the result.
    """
    at_ends = np.maximum(needed, np.append(needed[1:], 0.0))
    changed = change.cumsum()
    latest = sliding_window_view(at_ends - changed, notice)[:-1].max(axis=1)
    return np.maximum(latest + changed[:-notice], at_ends[:-notice]).round(12)
