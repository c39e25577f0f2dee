"""Which rules judge which column."""

from collections.abc import Callable
from typing import NamedTuple

from sunbid.common.columns import is_further_weather, level_of, plain_of
from sunbid.screening.rules import battery, forecasts, meters, prices, pv
from sunbid.screening.rules.patterns import Found
from sunbid.screening.window import WEEK, Window

Rule = Callable[[Window, str], Found]

DAYS_BEFORE = 2 * WEEK + 2
DAYS_AFTER = 4
"""No verdict on a day depends on anything outside these, so whoever loads them gets the backtest's verdicts."""

GROUP_FIGURES = (
    "group_net_mwh",
    "group_curtailed_mwh",
    "group_surplus_mwh",
    "group_deficit_mwh",
    "buyer_imbalance_mwh",
)


def _no_doubts(window: Window, column: str) -> Found:
    yield from ()


class Rules(NamedTuple):
    impossible: Rule
    """Finds the values to set aside. It reads a value's own day and the week before, and no more."""
    doubtful: Rule
    """Finds the values to flag, and the reasons that explain a value. It runs only for training and for warnings."""


_RULES = {
    "pv_mwh": Rules(pv.impossible, pv.doubtful),
    "load_mwh": Rules(meters.impossible_draw, meters.doubtful_load),
    "import_mwh": Rules(meters.impossible_import, meters.doubtful_grid),
    "export_mwh": Rules(meters.impossible_export, meters.doubtful_grid),
    "stored_mwh": Rules(battery.impossible_level, battery.doubtful),
    **dict.fromkeys(("charge_mwh", "discharge_mwh"), Rules(battery.impossible_flow, battery.doubtful)),
    **dict.fromkeys(
        ("curtailment_order_mwh", "reserve_up_mwh", "reserve_down_mwh"), Rules(meters.impossible_order, _no_doubts)
    ),
    "sent_forecast_mwh": Rules(meters.impossible_declaration, _no_doubts),
    **dict.fromkeys(GROUP_FIGURES, Rules(meters.impossible_for_a_group, _no_doubts)),
    **dict.fromkeys((forecasts.VENDOR, *forecasts.LIGHT), Rules(forecasts.impossible_light, forecasts.doubtful_light)),
    **dict.fromkeys(forecasts.AIR, Rules(forecasts.impossible_air, forecasts.doubtful_air)),
}


def rules_for(column: str) -> Rules:
    column = plain_of(column)
    if level_of(column):
        return Rules(forecasts.impossible_quantile, _no_doubts)
    if is_further_weather(column):  # Nothing says what it measures.
        return Rules(_no_doubts, _no_doubts)
    if column == "dam_forecast":
        return Rules(prices.impossible, _no_doubts)
    if column.endswith("_price"):
        return Rules(prices.impossible, prices.doubtful)
    if column.startswith("system_"):
        return Rules(forecasts.impossible_system, forecasts.doubtful_system)
    return _RULES.get(column, Rules(_no_doubts, _no_doubts))
