"""Starting long work, and watching it until it leads to its result."""

from fastapi import APIRouter, Response

from sunbid.common.parsing import parse_day
from sunbid.reports.kit import Block, Warnings, message, warnings_of
from sunbid.services.check import Checked, findings_now
from sunbid.web.jobs import Job
from sunbid.web.pages.blocks import Link, Meter, Panel, Toolbar
from sunbid.web.pages.data import findings_listing
from sunbid.web.pages.visit import SiteVisit, Visit

router = APIRouter()

_TITLES = {
    "plan": message("Making the plan"),
    "clear": message("Working out what cleared"),
    "settle": message("Settling"),
    "report": message("Making the report"),
    "check": message("The check of the whole history"),
    "backtest": message("Backtest"),
}
_TABS = {"plan": "", "clear": "", "settle": "money", "report": "money", "check": "data", "backtest": "money"}
_STAGES = {
    "Files": message("Reading files"),
    "Feeds": message("Fetching the feeds"),
    "Settling": message("Settling"),
    "Forecasts": message("Forecasting"),
    "Strategies": message("Running the strategies"),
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
def clear(visit: SiteVisit) -> Response:
    return _watch(visit, visit.at.clear(visit.day("day"), visit.code))


@router.post("/sites/{site}/settle")
def settle(visit: SiteVisit) -> Response:
    return _watch(visit, visit.at.settle())


@router.post("/sites/{site}/report")
def report(visit: SiteVisit) -> Response:
    return _watch(visit, visit.at.report(parse_day(f"{visit.text('month')}-01", "month"), visit.code))


@router.post("/sites/{site}/check")
def check(visit: SiteVisit) -> Response:
    return _watch(visit, visit.at.check(visit.code))


@router.post("/sites/{site}/backtest")
def backtest(visit: SiteVisit) -> Response:
    strategies = [] if visit.text("strategy") in ("", "all") else [visit.text("strategy")]
    return _watch(visit, visit.at.backtest(visit.day("first"), visit.day("last"), strategies, visit.code))


@router.get("/sites/{site}/jobs/{number}")
def job_page(visit: SiteVisit, number: str) -> Response:
    job = visit.desk.jobs.get(visit.at.key, number)
    say = visit.lang.say
    back = Link(say("Back"), visit.address(_TABS[job.kind]), True)
    if job.state == "failed":
        blocks: list[Block] = [Warnings([job.error or ""]), back]
    elif job.state != "done":
        text = say("Waiting for other work to end") if job.state == "waiting" else say("Reading the history")
        total = job.total if job.total > 1 else 0
        if job.stage:
            text = say(_STAGES.get(job.stage, job.stage))
            if total:
                text += f": {job.done} / {total}"
        blocks = [Meter(text, job.done, total), back]
    elif job.kind == "check":
        blocks = _checked(visit, job.result)
    else:
        return _to_the_result(visit, job)
    return visit.page(say(_TITLES[job.kind]), blocks, job.subject.split(" ")[0].replace("_", " – "), _TABS[job.kind])


def _watch(visit: Visit, job: Job) -> Response:
    return visit.go(visit.address(f"jobs/{job.id}"))


def _to_the_result(visit: Visit, job: Job) -> Response:
    say = visit.lang.say
    if job.kind == "plan":
        planned = job.result
        stands = planned.day == str(visit.at.tomorrow)
        text = say(_OUTCOMES[planned.outcome], number=planned.version)
        return visit.go(visit.address("" if stands else f"days/{planned.day}"), text)
    if job.kind == "clear":
        if job.result.page is None:
            return visit.go(visit.address(), " ".join(map(visit.lang.note, job.result.notes)))
        return visit.go(visit.address(f"out/{job.subject}/cleared.html"))
    if job.kind == "settle":
        return visit.go(visit.address("money"), say("Days newly settled: {count}.", count=len(job.result.days)))
    folder = "out/backtests" if job.kind == "backtest" else "out"
    return visit.go(visit.address(f"{folder}/{job.subject}/report.html"))


def _checked(visit: Visit, checked: Checked) -> list[Block]:
    lang = visit.lang
    left = findings_listing(visit, findings_now(visit.at.site, checked))
    report = Link(lang.say("The full report"), visit.address("out/check.html"), True)
    return [*warnings_of(lang, checked.notes), Toolbar([report]), Panel(lang.say("Values in doubt"), left)]
