"""Declaring outages, and overriding periods."""

from dataclasses import replace
from datetime import datetime, time

from fastapi import APIRouter, Response

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Row, Sentence, Warnings, message, warnings_of
from sunbid.reports.parts.words import is_consumer, signs_caption
from sunbid.services.changes import Override, in_force
from sunbid.site.plant import Outage
from sunbid.web.jobs import Job
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Listing, Panel, Toolbar, plain_number
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.pages.withdraw import facts_panel, money_effects
from sunbid.web.refusals import Refusal

router = APIRouter()

_OUT = {"pv": message("The PV plant"), "battery": message("Battery")}
_OVERRIDDEN = {"battery": message("The battery's power, MW"), "bid": message("The bid, MWh in each period")}
_KEYS = ("kind", "part", "start", "end", "value", "reason")


@router.get("/sites/{site}/change")
def changes_page(request: SiteRequest) -> Response:
    """With a change in its query, it shows what that would do, and writes nothing."""
    say = request.lang.say
    blocks: list[Block] = []
    if request.text("kind"):
        try:
            blocks.append(_preview(request))
        except SunbidError as error:
            blocks.append(Warnings([request.error_text(error)]))
    if request.trades:
        blocks.append(Row([_outage_form(request), *_override_form(request)]))
    blocks.append(_in_force(request))
    blocks.append(facts_panel(request, say("Outages and overrides on the record"), ("outage", "override")))
    if not is_consumer(request.at.site):
        blocks.append(facts_panel(request, say("Bids marked as submitted or not entered"), ("submission",)))
    return request.page(say("Outages and overrides"), blocks, tab="change")


@router.post("/sites/{site}/change")
def make_change(request: SiteRequest) -> Response:
    return _changed(request, request.at.make_change(_entered_change(request), request.text("reason")))


@router.post("/sites/{site}/change/end")
def end_outage(request: SiteRequest) -> Response:
    return _changed(request, request.at.end_outage(request.text("outage")))


def _changed(request: PageRequest, jobs: list[Job]) -> Response:
    if jobs:
        return request.go(request.address(f"jobs/{jobs[-1].id}"), request.lang.say("The change is on record."))
    return request.go(request.address("change"), request.lang.say("The change is on record."))


def _entered_change(request: PageRequest) -> Outage | Override:
    say = request.lang.say
    part = request.text("part")
    start = request.moment("start")
    end = request.moment("end")
    if request.text("kind") == "outage" and part in _OUT:
        left = request.number("value", say("Power that is left, %")) or 0.0
        if not 0 <= left < 100:
            raise Refusal(400, Note("The power that is left must be from 0 to below 100%."))
        return Outage.model_validate({"part": part, "start": start, "end": end, "available_share": left / 100})
    return Override("bid" if part == "bid" else "battery", start, end, request.number("value", say("Value")))


def _preview(request: PageRequest) -> Panel:
    lang = request.lang
    change = _entered_change(request)
    weighed = request.at.weigh(change)
    blocks = warnings_of(lang, weighed.notes)
    blocks += money_effects(request, weighed.settled_days, weighed.days)
    if not (weighed.days or weighed.settled_days):
        blocks.append(
            Sentence(lang.say("No day that it touches has a plan yet. Later plans will take it into account."))
        )
    entered = {key: request.text(key) for key in _KEYS}
    confirm = Form(request.address("change"), [Button(lang.say("Confirm the change"), main=True)], hidden=entered)
    blocks.append(Toolbar([confirm, Link(lang.say("Cancel"), request.address("change"), True)]))
    span = f"{request.when(request.moment('start'))} – {request.when(request.moment('end'))}"
    if isinstance(change, Outage):
        what = _in_words(request, change.part, change.available_share)
    else:
        what = f"{lang.say(_OVERRIDDEN[change.part])}: {plain_number(change.value) or '—'}"
    return Panel(lang.say("What it would do"), blocks, " · ".join([what, span, request.text("reason")]))


def _in_words(request: PageRequest, part: str, share: float) -> str:
    lang = request.lang
    return lang.say(
        "{part}: {share} of its power is left", part=lang.say(_OUT[part]), share=lang.percent(100 * share, 0)
    )


def _form(request: PageRequest, kind: str, parts: dict[str, str], value: FormField, hours: tuple[int, int]) -> Form:
    say = request.lang.say
    mine = request.text("kind") == kind
    start, end = (f"{datetime.combine(request.at.tomorrow, time(hour)):%Y-%m-%dT%H:%M}" for hour in hours)
    entries = [
        FormField("part", say("What"), "select", choices={part: say(name) for part, name in parts.items()}),
        value,
        FormField("start", say("From"), "datetime-local", start),
        FormField("end", say("Until"), "datetime-local", end),
        FormField("reason", say("Reason"), wide=True),
    ]
    if mine:
        entries = [replace(entry, value=request.text(entry.name)) for entry in entries]
    return Form(request.address("change"), [Button(say("See the effect"))], entries, {"kind": kind}, "get")


def _outage_form(request: PageRequest) -> Panel:
    say = request.lang.say
    parts = _offered(request, _OUT)
    form = _form(request, "outage", parts, FormField("value", say("Power that is left, %"), "number", 0), (9, 15))
    return Panel(say("Declare an outage"), [form], say("Plans count on less power from then on."))


def _override_form(request: PageRequest) -> list[Panel]:
    """Empty for a site with neither a bid nor a battery."""
    say = request.lang.say
    parts = _offered(request, _OVERRIDDEN)
    if not parts:
        return []
    form = _form(request, "override", parts, FormField("value", say("Value"), "number"), (19, 20))
    return [Panel(say("Override a period"), [form], signs_caption(request.at.site, request.lang))]


def _offered(request: PageRequest, parts: dict[str, str]) -> dict[str, str]:
    """Those of the parts that the site has."""
    site = request.at.site
    has = {"pv": site.pv is not None, "battery": site.has_battery, "bid": not is_consumer(site)}
    return {part: name for part, name in parts.items() if has[part]}


def _in_force(request: PageRequest) -> Panel:
    lang = request.lang
    found = in_force(request.at.site, request.at.now)
    rows: list[list[str | Block]] = []
    for outage in found.outages:
        what = _in_words(request, outage.part, outage.available_share)
        end = Form(request.address("change/end"), [Button(lang.say("End it"))], hidden={"outage": outage.id})
        span = f"{request.when(outage.start)} – {request.when(outage.end)}"
        rows.append([what, span, outage.reason or "", outage.by or "", end if request.trades else ""])
    for one in found.overrides:
        what = f"{lang.say(_OVERRIDDEN[one.part])}: {lang.number(one.value, 3)}"
        if not one.applies:
            what = lang.say("{what}. The bid that counts does not hold it.", what=what)
        hidden = {"kind": "override", "part": one.part, "start": one.start, "end": one.end, "reason": one.reason}
        lift = Form(request.address("change"), [Button(lang.say("Lift it"))], hidden=hidden)
        span = f"{request.when(one.start)} – {request.when(one.end)}"
        rows.append([what, span, one.reason, one.by, lift if request.trades and one.can_change else ""])
    header = [lang.say("What"), lang.say("When"), lang.say("Reason"), lang.say("Who"), ""]
    return Panel(lang.say("In force"), [Listing(header, rows) if rows else Sentence(lang.say("There are none."))])
