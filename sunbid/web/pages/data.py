"""Data: where files are dropped, the values in doubt, how fresh each input is, and what has been kept."""

from fastapi import APIRouter, Response

from sunbid.reports.kit import Block
from sunbid.services.check import recent_findings
from sunbid.services.status import Freshness, status
from sunbid.web.pages.blocks import Button, Form, Link, Listing, Panel
from sunbid.web.pages.members import members_data_panel
from sunbid.web.pages.plain_names import column_name
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.sources import sources_panel
from sunbid.web.pages.upload import adding_panel
from sunbid.web.pages.values import findings_listing
from sunbid.web.pages.withdraw import facts_panel

router = APIRouter()


@router.get("/sites/{site}/data")
def data_page(request: SiteRequest) -> Response:
    lang, at = request.lang, request.at
    inputs = status(at.site, at.now).inputs
    blocks = members_data_panel(request, inputs)
    if request.trades:
        blocks.append(adding_panel(request))
    doubts = findings_listing(request, recent_findings(at.site, at.now))
    if request.trades:
        doubts.append(Form(request.address("check"), [Button(lang.say("Check the whole history"))]))
    caption = lang.say("In the last week, and in tomorrow's forecasts.")
    blocks.append(Panel(lang.say("Values in doubt"), doubts, caption))
    header = [lang.say("Input"), lang.say("Last period"), lang.say("Last arrival"), ""]
    held = Listing(header, [_held(request, one) for one in inputs if not one.member])
    caption = lang.say("Open an input to see its values, or to correct them.")
    blocks.append(Panel(lang.say("What the site holds"), [held], caption))
    blocks += sources_panel(request)
    blocks.append(facts_panel(request, lang.say("Kept files"), ("file",)))
    blocks.append(
        facts_panel(request, lang.say("Corrections, and readings from feeds, the link and the API"), ("readings",))
    )
    blocks.append(facts_panel(request, lang.say("Accepted and rejected values"), ("ruling",)))
    return request.page(lang.say("Data"), blocks, tab="data")


def _held(request: PageRequest, one: Freshness) -> list[str | Block]:
    lang = request.lang
    day = (one.last_start or "")[:10] or request.at.today
    return [
        Link(column_name(lang, one.column), request.address("data/values", column=one.column, day=day)),
        request.when(one.last_start) if one.last_start else "—",
        request.when(one.arrived_at) if one.arrived_at else "—",
        lang.say("Late or missing") if one.stale else lang.say("Up to date"),
    ]
