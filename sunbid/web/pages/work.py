"""Starting long work, and watching it until it leads to its result."""

from fastapi import APIRouter, Response

from sunbid.common.parsing import parse_day
from sunbid.reports.kit import Block, Warnings, message, warnings_of
from sunbid.services.check import Checked, findings_now
from sunbid.web.jobs import Job
from sunbid.web.pages.blocks import Folded, Link, Panel, ProgressBar, Toolbar
from sunbid.web.pages.members import member_request
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.values import findings_listing

router = APIRouter()

_TITLES = {
    "plan": message("Making the plan"),
    "clear": message("Working out what cleared"),
    "settle": message("Settling"),
    "report": message("Making the report"),
    "check": message("The check of the whole history"),
    "backtest": message("Backtest"),
    "forecast": message("Forecast sources"),
    "size": message("Battery size"),
    "lifetime": message("The battery's lifetime"),
}
_TABS = {"plan": "", "clear": "position", "settle": "money", "report": "money", "check": "data", "backtest": "money"}
_TABS |= {"size": "investment", "lifetime": "investment", "forecast": "data"}
_STAGES = {
    "Files": message("Reading files"),
    "Feeds": message("Fetching the feeds"),
    "Settling": message("Settling"),
    "Forecasts": message("Forecasting"),
    "Sources": message("Forecasting without each source"),
    "Strategies": message("Running the strategies"),
    "Trying wear prices": message("Trying prices of wear"),
    "Sizes": message("Running each size"),
    "Running to the end of life, %": message("Running to the end of life, %"),
    "Plan": message("Making the plan"),
}
_OUTCOMES = {
    "new": message("Version {number} is ready."),
    "replaced": message("Version {number} is ready."),
    "unchanged": message("The latest data give the same plan, so version {number} stands."),
    "kept": message("Version {number} stands. The warnings say why."),
    "closed": message("The gate has closed, so version {number} stands."),
}


@router.post("/sites/{site}/clear")
def clear(request: SiteRequest) -> Response:
    return request.watch(request.site_user.clear(request.day("day"), request.language_code))


@router.post("/sites/{site}/settle")
def settle(request: SiteRequest) -> Response:
    return request.watch(request.site_user.settle())


@router.post("/sites/{site}/report")
def report(request: SiteRequest) -> Response:
    return request.watch(
        request.site_user.report(parse_day(f"{request.text('month')}-01", "month"), request.language_code)
    )


@router.post("/sites/{site}/check")
def check(request: SiteRequest) -> Response:
    return request.watch(request.site_user.check(request.language_code))


@router.get("/sites/{site}/jobs/{job_id}")
def job_page(request: SiteRequest, job_id: str) -> Response:
    job = request.desk.jobs.get(request.site_user.key, job_id)
    say = request.lang.say
    back = Link(say("Back"), request.address(_TABS[job.kind]), True)
    if job.state == "failed":
        blocks: list[Block] = [Warnings([job.error or ""]), back]
    elif job.state != "done":
        text = say("Waiting for other work to end") if job.state == "waiting" else say("Reading the history")
        total = job.total if job.total > 1 else 0
        if job.stage:
            text = say(_STAGES.get(job.stage, job.stage))
            if total:
                text += f": {job.done} / {total}"
        blocks = [ProgressBar(text, job.done, total), back]
    elif job.kind == "check":
        blocks = _checked(request, job.result)
    else:
        return _to_the_result(request, job)
    return request.page(say(_TITLES[job.kind]), blocks, job.subject.split(" ")[0].replace("_", " – "), _TABS[job.kind])


def _to_the_result(request: PageRequest, job: Job) -> Response:
    say = request.lang.say
    if job.kind == "plan":
        planned = job.result
        is_tomorrow = planned.day == str(request.site_user.tomorrow)
        text = say(_OUTCOMES[planned.outcome], number=planned.version)
        return request.redirect(request.address("" if is_tomorrow else f"days/{planned.day}"), text)
    if job.kind == "clear":
        return request.redirect(request.address("position", day=job.subject))
    if job.kind == "settle":
        return request.redirect(
            request.address("money"), say("Days newly settled: {count}.", count=len(job.result.days))
        )
    if job.kind in ("size", "lifetime", "forecast"):
        return request.redirect(request.address(f"out/{job.kind}/report.html"))
    folder = "out/backtests" if job.kind == "backtest" else "out"
    return request.redirect(request.address(f"{folder}/{job.subject}/report.html"))


def _checked(request: PageRequest, checked: Checked) -> list[Block]:
    lang = request.lang
    left = findings_listing(request, findings_now(request.site, checked))
    report = Link(lang.say("The full report"), request.address("out/check.html"), True)
    blocks = [*warnings_of(lang, checked.notes), Toolbar([report]), Panel(lang.say("Values in doubt"), left)]
    for key, own in checked.members.items():
        at_member = member_request(request, key)
        if found := [one for one in findings_now(at_member.site, own) if one.grade != "explained"]:
            blocks.append(Folded(f"{at_member.site.name}: {len(found)}", findings_listing(at_member, found)))
    return blocks
