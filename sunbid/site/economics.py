"""The `[economics]` settings: what a battery costs, how it is financed, and what may go otherwise."""

from typing import Self

from pydantic import model_validator

from sunbid.common.notes import Note
from sunbid.site.section import Section, setting

BASE_SCENARIO = "base"


class Scenario(Section):
    name: str = setting(..., "", "What pages and `cashflows.csv` call it.", min_length=1, max_length=60)
    gain_factor: float = setting(1.0, "", "Each year's gain is multiplied by this.", ge=0, le=10)
    gain_trend_per_year: float | None = setting(
        None, "share", "In place of `economics.gain_trend_per_year`.", ge=-1, le=1
    )


class Economics(Section):
    capex_per_mwh: float = setting(..., "per MWh", "The battery's price for each MWh of capacity.", ge=0)
    capex_per_mw: float = setting(0.0, "per MW", "Its further price for each MW of power.", ge=0)
    upkeep_share_per_year: float = setting(0.0, "share", "Yearly upkeep, as a share of the price.", ge=0, le=1)
    end_of_life_soh: float = setting(0.75, "share", "The health at which the battery is retired.", gt=0, lt=1)
    discount_rate: float = setting(0.05, "share", "The yearly rate at which cash is discounted.", ge=0, le=1)
    horizon_years: int | None = setting(
        None, "years", "No cash is counted after this year. Unset: to the end of the battery's life.", ge=1, le=50
    )
    gain_trend_per_year: float = setting(
        0.0, "share", "How much the gain grows each year after the first. A minus lets it shrink.", ge=-1, le=1
    )
    foresight_share: float = setting(
        1.0, "share", "How much of its gain from trading `lifetime` counts, since it knows the prices.", gt=0, le=1
    )
    tax_rate: float = setting(0.0, "share", "The tax on profit.", ge=0, lt=1)
    depreciation_years: int | None = setting(
        None, "years", "The price is written off in equal parts over these. Unset: the years counted.", ge=1, le=50
    )
    debt_share: float = setting(0.0, "share", "The share of the price that is borrowed.", ge=0, le=1)
    debt_rate: float = setting(0.0, "share", "The loan's yearly interest.", ge=0, le=1)
    debt_years: int | None = setting(
        None, "years", "The loan is repaid in equal payments over these. Unset: the whole years counted.", ge=1, le=50
    )
    scenarios: tuple[Scenario, ...] = setting((), "", "Further cases to set beside the base case.")

    @model_validator(mode="after")
    def _is_one_investment(self) -> Self:
        names = [BASE_SCENARIO, *(scenario.name for scenario in self.scenarios)]
        if len(set(names)) < len(names):
            raise ValueError(
                Note("each scenario needs a name of its own, and {name} is taken", {"name": repr(BASE_SCENARIO)})
            )
        if self.debt_share and self.horizon_years and (self.debt_years or 0) > self.horizon_years:
            raise ValueError(
                Note("debt_years is longer than horizon_years, which would leave part of the loan uncounted")
            )
        return self

    @property
    def all_scenarios(self) -> tuple[Scenario, ...]:
        """The base case, and then the others."""
        return Scenario(name=BASE_SCENARIO), *self.scenarios
