"""The plain layout's columns, which are the vocabulary of the code too.

A named source's forecast is a column of its own, such as `ghi_wm2@icon`. So sources never revise one another, and the
store, screening, rulings and withdrawals treat each like any other column. The source `default` has the bare names.
"""

import re
from collections.abc import Iterable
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
_PV_FORECAST = Column("MWh", "forecast", "sum")
_FURTHER_WEATHER = Column("", "forecast", "mean")
DEFAULT_SOURCE = "default"

_FIXED = {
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
    "pv_forecast_mwh": _PV_FORECAST,
    "dam_forecast": Column("per MWh", "forecast", "mean"),
    "system_load_forecast_mw": _SYSTEM_FORECAST,
    "system_renewables_forecast_mw": _SYSTEM_FORECAST,
    "system_generation_forecast_mw": _SYSTEM_FORECAST,
}


class _Columns(dict[str, Column]):
    """It lists the fixed columns. Quantiles, further weather and named sources' columns can be looked up in it too."""

    def __missing__(self, name: str) -> Column:
        if not is_column(name):
            raise KeyError(name)
        plain = plain_of(name)
        return _FIXED.get(plain) or (_FURTHER_WEATHER if is_further_weather(plain) else _PV_FORECAST)


COLUMNS = _Columns(_FIXED)


def is_column(name: str) -> bool:
    plain, named, source = name.partition("@")
    if named:
        return is_column(plain) and takes_source(plain) and is_source_name(source) and source != DEFAULT_SOURCE
    return name in _FIXED or level_of(name) is not None or is_further_weather(name)


def is_further_weather(name: str) -> bool:
    return bool(re.fullmatch(r"weather_\w{1,60}", plain_of(name)))


def level_of(name: str) -> float | None:
    """The level of a PV quantile's column, as 0.1 of `pv_p10_mwh`. None for any other column."""
    found = re.fullmatch("pv_p(?!00)([0-9]{2})_mwh", plain_of(name))
    return int(found[1]) / 100 if found else None


def is_shared(name: str) -> bool:
    """Whether a company's members take the column from the company's record, and never from their own."""
    return COLUMNS[name].unit == "per MWh" or name.startswith("system_")


def takes_source(name: str) -> bool:
    """Whether the column is one that several vendors may forecast: the weather, PV or the day-ahead price."""
    return COLUMNS[name].timing == "forecast" and not name.startswith("system_")


def is_source_name(text: str) -> bool:
    return bool(re.fullmatch(r"[^\W_][\w .+&()-]{0,39}", text)) and not text.endswith(" ")


def from_source(plain: str, source: str) -> str:
    """The name under which that source's values of a plain column are kept."""
    return f"{plain}@{source}" if source != DEFAULT_SOURCE and takes_source(plain) else plain


def plain_of(name: str) -> str:
    return name.partition("@")[0]


def source_of(name: str) -> str:
    return name.partition("@")[2] or DEFAULT_SOURCE


def in_usual_order(names: Iterable[str]) -> list[str]:
    """The fixed columns in the order of their table, and then the others by name."""
    given = set(names)
    return [name for name in _FIXED if name in given] + sorted(given - _FIXED.keys())
