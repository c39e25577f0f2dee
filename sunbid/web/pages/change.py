"""Declaring outages, and overriding periods."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Response

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.common.periods import local_day
from sunbid.reports.kit import Block, Row, Sentence, message, or_nan, warnings_of
from sunbid.reports.parts.words import is_consumer, signs_caption
from sunbid.services.changes import Override, in_force, overridden_values
from sunbid.site.plant import Outage
from sunbid.web.jobs import Job
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Panel, Toolbar
from sunbid.web.pages.effects import money_effects
from sunbid.web.pages.forms import read_form
from sunbid.web.pages.members import member_chooser, member_request
from sunbid.web.pages.parts import listing_or_none
from sunbid.web.pages.request import PageRequest, SiteRequest, job_address, local_address
from sunbid.web.pages.typed import Value
from sunbid.web.pages.withdraw import facts_panel
from sunbid.web.refusals import Refusal

router = APIRouter()

_OUT = {"pv": message("The PV plant"), "battery": message("Battery")}
_OVERRIDDEN = {"battery": message("The battery's power, MW"), "bid": message("The bid, MWh in each period")}
_EDGES = {"start": message("From"), "end": message("Until")}
_PASSES = {"first": message("Before the clocks go back"), "second": message("After the clocks go back")}


@router.get("/sites/{site}/change")
def changes_page(request: SiteRequest) -> Response:
    """With a change in its query, it shows what that would do, and writes nothing."""
    say = request.lang.say
    blocks: list[Block] = []
    if request.text("kind"):
        try:
            blocks.append(_preview(request))
        except SunbidError as error:
            request.refuse_here(error)
    if request.may_trade:
        blocks.append(Row([_outage_panel(request), *_override_panel(request)]))
    blocks.append(_in_force(request))
    title = say("Overrides on the record") if request.site.members else say("Outages and overrides on the record")
    blocks.append(facts_panel(request, title, ("outage", "override")))
    if not (is_consumer(request.site) or request.only_a_member):
        blocks.append(facts_panel(request, say("Bids marked as submitted or not entered"), ("submission",)))
    return request.page(say("Outages and overrides"), blocks, tab="change")


@router.post("/sites/{site}/change")
def make_change(request: SiteRequest) -> Response:
    """An override with no value lifts the one that is in force."""
    user = request.site_user
    user.need("trader")
    change = _entered_change(request, may_lift=True)
    jobs = user.make_change(change, request.text("reason"))
    if not jobs and local_day(change.start, user.site.timezone) < user.today:
        user.settle()
    return _changed(request, jobs)


@router.post("/sites/{site}/change/end")
def end_outage(request: SiteRequest) -> Response:
    return _changed(request, request.site_user.end_outage(request.text("outage")))


def _changed(request: PageRequest, jobs: list[Job]) -> Response:
    back = local_address(request.text("back").partition("?")[0] or request.address("change"))
    return request.redirect(job_address(jobs[-1]) if jobs else back, request.lang.say("The change is on record."))


def _entered_change(request: PageRequest, may_lift: bool = False) -> Outage | Override:
    is_outage = request.text("kind") == "outage"
    form = _outage_form(request) if is_outage else _override_form(request, value_required=not may_lift)
    values = read_form(request, form).values
    start, end = (_moment(request, edge, values) for edge in _EDGES)
    value = values["value"] if isinstance(values["value"], float | int) else None
    if not is_outage:
        return Override("bid" if values["part"] == "bid" else "battery", start, end, value)
    if not 0 <= (value or 0) < 100:
        raise Refusal(400, Note("The power that is left must be from 0 to below 100%."), field="value")
    if end <= start:
        raise Refusal(400, Note("The change must end after it starts."), field="end")
    return Outage.model_validate(
        {"part": values["part"], "start": start, "end": end, "available_share": (value or 0) / 100}
    )


def _moment(request: PageRequest, edge: str, values: Mapping[str, Value]) -> datetime:
    """A time in the hour that the clocks skip is read as the hour after, so 02:00 to 03:00 is then one hour."""
    typed = values[edge]
    assert isinstance(typed, datetime)
    which = values.get(f"{edge}-pass")
    if _comes_twice(request, typed) and not which:
        note = Note(
            "The clocks go back that night, so {time} comes twice. Say which you mean.", {"time": f"{typed:%H:%M}"}
        )
        raise Refusal(400, note, field=f"{edge}-pass")
    zone = typed.tzinfo or ZoneInfo(request.site.timezone)
    return typed.replace(tzinfo=zone, fold=int(which == "second")).astimezone(UTC)


def _comes_twice(request: PageRequest, typed: datetime) -> bool:
    local = typed.replace(tzinfo=ZoneInfo(request.site.timezone))
    return typed.tzinfo is None and local.timestamp() < local.replace(fold=1).timestamp()


def _was_ambiguous(request: PageRequest, name: str) -> bool:
    """Whether the field of that name holds a time that comes twice."""
    try:
        return _comes_twice(request, datetime.fromisoformat(request.text(name)))
    except (ValueError, OverflowError):
        return False


def _preview(request: PageRequest) -> Panel:
    lang = request.lang
    change = _entered_change(request)
    weighed = request.site_user.weigh(change)
    replaced = overridden_values(request.site, change) if isinstance(change, Override) else []
    replacing = [lang.say("It replaces an override of {value}.", value=lang.number(value, 3)) for value in replaced]
    blocks = warnings_of(lang, weighed.notes, *replacing)
    blocks += money_effects(request, weighed.settled_days, weighed.days)
    if not (weighed.days or weighed.settled_days):
        blocks.append(Sentence(lang.say("No planned or settled day changes. Later plans will take it into account.")))
    entered = {key: request.text(key) for key in ("kind", "part", "value", "reason")}
    entered |= {"start": change.start.isoformat(), "end": change.end.isoformat()}
    confirm = Form(request.address("change"), [Button(lang.say("Confirm the change"), main=True)], hidden=entered)
    blocks.append(Toolbar([confirm, Link(lang.say("Cancel"), request.address("change"), True)]))
    span = f"{request.when(change.start)} – {request.when(change.end)}"
    if isinstance(change, Outage):
        what = _in_words(request, change.part, change.available_share)
    else:
        what = f"{lang.say(_OVERRIDDEN[change.part])}: {lang.number(or_nan(change.value), 3)}"
    return Panel(lang.say("What it would do"), blocks, " · ".join([what, span, request.text("reason")]))


def _in_words(request: PageRequest, part: str, share: float) -> str:
    lang = request.lang
    return lang.say(
        "{part}: {share} of its power is left", part=lang.say(_OUT[part]), share=lang.percent(100 * share, 0)
    )


def _form(request: PageRequest, kind: str, parts: dict[str, str], value: FormField, hours: tuple[int, int]) -> Form:
    """A time that was entered and comes twice gets a further field, which asks which of the two is meant."""
    say = request.lang.say
    entries = [
        FormField("part", say("What"), "select", choices={part: say(name) for part, name in parts.items()}),
        value,
    ]
    for (edge, label), hour in zip(_EDGES.items(), hours, strict=True):
        usual = datetime.combine(request.site_user.tomorrow, time(hour))
        entries.append(FormField(edge, say(label), "datetime-local", usual))
        if request.text("kind") == kind and _was_ambiguous(request, edge):
            passes = {"": "—"} | {which: say(text) for which, text in _PASSES.items()}
            question = f"{say(label)}: {say('which of the two')}"
            entries.append(FormField(f"{edge}-pass", question, "select", "", passes, required=False))
    entries.append(FormField("reason", say("Reason"), wide=True))
    return Form(request.address("change"), [Button(say("See the effect"))], entries, method="get", name=kind)


def _outage_form(request: PageRequest) -> Form:
    left = FormField("value", request.lang.say("Power that is left, %"), "number", 0, required=False)
    return _form(request, "outage", _offered(request, _OUT), left, (9, 15))


def _override_form(request: PageRequest, value_required: bool = True) -> Form:
    value = FormField("value", request.lang.say("Value"), "number", required=value_required)
    return _form(request, "override", _offered(request, _OVERRIDDEN), value, (19, 20))


def _as_entered(request: PageRequest, form: Form) -> Form:
    """Beside its preview, a form keeps what was typed into it."""
    if request.text("kind") != form.name:
        return form
    return replace(form, entries=[replace(entry, value=request.text(entry.name)) for entry in form.fields])


def _outage_panel(request: PageRequest) -> Panel:
    say = request.lang.say
    form = member_chooser(request, "change") if request.site.members else _as_entered(request, _outage_form(request))
    return Panel(say("Declare an outage"), [form], say("Plans count on less power from then on."))


def _override_panel(request: PageRequest) -> list[Panel]:
    """Empty for a site with neither a bid nor a battery that it can override."""
    if not _offered(request, _OVERRIDDEN) or request.only_a_member:
        return []
    form = _as_entered(request, _override_form(request))
    return [Panel(request.lang.say("Override a period"), [form], signs_caption(request.site, request.lang))]


def _offered(request: PageRequest, parts: dict[str, str]) -> dict[str, str]:
    """Those of the parts that the site has. A company's plants and batteries are its members'."""
    site = request.site
    has = {"pv": site.pv is not None, "battery": site.has_battery, "bid": not is_consumer(site)}
    return {part: name for part, name in parts.items() if has[part] and (part == "bid" or not site.members)}


def _in_force(request: PageRequest) -> Panel:
    lang = request.lang
    found = in_force(request.site, request.site_user.now)
    rows: list[list[str | Block]] = []
    for outage in found.outages:
        what = _in_words(request, outage.part, outage.available_share)
        owner = member_request(request, outage.member) if outage.member else request
        if outage.member:
            what = f"{request.site.members[outage.member].name}. {what}"
        end = Form(owner.address("change/end"), [Button(lang.say("End it"))], hidden={"outage": outage.id})
        span = f"{request.when(outage.start)} – {request.when(outage.end)}"
        rows.append([what, span, outage.reason or "", outage.by or "", end if request.may_trade else ""])
    for one in found.overrides:
        what = f"{lang.say(_OVERRIDDEN[one.part])}: {lang.number(one.value, 3)}"
        if not one.applies:
            what = lang.say("{what}. The bid that counts does not hold it.", what=what)
        hidden = {"kind": "override", "part": one.part, "start": one.start, "end": one.end, "reason": one.reason}
        lift = Form(request.address("change"), [Button(lang.say("Lift it"))], hidden=hidden)
        span = f"{request.when(one.start)} – {request.when(one.end)}"
        rows.append([what, span, one.reason, one.by, lift if request.may_trade and one.can_change else ""])
    header = [lang.say("What"), lang.say("When"), lang.say("Reason"), lang.say("Who"), ""]
    return Panel(lang.say("In force"), [listing_or_none(lang, header, rows)])
