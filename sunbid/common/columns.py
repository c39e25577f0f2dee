"""The plain layout's columns, which are the vocabulary of the code too."""

from dataclasses import dataclass
from typing import Literal

Timing = Literal["metered", "day-ahead", "intraday", "imbalance", "forecast"]


@dataclass(frozen=True)
class Column:
    unit: str
    timing: Timing
    """Which row of the timing table says when a value became known."""
    combine: Literal["sum", "mean", "last"]
    """How short periods make a longer one."""


_ENERGY = Column("MWh", "metered", "sum")
_IMBALANCE_PRICE = Column("per MWh", "imbalance", "mean")
_BUYER_FIGURE = Column("MWh", "imbalance", "sum")
_IRRADIANCE = Column("W/m²", "forecast", "mean")
_SYSTEM_FORECAST = Column("MW", "forecast", "mean")

COLUMNS: dict[str, Column] = {
    "pv_mwh": _ENERGY,
    "load_mwh": _ENERGY,
    "charge_mwh": _ENERGY,
    "discharge_mwh": _ENERGY,
    "stored_mwh": Column("MWh", "metered", "last"),
    "export_mwh": _ENERGY,
    "import_mwh": _ENERGY,
    "curtailment_order_mwh": _ENERGY,
    "reserve_up_mwh": _ENERGY,
    "reserve_down_mwh": _ENERGY,
    "sent_forecast_mwh": Column("MWh", "day-ahead", "sum"),
    "group_net_mwh": _BUYER_FIGURE,
    "group_curtailed_mwh": _BUYER_FIGURE,
    "group_surplus_mwh": _BUYER_FIGURE,
    "group_deficit_mwh": _BUYER_FIGURE,
    "buyer_imbalance_mwh": _BUYER_FIGURE,
    "dam_price": Column("per MWh", "day-ahead", "mean"),
    "idm_price": Column("per MWh", "intraday", "mean"),
    "imbalance_price": _IMBALANCE_PRICE,
    "bm_up_price": _IMBALANCE_PRICE,
    "bm_down_price": _IMBALANCE_PRICE,
    "surplus_price": _IMBALANCE_PRICE,
    "deficit_price": _IMBALANCE_PRICE,
    "ghi_wm2": _IRRADIANCE,
    "direct_wm2": _IRRADIANCE,
    "diffuse_wm2": _IRRADIANCE,
    "temp_c": Column("°C", "forecast", "mean"),
    "cloud_pct": Column("%", "forecast", "mean"),
    "humidity_pct": Column("%", "forecast", "mean"),
    "wind_ms": Column("m/s", "forecast", "mean"),
    "pressure_hpa": Column("hPa", "forecast", "mean"),
    "pv_forecast_mwh": Column("MWh", "forecast", "sum"),
    "system_load_forecast_mw": _SYSTEM_FORECAST,
    "system_renewables_forecast_mw": _SYSTEM_FORECAST,
    "system_generation_forecast_mw": _SYSTEM_FORECAST,
}


SHARED_COLUMNS = frozenset(name for name in COLUMNS if name.endswith("_price") or name.startswith("system_"))
"""What a company's members take from the company's record, and never from their own."""
