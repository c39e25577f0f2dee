"""A site's main settings as one flat form: for making a site, and for changing it later."""

from collections.abc import MutableMapping
from datetime import time
from pathlib import Path
from typing import Any, Literal

import tomlkit
from pydantic import BaseModel, ConfigDict, Field

from sunbid.common.errors import SettingsError
from sunbid.services.books.snapshot import check_same_market
from sunbid.services.settings.site_file import checked_text, editing
from sunbid.settlement.rules import IMBALANCE_RULES
from sunbid.site import Site
from sunbid.site.new import new_site, with_ukraine
from sunbid.site.report import LanguageCode
from sunbid.store.database import peek_store


class SiteForm(BaseModel):
    """Each field is a key of `site.toml`. Efficiencies and charges are shares."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str = Field(min_length=1, max_length=200)
    role: Literal["producer", "consumer", "storage"] = "producer"
    timezone: str = Field("Europe/Kyiv", max_length=60)
    currency: str = Field("UAH", pattern="^[A-Z]{3}$")
    language: LanguageCode = "en"
    pv_capacity_mw: float | None = Field(None, gt=0, le=1e5)
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)
    tilt_deg: float = Field(30.0, ge=0, le=90)
    azimuth_deg: float = Field(180.0, ge=0, le=360)
    battery_power_mw: float | None = Field(None, gt=0, le=1e5)
    battery_energy_mwh: float = Field(gt=0, le=1e6)
    charge_efficiency: float = Field(0.94, gt=0, le=1)
    discharge_efficiency: float = Field(0.94, gt=0, le=1)
    soc_min: float = Field(0.05, ge=0, le=1)
    soc_max: float = Field(0.95, ge=0, le=1)
    wear_cost_per_mwh: float | None = Field(None, ge=0)
    export_limit_mw: float | None = Field(None, ge=0)
    import_limit_mw: float | None = Field(None, ge=0)
    gate_closure: str = Field("12:00", pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")
    imbalance_rule: str = "ukraine"
    orders: Literal["priced", "volume"] = "priced"
    lot_mwh: float = Field(0.1, ge=0)
    fee_per_mwh: float = Field(0.0, ge=0)
    network_tariff_per_mwh: float = Field(0.0, ge=0)
    fetch_weather: bool = False
    fetch_prices: bool = False
    ukraine_preset: bool = Field(False, description="Adds Ukraine's dated caps, tariffs and fees to a new site.")


_KEYS = {
    "name": "name",
    "timezone": "timezone",
    "currency": "currency",
    "pv_capacity_mw": "pv.capacity_mw",
    **{key: f"pv.{key}" for key in ("latitude", "longitude", "tilt_deg", "azimuth_deg")},
    "battery_power_mw": "battery.power_mw",
    "battery_energy_mwh": "battery.energy_mwh",
    **{key: f"battery.{key}" for key in ("charge_efficiency", "discharge_efficiency", "soc_min", "soc_max")},
    "wear_cost_per_mwh": "battery.wear_cost_per_mwh",
    **{key: f"grid.{key}" for key in ("export_limit_mw", "import_limit_mw")},
    **{key: f"market.{key}" for key in ("role", "gate_closure", "imbalance_rule", "orders", "lot_mwh")},
    **{key: f"market.{key}" for key in ("fee_per_mwh", "network_tariff_per_mwh")},
    "language": "report.language",
    "fetch_weather": "feeds.open_meteo.enabled",
    "fetch_prices": "feeds.market_operator.enabled",
}


def form_of(site: Site) -> dict[str, Any]:
    """The site's present values, by the form's fields."""
    values = {}
    for name, key in _KEYS.items():
        value: Any = site
        for part in key.split("."):
            value = getattr(value, part, None)
        if value is None and key.startswith("pv."):
            value = SiteForm.model_fields[name].default
        values[name] = f"{value:%H:%M}" if isinstance(value, time) else value
    return values


def make_site(folder: Path, form: SiteForm) -> Path:
    """Nothing is written unless the form makes a sound site."""
    document = tomlkit.document()
    document.add(tomlkit.comment("""Made at the desk. The manual's page "Settings" has all the keys."""))
    _enter(document, form, list(_KEYS))
    text = tomlkit.dumps(document)
    if form.ukraine_preset:
        if form.currency != "UAH":
            raise SettingsError("Ukraine's caps, tariffs and fees are in UAH, so the currency must be UAH.")
        text = with_ukraine(text, form.role)
    checked_text(text)
    return new_site(folder, text.encode(errors="replace").decode())


def change_site(site: Site, form: SiteForm) -> list[str]:
    """Changes the keys whose fields were given and differ, and says how. An optional key that is None is removed."""
    before = form_of(site)
    changed = [name for name in _KEYS if name in form.model_fields_set and getattr(form, name) != before[name]]
    if changed:
        merged = form.model_copy(update={name: before[name] for name in _KEYS if name not in changed})
        gains_pv = site.pv is None and merged.pv_capacity_mw is not None
        with editing(site.path) as document, peek_store(site) as store:
            _enter(document, merged, changed + [name for name, key in _KEYS.items() if gains_pv and key[:3] == "pv."])
            check_same_market(store, checked_text(tomlkit.dumps(document)).model_copy(update={"path": site.path}))
    return [f"{_KEYS[name]}: {before[name]} → {getattr(form, name)}" for name in changed]


def _enter(document: tomlkit.TOMLDocument, form: SiteForm, names: list[str]) -> None:
    if form.imbalance_rule not in IMBALANCE_RULES:
        raise SettingsError(f"The imbalance rule must be one of {', '.join(IMBALANCE_RULES)}.")
    for name in names:
        *tables, key = _KEYS[name].split(".")
        value = getattr(form, name)
        place: MutableMapping[str, Any] = document
        for part in tables:
            place = place.setdefault(part, {})
        if value is None:
            place.pop(key, None)
        else:
            place[key] = value
    if form.pv_capacity_mw is None:
        document.pop("pv", None)
