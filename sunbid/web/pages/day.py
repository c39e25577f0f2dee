"""The page of any one day, and what a trader does with a day: planning it, and marking what was submitted."""

from datetime import date

from fastapi import APIRouter, Response

from sunbid.common.parsing import parse_day
from sunbid.reports.kit import Block, PageSection, Sentence, or_nan, remarks_of, warnings_of
from sunbid.reports.parts.last_day import last_day_section, last_day_warnings
from sunbid.reports.parts.planned import PlannedDay
from sunbid.reports.parts.words import is_consumer
from sunbid.services.bid import LATE
from sunbid.services.day_view import BidFile, DayView, view_day
from sunbid.services.trade import weigh_submission
from sunbid.web.downloads import download
from sunbid.web.pages.blocks import Button, Form, Link, Listing, Panel, Toolbar
from sunbid.web.pages.effects import money_effects, settle_again
from sunbid.web.pages.forms import ask_first, read_form
from sunbid.web.pages.orders import orders_panel
from sunbid.web.pages.parts import adjacent_days
from sunbid.web.pages.request import PageRequest, SiteRequest

router = APIRouter()


@router.get("/sites/{site}/days/{day}")
def one_day(request: SiteRequest, day: str) -> Response:
    site = request.site
    lang = request.lang
    view = view_day(site, parse_day(day, "day"), request.whole_number("version"))
    links = adjacent_days(lang, view.day, lambda day: request.address(f"days/{day}"))
    links.append(Link(lang.say("See the position"), request.address("position", day=view.day)))
    blocks: list[Block] = [Toolbar(links)]
    if view.settled:
        blocks += warnings_of(lang, view.settled.basis.notes, *last_day_warnings(site, lang, view.settled))
        if view.settled.stage != "unsettled":
            blocks.append(last_day_section(site, lang, view.settled, view.baseline))
    if view.plan:
        planned = PlannedDay(site, lang, view.plan)
        shown = view.versions[(view.version or 0) - 1]
        notes = (LATE, *view.plan.notes) if shown.late and not shown.submitted_at else view.plan.notes
        headline = [*warnings_of(lang, notes, *planned.warnings()), *planned.headline(None)]
        blocks += [PageSection(lang.say("Plan for the day"), headline)] if view.settled else headline
        blocks += [
            _versions(request, view),
            planned.section(),
            orders_panel(request, view),
            *remarks_of(lang, view.plan.notes),
        ]
    else:
        blocks.append(Sentence(lang.say("No plan was made for this day."), lead=True))
    if request.may_trade and request.site_user.today <= view.day <= request.site_user.tomorrow:
        if not view.plan:
            blocks.append(plan_form(request, view.day, lang.say("Make the plan"), main=True))
        elif request.site_user.now < site.gate_closure(view.day):
            blocks.append(plan_again(request, view))
    subtitle = lang.day(view.day, "cccc").capitalize()
    return request.page(lang.day(view.day, "d MMMM y"), blocks, subtitle, "money" if view.settled else "")


@router.get("/sites/{site}/days/{day}/{name}")
def bid_file(request: SiteRequest, day: str, name: BidFile) -> Response:
    return download(request.site_user, parse_day(day, "day"), name, request.whole_number("version"))


@router.post("/sites/{site}/plan")
def make_plan(request: SiteRequest) -> Response:
    job = request.site_user.plan(request.day("day"), bool(request.text("force")))
    return request.watch(job)


@router.post("/sites/{site}/submit")
def submit(request: SiteRequest) -> Response:
    """Marking the latest version of a day that has no mark is the daily routine. All else asks first."""
    user = request.site_user
    say = request.lang.say
    user.need("trader")
    day = request.day("day")
    is_none = request.text("version") == "none"
    view = view_day(user.site, day, request.whole_number("version"))
    number = None if is_none else view.version
    read_form(request, mark_form(request, view, number))
    settled = weigh_submission(user.site, user.now, day, number) if is_none or number else ()
    effect: list[str | Block] = [*_on_marking(request, view, is_none), *money_effects(request, settled)]
    title = say("No bid was entered") if is_none else say("Was version {number} submitted?", number=number)
    if question := ask_first(request, title, effect, say("Record that")):
        return question
    if is_none:
        user.submit_none(day)
        text = say("It is on record that no bid was entered. Only recorded fills count as sold.")
    else:
        text = say("Version {number} is marked as submitted.", number=user.submit(day, number).version)
    back = request.address("" if day == user.tomorrow else f"days/{day}")
    return request.redirect(back, f"{text} {settle_again(request, settled)}")


def _on_marking(request: PageRequest, view: DayView, is_none: bool) -> list[str]:
    """What is unusual about the mark."""
    lang = request.lang
    if is_none:
        return [lang.say("Nothing will count as sold for {day} but the fills that you record.", day=lang.day(view.day))]
    said = []
    if view.version and view.version < len(view.versions):
        said.append(lang.say("It is not the latest. That is version {number}.", number=len(view.versions)))
    if view.version and view.versions[view.version - 1].late:
        said.append(lang.say("It was made after gate closure."))
    if view.not_entered or any(one.submitted_at and one.number != view.version for one in view.versions):
        said.append(lang.say("It takes the place of what is on record: {mark}.", mark=_mark(request, view)))
    return said


def _mark(request: PageRequest, view: DayView) -> str:
    say = request.lang.say
    if view.not_entered:
        return say("No bid was entered")
    return next((say("Version {number}", number=one.number) for one in view.versions if one.submitted_at), "")


def plan_form(request: PageRequest, day: date, label: str, force: bool = False, main: bool = False) -> Form:
    return Form(
        request.address("plan"), [Button(label, main=main)], hidden={"day": day, "force": "on" if force else ""}
    )


def plan_again(request: PageRequest, view: DayView) -> Form:
    """A submitted version stands beside the new one, until that is marked."""
    return plan_form(request, view.day, request.lang.say("Plan again on the latest data"), force=view.submitted)


def mark_form(request: PageRequest, view: DayView, number: int | None, main: bool = False) -> Form:
    """With no `number`, it records that no bid was entered. It is refused if a version or a mark has come meanwhile."""
    say = request.lang.say
    return Form(
        request.address("submit"),
        [Button(say("Mark as submitted") if number else say("No bid was entered"), main=main)],
        hidden={"day": view.day, "version": number or "none"},
        basis={say("Submitted"): _mark(request, view), say("Versions"): str(len(view.versions))},
    )


def _versions(request: PageRequest, view: DayView) -> Panel:
    lang = request.lang
    site = request.site
    rows: list[list[str | Block]] = []
    for one in view.versions:
        name = lang.say("Version {number}", number=one.number)
        state: str | Block = ""
        if one.submitted_at:
            state = lang.say("Submitted: {name}, {time}", name=one.submitted_by, time=request.when(one.submitted_at))
        elif request.may_trade and not is_consumer(site):
            state = mark_form(request, view, one.number)
        link = Link(name, request.address(f"days/{view.day}", version=one.number))
        made = request.when(one.made_at)
        if one.late:
            made += f" ({lang.say('after gate closure')})"
        net = lang.money(or_nan(one.expected_net))
        rows.append([name if one.number == view.version else link, made, lang.number(one.net_sale_mwh, 3), net, state])
    header = [lang.say("Version"), lang.say("Made"), lang.say("Net sale, MWh"), lang.say("Expected net income"), ""]
    caption = lang.say("This page shows version {number}.", number=view.version)
    blocks: list[Block] = [Listing(header, rows)]
    if view.not_entered:
        blocks.append(Sentence(lang.say("It is on record that no bid was entered. Only recorded fills count as sold.")))
    elif request.may_trade and not is_consumer(site):
        blocks.append(mark_form(request, view, None))
    return Panel(lang.say("Versions"), blocks, caption)
