"""What the forms for settings share: a field for a number, and saving with a check against the site."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from fastapi import Response
from pydantic.fields import FieldInfo

from sunbid.common.errors import SettingsError
from sunbid.screening.settings import SettingDoubt
from sunbid.services.settings.site_file import Edit, confirming, doubts_raised, edited
from sunbid.site import Site
from sunbid.site.company import ASSET_KEYS
from sunbid.web.pages.blocks import Form, FormField
from sunbid.web.pages.forms import ask_first
from sunbid.web.pages.plain_names import in_plain_words
from sunbid.web.pages.request import PageRequest
from sunbid.web.pages.typed import Value

_SHARE = re.compile(r".*_(efficiency|share|margin|soh|per_year)|soc_.*|(discount|tax|debt)_rate")
"""The settings that are shares in the site file, and percentages at the desk."""
_NEVER_A_FRACTION_OF_A_PERCENT = re.compile(r"(vat|debt|foresight)_share|(discount|tax)_rate|soc_max|imbalance_margin")


def is_own_setting(site: Site, key: str) -> bool:
    """Whether the site's own page has the setting. A company's plants are set at its members, and all else once."""
    if key == "name" or not (site.members or site.company):
        return True
    of_a_member = key.partition(".")[0] in ASSET_KEYS or key.startswith("feeds.open_meteo")
    return key != "market.role" and of_a_member == bool(site.company)


def number_field(name: str, label: str, about: FieldInfo, value: float | None) -> FormField:
    """A field for the setting that `about` describes, with that setting's bounds."""
    scale = _scale(name)
    limits = {
        kind: getattr(rule, kind) for rule in about.metadata for kind in ("ge", "gt", "le", "lt") if hasattr(rule, kind)
    }
    low = limits.get("ge", limits.get("gt", -math.inf))
    high = limits.get("le", limits.get("lt", math.inf))
    shown = None if value is None else value * scale
    return FormField(
        name,
        label,
        "number",
        shown,
        required=about.default is not None,
        bounds=(low * scale, high * scale),
        refuses_shares=bool(_NEVER_A_FRACTION_OF_A_PERCENT.fullmatch(name)),
    )


def stored_value(name: str, value: Value) -> Value:
    """A field's value as the site file has it: a percentage becomes a share."""
    return round(value / _scale(name), 12) if isinstance(value, float) else value


def save_checked(request: PageRequest, edit: Edit) -> Response:
    """Save an edit of the settings. If they then look wrong beside each other or the site's data, ask first."""
    user = request.site_user
    doubts = doubts_raised(user.site, edited(user.site, edit), user.now)
    if page := ask_about_doubts(request, doubts):
        return page
    return after_saving(request, "settings", user.change_settings(confirming(edit, doubts)))


def after_saving(request: PageRequest, page: str, changed: bool) -> Response:
    """Lead back to that page, and say whether any setting has changed."""
    say = request.lang.say
    return request.redirect(
        request.address(page), say("The settings are saved.") if changed else say("Nothing was changed.")
    )


def ask_about_doubts(request: PageRequest, doubts: Sequence[SettingDoubt]) -> Response | None:
    lang = request.lang
    effect = [in_plain_words(lang, lang.note(doubt.note)) for doubt in doubts]
    return ask_first(request, lang.say("Are these settings right?"), effect, lang.say("They are right: save them"))


@contextmanager
def marking_the_field(form: Form, keys: Mapping[str, str]) -> Iterator[None]:
    """Point a fault of the settings at the first of the form's fields that it names. `keys` has each field's key."""
    try:
        yield
    except SettingsError as error:
        words = re.findall(r"\w+", f"{error.field.rpartition('.')[2]} {error.note or error}")
        fields = {keys.get(field.name, field.name).rpartition(".")[2]: field.name for field in form.fields}
        error.field = next((fields[word] for word in words if word in fields), "")
        raise


def _scale(name: str) -> float:
    return 100.0 if _SHARE.fullmatch(name) else 1.0
