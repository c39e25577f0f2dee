"""What control can see in one period of a day."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sunbid.common.members import ALONE, by_member
from sunbid.common.periods import DAY, Floats, day_periods, to_seconds
from sunbid.models.forecasts import DayForecast, EnergyForecast, certain
from sunbid.models.joint import joint_pv, summed
from sunbid.models.load.revise import revise_load
from sunbid.models.nowcast import revise
from sunbid.models.prices.expected import imbalance_given
from sunbid.settlement.actuals import energy_price, losses, metered
from sunbid.settlement.meters import has_revenue_meter
from sunbid.site import Site
from sunbid.site.history import AsOf

_PREMIUM_HALF_LIFE_HOURS = 2.0


class Prices(NamedTuple):
    """For each period of the day: the published price where there is one, else the expected one."""

    dam: Floats
    surplus: Floats
    deficit: Floats


@dataclass(frozen=True)
class Observation:
    """The day as it looks from one period. Everything is worked out only when a strategy asks for it."""

    site: Site
    forecast: DayForecast
    period: int
    pv_read: Floats
    """The day's readings so far, and NaN from there on."""
    load_read: Floats
    """With the losses, like the load forecast."""
    known: AsOf | None = None
    """The history at the period's start. None in a scenario, which has only the forecast's prices."""
    members: Mapping[str, "Observation"] = field(default_factory=dict)
    """Of a company, whose readings are the sums of these."""
    original: "Observation | None" = None
    """The same readings under another forecast, if this came from there. What both share is worked out only once."""

    @classmethod
    def of_readings(
        cls, site: Site, forecast: DayForecast, readings: Mapping[str, tuple[Floats, Floats]], known: AsOf | None = None
    ) -> "Observation":
        """The day from its first period, if each member's PV and load were read as given."""
        parts = {
            key: cls(site.member(key), own, 0, *readings[key], known and known.member(key))
            for key, own in by_member(forecast).items()
        }
        return cls._total(site, forecast, known, parts)

    @classmethod
    def _total(
        cls, site: Site, forecast: DayForecast, known: AsOf | None, parts: Mapping[str, "Observation"]
    ) -> "Observation":
        if ALONE in parts:
            return parts[ALONE]
        pv = np.sum([part.pv_read for part in parts.values()], axis=0)
        load = np.sum([part.load_read for part in parts.values()], axis=0)
        return cls(site, forecast, next(iter(parts.values())).period, pv, load, known, parts)

    @classmethod
    def at(cls, site: Site, forecast: DayForecast, known: AsOf, period: int) -> "Observation":
        """Prices as of the period's start, and the meter up to its end: an inverter reacts within the period."""
        start = datetime.fromtimestamp(to_seconds(forecast.starts).item(period), UTC)
        if members := forecast.members:
            parts = {key: cls.at(site.member(key), own, known.member(key), period) for key, own in members.items()}
            return cls._total(site, forecast, known.earlier(start), parts)
        pv, load = _readings(site, forecast, known.earlier(start + timedelta(minutes=forecast.minutes)))
        if math.isnan(pv[period] - load[period]):
            # The plant meets the period's real output and load even if their readings reach us only later.
            real_pv, real_load = _readings(site, forecast, known)
            pv[period] = real_pv[period]
            load[period] = real_load[period]
        return cls(site, forecast, period, pv, load, known.earlier(start))._read_before(period + 1)

    def under(self, forecast: DayForecast) -> "Observation":
        """The same readings, set against another forecast of the day that expects the same losses."""
        members = {key: own.under(forecast.members[key]) for key, own in self.members.items()}
        return Observation(self.site, forecast, self.period, self.pv_read, self.load_read, self.known, members, self)

    @property
    def is_read(self) -> bool:
        """Whether the period's own readings are all in."""
        return not math.isnan(self.pv_read.item(self.period) - self.load_read.item(self.period))

    @property
    def has_news(self) -> bool:
        """Whether they are in for any plant. One member's missing reading does not blind its company."""
        return self.is_read or any(own.is_read for own in self.members.values() if own.site.pv)

    @cached_property
    def blind(self) -> "Observation":
        """The same observation without the period's own readings, as a decision at the period's start has it."""
        if self.members:
            return self.with_each(lambda own: own.blind)
        assert self.known is not None
        pv, load = _readings(self.site, self.forecast, self.known)
        return self._with_readings(pv, load)._read_before(self.period)

    @cached_property
    def pv(self) -> EnergyForecast:
        """The readings, then the forecast as revised by them."""
        if self.members:
            return joint_pv({key: own.pv for key, own in self.members.items()}, self.forecast.correlation)
        if self.site.pv is None:
            return self.forecast.pv
        if self.original and self.original.forecast.pv is self.forecast.pv:
            return self.original.pv
        if not np.isnan(self.pv_read).any():
            return certain(self.pv_read.copy())
        return revise(self.forecast.pv, self._readings_of_the_sky())

    def _readings_of_the_sky(self) -> Floats:
        """The PV readings, without the low ones of earlier periods in which we told the plant to hold back."""
        if self.known is None or not (ours := self.known.curtailed_by_us(self.forecast.starts)).any():
            return self.pv_read
        ours[self.period :] = False
        return np.where(ours & (self.pv_read < self.forecast.pv.quantiles[0]), np.nan, self.pv_read)

    @cached_property
    def load(self) -> EnergyForecast:
        """The readings, then the revised forecast to the end of the next day."""
        if not (np.count_nonzero(self.forecast.load.point) or np.count_nonzero(np.abs(self.load_read) > 0)):
            return self.forecast.load  # The site has none.
        if self.members:
            return summed({key: own.load for key, own in self.members.items()})
        read = np.full(len(self.forecast.load.point), np.nan)
        read[: len(self.load_read)] = self.load_read
        load = self.forecast.load
        if load.loss_mwh is None:
            return revise_load(load, read)
        # The load model knows the load alone.
        return revise_load(load.plus(-load.loss_mwh), read - load.loss_mwh).plus(load.loss_mwh)

    @property
    def load_mwh(self) -> Floats:
        return self.load.point

    @cached_property
    def published(self) -> Floats:
        """The day-ahead prices that are out, with NaN for the others."""
        if self.known is None:
            return self.forecast.prices.dam
        return self.original.published if self.original else energy_price(self.site, self.known, self.forecast.starts)

    @cached_property
    def dam_price(self) -> Floats:
        """The day-ahead prices that are out, and the forecast for the others."""
        return np.where(np.isnan(self.published), self.forecast.prices.dam, self.published)

    @cached_property
    def prices(self) -> Prices:
        forecast = self.forecast.prices
        dam = self.dam_price
        if forecast.imbalance and self.known is not None:
            return Prices(dam, *imbalance_given(forecast, dam))
        if forecast.imbalance or self.forecast.complete:
            return Prices(dam, forecast.surplus, forecast.deficit)
        # No price could be forecast, so the published one stands in for all three.
        return Prices(dam, dam, dam)

    @cached_property
    def idm_price(self) -> Floats:
        """The day-ahead price plus the latest premium of the intraday price over it, which fades."""
        dam = self.dam_price
        if self.known is None or not self.known.holds("idm_price"):
            return dam
        premiums = self.known.values("idm_price", self.forecast.starts) - dam
        if not len(seen := np.flatnonzero(~np.isnan(premiums))):
            return dam
        hours_on = np.abs(np.arange(len(dam)) - seen[-1]) * self.forecast.minutes / 60
        return dam + premiums[seen[-1]] * 0.5 ** (hours_on / _PREMIUM_HALF_LIFE_HOURS)

    @cached_property
    def next_day_price(self) -> Floats:
        """Tomorrow's prices once they are out. Until then, halfway between today's and their forecast."""
        starts = day_periods(self.forecast.day + DAY, self.site.timezone, self.forecast.minutes)
        guess = np.resize((self.dam_price + self.forecast.prices.dam) / 2, len(starts))
        published = guess if self.known is None else energy_price(self.site, self.known, starts)
        return np.where(np.isnan(published), guess, published)

    def with_forecast_as_reading(self) -> "Observation":
        """The same, with the latest forecast in place of the period's own readings."""
        if self.members:
            return self.with_each(lambda own: own if own.is_read else own.with_forecast_as_reading())
        pv = self.pv_read.copy()
        load = self.load_read.copy()
        pv[self.period] = self.pv.point[self.period]
        load[self.period] = self.load_mwh[self.period]
        return self._with_readings(pv, load)

    def in_period(self, period: int) -> "Observation":
        """The same readings and forecasts, for an earlier period that needs no more than its own readings."""
        return self.with_each(lambda own: replace(own, period=period))

    def as_expected(self) -> "Observation":
        """The same, as if the rest of the day had been read just as the latest forecast has it."""
        return self.with_each(lambda own: own._with_readings(own.pv.point, own.load_mwh[: len(own.pv_read)]))

    def with_each(self, change: Callable[["Observation"], "Observation"]) -> "Observation":
        """The observation with each member's changed."""
        parts = {key: change(own) for key, own in by_member(self).items()}
        return self._total(self.site, self.forecast, self.known, parts)

    def _with_readings(self, pv: Floats, load: Floats) -> "Observation":
        return Observation(self.site, self.forecast, self.period, pv, load, self.known)

    def _read_before(self, end: int) -> "Observation":
        self.pv_read[end:] = self.load_read[end:] = np.nan
        return self


def _readings(site: Site, forecast: DayForecast, known: AsOf) -> tuple[Floats, Floats]:
    """The day's PV output, and its load with the losses."""
    pv, load = metered(site, known, forecast.starts)
    if not has_revenue_meter(known):
        return pv, load + forecast.loss_mwh
    return pv, load + losses(site, known, forecast.starts, pv - load, forecast.loss_mwh)
