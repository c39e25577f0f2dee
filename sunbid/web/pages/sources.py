"""Comparing a site's forecast sources on its history."""

from datetime import UTC, date, datetime

from fastapi import APIRouter, Response

from sunbid.common.periods import DAY
from sunbid.reports.kit import Block
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Panel, Toolbar
from sunbid.web.pages.forms import submitted
from sunbid.web.pages.request import PageRequest, SiteRequest, job_address

router = APIRouter()

_USUAL_DAYS = 56


@router.post("/sites/{site}/data/sources")
def compare_sources(request: SiteRequest) -> Response:
    request.at.need("trader")
    values = submitted(request, _form(request)).values
    first = values["first"]
    last = values["last"]
    assert isinstance(first, date) and isinstance(last, date)
    return request.go(job_address(request.at.forecast(first, last, request.code)))


def sources_panel(request: PageRequest) -> list[Block]:
    """The latest comparison, and the way to make another. A company's members each have their own."""
    say = request.lang.say
    site = request.at.site
    blocks: list[Block] = []
    if (page := site.folder / "out" / "forecast" / "report.html").is_file():
        made = request.when(datetime.fromtimestamp(page.stat().st_mtime, UTC))
        report = Link(say("The report of {time}", time=made), request.address("out/forecast/report.html"), True)
        blocks.append(Toolbar([report, Link("forecasts.csv", request.address("out/forecast/forecasts.csv"), True)]))
    if request.trades and not site.members:
        blocks.append(_form(request))
    caption = say("Ranks every source and sunbid's own forecast, by error and by what the errors cost.")
    return [Panel(say("Forecast sources"), blocks, caption)] if blocks else []


def _form(request: PageRequest) -> Form:
    say = request.lang.say
    last = request.at.today - DAY
    entries = [
        FormField("first", say("First day"), "date", last - (_USUAL_DAYS - 1) * DAY),
        FormField("last", say("Last day"), "date", last),
    ]
    return Form(request.address("data/sources"), [Button(say("Compare the forecast sources"))], entries)
