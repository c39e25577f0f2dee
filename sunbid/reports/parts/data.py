"""The sums and tables that every part of a report is drawn from."""

from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd

from sunbid.reports.kit import Language
from sunbid.reports.parts.words import STAGES, gain_name, is_consumer, result_sign
from sunbid.site import Site
from sunbid.strategies.registry import BASELINE
from sunbid.studies.results import Results
from sunbid.studies.summary import totals


@dataclass(frozen=True)
class ReportData:
    """The results of the main strategy, compared with the baseline: the forecast as it is, and no battery."""

    results: Results
    lang: Language

    @property
    def site(self) -> Site:
        return self.results.site

    @property
    def consumer(self) -> bool:
        return is_consumer(self.site)

    @property
    def sign(self) -> int:
        return result_sign(self.site)

    @cached_property
    def main(self) -> str:
        return self.results.main_strategy

    @cached_property
    def has_battery(self) -> bool:
        """Whether a strategy that could really be run had a battery. One that the site has since given up counts."""
        return self.main != BASELINE and (self.site.has_battery or bool(self.all_periods()["discharge_mwh"].any()))

    @property
    def has_gain(self) -> bool:
        """Whether there is a baseline to compare with. A battery alone has none: without it, there is no site."""
        return self.main != BASELINE and self.site.market.role != "storage"

    @property
    def strategies(self) -> list[str]:
        """Those that are shown."""
        names = self.results.strategies
        return names if self.has_gain or self.main == BASELINE else [name for name in names if name != BASELINE]

    @property
    def main_name(self) -> str:
        """The heading of the main strategy's column, beside the baseline's."""
        return self.lang.say("With battery") if self.has_battery else self.lang.strategy(self.main)

    @property
    def splits_gain(self) -> bool:
        """Whether some strategy's gain has a part from the bid, to show beside that from the battery."""
        return self.has_battery and bool(self.totals["bid_gain"].round().any())

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The sums of each strategy. At least one day must be settled."""
        return totals(self.results)

    def total(self, column: str, strategy: str | None = None) -> float:
        return float(self.totals[column][strategy or self.main])

    @cached_property
    def nets(self) -> pd.DataFrame:
        """By day, with a column for each strategy."""
        return self.results.days.pivot(index="day", columns="strategy", values="net")[self.results.strategies]

    @cached_property
    def days(self) -> pd.DataFrame:
        """The main strategy's rows by day, with `gain`."""
        days = self.results.days
        return (
            days[days["strategy"] == self.main].set_index("day").assign(gain=self.nets[self.main] - self.nets[BASELINE])
        )

    @cached_property
    def bid_gain(self) -> float:
        """The part of the main strategy's gain that its bid would have earned with no battery."""
        return float(self.days["bid_gain"].sum())

    @property
    def gain_name(self) -> str:
        return gain_name(self.site, self.lang, self.bid_gain)

    @property
    def gains_name(self) -> str:
        """The heading over every strategy's gain. It names the battery only if no strategy gained by its bid."""
        return gain_name(self.site, self.lang, float(self.totals["bid_gain"].abs().max()))

    @cached_property
    def settled_days(self) -> list[date]:
        return list(self.days.index[self.days["net"].notna()])

    @property
    def lost(self) -> pd.DataFrame:
        """What curtailment and outages cost the main strategy on the settled days."""
        lost = self.results.lost
        return lost[(lost["strategy"] == self.main) & lost["day"].isin(self.settled_days)]

    @cached_property
    def provisional_days(self) -> list[date]:
        return list(self.days.index[self.days["stage"] == "provisional"])

    @cached_property
    def doubted_days(self) -> list[date]:
        """The provisional days that rest on a value in doubt. The others only await their imbalance prices."""
        return [day for day in self.provisional_days if day in self.results.doubted]

    @property
    def mark(self) -> str:
        """The tag of a sum that may still change."""
        return self.lang.say(STAGES["provisional"]) if self.provisional_days else ""

    def all_periods(self, strategy: str | None = None) -> pd.DataFrame:
        """A strategy's periods by UTC start, beside what was metered, published and forecast."""
        return self._periods[strategy or self.main].copy(deep=False)

    @cached_property
    def _periods(self) -> dict[Hashable, pd.DataFrame]:
        periods = self.results.periods.set_index("start")
        inputs = self.results.inputs[self.results.inputs.columns.difference(periods.columns)]
        return {name: own.join(inputs) for name, own in periods.groupby("strategy", sort=False)}

    def periods(self, strategy: str | None = None) -> pd.DataFrame:
        """The same, of the settled days alone."""
        return self.all_periods(strategy).dropna(subset="net")
