"""The settings against each other and against the data. Where most of the data disagree, the setting is to blame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sunbid.common.columns import source_of
from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats
from sunbid.common.translatable import Translatable, linked
from sunbid.screening.rules.pv import WIRING_KEY, shows_battery
from sunbid.screening.sun import daily_shifts, solar_time
from sunbid.screening.view import ScreenedView, screened
from sunbid.screening.window import Days, days_around
from sunbid.site import Site
from sunbid.site.company import PARTY_KEYS
from sunbid.site.history import AsOf
from sunbid.site.plant import Pv

_YEAR = 365
_MONTH = 30
_OVER = 1.1
_SHARE_IF_IN_KILOWATTS = 0.002
"""A size typed in kW leaves its readings below this share of it."""
_SMALLEST_BATTERY = 0.002
"""In MW or MWh. Smaller readings are a meter's noise."""
_FAR_LARGER = 3
_ABSURDLY_LARGER = 50
_PER_CENT = 5
"""A share above this was typed in per cent."""


@dataclass(frozen=True)
class SettingDoubt:
    """A setting that looks wrong."""

    key: str
    """The setting's key, such as `pv.capacity_mw`."""
    grave: bool
    """Whether a bid made on this setting would be nonsense."""
    note: Note


def doubt_settings(site: Site, known: AsOf, own_battery: bool = True) -> list[SettingDoubt]:
    """At most one doubt for each setting that the user has not confirmed, the grave ones first.

    A study may try another battery than the site's own, which the battery's readings then say nothing about.
    """
    view = screened(site, known)
    found = [] if site.members else [*_plant(site, view), *_sizes(site), *_load(site, view)]
    found += [*_market(site, view), *_agreements(site), *_costs(site, view)]
    found += _chosen_sources(site, view, is_study=not own_battery)
    if own_battery and site.has_battery and not site.members:
        found += _battery(site, view)
    if site.company:
        found = [doubt for doubt in found if not doubt.key.startswith(PARTY_KEYS)]
    by_key: dict[str, SettingDoubt] = {}
    for doubt in sorted(found, key=lambda doubt: not doubt.grave):
        by_key.setdefault(doubt.key, doubt)
    doubts = [doubt for key, doubt in by_key.items() if key not in site.screening.confirmed]
    for key, member in site.members.items():
        # One member's wrong setting never stops the company.
        of_member = doubt_settings(member, view.member(key), own_battery)
        doubts += [SettingDoubt(doubt.key, False, doubt.note.about(key)) for doubt in of_member]
    return doubts


def refuse_grave(site: Site, doubts: Iterable[SettingDoubt]) -> None:
    """Raises if any doubt is so grave that no result should rest on these settings."""
    if grave := [doubt for doubt in doubts if doubt.grave]:
        keys = ", ".join(f'"{doubt.key}"' for doubt in grave)
        causes = linked(Note("{one} {other}"), (Translatable(doubt.note) for doubt in grave))
        advice = f"Correct that, or if it is right, write confirmed = [{keys}] under [screening]."
        raise SettingsError(causes, file=site.path, shell_advice=advice)


@dataclass(frozen=True)
class _Series:
    """The last days of a column."""

    column: str
    days: Days
    values: Floats

    @classmethod
    def read(cls, site: Site, view: ScreenedView, column: str, count: int) -> "_Series | None":
        if (extent := view.extent(column)) is None:
            return None
        days = days_around(site, np.array([int(extent[1].timestamp())]), view.period_minutes, count, 0)
        return cls(column, days, view.unscreened(column, days.starts))

    @property
    def peaks(self) -> Floats:
        """The highest value of each day that has one above zero: power in MW, or stored energy in MWh."""
        peaks = self.days.highest(self.values) * (1 if self.column == "stored_mwh" else 60 / self.days.minutes)
        return peaks[peaks > 0]

    @property
    def usual_peak(self) -> float:
        """The 90th percentile of the daily peaks, which leaves out glitches."""
        return float(np.quantile(self.peaks, 0.9, method="lower")) if len(self.peaks) else 0.0


def _about(key: str, setting: float, series: _Series) -> dict[str, str | int | float]:
    return {"key": key, "setting": setting, "column": series.column, "peak": float(f"{series.usual_peak:.3g}")}


def _against_readings(key: str, setting: float, series: _Series) -> Iterator[SettingDoubt]:
    """Doubt a size that its readings exceed day after day, or that is a thousand times too large for them."""
    shares = series.peaks / setting
    recent = shares[-_MONTH:]
    about = _about(key, setting, series)
    # A few wild readings are a meter's glitches, and say nothing of the setting.
    days_over = (recent > _OVER).sum()
    days_slightly_over = ((recent > _OVER) & (recent < 1.5)).sum()
    if days_over >= max(2, len(recent) / 3) or days_slightly_over >= 3:
        grave = min(np.mean(recent > 1.5), np.mean(shares > 1.5)) >= 1 / 3
        about["peak"] = float(f"{np.quantile(recent[recent > _OVER], 0.9, method='lower') * setting:.3g}")
        note = Note("The setting {key} = {setting:g} looks too small: {column} often reaches {peak:g}.", about)
        yield SettingDoubt(key, bool(grave), note)
    elif len(shares) >= 2 and series.usual_peak < _SHARE_IF_IN_KILOWATTS * setting:
        note = Note(
            "The setting {key} = {setting:g} looks to be in kW or kWh: {column} reaches only {peak:g}. "
            "Sizes are in MW and MWh.",
            about,
        )
        yield SettingDoubt(key, True, note)


def _plant(site: Site, view: ScreenedView) -> Iterator[SettingDoubt]:
    if (pv := site.pv) is None:
        return
    key = "pv.capacity_mw"
    vendors = view.held_as("pv_forecast_mwh")
    output = next(filter(None, (_Series.read(site, view, column, _YEAR) for column in ("pv_mwh", *vendors))), None)
    if output is None or not len(output.peaks):
        if pv.capacity_mw >= 1000:
            yield SettingDoubt(key, True, _in_kilowatts(key, pv.capacity_mw))
    else:
        yield from _against_readings(key, pv.capacity_mw, output)
        best = np.fmax.reduce(output.days.highest(output.values) / output.days.highest(output.days.sine).clip(0.1))
        if len(output.peaks) >= _MONTH and best * 60 / view.period_minutes < 0.2 * pv.capacity_mw:
            about = _about(key, pv.capacity_mw, output)
            note = Note("The setting {key} = {setting:g} looks too large: {column} reaches only {peak:g}.", about)
            yield SettingDoubt(key, False, note)
    miswired = list(_wiring(site, view))
    yield from miswired
    # A battery's evening discharge in the PV meter would pass for a late sunset.
    forecasts = (*vendors, *view.held_as("ghi_wm2"))
    for column in forecasts if miswired else ("pv_mwh", *forecasts):
        if (light := _Series.read(site, view, column, _MONTH)) and len(light.peaks) >= 3:
            yield from _place(pv, light)
            break


def _chosen_sources(site: Site, view: ScreenedView, is_study: bool) -> Iterator[SettingDoubt]:
    """A source that is chosen and has never given a forecast. A live site bids on, as its first file may yet come."""
    chosen: dict[str, tuple[str | None, tuple[str, ...]]] = {"prices.use": (site.prices.use, ("dam_forecast",))}
    if site.pv and not site.members:
        chosen["forecast.use"] = (site.forecast.use, ("pv_forecast_mwh", "ghi_wm2", "direct_wm2", "cloud_pct"))
    for key, (source, columns) in chosen.items():
        if source and source not in (known := dict.fromkeys(map(source_of, view.held_as(*columns)))):
            note = Note(
                "The setting {key} names the source {source}, which has given no such forecast. "
                "Those that have: {known}.",
                {"key": key, "source": source, "known": ", ".join(known) or "–"},
            )
            yield SettingDoubt(key, is_study, note)


def _wiring(site: Site, view: ScreenedView) -> Iterator[SettingDoubt]:
    """Check `pv.meter_includes` against the last month of the PV meter and the battery's readings."""
    if not (view.holds("discharge_mwh") or view.holds("stored_mwh")):
        return
    if output := _Series.read(site, view, "pv_mwh", _MONTH):
        days = np.count_nonzero(output.days.total(shows_battery(view.window(output.days))))
        if days >= 2:
            note = Note(
                "The setting {key} does not seem to say how the PV meter is wired: pv_mwh follows the battery's "
                "flows. Days that show it: {count}.",
                {"key": WIRING_KEY, "count": int(days)},
            )
            yield SettingDoubt(WIRING_KEY, False, note)


def _place(pv: Pv, light: _Series) -> Iterator[SettingDoubt]:
    """Check the coordinates: longitude against the time of the plant's noon, latitude against the length of its day."""
    minutes = light.days.minutes
    present = ~np.isnan(light.values)
    middles = light.days.seconds[present] + 30 * minutes
    values = light.values[present]

    def shift(longitude: float) -> float:
        shifts = daily_shifts(middles, values, minutes, pv.latitude, longitude)
        return float(np.median(shifts)) if len(shifts) >= 2 else 0.0

    def hours_out_of_place(latitude: float) -> float:
        """The hours a day with light under a sun that is down, or none under one that is up."""
        sine = solar_time(middles, latitude, pv.longitude).sine
        return 24 * float(np.mean(np.where(values > 0, sine < -0.1, sine > 0.1)))

    hours = shift(pv.longitude)
    about: dict[str, str | int | float] = {"column": light.column, "hours": round(hours, 1)}
    if abs(hours) > 1.25 and abs(shift(-pv.longitude)) < 0.6:
        note = Note(
            "The setting pv.longitude = {setting:g} looks to have the wrong sign: {column} is {hours:+} hours from "
            "the sun there. East is positive.",
            about | {"setting": pv.longitude},
        )
        yield SettingDoubt("pv.longitude", True, note)
    elif abs(hours) > 0.75:
        note = Note(
            "The setting pv.longitude = {setting:g} puts {column} {hours:+} hours from the sun. If it is right, check "
            "the time zone of the files.",
            about | {"setting": pv.longitude},
        )
        yield SettingDoubt("pv.longitude", False, note)
    elif hours_out_of_place(pv.latitude) > 2 * hours_out_of_place(-pv.latitude) + 1.5:
        note = Note(
            "The setting pv.latitude = {setting:g} looks to have the wrong sign: {column} shows the days of the other "
            "hemisphere. North is positive.",
            about | {"setting": pv.latitude},
        )
        yield SettingDoubt("pv.latitude", True, note)


def _power_key(site: Site, column: str = "discharge_mwh") -> str:
    own = "charge_power_mw" if column == "charge_mwh" else "discharge_power_mw"
    return f"battery.{own if getattr(site.battery, own) else 'power_mw'}"


def _battery(site: Site, view: ScreenedView) -> Iterator[SettingDoubt]:
    battery = site.battery
    stored = _Series.read(site, view, "stored_mwh", _YEAR)
    # A stored energy that fits its setting and hardly moves shows that tiny flows are real, and not a wrong unit.
    charged = stored is not None and stored.usual_peak > _SHARE_IF_IN_KILOWATTS * battery.energy_mwh
    idled = stored is not None and charged and np.nanstd(stored.values) < 0.02 * battery.energy_mwh
    for column, key, size in (
        ("charge_mwh", _power_key(site, "charge_mwh"), battery.max_charge_mw),
        ("discharge_mwh", _power_key(site), battery.max_discharge_mw),
        ("stored_mwh", "battery.energy_mwh", battery.energy_mwh),
    ):
        # A battery that has only idled shows nothing of its power but its meter's noise.
        noise = _SHARE_IF_IN_KILOWATTS * size if idled else max(1e-4 * size, _SMALLEST_BATTERY)
        if (series := _Series.read(site, view, column, _YEAR)) and series.usual_peak > noise:
            yield from _against_readings(key, size, series)


def _sizes(site: Site) -> Iterator[SettingDoubt]:
    """The sizes against each other, which needs no data."""
    key = _power_key(site)
    power = site.battery.max_discharge_mw
    energy = site.battery.energy_mwh
    consumer = site.market.role == "consumer"
    limit_key = "grid.import_limit_mw" if consumer else "grid.export_limit_mw"
    limit = site.import_limit_mw if consumer else site.export_limit_mw
    if power > _FAR_LARGER * limit > 0:
        yield _far_larger(key, power, limit_key, limit, grave=power >= _ABSURDLY_LARGER * limit)
    if site.pv and not consumer:
        if site.pv.capacity_mw >= _ABSURDLY_LARGER * limit > 0:
            yield _far_larger("pv.capacity_mw", site.pv.capacity_mw, limit_key, limit, grave=True)
        elif site.pv.capacity_mw > 2 * _FAR_LARGER * limit > 0:
            note = Note(
                "The setting {key} = {setting:g} is so far below {other} = {size:g} that most of the output is lost.",
                {"key": limit_key, "setting": limit, "other": "pv.capacity_mw", "size": site.pv.capacity_mw},
            )
            yield SettingDoubt(limit_key, False, note)
        if power >= _ABSURDLY_LARGER * site.pv.capacity_mw:
            yield _far_larger(key, power, "pv.capacity_mw", site.pv.capacity_mw, grave=True)
    if power >= _ABSURDLY_LARGER * energy > 0:
        yield _far_larger(key, power, "battery.energy_mwh", energy, grave=True)
    if energy >= 4 * _ABSURDLY_LARGER * power > 0:
        yield _far_larger("battery.energy_mwh", energy, key, power, grave=True)
    if power >= 250:
        yield SettingDoubt(key, power >= 1000, _in_kilowatts(key, power))
    largest = power + (site.pv.capacity_mw if site.pv else 0.0)
    if not consumer and site.market.lot_mwh >= max(10, largest):
        yield SettingDoubt("market.lot_mwh", True, _in_kilowatts("market.lot_mwh", site.market.lot_mwh))
    for name, value in (("export", site.grid.export_limit_mw), ("import", site.grid.import_limit_mw)):
        if value is not None and value >= max(250, 200 * largest):
            yield SettingDoubt(f"grid.{name}_limit_mw", False, _in_kilowatts(f"grid.{name}_limit_mw", value))


def _load(site: Site, view: ScreenedView) -> Iterator[SettingDoubt]:
    load = _Series.read(site, view, "load_mwh", _YEAR)
    if site.market.role != "consumer" or load is None or len(load.peaks) < 2:
        return
    power = site.battery.max_discharge_mw
    if power >= _ABSURDLY_LARGER * load.usual_peak:
        about = _about(_power_key(site), power, load)
        note = Note("The setting {key} = {setting:g} looks too large: {column} reaches only {peak:g}.", about)
        yield SettingDoubt(_power_key(site), power >= 4 * _ABSURDLY_LARGER * load.usual_peak, note)
    supply = site.import_limit_mw + power + (site.pv.capacity_mw if site.pv else 0.0)
    if np.mean(load.peaks[-_MONTH:] > _OVER * supply) >= 1 / 3:
        about = _about("grid.import_limit_mw", site.import_limit_mw, load)
        note = Note("The setting {key} = {setting:g} looks too small: {column} often reaches {peak:g}.", about)
        yield SettingDoubt("grid.import_limit_mw", False, note)


def _market(site: Site, view: ScreenedView) -> Iterator[SettingDoubt]:
    if (prices := _Series.read(site, view, "dam_price", 7)) is None:
        return
    floor, cap = site.price_limits(prices.days.starts)
    for key, beyond in (
        ("prices.caps", prices.values > cap + 0.01),
        ("market.floor_price", prices.values < floor - 0.01),
    ):
        beyond &= (prices.values != 0) & (np.abs(prices.values) < 10 * np.abs(cap))
        if beyond.sum() * view.period_minutes >= 180:
            first = prices.days.starts[beyond][0].tz_convert(site.timezone)
            note = Note(
                "The setting {key} looks out of date: day-ahead prices have passed it since {day}.",
                {"key": key, "day": str(first.date())},
            )
            yield SettingDoubt(key, False, note)


def _agreements(site: Site) -> Iterator[SettingDoubt]:
    """Contracts and reserves against what the site can deliver."""
    consumer = site.market.role == "consumer"
    size = site.battery.max_discharge_mw + (site.pv.capacity_mw if site.pv else 0.0)
    if consumer:
        size = site.import_limit_mw
    for contract in site.contracts:
        if contract.mw > _OVER * size:
            note = Note(
                "The setting {key} = {setting:g} is more than the site's {size:g} MW. Sizes are in MW, not kW.",
                {"key": "contracts.mw", "setting": contract.mw, "size": size},
            )
            yield SettingDoubt("contracts.mw", contract.mw > _FAR_LARGER * size, note)
        if contract.index_share > _PER_CENT:
            note = Note(
                "The setting {key} = {setting:g} looks to be in per cent. Write 0.9 for 90%.",
                {"key": "contracts.index_share", "setting": contract.index_share},
            )
            yield SettingDoubt("contracts.index_share", True, note)
    # A consumer answers an upward call by importing less, and in chosen hours a plant may have output to store.
    for reserve in site.reserves:
        for key, promised, other, limit, applies in (
            ("reserves.up_mw", reserve.up_mw, "grid.export_limit_mw", site.export_limit_mw, not consumer),
            ("reserves.down_mw", reserve.down_mw, "grid.import_limit_mw", site.import_limit_mw, reserve.hours is None),
        ):
            if applies and promised > limit:
                note = Note(
                    "The setting {key} = {setting:g} is more than {other} = {size:g}, so a call may not be met.",
                    {"key": key, "setting": promised, "other": other, "size": limit},
                )
                yield SettingDoubt(key, False, note)


def _costs(site: Site, view: ScreenedView) -> Iterator[SettingDoubt]:
    """Amounts per MWh against the last month's day-ahead prices."""
    prices = _Series.read(site, view, "dam_price", _MONTH)
    if prices is None or len(prices.peaks) < 3:
        return
    level = float(np.nanmedian(prices.days.highest(prices.values)))
    market = site.market.on(prices.days.last + DAY)
    amounts = {
        "market.fee_per_mwh": (market.trading_fee_per_mwh, level),
        "market.network_tariff_per_mwh": (market.network_tariff_per_mwh, _ABSURDLY_LARGER * level),
    }
    for key, (amount, most) in amounts.items():
        if amount > most > 0:
            yield _unlike_prices(key, amount, level)
    for tariff in site.green_tariff:
        if tariff.price_per_mwh < level / 100:
            yield _unlike_prices("green_tariff.price_per_mwh", tariff.price_per_mwh, level)


def _unlike_prices(key: str, value: float, level: float) -> SettingDoubt:
    note = Note(
        "The setting {key} = {setting:g} is out of scale with day-ahead prices, which peak near {peak:g}. "
        "Amounts are per MWh, in the site's currency.",
        {"key": key, "setting": value, "peak": float(f"{level:.3g}")},
    )
    return SettingDoubt(key, False, note)


def _far_larger(key: str, value: float, other: str, other_value: float, grave: bool) -> SettingDoubt:
    note = Note(
        "The setting {key} = {setting:g} is far larger than {other} = {size:g}. Sizes are in MW and MWh, not kW.",
        {"key": key, "setting": value, "other": other, "size": other_value},
    )
    return SettingDoubt(key, grave, note)


def _in_kilowatts(key: str, value: float) -> Note:
    return Note(
        "The setting {key} = {setting:g} is very large. Sizes are in MW and MWh, not kW.",
        {"key": key, "setting": value},
    )
