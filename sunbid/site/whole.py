"""A whole site: its sections, and what follows from more than one of them."""

import math
import re
from collections.abc import Callable
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from sunbid.common.errors import SettingsError
from sunbid.common.members import ALONE, by_member
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, clock_hours, local_moment, to_seconds
from sunbid.common.translatable import Translatable
from sunbid.site.battery import NO_BATTERY, Battery
from sunbid.site.budget import Budget, Budgets
from sunbid.site.contracts import Contract, GreenTariff, Reserve, reserve_fault
from sunbid.site.economics import Economics
from sunbid.site.feeds import Feeds
from sunbid.site.forecast import ForecastSettings
from sunbid.site.hints import FileHints
from sunbid.site.link import LinkSettings
from sunbid.site.market import Market, OrderFiles
from sunbid.site.plant import Grid, Outage, Pv
from sunbid.site.prices import PriceSettings
from sunbid.site.section import Section, setting
from sunbid.site.service import DailySettings, Notify, ReportSettings, ScheduleSettings, ScreeningSettings
from sunbid.site.strategy import ControlSettings, StrategySettings


class Site(Section):
    """The settings of one site, as `load_site` reads them from `site.toml`."""

    name: str = setting(..., "", "Shown on every page.", min_length=1)
    timezone: str = setting("Europe/Kyiv", "", "The market's time zone, which sets the delivery day.")
    currency: str = setting("UAH", "", "The three-letter code of all prices and money.")
    simulated: bool = setting(False, "", "True labels every output as made from simulated data.")
    retired: bool = setting(False, "", "True stops the site's scheduled runs and its alarms. Its books stay.")
    joined: date | None = setting(None, "", "A member's first delivery day in its company. Unset: from the start.")
    left: date | None = setting(None, "", "A member's last delivery day in its company. Unset: it stays.")
    pv: Pv | None = None
    battery: Battery = NO_BATTERY
    grid: Grid = Field(default_factory=Grid)
    market: Market = Field(default_factory=Market)
    order_files: OrderFiles = Field(default_factory=OrderFiles)
    strategy: StrategySettings = Field(default_factory=StrategySettings)
    control: ControlSettings = Field(default_factory=ControlSettings)
    link: LinkSettings = Field(default_factory=LinkSettings)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    prices: PriceSettings = Field(default_factory=PriceSettings)
    economics: Economics | None = None
    budget: Budgets = ()
    outages: tuple[Outage, ...] = ()
    reserves: tuple[Reserve, ...] = ()
    contracts: tuple[Contract, ...] = ()
    green_tariff: tuple[GreenTariff, ...] = ()
    files: tuple[FileHints, ...] = ()
    feeds: Feeds = Field(default_factory=Feeds)
    daily: DailySettings = Field(default_factory=DailySettings)
    schedule: ScheduleSettings = Field(default_factory=ScheduleSettings)
    notify: Notify = Field(default_factory=Notify)
    screening: ScreeningSettings = Field(default_factory=ScreeningSettings)
    report: ReportSettings = Field(default_factory=ReportSettings)
    path: Path = Field(Path("site.toml"), exclude=True)
    """The file that the settings came from. It is not a key of that file."""
    members: dict[str, "Site"] = Field(default_factory=dict, exclude=True)
    """A company's sites, by the names of their folders. A single site has none."""
    company: Path | None = Field(None, exclude=True)
    """The `company.toml` of the company that this site is a member of."""

    @model_validator(mode="before")
    @classmethod
    def _a_battery_alone_is_storage(cls, table: Any) -> Any:
        """With no `[pv]`, the role need not be given."""
        if isinstance(table, dict) and "battery" in table and "pv" not in table:
            market = table.get("market", {})
            if isinstance(market, dict):
                return table | {"market": {"role": "storage"} | market}
        return table

    @field_validator("currency")
    @classmethod
    def _is_a_code(cls, code: str) -> str:
        if not re.fullmatch("[A-Z]{3}", code):
            raise ValueError(
                Note("{code} is not a currency's code; write one such as UAH or EUR", {"code": repr(code)})
            )
        return code

    @field_validator("timezone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(
                Note("{zone} is not a time zone; write one such as Europe/Kyiv", {"zone": repr(name)})
            ) from None
        return name

    @model_validator(mode="after")
    def _assets_agree(self) -> Self:
        if self.pv is None and not self.has_battery:
            raise ValueError(
                Translatable(
                    Note("a site needs PV, a battery or both"), "a site needs a [pv] table, a [battery] table or both"
                )
            )
        if self.market.role == "producer" and self.pv is None:
            raise ValueError(
                Translatable(
                    Note("a producer needs PV; a battery alone is a storage site"),
                    'a producer needs a [pv] table; for a battery alone, set role = "storage" in [market]',
                )
            )
        if self.market.role == "storage" and self.pv is not None:
            raise ValueError(
                Translatable(
                    Note("a site with PV is a producer or a consumer, not a storage site"),
                    'a site with [pv] has the role "producer" or "consumer", not "storage"',
                )
            )
        if self.pv is None and not self.battery.grid_charging:
            raise ValueError(Note("battery.grid_charging = false needs a [pv] table, or the battery can never charge"))
        for key in ("required_soc", "blackout_reserve_soc", "reference_soc"):
            if (getattr(self.strategy, key) or 0) > self.battery.soc_max:
                raise ValueError(Note("strategy.{key} cannot be above battery.soc_max", {"key": key}))
        if (self.joined or self.left) and self.company is None:
            raise ValueError(Note("joined and left are for a site that a company.toml lists among its members"))
        if self.joined and self.left and self.left < self.joined:
            raise ValueError(
                Note("left ({left}) is before joined ({joined})", {"left": str(self.left), "joined": str(self.joined)})
            )
        return self

    @model_validator(mode="after")
    def _sections_agree(self) -> Self:
        for cap in self.prices.caps:
            if self.market.floor_price is not None and min(cap.by_hour) <= self.market.floor_price:
                raise ValueError(
                    Note(
                        "the price caps from {from_day} must be above market.floor_price",
                        {"from_day": str(cap.from_day)},
                    )
                )
        for number, outage in enumerate(self.outages, 1):
            if self.unix_time(outage.end) <= self.unix_time(outage.start):
                raise ValueError(Note("outage {number} must end after it starts", {"number": number}))
        return self

    @model_validator(mode="after")
    def _agreements_can_be_kept(self) -> Self:
        if self.reserves and not self.has_battery:
            raise ValueError(Note("[[reserves]] need a [battery] table"))
        if fault := reserve_fault(self.reserves, self.battery):
            raise ValueError(fault)
        if not self.green_tariff:
            return self
        if self.market.role != "producer" or self.market.imbalance_rule not in ("ukraine", "published"):
            raise ValueError(
                Translatable(
                    Note(
                        "the green tariff is for a producer under Ukraine's imbalance rule or published imbalance "
                        "prices"
                    ),
                    '[[green_tariff]] is for a producer whose imbalance_rule is "ukraine" or "published"',
                )
            )
        days = [entry.from_day for entry in self.green_tariff]
        if days != sorted(set(days)):
            raise ValueError(Note("each [[green_tariff]] must have a later from_day than the one before"))
        for agreement in (*self.reserves, *self.contracts):
            begins = [agreement.from_day, *(day for day in days if agreement.from_day < day <= agreement.to_day)]
            if clash := next(filter(self.green_tariff_on, begins), None):
                raise ValueError(
                    Note(
                        "on {clash} the green tariff sells all of the plant's output, so no reserve or contract can "
                        "hold then; end the tariff with its to_day",
                        {"clash": str(clash)},
                    )
                )
        return self

    def on(self, day: date) -> Self:
        """The site with the rates of that delivery day in its `market`."""
        return self.model_copy(update={"market": self.market.on(day)}) if self.market.rates else self

    def rate_spans(self, starts: pd.DatetimeIndex) -> list[tuple[Market, NDArray[np.bool_]]]:
        """Each set of rates that holds in some of these periods, with the periods in which it does."""
        days = sorted({entry.from_day for entry in self.market.rates} - {date.min})
        changes = [local_moment(day, time(), self.timezone).timestamp() for day in days]
        spans = np.searchsorted(changes, to_seconds(starts), side="right")
        return [(self.market.on([date.min, *days][span]), spans == span) for span in np.unique(spans)]

    def green_tariff_on(self, day: date) -> GreenTariff | None:
        entry = next((entry for entry in reversed(self.green_tariff) if entry.from_day <= day), None)
        return entry if entry and day <= (entry.to_day or day) else None

    def budget_for(self, day: date) -> Budget | None:
        """That of the day's month."""
        month = f"{day:%Y-%m}"
        return next((budget for budget in self.budget if budget.month == month), None)

    def member(self, key: str) -> "Site":
        """That member of a company. A single site is its own only member."""
        if key == ALONE:
            return self
        if key not in self.members:
            raise SettingsError(
                Note(
                    "members: the books have days with {key}. Put it back, and give its last day as left.",
                    {"key": repr(key)},
                ),
                file=self.path,
            )
        return self.members[key]

    def with_each(self, change: Callable[["Site"], "Site"]) -> Self:
        """The company with each member changed, or this very one if none is."""
        members = {key: change(member) for key, member in self.members.items()}
        if all(members[key] is member for key, member in self.members.items()):
            return self
        return self.model_copy(update={"members": members})

    def is_member_on(self, day: date) -> bool:
        return (self.joined or day) <= day <= (self.left or day)

    def members_on(self, day: date) -> dict[str, "Site"]:
        """The members that deliver a company's position on that day. Those on the green tariff stay outside it."""
        present = {key: member for key, member in self.members.items() if member.is_member_on(day)}
        return {key: member for key, member in present.items() if not member.green_tariff_on(day)}

    def green_members_on(self, day: date) -> dict[str, "Site"]:
        """The members that count in a company's totals on that day, but sell to the Guaranteed Buyer."""
        present = {key: member for key, member in self.members.items() if member.is_member_on(day)}
        return {key: member for key, member in present.items() if member.green_tariff_on(day)}

    @property
    def holds_reserves(self) -> bool:
        return any(site.reserves for site in by_member(self).values())

    def without_reserves(self) -> Self:
        """The same site with no reserves, as the no-battery baseline and a battery that only trades have it."""
        return self.model_copy(update={"reserves": ()}) if self.reserves else self

    @property
    def has_battery(self) -> bool:
        return self.battery.is_installed

    def require_battery(self) -> None:
        """Refuse work that needs a battery, if the site has none."""
        if not self.has_battery:
            note = Note("This needs a battery, and the site has none.")
            advice = "Add a [battery] table, or run `sunbid size` to see what one would earn."
            raise SettingsError(note, file=self.path, shell_advice=advice)

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def export_limit_mw(self) -> float:
        unset = 0.0 if self.market.role == "consumer" else math.inf
        return unset if self.grid.export_limit_mw is None else self.grid.export_limit_mw

    @property
    def import_limit_mw(self) -> float:
        return math.inf if self.grid.import_limit_mw is None else self.grid.import_limit_mw

    def price_limits(self, starts: pd.DatetimeIndex) -> tuple[Floats, Floats]:
        """The declared floor and cap of the day-ahead price in each period: -inf and inf where none is declared."""
        floor = np.full(len(starts), -math.inf if self.market.floor_price is None else self.market.floor_price)
        cap = np.full(len(starts), math.inf)
        if self.prices.caps:
            hours = clock_hours(starts, self.timezone).astype(int)
            for entry in self.prices.caps:
                in_force = to_seconds(starts) >= local_moment(entry.from_day, time(), self.timezone).timestamp()
                cap[in_force] = np.resize(entry.by_hour, 24)[hours[in_force]]
        return floor, cap

    def gate_closure(self, day: date) -> pd.Timestamp:
        """When the bid for delivery day `day` is due."""
        return local_moment(day - DAY, self.market.gate_closure, self.timezone)

    def readings_cutoff(self, day: date) -> pd.Timestamp:
        """The plan for `day` reads no period that ends after this.

        So a bid is the same whenever in the morning it is made, and a backtest can give the live bid.
        """
        return local_moment(day - DAY, self.market.forecast_time, self.timezone)

    def declared_by(self, seconds: float) -> Self:
        """The site as it was known at that Unix time: without the outages that were declared later."""
        known = tuple(
            outage
            for outage in self.outages
            if outage.declared_at is None or self.unix_time(outage.declared_at) <= seconds
        )
        return self if len(known) == len(self.outages) else self.model_copy(update={"outages": known})

    def availability(self, part: Literal["pv", "battery"], starts: pd.DatetimeIndex, minutes: int) -> Floats:
        """The share of the part's power that declared outages leave in each period."""
        share = np.ones(len(starts))
        for outage in self.outages:
            if outage.part == part:
                begins = to_seconds(starts)
                length = minutes * 60
                overlap = np.minimum(begins + length, self.unix_time(outage.end))
                overlap = overlap - np.maximum(begins, self.unix_time(outage.start))
                share *= 1 - overlap.clip(min=0) / length * (1 - outage.available_share)
        return share

    def unix_time(self, moment: datetime) -> float:
        """A time from the settings, where one without an offset is local."""
        return (moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(self.timezone))).timestamp()
