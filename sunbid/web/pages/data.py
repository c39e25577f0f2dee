"""Data: where files are dropped, the values in doubt, how fresh each input is, and how the sources rank."""

from fastapi import APIRouter, Response

from sunbid.reports.kit import Block
from sunbid.services.check import recent_findings
from sunbid.services.status import Freshness, status
from sunbid.web.pages.blocks import Button, Form, Link, Listing, Panel
from sunbid.web.pages.forms import read_form
from sunbid.web.pages.members import members_data_panel
from sunbid.web.pages.parts import entered_span, last_report, span_fields
from sunbid.web.pages.plain_names import column_name
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.upload import adding_panel
from sunbid.web.pages.values import findings_listing
from sunbid.web.pages.withdraw import facts_panel

router = APIRouter()

_DAYS_COMPARED = 56


@router.get("/sites/{site}/data")
def data_page(request: SiteRequest) -> Response:
    lang = request.lang
    user = request.site_user
    inputs = status(user.site, user.now).inputs
    blocks = members_data_panel(request, inputs)
    if request.may_trade:
        blocks.append(adding_panel(request))
    doubts = findings_listing(request, recent_findings(user.site, user.now))
    if request.may_trade:
        doubts.append(Form(request.address("check"), [Button(lang.say("Check the whole history"))]))
    caption = lang.say("In the last week, and in tomorrow's forecasts.")
    blocks.append(Panel(lang.say("Values in doubt"), doubts, caption))
    header = [lang.say("Input"), lang.say("Last period"), lang.say("Last arrival"), ""]
    held = Listing(header, [_input_row(request, one) for one in inputs if not one.member])
    caption = lang.say("Open an input to see its values, or to correct them.")
    blocks.append(Panel(lang.say("What the site holds"), [held], caption))
    blocks += _sources_panel(request)
    blocks.append(facts_panel(request, lang.say("Kept files"), ("file",)))
    blocks.append(
        facts_panel(request, lang.say("Corrections, and readings from feeds, the link and the API"), ("readings",))
    )
    blocks.append(facts_panel(request, lang.say("Accepted and rejected values"), ("ruling",)))
    return request.page(lang.say("Data"), blocks, tab="data")


@router.post("/sites/{site}/data/sources")
def compare_sources(request: SiteRequest) -> Response:
    request.site_user.need("trader")
    first, last = entered_span(read_form(request, _sources_form(request)).values)
    return request.watch(request.site_user.forecast(first, last, request.language_code))


def _sources_panel(request: PageRequest) -> list[Block]:
    """The latest comparison of the forecast sources, and the form for another. Each member of a company has its own."""
    say = request.lang.say
    blocks = last_report(request, "forecast", ["forecasts.csv"])
    if request.may_trade and not request.site.members:
        blocks.append(_sources_form(request))
    caption = say("Ranks every source and sunbid's own forecast, by error and by what the errors cost.")
    return [Panel(say("Forecast sources"), blocks, caption)] if blocks else []


def _sources_form(request: PageRequest) -> Form:
    button = Button(request.lang.say("Compare the forecast sources"))
    return Form(request.address("data/sources"), [button], span_fields(request, _DAYS_COMPARED))


def _input_row(request: PageRequest, one: Freshness) -> list[str | Block]:
    lang = request.lang
    day = (one.last_start or "")[:10] or request.site_user.today
    state = lang.say("Late or missing") if one.stale else lang.say("Up to date")
    return [
        Link(column_name(lang, one.column), request.address("data/values", column=one.column, day=day)),
        request.when(one.last_start) if one.last_start else "—",
        request.when(one.arrived_at) if one.arrived_at else "—",
        lang.say("No longer comes") if one.ended else state,
    ]
