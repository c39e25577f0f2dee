"""A counterparty's statement beside our own figures: by line, and by period where the statement has periods.

Amounts are without VAT, and are signed as in the ledger, where costs too are positive.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import from_seconds, local_text, to_seconds
from sunbid.settlement.counterparties import cents, counterparties_of, line_sign
from sunbid.settlement.ledger import MONEY_OUT
from sunbid.site import Site

Cause = Literal["volume", "price", "volume and price", "missing"]

_VOLUME_OF = {
    **dict.fromkeys(("dam_sales", "dam_purchases", "fees"), ("cleared_mwh", "bid_mwh")),
    **dict.fromkeys(("intraday_sales", "intraday_purchases", "intraday_spread"), ("intraday_mwh",)),
    **dict.fromkeys(("surplus_revenue", "deficit_cost"), ("imbalance_mwh",)),
    **dict.fromkeys(("contract_sales", "contract_purchases"), ("contract_mwh",)),
    "green_tariff_revenue": ("contract_mwh", "export_mwh"),
    "green_tariff_charge": ("deviation_mwh",),
    "reserve_energy": ("activated_mwh",),
    "tariff": ("export_mwh",),
}
"""The volumes that a line is paid on. The first that a statement has tells a difference of volume from one of price."""
_MONEY_TOLERANCE = 0.0101
_MWH_TOLERANCE = 0.000501
"""A statement rounds money to the cent, and energy to the kWh."""


@dataclass(frozen=True, eq=False)
class Statement:
    """What a counterparty says, under the ledger's names. It has either `totals` or `periods`."""

    file: str
    totals: dict[str, float]
    periods: pd.DataFrame
    """By UTC start."""
    period_seconds: int
    unknown: dict[str, float]
    """The lines that have no name in the ledger, in the statement's own words."""
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Difference:
    name: str
    ours: float | None
    theirs: float | None
    """None where that side has no figure."""
    difference: float
    """Ours less theirs."""


@dataclass(frozen=True)
class LineDifference(Difference):
    counterparty: str | None
    agrees: bool
    cause: Cause | None
    """None unless the statement's periods and volumes show it."""


@dataclass(frozen=True)
class PeriodDifference(Difference):
    start: str
    cause: Cause | None


@dataclass(frozen=True)
class Reconciliation:
    statement: str
    currency: str
    agrees: bool
    lines: tuple[LineDifference, ...]
    counterparties: tuple[Difference, ...]
    """The sums of the statement's lines. Here a plus is money that comes in."""
    periods: tuple[PeriodDifference, ...]
    """Only those that differ."""
    notes: tuple[Note, ...]


def reconcile(site: Site, ours: pd.DataFrame, span: pd.DatetimeIndex, statement: Statement) -> Reconciliation:
    """Compare a statement with our figures.

    Args:
        site: The settings, for the time zone and the counterparties.
        ours: The settled periods by UTC start, with every column that the statement has.
        span: The starts of all periods that are asked about, settled or not.
        statement: If it has periods, only the days that it touches are compared.
    """
    notes = list(statement.notes)
    if statement.totals:
        theirs = _costs_positive(pd.DataFrame([statement.totals]), notes)
        differences = []
    else:
        ours, theirs = _side_by_side(site, ours, span, statement, notes)
        theirs = _costs_positive(theirs, notes)
        differences = [one for name in theirs.columns for one in _period_differences(site, name, ours, theirs)]
    counterparty_of = counterparties_of(site)
    lines = []
    for name in theirs.columns:
        total = _difference(name, ours[name].sum(), theirs[name].sum())
        causes = {one.cause for one in differences if one.name == name}
        agrees = abs(total.difference) <= _tolerance(name) if statement.totals else not causes
        lines.append(
            LineDifference(
                **vars(total), counterparty=counterparty_of.get(name), agrees=agrees, cause=_joint_cause(causes)
            )
        )
    vat_share = site.market.on(span[0].tz_convert(site.timezone).date()).vat_share
    if any(_includes_vat(line, vat_share) for line in lines):
        notes.append(Note("The statement seems to include VAT. Give its amounts without it."))
    for label, amount in statement.unknown.items():
        lines.append(LineDifference(label, None, cents(amount), cents(-amount), None, not amount, "missing"))
    return Reconciliation(
        statement=statement.file,
        currency=site.currency,
        agrees=all(line.agrees for line in lines),
        lines=tuple(lines),
        counterparties=tuple(_by_counterparty(lines)),
        periods=tuple(sorted(differences, key=lambda one: pd.Timestamp(one.start))),
        notes=tuple(notes),
    )


def _includes_vat(line: LineDifference, vat_share: float) -> bool:
    if line.agrees or line.name.endswith("_mwh") or not (vat_share and line.ours and line.theirs):
        return False
    return math.isclose(line.theirs, line.ours * (1 + vat_share), rel_tol=1e-5, abs_tol=_MONEY_TOLERANCE)


def _side_by_side(
    site: Site, ours: pd.DataFrame, span: pd.DatetimeIndex, statement: Statement, notes: list[Note]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both sides in the longer of their periods, over the days of the span that the statement touches."""
    seconds = to_seconds(span)
    step = max(statement.period_seconds, int(seconds[1] - seconds[0]))

    def days_of(table: pd.DataFrame) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(table.index).tz_convert(site.timezone).normalize()

    def summed(table: pd.DataFrame) -> pd.DataFrame:
        since_start = to_seconds(pd.DatetimeIndex(table.index)) - seconds[0]
        return table.groupby(from_seconds(seconds[0] + since_start // step * step)).sum(min_count=1)

    ours = summed(ours[statement.periods.columns].reindex(span))
    theirs = summed(statement.periods)
    inside = theirs.index.isin(ours.index)
    if not inside.any():
        first, last = local_text(pd.DatetimeIndex(theirs.index)[[0, -1]], site.timezone)
        note = Note(
            "{file} runs from {first} to {last}, and has none of the days that were asked for.",
            {"file": statement.file, "first": first, "last": last},
        )
        raise InputError(note)
    if not inside.all():
        notes.append(
            Note("Periods of other days, which are left out: {count}.", {"count": int((~inside).sum())}, warning=False)
        )
    covered = days_of(ours).isin(days_of(theirs))
    if count := days_of(ours)[~covered].nunique():
        notes.append(
            Note("Days that the statement does not have, and that are not compared: {count}.", {"count": count})
        )
    return ours[covered], theirs.reindex(ours.index[covered])


def _costs_positive(theirs: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    costs = [name for name in theirs.columns if name in MONEY_OUT]
    amounts = theirs[costs].to_numpy()
    if (amounts > 0).any() or not (amounts < 0).any():
        return theirs
    notes.append(Note("The statement writes its costs with a minus. They are compared without it.", warning=False))
    return theirs.assign(**{name: -theirs[name] for name in costs})


def _period_differences(site: Site, name: str, ours: pd.DataFrame, theirs: pd.DataFrame) -> Iterator[PeriodDifference]:
    """A period that one side lacks differs only if the other has something in it."""
    volumes = _VOLUME_OF.get(name, ())
    if site.market.role == "consumer" and name.startswith("dam_"):
        volumes = ("export_mwh",)
    volume = next((column for column in volumes if column in theirs), None)
    gaps = (ours[name].fillna(0) - theirs[name].fillna(0)).abs().to_numpy()
    rows = np.flatnonzero(gaps > _tolerance(name))
    for row, start in zip(rows, local_text(pd.DatetimeIndex(ours.index[rows]), site.timezone), strict=True):
        own = ours.iloc[row]
        other = theirs.iloc[row]
        cause: Cause | None = None
        if np.isnan(own[name] + other[name]):
            cause = "missing"
        elif name.endswith("_mwh"):
            cause = "volume"
        elif volume and not np.isnan(other[volume]):
            cause = _cause(own[name], other[name], own[volume], other[volume])
        yield PeriodDifference(**vars(_difference(name, own[name], other[name])), start=start, cause=cause)


def _cause(our_money: float, their_money: float, our_mwh: float, their_mwh: float) -> Cause:
    """Why a period's money differs. The price is the same if our price on their volume gives their money."""
    if our_mwh * their_mwh <= 0:
        return "price" if our_mwh == their_mwh else "volume"
    our_price = our_money / our_mwh
    unexplained = abs(their_money - our_price * their_mwh)
    if abs(our_mwh - their_mwh) <= _MWH_TOLERANCE:
        return "volume" if unexplained <= _MONEY_TOLERANCE else "price"
    return "volume" if unexplained <= _MONEY_TOLERANCE + 2 * _MWH_TOLERANCE * abs(our_price) else "volume and price"


def _joint_cause(causes: set[Cause | None]) -> Cause | None:
    if len(causes) == 1:
        return next(iter(causes))
    return "volume and price" if causes and causes <= {"volume", "price", "volume and price"} else None


def _tolerance(name: str) -> float:
    return _MWH_TOLERANCE if name.endswith("_mwh") else _MONEY_TOLERANCE


def _difference(name: str, ours: float, theirs: float) -> Difference:
    digits = 6 if name.endswith("_mwh") else 2
    own, other = (None if np.isnan(amount) else round(float(amount), digits) + 0.0 for amount in (ours, theirs))
    return Difference(name, own, other, round((own or 0.0) - (other or 0.0), digits) + 0.0)


def _by_counterparty(lines: list[LineDifference]) -> Iterator[Difference]:
    for name in dict.fromkeys(line.counterparty for line in lines if line.counterparty):
        own = [line for line in lines if line.counterparty == name]
        ours = sum(line_sign(line.name) * (line.ours or 0.0) for line in own)
        theirs = sum(line_sign(line.name) * (line.theirs or 0.0) for line in own)
        yield _difference(name, ours, theirs)
