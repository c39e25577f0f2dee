"""Checks that a file was read as it was meant: its currency, its unit and its clock.

Single values are not doubted here. That is screening's work, once they are on the record.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sunbid.common.columns import plain_of
from sunbid.common.errors import InputError, Question
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, to_seconds
from sunbid.inputs.reading import Reading
from sunbid.screening.sun import daily_shifts
from sunbid.site import Site
from sunbid.site.battery import Battery
from sunbid.site.plant import Pv

_FAR_OVER_CAPACITY = 2.0
_TINY_SHARE = 0.002
_FAR_OVER_BATTERY = 10.0
"""Leaves room for a backtest of a smaller battery than the one that was metered."""
_SHIFT_HOURS = 0.75
_LOWEST_PEAK_PRICE = {"UAH": 50.0}
_ENERGY_UNITS = ("kWh", "MWh", "Wh", "kW", "MW", "W")


def check(reading: Reading, site: Site | None) -> list[Note]:
    """Warnings about a reading. What is wrong beyond doubt is refused."""
    if site and reading.currency not in (None, site.currency):
        raise InputError(
            Note(
                "{place}: its prices are in {theirs}, but the site's currency is {ours}. "
                "Convert the prices, or change the site's currency.",
                {"place": reading.name, "theirs": str(reading.currency), "ours": site.currency},
            )
        )
    notes: list[Note] = []
    for column in reading.frame.columns:
        values = reading.latest(column).tz_convert(reading.timezone)
        plain = plain_of(column)
        if plain in ("dam_price", "idm_price", "dam_forecast"):
            notes += _price_unit(reading, values, reading.currency or (site.currency if site else ""))
        if site and site.pv and plain in ("pv_mwh", "pv_forecast_mwh"):
            notes += _output_unit(reading, values, site.pv)
        follows_sun = column != "pv_mwh" or not (site and site.pv and site.pv.meter_includes)
        if site and site.pv and follows_sun and plain in ("pv_mwh", "pv_forecast_mwh", "ghi_wm2"):
            notes += _clock(reading, values, site.pv)
        if site and column == "load_mwh":
            notes += _load_unit(reading, values, site)
        if site and column in ("charge_mwh", "discharge_mwh", "stored_mwh"):
            _battery_unit(reading, values, site.battery)
    return notes


def _about(reading: Reading, values: pd.Series, row: int = 0, **more: float) -> dict[str, str | int | float]:
    return {"file": reading.name, "column": str(values.name), "when": f"{values.index[row]:%Y-%m-%d %H:%M}", **more}


def _price_unit(reading: Reading, prices: pd.Series, currency: str) -> Iterator[Note]:
    peak = float(prices.abs().max())
    if len(prices) * reading.period_minutes >= 23 * 60 and 0 < peak < _LOWEST_PEAK_PRICE.get(currency, 1.0):
        about = _about(reading, prices, peak=round(peak, 2))
        yield Note("{file}: {column} is never above {peak} per MWh. Are these prices per kWh?", about)


def _output_unit(reading: Reading, energy: pd.Series, pv: Pv) -> Iterator[Note]:
    shares = energy.to_numpy() / (pv.capacity_mw * reading.period_minutes / 60)
    peak = int(shares.argmax())
    days = pd.DatetimeIndex(energy.index)[shares > 0].tz_localize(None).normalize().nunique()
    about = _about(reading, energy, peak, mw=float(f"{shares[peak] * pv.capacity_mw:.4g}"), capacity=pv.capacity_mw)
    far_over = _often_over(shares, _FAR_OVER_CAPACITY)
    if far_over or (days >= 14 and shares[peak] < _TINY_SHARE):
        raise InputError(
            Note(
                "{place}: {column} peaks at {mw:g} MW, at {when}, but the plant's capacity is {capacity_mw:g} MW. "
                "Check pv.capacity_mw. If that is right, the file is in another unit.",
                {
                    "place": reading.name,
                    "column": str(energy.name),
                    "mw": about["mw"],
                    "when": about["when"],
                    "capacity_mw": pv.capacity_mw,
                },
            ),
            Question("unit", "kWh" if far_over else "MWh", _ENERGY_UNITS),
            shell_advice="Give",
        )
    if 0 < shares[peak] < _TINY_SHARE and len(shares) * reading.period_minutes >= 20 * 60:
        yield Note("{file}: {column} never passes {mw} MW, of a capacity of {capacity} MW. Is its unit right?", about)


def _often_over(shares: Floats, limit: float) -> bool:
    """Whether over a tenth of the periods pass the limit. That is a wrong unit, where a few would be a glitch."""
    return bool((shares > limit).sum() > max(0.1 * (shares > 0).sum(), 1))


def _battery_unit(reading: Reading, energy: pd.Series, battery: Battery) -> None:
    mw = battery.max_charge_mw if energy.name == "charge_mwh" else battery.max_discharge_mw
    most = battery.energy_mwh if energy.name == "stored_mwh" else mw * reading.period_minutes / 60
    if most and _often_over(np.abs(energy.to_numpy()) / most, _FAR_OVER_BATTERY):
        worst = int(energy.abs().argmax())
        raise InputError(
            Note(
                "{place}: {column} is {mwh:.4g} MWh at {when}, but the battery allows {most:g} MWh. "
                "Check the battery's sizes. If they are right, the file is in another unit.",
                {
                    "place": reading.name,
                    "column": str(energy.name),
                    "mwh": energy.iloc[worst],
                    "when": f"{energy.index[worst]:%Y-%m-%d %H:%M}",
                    "most": most,
                },
            ),
            Question("unit", "kWh", (*_ENERGY_UNITS, "%") if energy.name == "stored_mwh" else _ENERGY_UNITS),
            shell_advice="Give",
        )


def _load_unit(reading: Reading, energy: pd.Series, site: Site) -> Iterator[Note]:
    supply = site.import_limit_mw + site.battery.max_discharge_mw + (site.pv.capacity_mw if site.pv else 0.0)
    mw = energy.to_numpy() * 60 / reading.period_minutes
    if _often_over(mw / supply, _FAR_OVER_CAPACITY):
        about = _about(reading, energy, int(mw.argmax()), mw=float(f"{mw.max():.4g}"))
        yield Note("{file}: {column} reaches {mw} MW at {when}, more than the site can draw. Is its unit right?", about)


def _clock(reading: Reading, light: pd.Series, pv: Pv) -> Iterator[Note]:
    """Warn if output is shifted against the sun for some weeks, as with a wrong time zone or summer time."""
    if light.empty:
        return
    middles = to_seconds(pd.DatetimeIndex(light.index)) + reading.period_minutes * 30
    shifts = pd.Series(daily_shifts(middles, light.to_numpy(), reading.period_minutes, pv.latitude, pv.longitude))
    usual = shifts.rolling(min(len(shifts), 15) or 1).median().dropna()
    worst = float(usual.iloc[usual.abs().argmax()]) if len(usual) else 0.0
    if abs(worst) > _SHIFT_HOURS * (1 if len(shifts) > 4 else 2):
        about = _about(reading, light, hours=round(worst, 1))
        yield Note("{file}: {column} is shifted against the sun by {hours:+} hours. Is its time zone right?", about)
