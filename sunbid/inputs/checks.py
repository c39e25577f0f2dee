"""Sense checks: values that were read as written, but cannot be what the site means."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sunbid.errors import InputError
from sunbid.inputs.faults import hint
from sunbid.inputs.reading import Reading
from sunbid.notes import Note
from sunbid.periods import Floats, to_seconds
from sunbid.site import Site
from sunbid.site.battery import Battery
from sunbid.site.plant import Pv

_OVER_CAPACITY, _FAR_OVER_CAPACITY, _TINY_SHARE = 1.1, 2.0, 0.002
_FAR_OVER_BATTERY = 10.0
"""Leaves room for a backtest of a smaller battery than the one that was metered."""
_DARK_SINE = -0.1
"""The sun six degrees below the horizon."""
_SHIFT_HOURS = 0.75
_STUCK_HOURS = {"pv_mwh": 6, "load_mwh": 24}
_LOWEST_PEAK_PRICE = {"UAH": 50.0}


def check(reading: Reading, site: Site | None) -> list[Note]:
    """Warnings about a reading. What is wrong beyond doubt is refused."""
    if site and reading.currency not in (None, site.currency):
        raise InputError(
            f"{reading.name}: its prices are in {reading.currency}, but the site's currency is {site.currency}. "
            f"Convert the prices, or change currency in {site.path.name}."
        )
    notes: list[Note] = []
    for column in reading.frame.columns:
        values = reading.latest(column).tz_convert(reading.timezone)
        if column in ("dam_price", "idm_price"):
            notes += _prices(reading, values, reading.currency or (site.currency if site else ""))
        if column in _STUCK_HOURS:
            notes += _stuck(reading, values, site)
        if site and site.pv and column in ("pv_mwh", "pv_forecast_mwh"):
            notes += _size(reading, values, site.pv)
        if site and site.pv and column in ("pv_mwh", "pv_forecast_mwh", "ghi_wm2"):
            notes += _sun(reading, values, site.pv)
        if site and column == "load_mwh":
            notes += _load(reading, values, site)
        if site and column in ("charge_mwh", "discharge_mwh", "stored_mwh"):
            notes += _battery(reading, values, site.battery)
    return notes


def _about(reading: Reading, values: pd.Series, row: int = 0, **more: float) -> dict[str, str | int | float]:
    return {"file": reading.name, "column": str(values.name), "when": f"{values.index[row]:%Y-%m-%d %H:%M}", **more}


def _days(values: pd.Series) -> np.ndarray:
    return to_seconds(pd.DatetimeIndex(values.index).tz_localize(None)) // 86_400


def _prices(reading: Reading, prices: pd.Series, currency: str) -> Iterator[Note]:
    days = prices.abs().groupby(_days(prices))
    zero = ((days.transform("max") == 0) & (days.transform("size") * reading.period_minutes >= 20 * 60)).to_numpy()
    if zero.any():
        about = _about(reading, prices, int(zero.argmax()), count=len(np.unique(_days(prices)[zero])))
        yield Note(
            "{file}: {column} is zero all day from {when}, as if it were not published. Such days: {count}.", about
        )
    peak = float(prices.abs().max())
    if len(prices) * reading.period_minutes >= 23 * 60 and 0 < peak < _LOWEST_PEAK_PRICE.get(currency, 1.0):
        about = _about(reading, prices, peak=round(peak, 2))
        yield Note("{file}: {column} is never above {peak} per MWh. Are these prices per kWh?", about)


def _stuck(reading: Reading, energy: pd.Series, site: Site | None) -> Iterator[Note]:
    values, hours = energy.to_numpy(), reading.period_minutes / 60
    adjoining = np.diff(to_seconds(pd.DatetimeIndex(energy.index))) == reading.period_minutes * 60
    runs = np.r_[0, np.cumsum((np.diff(values) != 0) | ~adjoining)]
    lasting = np.bincount(runs)[runs] * hours
    # A plant at its limit gives the same output all through a clear noon, and under snow it gives none for days.
    limit = min(site.pv.capacity_mw, site.export_limit_mw or np.inf) * hours if site and site.pv else values.max()
    longest = np.where(values <= 0, 7 * 24, np.where(values >= 0.9 * limit, 24, _STUCK_HOURS[str(energy.name)]))
    if (stuck := lasting >= longest).any():
        about = _about(reading, energy, int(stuck.argmax()), hours=round(stuck.sum() * hours))
        yield Note(
            "{file}: {column} does not change from {when}. The meter looks stuck for {hours} hours in all.", about
        )


def _size(reading: Reading, energy: pd.Series, pv: Pv) -> Iterator[Note]:
    shares = energy.to_numpy() / (pv.capacity_mw * reading.period_minutes / 60)
    peak, days = int(shares.argmax()), len(np.unique(_days(energy)[shares > 0]))
    about = _about(reading, energy, peak, mw=float(f"{shares[peak] * pv.capacity_mw:.4g}"), capacity=pv.capacity_mw)
    far_over = _often_over(shares, _FAR_OVER_CAPACITY)
    if far_over or (days >= 14 and shares[peak] < _TINY_SHARE):
        raise InputError(
            f"{reading.name}: {energy.name} peaks at {about['mw']:g} MW, at {about['when']}, but the plant's capacity "
            f"is {pv.capacity_mw:g} MW. Is it in another unit? Give {hint('unit', 'kWh' if far_over else 'MWh')}."
        )
    if shares[peak] > _OVER_CAPACITY:
        yield Note("{file}: {column} reaches {mw} MW at {when}, above the plant's capacity of {capacity} MW.", about)
    elif 0 < shares[peak] < _TINY_SHARE and len(shares) * reading.period_minutes >= 20 * 60:
        yield Note("{file}: {column} never passes {mw} MW, of a capacity of {capacity} MW. Is its unit right?", about)
    if shares.min() < -0.1:
        about = _about(reading, energy, int(shares.argmin()))
        yield Note("{file}: {column} is far below zero at {when}. Output must be positive.", about)


def _often_over(shares: Floats, limit: float) -> bool:
    """A wrong unit shows in many periods, and a meter's glitch in few."""
    return bool((shares > limit).sum() > max(0.1 * (shares > 0).sum(), 1))


def _battery(reading: Reading, energy: pd.Series, battery: Battery) -> Iterator[Note]:
    """Settlement counts these readings as they are, so a wrong unit or sign would become money."""
    mw = battery.max_charge_mw if energy.name == "charge_mwh" else battery.max_discharge_mw
    most = battery.energy_mwh if energy.name == "stored_mwh" else mw * reading.period_minutes / 60
    if not most:
        return
    shares = energy.to_numpy() / most
    worst = int(np.abs(shares - 0.5).argmax())
    about = _about(reading, energy, worst, mwh=float(f"{energy.iloc[worst]:.4g}"), most=round(most, 4))
    if _often_over(np.abs(shares), _FAR_OVER_BATTERY):
        raise InputError(
            f"{reading.name}: {energy.name} is {about['mwh']:g} MWh at {about['when']}, but the battery allows "
            f"{most:g} MWh. Is it in another unit? Per cent is not read; for kWh, give {hint('unit', 'kWh')}."
        )
    if not 1 - _OVER_CAPACITY <= shares[worst] <= _OVER_CAPACITY:
        yield Note("{file}: {column} is {mwh:g} MWh at {when}, outside the battery's 0 to {most:g} MWh.", about)


def _load(reading: Reading, energy: pd.Series, site: Site) -> Iterator[Note]:
    supply = site.import_limit_mw + site.battery.max_discharge_mw + (site.pv.capacity_mw if site.pv else 0.0)
    mw = float(energy.max()) * 60 / reading.period_minutes
    if mw > _OVER_CAPACITY * supply:
        about = _about(reading, energy, int(energy.argmax()), mw=float(f"{mw:.4g}"))
        yield Note("{file}: {column} reaches {mw} MW at {when}, more than the site can draw. Is its unit right?", about)


def _sun(reading: Reading, output: pd.Series, pv: Pv) -> Iterator[Note]:
    values = output.to_numpy().clip(min=0)
    middles = to_seconds(pd.DatetimeIndex(output.index)) + reading.period_minutes * 30
    from_noon, sine, solar_days = _solar_time(middles, pv)
    dark = (sine < _DARK_SINE) & (values > 0.02 * values.max())
    # Clipped this low, a day's shape is just its first and last light, whatever the clouds or the panels' aspect.
    days = pd.DataFrame({"value": values, "day": solar_days}).groupby("day")["value"]
    peaks, whole = days.transform("max").to_numpy(), days.transform("size").to_numpy() * reading.period_minutes >= 1380
    light = np.minimum(values, 0.1 * peaks) * (whole & (peaks > 0.2 * values.max()))
    phases = pd.Series(light * np.exp(2j * np.pi * from_noon / 24)).groupby(solar_days).sum()
    shifts = pd.Series(np.angle(phases) * 12 / np.pi, phases.index)[phases != 0]
    usual = shifts.rolling(min(len(shifts), 15) or 1).median().dropna()
    worst = float(usual.iloc[usual.abs().argmax()]) if len(usual) else 0.0
    if abs(worst) > _SHIFT_HOURS * (1 if len(shifts) > 4 else 2):
        about = _about(reading, output, hours=round(worst, 1))
        yield Note("{file}: {column} is shifted against the sun by {hours:+} hours. Is its time zone right?", about)
    elif values[dark].sum() > 0.01 * values.sum() > 0 and reading.period_minutes * len(values) >= 20 * 60:
        about = _about(reading, output, int(dark.argmax()))
        yield Note("{file}: {column} shows output at night, first at {when}. Is its time zone right?", about)


def _solar_time(seconds: np.ndarray, pv: Pv) -> tuple[Floats, Floats, np.ndarray]:
    """Hours from solar noon, the sine of the sun's height, and the solar day, each good to a few minutes.

    pvlib is exact, but importing it takes longer than reading a year of data.
    """
    season = 2 * np.pi * ((seconds / 86_400 - 79.5) / 365.2425 % 1)
    equation_of_time = (9.87 * np.sin(2 * season) - 7.53 * np.cos(season) - 1.5 * np.sin(season)) / 60
    days, hours = np.divmod(seconds / 3600 + pv.longitude / 15 + equation_of_time, 24)
    declination, latitude = np.radians(23.44) * np.sin(season), np.radians(pv.latitude)
    sine = np.sin(latitude) * np.sin(declination) - np.cos(latitude) * np.cos(declination) * np.cos(hours * np.pi / 12)
    return hours - 12, sine, days
