"""The metered energy and published prices that a day is settled on."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sunbid.common.columns import COLUMNS
from sunbid.common.members import ALONE
from sunbid.common.periods import Floats, clock_hours
from sunbid.settlement.meters import measured_losses
from sunbid.settlement.rules import imbalance_prices, rule_of
from sunbid.site import Site
from sunbid.site.history import AsOf

_MOST_TIMES_NAMED = 4


@dataclass(frozen=True)
class Actuals:
    """A day's energy in MWh and prices per MWh, by period. NaN is missing. A site without PV or load has zeros."""

    pv_mwh: Floats
    load_mwh: Floats
    dam_price: Floats
    idm_price: Floats
    """The day-ahead price where there is no intraday price."""
    surplus_price: Floats
    deficit_price: Floats
    loss_mwh: Floats = field(default_factory=lambda: np.zeros(1))
    """Auxiliary consumption and transformer losses, between the site's own meters and the revenue meter."""
    members: Mapping[str, "Actuals"] = field(default_factory=dict)
    """Of a company, whose energy is the sum of these."""

    @classmethod
    def total(cls, parts: Mapping[str, "Actuals"]) -> "Actuals":
        """The members' energy together, at the prices that they share."""
        if ALONE in parts:
            return parts[ALONE]
        pv, load, loss = np.sum([(own.pv_mwh, own.load_mwh, own.loss_mwh) for own in parts.values()], axis=0)
        return replace(next(iter(parts.values())), pv_mwh=pv, load_mwh=load, loss_mwh=loss, members=parts)

    @property
    def columns(self) -> dict[str, Floats]:
        return {name: column for name, column in vars(self).items() if name != "members"}


def has_load(site: Site, known: AsOf) -> bool:
    """A consumer always has load; another site has it if it meters any."""
    return site.market.role == "consumer" or known.holds("load_mwh")


def metered(site: Site, known: AsOf, starts: pd.DatetimeIndex) -> tuple[Floats, Floats]:
    """The PV output and the load in MWh for each of `starts`, however the site's meters are wired."""
    pv = known.values("pv_mwh", starts) if site.pv else np.zeros(len(starts))
    load = known.values("load_mwh", starts) if has_load(site, known) else np.zeros(len(starts))
    return pv, load


def losses(site: Site, known: AsOf, starts: pd.DatetimeIndex, net_output_mwh: Floats, expected: Floats) -> Floats:
    """A day's losses in MWh, as the revenue meter shows them.

    `net_output_mwh` is the PV output less the load. `expected` stands in for the periods that the meter does not show.
    """
    measured = measured_losses(site, known, starts, net_output_mwh)
    return np.where(np.isnan(measured), expected, measured)


def energy_price(site: Site, known: AsOf, starts: pd.DatetimeIndex) -> Floats:
    """The day-ahead price, or a consumer's fixed price for the hour."""
    if site.market.time_of_use_prices is None:
        return known.values("dam_price", starts)
    hours = clock_hours(starts, site.timezone).astype(int)
    prices = np.empty(len(starts))
    for market, periods in site.rate_spans(starts):
        prices[periods] = np.array(market.time_of_use_prices)[hours[periods]]
    return prices


def actuals_for(site: Site, known: AsOf, starts: pd.DatetimeIndex, expected_loss_mwh: Floats | None = None) -> Actuals:
    """Read what one day is settled on.

    Args:
        site: The settings, which say which prices apply.
        known: The history as of the settlement.
        starts: The starts of the day's periods.
        expected_loss_mwh: The losses to assume where the revenue meter does not show them. Unset: none.
    """
    pv, load = metered(site, known, starts)
    dam = energy_price(site, known, starts)
    idm = known.values("idm_price", starts)
    surplus, deficit = (dam, dam) if site.market.role == "consumer" else imbalance_prices(site, known, starts)
    expected = np.zeros(len(starts)) if expected_loss_mwh is None else expected_loss_mwh
    loss = losses(site, known, starts, pv - load, expected)
    return Actuals(pv, load, dam, np.where(np.isnan(idm), dam, idm), surplus, deficit, loss)


def imbalance_columns(site: Site) -> list[str]:
    """The columns beside the day-ahead price that the site's imbalances are priced from."""
    if site.market.role == "consumer":
        return []
    return [column for column in rule_of(site).columns if column != "dam_price"]


def does_without_imbalance_prices(site: Site, known: AsOf) -> bool:
    """Whether a study may go ahead with no imbalance prices at all.

    That holds for a stand-alone battery, which has next to no imbalance.
    """
    return site.market.role == "storage" and not any(map(known.holds, imbalance_columns(site)))


def needed_columns(site: Site, known: AsOf, live: bool = False) -> list[str]:
    """The columns that a final settlement needs, in a study or in the books of a `live` site."""
    columns = []
    if site.pv:
        columns.append("pv_mwh")
    if has_load(site, known):
        columns.append("load_mwh")
    if site.market.time_of_use_prices is None:
        columns.append("dam_price")
    if live or not does_without_imbalance_prices(site, known):
        columns += imbalance_columns(site)
    return columns


def gaps(site: Site, known: AsOf, starts: pd.DatetimeIndex, live: bool = False) -> dict[str, int]:
    """The number of missing periods in each needed column. Columns with none are left out."""
    counts = {column: int(np.isnan(known.values(column, starts)).sum()) for column in needed_columns(site, known, live)}
    return {column: count for column, count in counts.items() if count}


def blocking_gaps(
    site: Site, columns: Collection[str], starts: pd.DatetimeIndex, values: Mapping[str, Floats]
) -> dict[str, str]:
    """Which of an unsettled day's missing `columns` to tell of, each with the local times at which it has no value.

    Imbalance prices are late as a rule, so they are named only if nothing else is missing. A column that is missing all
    day has no times.
    """
    blocking = [name for name in columns if name not in COLUMNS or COLUMNS[name].timing != "imbalance"]
    found = dict.fromkeys(blocking or columns, "")
    for name in found.keys() & values.keys():
        missing = np.isnan(values[name])
        times = list(starts[missing].tz_convert(site.timezone).strftime("%H:%M"))
        if not missing.all():
            found[name] = ", ".join(times[:_MOST_TIMES_NAMED]) + (", …" if len(times) > _MOST_TIMES_NAMED else "")
    return found
