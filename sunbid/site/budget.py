"""The `[[budget]]` settings: what each month is expected to bring."""

from typing import Annotated

from pydantic import AfterValidator

from sunbid.common.notes import Note
from sunbid.common.parsing import is_month
from sunbid.site.section import Section, setting


def _checked_month(text: str) -> str:
    if not is_month(text):
        raise ValueError(Note("{text} is not a month; write one such as 2025-06", {"text": repr(text)}))
    return text


class Budget(Section):
    month: Annotated[str, AfterValidator(_checked_month)] = setting(..., "", 'In quotes, such as `"2025-06"`.')
    pv_mwh: float | None = setting(None, "MWh", "The PV output. Unset: the gap to the budget is not split.", ge=0)
    net: float = setting(..., "money", "The net, without VAT. A consumer gives its bill with a minus.")
    imbalance_cost: float = setting(0.0, "money", "The cost of imbalances that `net` allows for.")
    battery_income: float = setting(0.0, "money", "The part of `net` that is to come from the battery.")


def _one_for_each_month(budgets: tuple[Budget, ...]) -> tuple[Budget, ...]:
    months = [budget.month for budget in budgets]
    if twice := [month for month in months if months.count(month) > 1]:
        raise ValueError(Note("{month} is given twice", {"month": twice[0]}))
    return budgets


Budgets = Annotated[tuple[Budget, ...], AfterValidator(_one_for_each_month)]
