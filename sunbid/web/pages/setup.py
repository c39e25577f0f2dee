"""The form that makes a site, and changes its main settings later."""

from typing import Any
from zoneinfo import available_timezones

from fastapi import APIRouter, Response
from pydantic import ValidationError

from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Sentence, message
from sunbid.services.settings.site_form import SiteForm, form_of
from sunbid.web.pages.blocks import Button, FieldGroup, Form, FormField
from sunbid.web.pages.request import DeskRequest, PageRequest, SiteRequest, site_address
from sunbid.web.refusals import Refusal

router = APIRouter()

_GROUPS = {
    message("The site"): {
        "name": message("The site's name"),
        "role": message("What it is"),
        "timezone": message("The market's time zone"),
        "currency": message("Currency"),
        "language": message("Language of the reports"),
    },
    message("The PV plant"): {
        "pv_capacity_mw": message("PV power, MW"),
        "latitude": message("Latitude, ° north"),
        "longitude": message("Longitude, ° east"),
        "tilt_deg": message("The panels' tilt, °"),
        "azimuth_deg": message("Azimuth, ° (180 is south)"),
    },
    message("Battery"): {
        "battery_power_mw": message("The battery's power, MW"),
        "battery_energy_mwh": message("Capacity, MWh"),
        "charge_efficiency": message("Charging efficiency, %"),
        "discharge_efficiency": message("Discharging efficiency, %"),
        "soc_min": message("Lowest charge, %"),
        "soc_max": message("Highest charge, %"),
        "wear_cost_per_mwh": message("Wear for each MWh given out"),
    },
    message("The grid and the market"): {
        "export_limit_mw": message("Export limit, MW"),
        "import_limit_mw": message("Import limit, MW"),
        "gate_closure": message("Gate closure, local time"),
        "imbalance_rule": message("Imbalance rule"),
        "orders": message("Kind of orders"),
        "lot_mwh": message("Lot, MWh"),
        "fee_per_mwh": message("The market's fee for each MWh"),
        "network_tariff_per_mwh": message("Network tariff for each MWh"),
        "ukraine_preset": message("Use Ukraine's dated price caps, tariffs and fees"),
    },
    message("Feeds"): {
        "fetch_weather": message("Fetch weather forecasts from Open-Meteo"),
        "fetch_prices": message("Fetch day-ahead prices from Ukraine's Market Operator"),
    },
}
_LABELS = {name: label for group in _GROUPS.values() for name, label in group.items()}
_CHOICES = {
    "role": {
        "producer": message("A solar plant with a battery"),
        "consumer": message("A consumer with a battery"),
        "storage": message("A battery alone"),
    },
    "language": {"uk": "Українська", "en": "English"},
    "imbalance_rule": {
        "ukraine": message("Ukraine's"),
        "up-down": message("Up and down prices"),
        "single": message("A single price"),
        "published": message("Published surplus and deficit prices"),
    },
    "orders": {"priced": message("With limit prices"), "volume": message("Volumes alone")},
}
_HINTS = {
    "pv_capacity_mw": message("Leave it empty if there is no PV."),
    "export_limit_mw": message("Empty: no limit, but a consumer exports nothing."),
    "import_limit_mw": message("Empty: no limit."),
    "ukraine_preset": message("On the days that they cover, they replace the fee and the tariff above."),
    "fetch_weather": message("Its free service is not for commercial use."),
}
_PERCENT = ("charge_efficiency", "discharge_efficiency", "soc_min", "soc_max")
_TEXTS = ("name", "timezone", "currency", "gate_closure", *_CHOICES)
_SWITCHES = ("ukraine_preset", "fetch_weather", "fetch_prices")


@router.get("/new")
def new_site_page(request: DeskRequest) -> Response:
    request.user.need_all_sites()
    say = request.lang.say
    defaults = {name: None if one.is_required() else one.default for name, one in SiteForm.model_fields.items()}
    form = _form(request, "/new", defaults | {"language": request.code}, say("Make the site"))
    lead = Sentence(
        say("Next you add its files, and then it makes its first bid. You can change these settings later.")
    )
    return request.page(say("New site"), [lead, form], tab="/new")


@router.post("/new")
def make_site(request: DeskRequest) -> Response:
    key = request.user.add_site(_entered(request))
    text = request.lang.say("The site is made. Now add the meter's readings, prices and a weather forecast.")
    return request.go(site_address(key, "data"), text)


@router.get("/sites/{site}/settings")
def settings_page(request: SiteRequest) -> Response:
    request.at.need("trader")
    say = request.lang.say
    blocks: list[Block] = [Sentence(say("Days that are planned keep the settings that they were planned with."))]
    blocks.append(_form(request, request.address("settings"), form_of(request.at.site), say("Save the settings")))
    return request.page(say("Settings"), blocks, tab="settings")


@router.post("/sites/{site}/settings")
def save_settings(request: SiteRequest) -> Response:
    request.at.change_settings(_entered(request))
    return request.go(request.address("settings"), request.lang.say("The settings are saved."))


def _form(request: PageRequest, action: str, values: dict[str, Any], button: str) -> Form:
    say = request.lang.say
    groups = [
        FieldGroup(say(title), [_entry(request, name, values[name]) for name in names if name in values])
        for title, names in _GROUPS.items()
    ]
    return Form(action, [Button(button, main=True)], groups)


def _entry(request: PageRequest, name: str, value: Any) -> FormField:
    say = request.lang.say
    label = say(_LABELS[name])
    hint = say(_HINTS.get(name, ""))
    if name in _SWITCHES:
        return FormField(name, label, "checkbox", value, hint=hint)
    if name in _CHOICES:
        choices = {choice: say(text) for choice, text in _CHOICES[name].items()}
        return FormField(name, label, "select", value, {value: value} | choices if value not in choices else choices)
    if name in _TEXTS:
        zones = (
            sorted(zone for zone in available_timezones() if zone.startswith("Europe/")) if name == "timezone" else ()
        )
        return FormField(name, label, "text", value, dict.fromkeys(zones, ""), hint)
    shown = "" if value is None else f"{value * (100 if name in _PERCENT else 1):.12g}"
    return FormField(name, label, "number", shown, hint=hint, required=SiteForm.model_fields[name].default is not None)


def _entered(request: PageRequest) -> SiteForm:
    say = request.lang.say
    values = dict[str, Any]()
    for name, label in _LABELS.items():
        if name in _SWITCHES:
            values[name] = bool(request.text(name))
        elif name in _TEXTS:
            values[name] = request.text(name)
        else:
            number = request.number(name, say(label))
            values[name] = round(number / 100, 12) if number and name in _PERCENT else number
    try:
        return SiteForm.model_validate(values)
    except ValidationError as error:
        field = say(_LABELS[str(error.errors()[0]["loc"][0])])
        raise Refusal(400, Note("{field}: this is missing, or cannot be right.", {"field": field})) from None
