"""Balancing reserves sold to the system operator: the power and energy that they hold back, and their fee."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sunbid.battery.physics import BatteryModel, Headroom
from sunbid.battery.taper import level_with_share
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds
from sunbid.site import Site
from sunbid.site.contracts import Reserve

_NOTICE_HOURS = 24
"""How long before a reserve begins the battery may have to start getting ready for it."""
_ROUNDING_MWH = 1e-9
_FULL_POWER_SHARE = 0.99
"""A taper never leaves quite all of the power. This much counts as all."""


@dataclass(frozen=True)
class HeldReserve:
    """What a site's reserves hold back and earn in each period. The first four arrays are those of `Headroom`."""

    up_mwh: Floats
    down_mwh: Floats
    lowest_mwh: Floats
    highest_mwh: Floats
    fee: Floats
    penalty: Floats
    """The penalty where the battery or its connection cannot hold the reserve. The battery is then free to trade."""
    call_penalty: Floats
    """The penalty in the other periods, which is due only if a call is not met."""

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
    stock, room = _energy_needed(promised, physics, available)
    # A consumer gives an upward reserve by importing less, so its export limit is no bar.
    export_limit = np.inf if site.market.role == "consumer" else physics.export_limit
    can_hold = (
        (promised.up_mwh <= np.minimum(physics.max_discharge * available, export_limit) + _ROUNDING_MWH)
        & (promised.down_mwh <= np.minimum(physics.max_charge * available, physics.import_limit) + _ROUNDING_MWH)
        & (stock + room <= physics.highest - physics.lowest + _ROUNDING_MWH)
    )
    up = promised.up_mwh * can_hold
    down = promised.down_mwh * can_hold
    rise, fall = _guaranteed_changes(physics, available, up, down)
    highest = physics.highest - _margin_in_advance(room * can_hold, fall, notice)
    lowest = physics.lowest + _margin_in_advance(stock * can_hold, rise, notice)
    highest = np.maximum(highest, physics.lowest)
    fee = promised.fee[:count]
    penalty = (promised.penalty * ~can_hold)[:count]
    call_penalty = (promised.penalty * can_hold)[:count]
    return HeldReserve(up[:count], down[:count], np.minimum(lowest, highest), highest, fee, penalty, call_penalty)


def grid_limits(reserve: HeldReserve | None, physics: BatteryModel, periods: int) -> tuple[Floats, Floats]:
    """The most MWh that may be exported and imported in each period, so that the connection has room for a call.

    For a consumer the first can be negative: it must then import at least so much.
    """
    if reserve is None:
        return np.full(periods, physics.export_limit), np.full(periods, physics.import_limit)
    return physics.export_limit - reserve.up_mwh, physics.import_limit - reserve.down_mwh


def reserve_notes(reserve: HeldReserve | None, physics: BatteryModel) -> list[Note]:
    """What a reader of a schedule must know of its reserve."""
    notes = []
    if reserve and reserve.penalty.any():
        notes.append(Note("In some periods the battery or its connection cannot hold the reserve, at a penalty."))
    if reserve and physics.taper and reserve.held.any():
        notes.append(
            Note(
                "The taper leaves the reserve its power only between {lowest} and {highest} MWh, so that band is kept.",
                {
                    "lowest": round(reserve.lowest_mwh.max().item(), 3),
                    "highest": round(reserve.highest_mwh.min().item(), 3),
                },
                warning=False,
            )
        )
    return notes


class _Promise(NamedTuple):
    """What reserves ask of each period and pay for it."""

    up_mwh: Floats
    down_mwh: Floats
    stock_mwh: Floats
    """The energy that is kept in the cells, to give the upward reserve for its holding time."""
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


def _energy_needed(promised: _Promise, physics: BatteryModel, available: Floats) -> tuple[Floats, Floats]:
    """The MWh to keep above the lowest charge, and free below the highest.

    Under a taper, a call must still have its power at the end of the holding time, so the energy is counted from the
    level at which the taper leaves just that power.
    """
    taper = physics.taper
    if taper is None:
        return promised.stock_mwh, promised.room_mwh

    def last_level(mwh: Floats, rated_mwh: Floats) -> Floats:
        shares = (mwh / np.maximum(rated_mwh, _ROUNDING_MWH)).clip(max=_FULL_POWER_SHARE).tolist()
        return np.array([level_with_share(share, taper.width) if share else np.inf for share in shares])

    lowest = (taper.discharge_soc - last_level(promised.up_mwh, physics.max_discharge * available)) * physics.capacity
    highest = (taper.charge_soc + last_level(promised.down_mwh, physics.max_charge * available)) * physics.capacity
    stock = promised.stock_mwh + np.maximum(lowest - physics.lowest, 0.0)
    room = promised.room_mwh + np.maximum(physics.highest - highest, 0.0)
    return stock, room


@lru_cache(maxsize=1024)
def _in_force(
    reserves: tuple[Reserve, ...], timezone: str, first_second: int, count: int, minutes: int
) -> tuple[pd.DatetimeIndex, NDArray[np.bool_]]:
    """The periods' starts, and a row for each reserve that says in which of them it holds."""
    starts = from_seconds(first_second + 60 * minutes * np.arange(count))
    return starts, np.array([reserve.holds_in(starts, timezone) for reserve in reserves])


def _guaranteed_changes(physics: BatteryModel, available: Floats, up: Floats, down: Floats) -> tuple[Floats, Floats]:
    """How far the stored energy can rise and fall in each period, without counting on any PV or load."""
    import_limit = physics.import_limit if physics.grid_charging else 0.0
    most_in = (np.minimum(physics.max_charge * available, import_limit) - down).clip(min=0)
    most_out = (np.minimum(physics.max_discharge * available, physics.export_limit) - up).clip(min=0)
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
