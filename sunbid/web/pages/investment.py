"""A battery as an investment: its price and financing, and the two studies that rest on them."""

from datetime import date
from functools import partial
from typing import Any

from fastapi import APIRouter, Response

from sunbid.common.notes import Note
from sunbid.reports.kit import Sentence, message
from sunbid.services.settings.site_file import set_key
from sunbid.site.economics import Economics, Scenario
from sunbid.site.section import Section
from sunbid.web.pages.blocks import Button, Form, FormField, Listing, Panel
from sunbid.web.pages.forms import read_form
from sunbid.web.pages.members import member_chooser
from sunbid.web.pages.parts import last_report
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.setting_fields import after_saving, marking_the_field, number_field, stored_value
from sunbid.web.pages.typed import Value, at_fault, read_number

router = APIRouter()

_TERMS = {
    "capex_per_mwh": message("Price for each MWh of capacity"),
    "capex_per_mw": message("Further price for each MW"),
    "upkeep_share_per_year": message("Yearly upkeep, % of the price"),
    "end_of_life_soh": message("Retired at this much of its capacity, %"),
    "discount_rate": message("Discount rate, %"),
    "horizon_years": message("Years counted"),
    "gain_trend_per_year": message("Yearly change of the gain, %"),
    "foresight_share": message("Share of the perfect gain that is reached, %"),
    "tax_rate": message("Tax on profit, %"),
    "depreciation_years": message("Years of depreciation"),
    "debt_share": message("Borrowed, % of the price"),
    "debt_rate": message("The loan's interest, %"),
    "debt_years": message("Years of the loan"),
}
_OF_A_SCENARIO = {"gain_factor": message("Factor on the gain"), "gain_trend_per_year": _TERMS["gain_trend_per_year"]}
_FILES = ("report.xlsx", "cashflows.csv", "sizes.csv")


@router.get("/sites/{site}/investment")
def investment_page(request: SiteRequest) -> Response:
    say = request.lang.say
    site = request.site
    if site.members:
        blocks = [
            Sentence(say("A battery belongs to a member. Choose the one to study.")),
            member_chooser(request, "investment"),
        ]
        return request.page(say("A battery as an investment"), blocks, tab="money")
    about = say("Runs the site's own strategy with each size, on its history.")
    panels = [_study(request, "size", say("Battery size"), about)]
    if site.has_battery:
        about = say(
            "Runs the site's battery to the end of its life on the last year's prices, knowing them in advance."
        )
        panels.append(_study(request, "lifetime", say("The battery's lifetime"), about))
    if request.may_trade:
        about = say("Both studies use these. An empty number of years stands for the battery's whole life.")
        panels.insert(0, Panel(say("Price and financing"), [_terms_form(request)], about))
    return request.page(say("A battery as an investment"), panels, tab="money")


@router.post("/sites/{site}/investment/terms")
def save_terms(request: SiteRequest) -> Response:
    request.site_user.need("trader")
    form = _terms_form(request)
    with marking_the_field(form, {}):
        posted = read_form(request, form)
        given = posted.edits if request.site.economics else posted.values
        changes: dict[str, Any] = {key: stored_value(key, given[key]) for key in _TERMS if key in given}
        if given.keys() - _TERMS.keys():
            changes["scenarios"] = _entered_scenarios(form, posted.values) or None

        def edit(document: Any) -> None:
            for key, value in changes.items():
                set_key(document, f"economics.{key}", value)

        changed = request.site_user.change_settings(edit)
    return after_saving(request, "investment", changed)


@router.post("/sites/{site}/investment/size")
def start_sizing(request: SiteRequest) -> Response:
    request.site_user.need("trader")
    form = _size_form(request)
    values = read_form(request, form).values
    first, last = (day if isinstance(day := values[name], date) else None for name in ("first", "last"))
    capacities, rates = (_numbers(request, field, values[field.name]) for field in form.fields if field.kind == "text")
    return request.watch(request.site_user.size(first, last, capacities, rates, request.language_code))


@router.post("/sites/{site}/investment/lifetime")
def start_lifetime(request: SiteRequest) -> Response:
    return request.watch(request.site_user.lifetime(request.language_code))


def _study(request: PageRequest, kind: str, title: str, about: str) -> Panel:
    """Its last results, and the way to run it again."""
    say = request.lang.say
    blocks = last_report(request, kind, _FILES)
    if request.may_trade:
        lifetime = Form(request.address("investment/lifetime"), [Button(say("Start the study"))])
        blocks.append(_size_form(request) if kind == "size" else lifetime)
    return Panel(title, blocks or [Sentence(say("There are none."))], about)


def _size_form(request: PageRequest) -> Form:
    say = request.lang.say
    listed = say("Such as 1; 2; 4. Empty: a usual range.")
    entries = [
        FormField("first", say("First day"), "date", None, hint=say("Empty: up to a year back."), required=False),
        FormField("last", say("Last day"), "date", None, required=False),
        FormField("capacities", say("Capacity, MWh"), hint=listed, required=False),
        FormField("c_rates", say("C-rate, MW for each MWh"), required=False),
    ]
    return Form(request.address("investment/size"), [Button(say("Start the study"))], entries)


def _numbers(request: PageRequest, field: FormField, text: Value) -> list[float]:
    numbers = [read_number(field, part.strip(), request.lang) for part in str(text or "").split(";") if part.strip()]
    if any(number <= 0 for number in numbers):
        raise at_fault(field, Note("{field}: type numbers above zero."))
    return numbers


def _terms_form(request: PageRequest) -> Form:
    """The table of scenarios has one empty row, for a further one. Emptying a name removes its scenario."""
    say = request.lang.say
    economics = request.site.economics
    rows = []
    for number, scenario in enumerate([*(economics.scenarios if economics else ()), None]):
        name = FormField(f"{number}.name", say("Scenario"), value=scenario.name if scenario else "", required=False)
        figures = map(partial(_field, request, Scenario, scenario, prefix=f"{number}."), _OF_A_SCENARIO.items())
        rows.append([name, *figures])
    return Form(
        request.address("investment/terms"),
        [Button(say("Save"), main=True)],
        [_field(request, Economics, economics, term) for term in _TERMS.items()],
        grid=Listing([say("Scenario"), *map(say, _OF_A_SCENARIO.values())], rows),
        edits_stored_values=True,
    )


def _field(
    request: PageRequest, kind: type[Section], stored: Section | None, term: tuple[str, str], prefix: str = ""
) -> FormField:
    key, label = term
    about = kind.model_fields[key]
    default = None if about.is_required() else about.default
    value = getattr(stored, key) if stored else default
    return number_field(prefix + key, request.lang.say(label), about, value)


def _entered_scenarios(form: Form, values: dict[str, Value]) -> list[dict[str, Value]]:
    assert form.grid is not None
    scenarios: list[dict[str, Value]] = []
    for number in range(len(form.grid.rows)):
        entered = {key: stored_value(key, values[f"{number}.{key}"]) for key in ("name", *_OF_A_SCENARIO)}
        if entered["name"]:
            scenarios.append({key: value for key, value in entered.items() if value is not None})
    return scenarios
