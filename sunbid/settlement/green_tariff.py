"""The green tariff, and the Guaranteed Buyer's charge for missing the forecast.

The rules follow published reports of them.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sunbid.common.periods import Floats
from sunbid.settlement.actuals import Actuals
from sunbid.site.contracts import GreenTariff
from sunbid.site.history import AsOf

_ROUNDING_MWH = 1e-9


class BuyerFigures(NamedTuple):
    """The columns that the Buyer's invoice rests on, with NaN where they are not given. A surplus is positive."""

    sent_forecast_mwh: Floats
    curtailment_order_mwh: Floats
    group_net_mwh: Floats
    """Without the energy that was curtailed on order."""
    group_curtailed_mwh: Floats
    group_surplus_mwh: Floats
    group_deficit_mwh: Floats
    buyer_imbalance_mwh: Floats

    @classmethod
    def read(cls, known: AsOf | None, starts: pd.DatetimeIndex) -> Self:
        return cls(*(known.values(name, starts) if known else np.full(len(starts), np.nan) for name in cls._fields))


class Invoice(NamedTuple):
    """Each step of the Buyer's account, by period."""

    forecast_mwh: Floats
    deviation_mwh: Floats
    """0 where it is within the tolerance."""
    unit_cost: Floats
    share: Floats
    """The part of the deviation that is charged: 1 where the group's figures are not given."""
    charge: Floats
    revenue: Floats


@dataclass(frozen=True)
class GreenDay:
    """A day on the green tariff."""

    tariff: GreenTariff
    figures: BuyerFigures

    def invoice(self, delivered_mwh: Floats, bid_mwh: Floats, actuals: Actuals) -> Invoice:
        """Work out the day's revenue, and the Buyer's charge for deviations from the forecast.

        Energy that was curtailed on order counts as delivered. A deviation beyond the tolerance is charged whole, at
        the gap between the day-ahead price and the imbalance price of its direction, times `Invoice.share`.

        Args:
            delivered_mwh: The energy given to the grid in each period.
            bid_mwh: It stands in for the forecast in the periods for which none is recorded as sent.
            actuals: The day-ahead, surplus and deficit prices, per MWh.
        """
        sent = self.figures.sent_forecast_mwh
        ordered = np.nan_to_num(self.figures.curtailment_order_mwh)
        forecast = np.where(np.isnan(sent), np.maximum(bid_mwh, 0.0), sent)
        deviation = delivered_mwh - forecast + ordered
        tolerated = np.abs(deviation) <= self.tariff.tolerance_share * forecast + _ROUNDING_MWH
        deviation = np.where(tolerated, 0.0, deviation)
        unit_cost = np.abs(np.where(deviation > 0, actuals.surplus_price, actuals.deficit_price) - actuals.dam_price)
        share = self._share(np.sign(deviation))
        charge = np.where(deviation == 0, 0.0, np.abs(deviation) * share * unit_cost)
        revenue = (delivered_mwh + ordered) * self.tariff.price_per_mwh
        return Invoice(forecast, deviation, unit_cost, share, charge, revenue)

    def _share(self, side: Floats) -> Floats:
        """The part of the plant's deviation that is charged.

        It is the group's net imbalance over the sum of its members' deviations in the plant's direction. Where a figure
        is missing, the value that is worst for the plant is assumed.
        """
        figures = self.figures
        net = side * figures.group_net_mwh
        cheaper = np.minimum(net, net + side * np.nan_to_num(figures.group_curtailed_mwh))
        members = np.abs(np.where(side > 0, figures.group_surplus_mwh, figures.group_deficit_mwh))
        share = np.fmin(cheaper / np.maximum(members, _ROUNDING_MWH), 1.0)
        return np.where((cheaper <= 0) | (side * figures.buyer_imbalance_mwh <= 0), 0.0, share)

    def lacks_figures(self, deviation_mwh: Floats) -> bool:
        """Whether some charged period lacks a figure of the group's, so that its charge is only an upper bound."""
        figures = self.figures
        members = np.where(deviation_mwh > 0, figures.group_surplus_mwh, figures.group_deficit_mwh)
        lacking = np.isnan(figures.group_net_mwh + members + figures.buyer_imbalance_mwh)
        return bool((lacking & (deviation_mwh != 0)).any())
