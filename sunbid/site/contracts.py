"""The `[[reserves]]`, `[[contracts]]` and `[[green_tariff]]` settings: what the site has agreed ahead of the day."""

from collections.abc import Sequence
from datetime import date
from itertools import product
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, model_validator

from sunbid.common.notes import Note
from sunbid.common.periods import to_seconds
from sunbid.common.translatable import Translatable
from sunbid.site.battery import Battery
from sunbid.site.section import Section, setting

_EPOCH = date(1970, 1, 1).toordinal()
_ROUNDING = 1e-9


def _check_days(from_day: date, to_day: date | None) -> None:
    if to_day and to_day < from_day:
        note = Note(
            "to_day ({to_day}) is before from_day ({from_day})", {"to_day": str(to_day), "from_day": str(from_day)}
        )
        raise ValueError(note)


class Agreement(Section):
    """A reserve or contract that holds in some local hours of a span of days."""

    from_day: date = setting(..., "", "The first delivery day.")
    to_day: date = setting(..., "", "The last delivery day.")
    hours: tuple[Annotated[int, Field(ge=0, le=23)], ...] | None = setting(
        None, "", "The local hours in which it holds, each by its start from 0 to 23. Unset: all.", min_length=1
    )

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        _check_days(self.from_day, self.to_day)
        return self

    def holds_at(self, day: date, hour: int) -> bool:
        return self.from_day <= day <= self.to_day and (self.hours is None or hour in self.hours)

    def holds_in(self, starts: pd.DatetimeIndex, timezone: str) -> NDArray[np.bool_]:
        """Whether it holds in each of these periods."""
        days, seconds = np.divmod(to_seconds(starts.tz_convert(timezone).tz_localize(None)), 86400)
        within = (days + _EPOCH >= self.from_day.toordinal()) & (days + _EPOCH <= self.to_day.toordinal())
        return within if self.hours is None else within & np.isin(seconds // 3600, self.hours)


class Reserve(Agreement):
    """Power that the battery keeps ready for the grid operator."""

    up_mw: float = setting(0.0, "MW", "Kept ready to be given to the grid.", ge=0)
    down_mw: float = setting(0.0, "MW", "Kept ready to be taken from the grid.", ge=0)
    hold_minutes: float = setting(60.0, "min", "How long the battery must be able to keep that up.", ge=0)
    price_per_mw_hour: float = setting(..., "per MW and hour", "Paid on the larger of `up_mw` and `down_mw`.", ge=0)
    penalty_factor: float = setting(
        2.0,
        "",
        "The penalty, as a multiple of the fee, if the reserve cannot be held or a call is not met (a reported rule).",
        ge=0,
    )

    @model_validator(mode="after")
    def _promises_something(self) -> Self:
        if not self.up_mw and not self.down_mw:
            raise ValueError(Note("give up_mw, down_mw or both"))
        return self


class Contract(Agreement):
    """A fixed volume that was sold or bought ahead of the day-ahead market."""

    side: Literal["sell", "buy"] = setting("sell", "", "`sell` if the site sold the energy, and `buy` if it bought it.")
    mw: float = setting(..., "MW", "The power delivered throughout its hours.", gt=0)
    price_per_mwh: float = setting(..., "per MWh", "The fixed price, or the premium on an indexed one.")
    index_share: float = setting(0.0, "share", "The share of the period's day-ahead price that is added to it.", ge=0)


class GreenTariff(Section):
    """Ukraine's feed-in tariff, paid by the Guaranteed Buyer. Its rules are reported, and not checked."""

    price_per_mwh: float = setting(
        ..., "per MWh", "Paid on what is delivered, and on what is curtailed on order.", gt=0
    )
    from_day: date = setting(date(2009, 1, 1), "", "The first delivery day at this price.")
    to_day: date | None = setting(None, "", "The last, if the plant then leaves. Unset: until the next entry.")
    tolerance_share: float = setting(
        0.05, "share", "A deviation within this share of the forecast is not charged.", ge=0, lt=1
    )
    update_minutes: int | None = setting(
        None,
        "min",
        "How long before a period its forecast can last be updated. Unset: `market.intraday_gate_minutes`.",
        ge=0,
        le=2160,
    )

    @model_validator(mode="after")
    def _ends_after_it_begins(self) -> Self:
        _check_days(self.from_day, self.to_day)
        return self


def reserve_fault(reserves: Sequence[Reserve], battery: Battery) -> str | None:
    """Why this battery cannot hold these reserves, or None if it can. Reserves that overlap add up."""
    for day, hour in product(sorted({reserve.from_day for reserve in reserves}), range(24)):
        clock = f"{hour:02}:00"
        held = [reserve for reserve in reserves if reserve.holds_at(day, hour)]
        for what, need, limit in _needs(held, battery):
            if need > limit + _ROUNDING:
                note = Note(
                    "the reserves of {day} at {time} need {need:.4g} {what}; the battery has {limit:.4g}",
                    {"day": str(day), "time": clock, "need": need, "what": Translatable(what), "limit": limit},
                )
                return Translatable(note)
    return None


def _needs(held: Sequence[Reserve], battery: Battery) -> list[tuple[Note, float, float]]:
    """What reserves that are held together ask of the battery: each quantity, the need, and the limit."""
    given_mwh = sum(reserve.up_mw * reserve.hold_minutes / 60 for reserve in held)
    taken_mwh = sum(reserve.down_mw * reserve.hold_minutes / 60 for reserve in held)
    energy_mwh = given_mwh / battery.discharge_efficiency + taken_mwh * battery.charge_efficiency
    return [
        (Note("MW of discharging power"), sum(reserve.up_mw for reserve in held), battery.max_discharge_mw),
        (Note("MW of charging power"), sum(reserve.down_mw for reserve in held), battery.max_charge_mw),
        (Note("MWh between soc_min and soc_max"), energy_mwh, battery.usable_mwh),
    ]
