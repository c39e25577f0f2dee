"""A year's budget, month by month."""

from datetime import date
from functools import partial

from fastapi import APIRouter, Response

from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Sentence, message
from sunbid.reports.parts.words import result_name, result_sign, with_unit
from sunbid.services.settings.site_file import put_budgets
from sunbid.site.budget import Budget
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Listing, Toolbar
from sunbid.web.pages.forms import read_form
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.typed import at_fault
from sunbid.web.refusals import NOT_FOUND, Refusal

router = APIRouter()

_PARTS = {"imbalance_cost": message("Cost of imbalances"), "battery_income": message("From the battery")}


@router.get("/sites/{site}/budget/{year}")
def budget_page(request: SiteRequest, year: int) -> Response:
    say = request.lang.say
    form = _form(request, year)
    told = say("Sums are without VAT. A month that is left empty has no budget. A closed month keeps the one it had.")
    years = Toolbar(
        [Link(str(other), request.address(f"budget/{other}"), button=True) for other in (year - 1, year + 1)]
    )
    blocks: list[Block] = [Sentence(told), form, years]
    return request.page(say("Budget"), blocks, str(year), "money")


@router.post("/sites/{site}/budget/{year}")
def save_budget(request: SiteRequest, year: int) -> Response:
    form = _form(request, year)
    values = read_form(request, form).values
    fields = {field.name: field for field in form.fields}
    budgets: dict[str, dict[str, float] | None] = {}
    for month in (f"{year}-{number:02}" for number in range(1, 13)):
        given = {key: value for key in _headings(request) if isinstance(value := values[f"{key}-{month}"], int | float)}
        if given and "net" not in given:
            raise at_fault(fields[f"net-{month}"], Note("{field}: fill this in."))
        budgets[month] = given | {"net": result_sign(request.site) * given["net"]} if given else None
    changed = request.site_user.change_settings(partial(put_budgets, budgets=budgets))
    say = request.lang.say
    return request.redirect(request.path, say("The budget is saved.") if changed else say("Nothing was changed."))


def _headings(request: PageRequest) -> dict[str, str]:
    """Only a producer's gap to the budget is split, so others give the net alone."""
    lang = request.lang
    site = request.site
    headings = {"net": with_unit(result_name(site, lang), lang.currency)}
    if site.pv:
        headings["pv_mwh"] = with_unit(lang.say("PV output"), lang.say("MWh"))
    if site.market.role == "producer":
        headings |= {key: with_unit(lang.say(name), lang.currency) for key, name in _PARTS.items()}
    return headings


def _form(request: PageRequest, year: int) -> Form:
    request.site_user.need("trader")
    if not 1980 <= year < 2200:
        raise Refusal(404, NOT_FOUND)
    lang = request.lang
    site = request.site
    headings = _headings(request)
    rows = []
    for month in (date(year, number, 1) for number in range(1, 13)):
        budget = site.budget_for(month)
        cells: list[str | Block | FormField] = [lang.month(month)]
        for key, heading in headings.items():
            label = f"{lang.month(month)}: {heading}"
            value = _shown(request, budget, key) if budget else None
            bounds = (0.0 if key == "pv_mwh" else -float("inf"), float("inf"))
            cells.append(FormField(f"{key}-{month:%Y-%m}", label, "number", value, required=False, bounds=bounds))
        rows.append(cells)
    grid = Listing([lang.say("Month"), *headings.values()], rows)
    return Form(
        request.address(f"budget/{year}"), [Button(lang.say("Save"), main=True)], grid=grid, edits_stored_values=True
    )


def _shown(request: PageRequest, budget: Budget, key: str) -> float | None:
    if key == "net":
        return result_sign(request.site) * budget.net
    return getattr(budget, key) if key in budget.model_fields_set else None
