"""A company: the settings of `company.toml`, and the sites that are its members."""

from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.site.battery import NO_BATTERY, Battery
from sunbid.site.plant import Grid, Pv
from sunbid.site.whole import Site

ASSET_KEYS = ("pv", "battery", "grid", "link", "outages", "reserves", "green_tariff", "economics", "joined", "left")
"""What only a member's `site.toml` may give."""
PARTY_KEYS = ("timezone", "currency", "market", "prices", "strategy", "control", "order_files", "daily", "schedule")
"""What `company.toml` gives once, for all members. It gives the contracts too, but members do not inherit those."""
DEFAULT_KEYS = ("simulated", "retired", "forecast", "screening", "notify", "report")
"""What a member takes from `company.toml` unless it gives its own."""


class Company(Site):
    """One party to the market, whose members deliver one position together.

    It can stand wherever a `Site` does. Its `pv`, `battery` and `grid` add up those of its members, for pages and for
    the limit prices of orders. Forecasts, schedules and settlement always use each member's own.
    """

    @model_validator(mode="after")
    def _assets_agree(self) -> Self:
        if self.market.role == "consumer":
            raise ValueError(Note('a company trades on the market, so market.role cannot be "consumer"'))
        return self

    def with_members(self, members: Mapping[str, Site]) -> Self:
        sites = members.values()
        role = "producer" if any(site.pv for site in sites) else "storage"
        market = self.market.model_copy(update={"role": role})
        simulated = self.simulated or any(site.simulated for site in sites)
        return self.model_copy(
            update={"members": dict(members), "market": market, "simulated": simulated} | _sizes(sites)
        )

    def on(self, day: date) -> Self:
        """The company with that day's rates, and with the sizes of the members that deliver its position then."""
        dated = super().on(day)
        if not any(site.joined or site.left or site.green_tariff for site in self.members.values()):
            return dated
        return dated.model_copy(update=_sizes(self.members_on(day).values()))

    def declared_by(self, seconds: float) -> Self:
        return self.with_each(lambda member: member.declared_by(seconds))

    def without_reserves(self) -> Self:
        return self.with_each(Site.without_reserves)


def require_single(site: Site, purpose: str) -> Site:
    """The site, unless it is a company. `purpose` says what needs a single site, as in "A battery study"."""
    if site.members:
        example = site.folder / next(iter(site.members))
        english = f"{site.path}: {purpose} is for one site. Name a member's folder, such as {example}."
        raise SettingsError(Translatable(Note("This is done at one of the company's members."), english))
    return site


def require_party(site: Site, day: date | None = None) -> None:
    """Raises for a member whose company bids and settles for it: on that day, or else on all days."""
    if site.company and not (site.green_tariff_on(day) if day else site.green_tariff):
        advice = f"Name the company's folder, {site.company.parent}."
        raise SettingsError(Note("its company holds its position."), file=site.path, shell_advice=advice)


def _sizes(sites: Collection[Site]) -> dict[str, Any]:
    plants = [site.pv for site in sites if site.pv]
    batteries = [site.battery for site in sites if site.has_battery]
    most_exported = sum(site.export_limit_mw for site in sites)
    most_imported = sum(site.import_limit_mw for site in sites)
    grid = Grid(
        export_limit_mw=most_exported if most_exported < np.inf else None,
        import_limit_mw=most_imported if most_imported < np.inf else None,
    )
    return {
        "pv": _one_plant(plants) if plants else None,
        "battery": _one_battery(batteries) if batteries else NO_BATTERY,
        "grid": grid,
    }


def _one_plant(plants: list[Pv]) -> Pv:
    """The plants' whole capacity, at its centre."""
    sizes = [plant.capacity_mw for plant in plants]
    return Pv(
        capacity_mw=round(sum(sizes), 9),
        latitude=float(np.average([plant.latitude for plant in plants], weights=sizes)),
        longitude=float(np.average([plant.longitude for plant in plants], weights=sizes)),
    )


def _one_battery(batteries: list[Battery]) -> Battery:
    """The batteries' whole capacity and power. Their other settings are means, weighted by capacity."""
    sizes = [battery.capacity_mwh for battery in batteries]

    def mean(of: Callable[[Battery], float]) -> float:
        return float(np.average([of(battery) for battery in batteries], weights=sizes))

    return Battery.model_construct(
        energy_mwh=sum(sizes),
        charge_power_mw=sum(battery.max_charge_mw for battery in batteries),
        discharge_power_mw=sum(battery.max_discharge_mw for battery in batteries),
        charge_efficiency=mean(lambda battery: battery.charge_efficiency),
        discharge_efficiency=mean(lambda battery: battery.discharge_efficiency),
        soc_min=mean(lambda battery: battery.soc_min),
        soc_max=mean(lambda battery: battery.soc_max),
        soc_initial=mean(lambda battery: battery.initial_mwh / battery.capacity_mwh),
        wear_cost_per_mwh=mean(Battery.wear_per_mwh),
    )
