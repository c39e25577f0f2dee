"""What the forecasters hand over. It is all plain arrays, so that a plan can store it and control needs no model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from sunbid.common.columns import DEFAULT_SOURCE
from sunbid.common.notes import Note
from sunbid.common.periods import Floats

LEVELS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
"""The probabilities at which quantiles are forecast."""
ALL_LEVELS = np.array([0.005, 0.02, *LEVELS, 0.98, 0.995])
"""Those of a PV forecast, with its tails."""
USUAL_LEVELS = ALL_LEVELS.searchsorted(LEVELS)
TAIL_LEVELS = np.setdiff1d(np.arange(len(ALL_LEVELS)), USUAL_LEVELS)
"""Where `LEVELS` and the tails stand among `ALL_LEVELS`."""
OWN_BLEND = "blend"
"""The benchmark that holds sunbid's own forecast, where a source's is used in its place."""
UNTRIED_TRUST = 0.5
"""Until results tell them apart, the point forecast and the best quantile have equal weight in a bid."""


@dataclass(frozen=True)
class PvNowcast:
    """What `nowcast.revise` needs to revise a PV forecast by the day's readings."""

    clear_mwh: Floats
    """The output under a clear sky in each period."""
    ceiling_mwh: Floats
    """The most that the plant can make in each period, after outages. It is zero at night."""
    full_mwh: float
    """A period's output at the plant's capacity."""
    period_hours: float
    weights: Floats
    """The weights of `nowcast.TERMS`, by periods ahead, level and term."""


@dataclass(frozen=True)
class LikeDays:
    """Past days' loads, as the courses that a day and the next may take. The day's readings choose among them."""

    courses_mwh: Floats
    """A row for each course, and a column for each period of both days."""
    chances: Floats
    """The courses' probabilities, with a row for each of the two days."""
    spread_mwh: Floats
    """The courses' standard deviation in each period."""
    midnight: int
    """The second day's first period."""


@dataclass(frozen=True)
class EnergyForecast:
    """PV output or load, in MWh for each period."""

    point: Floats
    quantiles: Floats
    """One row for each of `LEVELS`. Rows never cross."""
    scenarios: Floats
    """Equally likely scenarios, one in each row, which every candidate of the daily choice is judged on."""
    model: str
    """Which model made it, and on data up to when."""
    benchmarks: dict[str, Floats] = field(default_factory=dict)
    """Other forecasts of the same periods, for the accuracy table."""
    notes: tuple[Note, ...] = ()
    tails: Floats | None = None
    """Of PV: the quantiles at 0.5%, 2%, 98% and 99.5%."""
    nowcast: PvNowcast | None = None
    """Of PV. Without it, readings do not revise the periods ahead."""
    like_days: LikeDays | None = None
    """Of load. Without it, readings do not revise the periods ahead."""
    loss_mwh: Floats | None = None
    """Of load: the part that is auxiliary consumption and transformer losses, if a revenue meter shows any."""
    whole_plant: "EnergyForecast | None" = None
    """Of PV, on a day with an outage: the forecast without it, to which the plant returns if the outage ends early."""

    def quantiles_at(self, levels: Floats) -> Floats:
        """A day-ahead PV forecast's quantiles at any rising levels from 0.005 to 0.995."""
        assert self.tails is not None
        return at_levels(np.vstack([self.tails[:2], self.quantiles, self.tails[2:]]), ALL_LEVELS, levels)

    def plus(self, mwh: Floats) -> "EnergyForecast":
        """The load forecast with `mwh` added to each period."""
        return replace(self, point=self.point + mwh, quantiles=self.quantiles + mwh, scenarios=self.scenarios + mwh)

    def scaled(self, share: Floats) -> "EnergyForecast":
        """The PV forecast with each period multiplied by its `share`, as by an outage. Benchmarks stay as they are."""
        nowcast = self.nowcast
        if nowcast:
            nowcast = replace(nowcast, clear_mwh=nowcast.clear_mwh * share, ceiling_mwh=nowcast.ceiling_mwh * share)
        return replace(
            self,
            point=self.point * share,
            quantiles=self.quantiles * share,
            scenarios=self.scenarios * share,
            tails=None if self.tails is None else self.tails * share,
            nowcast=nowcast,
        )


@dataclass(frozen=True)
class LearntGaps:
    """How a site's surplus and deficit prices lie around the day-ahead price. A gap is either price less that one.

    A line holds an intercept and a slope in the day-ahead price on its first axis. The periods are on the last.
    """

    short_odds: Floats
    """The line of the log-odds that the system is short."""
    gaps: Floats
    """The gaps' lines, by the system's state (long, short) and by price (surplus, deficit)."""
    weight: Floats
    """The weight of these gaps against the assumed ones, from 0 to 1. It grows with the evidence."""
    lowest_gap: Floats
    highest_gap: Floats
    lowest_price: Floats
    """The extremes seen so far, by price, which an expected price does not pass."""


@dataclass(frozen=True)
class ImbalanceModel:
    """What turns any day-ahead price into the expected surplus and deficit prices."""

    assumed_gaps: Floats
    """The lines that the site's settings assume, in the size of the day-ahead price, by price and period."""
    learnt: LearntGaps | None = None
    """None until the site has imbalance prices."""
    earned_trust: float = UNTRIED_TRUST
    """How far a bid should move from the PV forecast towards the quantile that these prices call for, from 0 to 1."""


@dataclass(frozen=True)
class PriceForecast:
    """Expected prices per MWh for each period."""

    dam: Floats
    surplus: Floats
    deficit: Floats
    model: str
    benchmarks: dict[str, Floats] = field(default_factory=dict)
    """Other forecasts of the day-ahead price."""
    imbalance: ImbalanceModel | None = None
    """None where the surplus and deficit prices do not follow the published day-ahead price."""
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True)
class DayForecast:
    """The forecasts that a day is planned and controlled on. They are made once, and shared by all strategies."""

    day: date
    starts: pd.DatetimeIndex
    minutes: int
    pv: EnergyForecast
    load: EnergyForecast
    """The load plus the site's own losses. It covers the next day too, into which a consumer's control looks."""
    prices: PriceForecast
    complete: bool = True
    """False if prices or load could not be forecast at all. The plan is then safe, but has no expected net."""
    made_on: dict[str, Floats] | None = None
    """Every source's forecasts of the weather and of PV as they stood, by column. None without a PV model."""
    updated: bool = False
    """True if it is no longer the plan's own, because later forecasts or outages have changed it (see `later`)."""
    members: Mapping[str, "DayForecast"] = field(default_factory=dict)
    """Of a company: the forecasts of the members that deliver its position. Its `pv` and `load` are of their sum."""
    correlation: Floats | None = None
    """Of a company: between the PV errors of each two `members`."""
    green: Mapping[str, "DayForecast"] = field(default_factory=dict)
    """Of a company in a study: the forecasts of the members that are on the green tariff."""
    trust: Mapping[str, float] = field(default_factory=dict)
    """By source: the share of a later change in its forecast that is followed. If it is empty, all is followed."""
    final: bool = False
    """True in a study that sets the PV forecast itself, so that nothing later may update it."""

    def __post_init__(self) -> None:
        # A company has one forecast of prices, whichever was last put in its place.
        for name in ("members", "green"):
            parts = getattr(self, name)
            if any(part.prices is not self.prices for part in parts.values()):
                priced = {key: replace(part, prices=self.prices, complete=self.complete) for key, part in parts.items()}
                object.__setattr__(self, name, priced)

    @cached_property
    def loss_mwh(self) -> Floats:
        """The part of the day's load that is auxiliary consumption and transformer losses."""
        periods = len(self.starts)
        return np.zeros(periods) if self.load.loss_mwh is None else self.load.loss_mwh[:periods]

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.pv.notes + self.load.notes + self.prices.notes


def source_benchmark(source: str) -> str:
    """The name of a source's forecast among the benchmarks."""
    return f"source:{source}"


def benchmark_source(name: str) -> str | None:
    """The source whose forecast a benchmark is, or None. The default source's PV forecast is called `vendor`."""
    if name == "vendor":
        return DEFAULT_SOURCE
    return name.removeprefix("source:") if name.startswith("source:") else None


def at_levels(quantiles: Floats, given: Floats, wanted: Floats) -> Floats:
    """Quantiles with a row for each of the `given` levels, interpolated linearly to the `wanted` ones."""
    places = np.interp(wanted, given, np.arange(len(given)))
    lower = np.minimum(places.astype(int), len(given) - 2)
    between = quantiles[lower] + (places - lower)[:, None] * (quantiles[lower + 1] - quantiles[lower])
    return np.maximum.accumulate(between)


def certain(values: Floats, model: str = "", notes: tuple[Note, ...] = ()) -> EnergyForecast:
    """A forecast with no spread."""
    return EnergyForecast(values, values[None].repeat(len(LEVELS), axis=0), values[None], model, notes=notes)
