"""The form that makes a site, and the page that shows and changes its settings."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import time
from typing import Any
from zoneinfo import available_timezones

from fastapi import APIRouter, Response
from pydantic import ValidationError

from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Sentence, message
from sunbid.services.settings import site_form
from sunbid.services.settings.site_form import KEYS, SiteForm
from sunbid.web.pages.blocks import Button, FieldGroup, Form, FormField, Panel
from sunbid.web.pages.dated_settings import dated_panels
from sunbid.web.pages.forms import ask_first, read_form
from sunbid.web.pages.members import member_chooser
from sunbid.web.pages.plain_names import SETTING_NAMES
from sunbid.web.pages.request import DeskRequest, PageRequest, SiteRequest, site_address
from sunbid.web.pages.setting_fields import (
    ask_about_doubts,
    is_own_setting,
    marking_the_field,
    number_field,
    save_checked,
    stored_value,
)
from sunbid.web.pages.typed import Value, at_fault

router = APIRouter()

_GROUPS = {
    message("The site"): "name role timezone currency language eur_rate",
    message("The PV plant"): "pv_capacity_mw latitude longitude tilt_deg azimuth_deg",
    message("Battery"): "battery_power_mw battery_energy_mwh charge_efficiency discharge_efficiency soc_min soc_max "
    "wear_cost_per_mwh max_cycles_per_day control_mode",
    message("The grid and the market"): "export_limit_mw import_limit_mw period_minutes forecast_time gate_closure "
    "results_time imbalance_rule orders lot_mwh floor_price",
    message("Rates in force today"): "fee_per_mwh monthly_fee network_tariff_per_mwh network_tariff_basis "
    "ukraine_preset",
    message("Feeds"): "fetch_weather fetch_prices fetch_intraday_prices fetch_entsoe entsoe_area fetch_eur_rate",
}
"""The fields of `SiteForm`, in their order on the page."""
_CHOICES = {
    "role": {
        "producer": message("A solar plant, with or without a battery"),
        "consumer": message("A consumer with PV, a battery or both"),
        "storage": message("A battery alone"),
    },
    "language": {"uk": "Українська", "en": "English"},
    "control_mode": {"set-point": message("The battery's power"), "grid-target": message("The flow at the grid meter")},
    "period_minutes": {
        "": message("That of the day-ahead prices"),
        "60": message("An hour"),
        "30": message("Half an hour"),
        "15": message("A quarter of an hour"),
    },
    "imbalance_rule": {
        "ukraine": message("Ukraine's"),
        "up-down": message("Up and down prices"),
        "single": message("A single price"),
        "published": message("Published surplus and deficit prices"),
    },
    "orders": {"priced": message("With limit prices"), "volume": message("Volumes alone")},
    "network_tariff_basis": {
        "import": message("Energy taken from the grid"),
        "throughput": message("Energy in both directions"),
        "monthly-net": message("The month's difference between the two"),
    },
}
_HINTS = {
    "eur_rate": message("With it, reports give the main sums in euros too."),
    "pv_capacity_mw": message("Leave it empty if there is no PV."),
    "battery_energy_mwh": message("Leave it and the power empty if there is no battery."),
    "max_cycles_per_day": message("Empty: no limit."),
    "export_limit_mw": message("Empty: no limit, but a consumer exports nothing."),
    "import_limit_mw": message("Empty: no limit."),
    "ukraine_preset": message("A rate above that is not zero replaces Ukraine's from today on."),
    "fetch_weather": message("Its free service is not for commercial use."),
    "fetch_entsoe": message("Whoever runs the server must give it your ENTSO-E token."),
}
_LOWEST = {"charge_efficiency": 50.0, "discharge_efficiency": 50.0, "soc_max": 10.0}
"""In per cent. A lower value is a share that was typed in place of a percentage."""
_WHAT_TO_TYPE = {
    "name": Note("{field}: type 200 characters at most."),
    "timezone": Note("{field}: type a zone such as Europe/Kyiv."),
    "currency": Note("{field}: type three capital letters, such as UAH."),
    "entsoe_area": Note("{field}: type the 16 characters of the code, such as 10Y1001C--000182."),
}
_CLOCKS = ("forecast_time", "gate_closure", "results_time")


@router.get("/new")
def new_site_page(request: DeskRequest) -> Response:
    request.user.need_all_sites()
    say = request.lang.say
    lead = say("Next you add its files, and then it makes its first bid. You can change these settings later.")
    return request.page(say("New site"), [Sentence(lead), _new_site_form(request)], tab="/new")


@router.post("/new")
def make_site(request: DeskRequest) -> Response:
    request.user.need_all_sites()
    form = _new_site_form(request)
    with marking_the_field(form, KEYS):
        entered = _site_form(form, read_form(request, form).values, {})
        request.desk.sites.refuse_taken_name(entered.name)
        doubts = site_form.doubts_on_new_site(entered, request.desk.now)
        if question := ask_about_doubts(request, doubts):
            return question
        key = request.user.add_site(entered, doubts)
    text = request.lang.say("The site is made. Now add the meter's readings, prices and a weather forecast.")
    return request.redirect(site_address(key, "data"), text)


@router.get("/sites/{site}/settings")
def settings_page(request: SiteRequest) -> Response:
    request.site_user.need("trader")
    say = request.lang.say
    blocks: list[Block] = [Sentence(say("Days that are planned keep the settings that they were planned with."))]
    if request.site.members:
        caption = say("Each member has its own plant, battery and connection.")
        blocks.append(Panel(say("The members"), [member_chooser(request, "settings")], caption))
    blocks += [_settings_form(request), *dated_panels(request)]
    if not request.site.company:
        blocks.append(_retirement(request))
    return request.page(say("Settings"), blocks, tab="settings")


@router.post("/sites/{site}/settings")
def save_settings(request: SiteRequest) -> Response:
    request.site_user.need("trader")
    form = _settings_form(request)
    with marking_the_field(form, KEYS):
        present = site_form.form_of(request.site, request.site_user.today)
        entered = _site_form(form, read_form(request, form).edits, present)
        if entered.name != present["name"]:
            request.desk.sites.refuse_taken_name(entered.name, request.key)
        return save_checked(request, site_form.form_edit(request.site, entered, request.site_user.today))


@router.post("/sites/{site}/settings/retire")
def retire(request: SiteRequest) -> Response:
    request.site_user.need("trader")
    say = request.lang.say
    retiring = request.text("retired") == "on"
    effect = [say("No more bids are made for it by the schedule. Its books and reports stay, and it can come back.")]
    title = say("Retire {name}?", name=request.site.name)
    if retiring and (question := ask_first(request, title, effect, say("Retire the site"))):
        return question
    return save_checked(request, site_form.retirement(retiring))


def _retirement(request: PageRequest) -> Panel:
    say = request.lang.say
    retired = request.site.retired
    button = Button(say("Bring the site back") if retired else say("Retire the site"))
    form = Form(request.address("settings/retire"), [button], hidden={"retired": "" if retired else "on"})
    return Panel(say("This site is retired") if retired else say("When the site no longer trades"), [form])


def _new_site_form(request: PageRequest) -> Form:
    defaults = {name: None if one.is_required() else one.default for name, one in SiteForm.model_fields.items()}
    return _form(request, "/new", defaults | {"language": request.language_code}, request.lang.say("Make the site"))


def _settings_form(request: PageRequest) -> Form:
    values = site_form.form_of(request.site, request.site_user.today)
    values = {name: value for name, value in values.items() if is_own_setting(request.site, KEYS[name])}
    form = _form(request, request.address("settings"), values, request.lang.say("Save the settings"))
    return replace(form, edits_stored_values=True)


def _form(request: PageRequest, action: str, values: Mapping[str, Any], button: str) -> Form:
    groups = []
    for title, names in _GROUPS.items():
        fields = [_field(request.lang.say, name, values[name]) for name in names.split() if name in values]
        if fields:
            groups.append(FieldGroup(request.lang.say(title), fields))
    return Form(action, [Button(button, main=True)], groups)


def _field(say: Callable[[str], str], name: str, value: Any) -> FormField:
    about = SiteForm.model_fields[name]
    if name == "ukraine_preset":
        label = say(message("Use Ukraine's dated price caps, tariffs and fees"))
    else:
        label = say(SETTING_NAMES[KEYS[name]])
    hint = say(_HINTS.get(name, ""))
    if about.annotation is bool:
        return FormField(name, label, "checkbox", value, hint=hint)
    if name in _CHOICES:
        chosen = "" if value is None else str(value)
        choices = {chosen: chosen} | {choice: say(text) for choice, text in _CHOICES[name].items()}
        return FormField(name, label, "select", chosen, choices, required="" not in choices)
    if name in _CLOCKS:
        return FormField(name, label, "clock", time.fromisoformat(value))
    if about.annotation is str:
        zones = [zone for zone in available_timezones() if zone.startswith("Europe/")] if name == "timezone" else []
        return FormField(name, label, "text", value, dict.fromkeys(sorted(zones), ""), hint)
    field = number_field(name, label, about, value)
    low, high = field.bounds
    required = field.required and not KEYS[name].startswith("battery.")
    return replace(field, hint=hint, required=required, bounds=(max(low, _LOWEST.get(name, -math.inf)), high))


def _site_form(form: Form, values: Mapping[str, Value], present: Mapping[str, Any]) -> SiteForm:
    """The `present` settings, with the values of the page's fields in their place."""
    entered = dict(present)
    for name, value in values.items():
        if isinstance(value, time):
            entered[name] = f"{value:%H:%M}"
        elif name == "period_minutes":
            entered[name] = int(str(value)) if value else None
        else:
            entered[name] = stored_value(name, value)
    if entered["battery_energy_mwh"] is None:
        # With no battery, what was left empty of its settings does not matter.
        entered |= {
            name: SiteForm.model_fields[name].default
            for name in values
            if entered[name] is None and KEYS[name].startswith("battery.")
        }
    try:
        return SiteForm.model_validate(entered)
    except ValidationError as error:
        field = next(field for field in form.fields if field.name == error.errors()[0]["loc"][0])
        raise at_fault(field, _WHAT_TO_TYPE.get(field.name, Note("{field}: type a number above 0."))) from None
