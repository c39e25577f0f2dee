"""A site's main settings as one flat form: for making a site, and for changing it later."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, time
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, Literal

import tomlkit
from pydantic import BaseModel, ConfigDict, Field

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import local_day
from sunbid.screening.settings import SettingDoubt, doubt_settings
from sunbid.services.settings.site_file import Edit, checked, confirming, put_entry, set_key
from sunbid.settlement.rules import IMBALANCE_RULES
from sunbid.site import Site
from sunbid.site.feeds import NEW_SITES_MODELS
from sunbid.site.history import History
from sunbid.site.market import DATED_KEYS
from sunbid.site.new import new_site, with_ukraine
from sunbid.site.service import LanguageCode

_ClockText = Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")]


class SiteForm(BaseModel):
    """Each field is a key of `site.toml`. Efficiencies and charges are shares, and rates are today's."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str = Field(min_length=1, max_length=200)
    role: Literal["producer", "consumer", "storage"] = "producer"
    timezone: str = Field("Europe/Kyiv", max_length=60)
    currency: str = Field("UAH", pattern="^[A-Z]{3}$")
    language: LanguageCode = "en"
    eur_rate: float | None = Field(None, gt=0)
    pv_capacity_mw: float | None = Field(None, gt=0, le=1e5)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)
    tilt_deg: float = Field(30.0, ge=0, le=90)
    azimuth_deg: float = Field(180.0, ge=0, le=360)
    battery_power_mw: float | None = Field(None, gt=0, le=1e5)
    battery_energy_mwh: float | None = Field(None, gt=0, le=1e6, description="Null: the site has no battery.")
    charge_efficiency: float = Field(0.94, gt=0, le=1)
    discharge_efficiency: float = Field(0.94, gt=0, le=1)
    soc_min: float = Field(0.05, ge=0, le=1)
    soc_max: float = Field(0.95, ge=0, le=1)
    wear_cost_per_mwh: float | None = Field(None, ge=0)
    max_cycles_per_day: float | None = Field(None, ge=0)
    control_mode: Literal["grid-target", "set-point"] = "grid-target"
    export_limit_mw: float | None = Field(None, ge=0)
    import_limit_mw: float | None = Field(None, ge=0)
    period_minutes: Literal[60, 30, 15] | None = None
    forecast_time: _ClockText = "09:00"
    gate_closure: _ClockText = "12:00"
    results_time: _ClockText = "14:00"
    imbalance_rule: str = "ukraine"
    orders: Literal["priced", "volume"] = "priced"
    lot_mwh: float = Field(0.1, ge=0)
    floor_price: float | None = None
    fee_per_mwh: float = Field(0.0, ge=0)
    monthly_fee: float = Field(0.0, ge=0)
    network_tariff_per_mwh: float = Field(0.0, ge=0)
    network_tariff_basis: Literal["import", "throughput", "monthly-net"] = "import"
    fetch_weather: bool = False
    fetch_prices: bool = False
    fetch_intraday_prices: bool = False
    fetch_entsoe: bool = False
    entsoe_area: str = Field("10Y1001C--000182", pattern="^[0-9A-Z-]{16}$")
    fetch_eur_rate: bool = False
    ukraine_preset: bool = Field(False, description="Adds Ukraine's dated caps, tariffs and fees to a new site.")


def _in_table(table: str, *keys: str) -> dict[str, str]:
    return {key: f"{table}.{key}" for key in keys}


KEYS = {
    "name": "name",
    "timezone": "timezone",
    "currency": "currency",
    "pv_capacity_mw": "pv.capacity_mw",
    **_in_table("pv", "latitude", "longitude", "tilt_deg", "azimuth_deg"),
    "battery_power_mw": "battery.power_mw",
    "battery_energy_mwh": "battery.energy_mwh",
    **_in_table("battery", "charge_efficiency", "discharge_efficiency", "soc_min", "soc_max"),
    **_in_table("battery", "wear_cost_per_mwh", "max_cycles_per_day"),
    "control_mode": "control.mode",
    **_in_table("grid", "export_limit_mw", "import_limit_mw"),
    **_in_table("market", "role", "period_minutes", "forecast_time", "gate_closure", "results_time"),
    **_in_table("market", "imbalance_rule", "orders", "lot_mwh", "floor_price"),
    **_in_table("market", "fee_per_mwh", "monthly_fee", "network_tariff_per_mwh", "network_tariff_basis"),
    **_in_table("report", "language", "eur_rate"),
    "fetch_weather": "feeds.open_meteo.enabled",
    "fetch_prices": "feeds.market_operator.enabled",
    "fetch_intraday_prices": "feeds.market_operator.intraday",
    "fetch_entsoe": "feeds.entsoe.enabled",
    "entsoe_area": "feeds.entsoe.area",
    "fetch_eur_rate": "feeds.national_bank.enabled",
}
"""The key in `site.toml` of each field."""
_SIZES = {"pv": ("pv_capacity_mw",), "battery": ("battery_energy_mwh", "battery_power_mw")}
"""The tables that a site may lack, and the fields that give their size. The first is the one that each must have."""


def form_of(site: Site, today: date) -> dict[str, Any]:
    """The settings that are in force today, by the form's fields."""
    site = site.on(today)
    values = {name: SiteForm.model_fields[name].default for table in _absent(site) for name in _fields_of(table)}
    for name, key in KEYS.items():
        if name not in values:
            value = attrgetter(key)(site)
            values[name] = f"{value:%H:%M}" if isinstance(value, time) else value
    return {name: values[name] for name in KEYS}


def form_edit(site: Site, form: SiteForm, today: date) -> Edit:
    """The edit that sets the fields which were given and differ. An optional key that is None is removed."""
    before = form_of(site, today)
    given = {name: getattr(form, name) for name in KEYS if name in form.model_fields_set}
    changes = {name: value for name, value in given.items() if value != before[name]}
    for table in _absent(site):
        if any(map(changes.get, _SIZES[table])):
            changes = {name: before[name] for name in _fields_of(table)} | changes

    def edit(document: tomlkit.TOMLDocument) -> None:
        dated = _rates_to_date(site, changes, today)
        _enter(document, {name: value for name, value in changes.items() if name not in dated})
        _enter_rates(document, site, dated, today)
        _drop_empty_tables(document, before, changes)

    return edit


def retirement(retired: bool) -> Edit:
    return partial(set_key, key="retired", value=retired or None)


def doubts_on_new_site(form: SiteForm, now: datetime) -> list[SettingDoubt]:
    """What screening doubts in the form's sizes, before there are any data."""
    site = checked(_new_document(form, now), Path("site.toml"))
    return doubt_settings(site, History([], 60).as_of(now))


def make_site(folder: Path, form: SiteForm, now: datetime, confirmed: Sequence[SettingDoubt] = ()) -> Path:
    """Write a new site's folder, if the form makes a sound site. `confirmed` are the doubts that the user overruled."""
    document = _new_document(form, now)
    confirming(lambda _: None, confirmed)(document)
    checked(document, folder / "site.toml")
    return new_site(folder, tomlkit.dumps(document).encode(errors="replace").decode())


def _new_document(form: SiteForm, now: datetime) -> tomlkit.TOMLDocument:
    document = tomlkit.document()
    document.add(tomlkit.comment("""Made at the desk. The manual's page "Settings" has all the keys."""))
    values = {name: getattr(form, name) for name in KEYS}
    _enter(document, values)
    _drop_empty_tables(document, {}, values)
    set_key(document, "feeds.open_meteo.models", list(NEW_SITES_MODELS))
    if not form.ukraine_preset:
        return document
    if form.currency != "UAH":
        note = Note("Ukraine's caps, tariffs and fees are in UAH, so the currency must be UAH.")
        raise SettingsError(note, field="currency")
    document = tomlkit.parse(with_ukraine(tomlkit.dumps(document), form.role))
    site = checked(document, Path("site.toml"))
    today = local_day(now, site.timezone)
    own_rates = _rates_to_date(site, {name: value for name, value in values.items() if value}, today)
    _enter_rates(document, site, own_rates, today)
    return document


def _absent(site: Site) -> list[str]:
    """The tables of `_SIZES` that the site lacks."""
    return [table for table, is_there in (("pv", site.pv), ("battery", site.has_battery)) if not is_there]


def _fields_of(table: str) -> list[str]:
    return [name for name, key in KEYS.items() if key.startswith(f"{table}.")]


def _drop_empty_tables(document: tomlkit.TOMLDocument, before: Mapping[str, Any], changes: Mapping[str, Any]) -> None:
    """A part with no capacity is not there. If its power was just entered, the check must ask for the capacity."""
    for table, sizes in _SIZES.items():
        if {**before, **changes}[sizes[0]] is None and not any(map(changes.get, sizes)):
            document.pop(table, None)


def _enter(document: tomlkit.TOMLDocument, values: Mapping[str, Any]) -> None:
    if "imbalance_rule" in values and values["imbalance_rule"] not in IMBALANCE_RULES:
        note = Note("The imbalance rule must be one of {rules}.", {"rules": ", ".join(IMBALANCE_RULES)})
        raise SettingsError(note, field="imbalance_rule")
    for name, value in values.items():
        set_key(document, KEYS[name], value)


def _rates_to_date(site: Site, values: Mapping[str, Any], today: date) -> dict[str, Any]:
    """Those of the values that are rates which a dated entry sets today. In `[market]` they would have no effect."""
    dated = {key for entry in site.market.rates if entry.from_day <= today for key in entry.given}
    return {name: value for name, value in values.items() if name in DATED_KEYS and name in dated}


def _enter_rates(document: tomlkit.TOMLDocument, site: Site, rates: Mapping[str, Any], today: date) -> None:
    """Give the rates from today on, in today's entry if there is one."""
    if rates:
        todays = [index for index, entry in enumerate(site.market.rates) if entry.from_day == today]
        put_entry(document, "market.rates", todays[-1] if todays else None, {"from_day": today, **rates})
