"""Charts of one day, period by period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sunbid.common.periods import Floats
from sunbid.reports.kit import AMBER, BLUE, NAVY, Chart, Language, Series, period_chart
from sunbid.reports.parts.amounts import Ledger
from sunbid.reports.parts.words import is_consumer
from sunbid.site import Site


@dataclass(frozen=True)
class DayCharts:
    site: Site
    lang: Language
    starts: pd.DatetimeIndex
    minutes: int

    def mw(self, energy_mwh: ArrayLike) -> Floats:
        """Energy by period as mean power in MW, which reads the same whatever the period's length."""
        return np.asarray(energy_mwh, dtype=float)[: len(self.starts)] * 60 / self.minutes

    def chart(self, title: str, series: list[Series], unit: str, digits: int, caption: str = "") -> Chart:
        options = {"y_title": unit, "digits": digits, "caption": caption, "height": 240}
        return period_chart(self.lang, title, self.starts, self.site.timezone, series, **options)

    def power_chart(self, title: str, series: list[Series], caption: str = "") -> Chart:
        return self.chart(title, series, self.lang.say("MW"), 3, caption)

    def flows(self, title: str, ledger: Ledger) -> Chart:
        """What flowed on a day that is over."""
        lang = self.lang
        series = []
        if self.site.pv:
            series.append(Series(lang.say("PV output"), self.mw(ledger["pv_mwh"]), "area", AMBER))
        flow = self.mw(ledger["discharge_mwh"] - ledger["charge_mwh"])
        series.append(Series(lang.say("Battery: + out, − in"), flow, "bars", BLUE))
        if is_consumer(self.site):
            series.append(Series(lang.say("Load"), self.mw(ledger["load_mwh"]), "steps", NAVY))
        else:
            name = lang.say("Cleared") if self.site.market.orders == "priced" else lang.say("Bid")
            series.append(Series(name, self.mw(ledger["cleared_mwh"]), "steps", NAVY))
        return self.power_chart(title, series)

    def prices(self, title: str, actual: ArrayLike, forecast: ArrayLike) -> Chart:
        lang = self.lang
        if self.site.market.time_of_use_prices is not None:
            return self.chart(title, [Series(title, actual, "steps", NAVY)], lang.price_unit, 0)
        series = [
            Series(lang.say("Forecast"), forecast, "steps", BLUE, "dot"),
            Series(lang.say("Day-ahead price"), actual, "steps", NAVY),
        ]
        return self.chart(title, series, lang.price_unit, 0)
