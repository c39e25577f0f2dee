"""Lists of the facts on the record, and the page that shows what withdrawing one would do before it is done."""

import re
from collections.abc import Sequence
from datetime import date

from fastapi import APIRouter, Response

from sunbid.reports.kit import Block, Sentence, message, remarks_of, warnings_of
from sunbid.services.facts import Fact, list_facts
from sunbid.store.facts import Kind
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Listing, Panel, Toolbar
from sunbid.web.pages.effects import money_effects
from sunbid.web.pages.parts import listing_or_none
from sunbid.web.pages.plain_names import column_name, in_plain_words
from sunbid.web.pages.request import PageRequest, SiteRequest, job_address, local_address

router = APIRouter()

_LATEST_SHOWN = 20
_GIVEN_BY = {"corrected": message("Corrected by {name}"), "posted": message("Sent by {name}")}


@router.get("/sites/{site}/withdraw")
def withdrawal_page(request: SiteRequest) -> Response:
    """Shows the effect, and writes nothing."""
    lang = request.lang
    effect = request.site_user.weigh_withdrawal([request.text("fact")])
    back = _back(request)
    blocks = [*warnings_of(lang, effect.notes), *remarks_of(lang, effect.notes)]
    if not effect.facts:
        return request.page(lang.say("Take it back"), [*blocks, Link(lang.say("Back"), back, button=True)])
    blocks.append(Listing(_header(request), [_described(request, fact) for fact in effect.facts]))
    if effect.values:
        header = [lang.say("Input"), lang.say("Values that go"), lang.say("Earlier values that count again")]
        rows = [
            [column_name(lang, one.column), lang.number(one.removed), lang.number(one.restored)]
            for one in effect.values
        ]
        blocks.append(Listing(header, rows))
    blocks += money_effects(request, effect.settled_days, effect.days)
    if not (effect.settled_days or effect.days):
        blocks.append(Sentence(lang.say("No day's money changes as its bid stands.")))
    for day in map(date.fromisoformat, effect.plan_again):
        blocks.append(Sentence(lang.say("The gate for {day} is open, so it is planned again.", day=lang.day(day))))
    reason = FormField("reason", lang.say("Reason"), required=False, wide=True)
    hidden = {"facts": " ".join(fact.id for fact in effect.facts), "then": back}
    confirm = Form(request.address("withdraw"), [Button(lang.say("Withdraw it"), main=True)], [reason], hidden)
    blocks += [confirm, Toolbar([Link(lang.say("Cancel"), back, button=True)])]
    return request.page(lang.say("Take it back"), blocks, lang.say("Nothing has been saved yet."))


@router.post("/sites/{site}/withdraw")
def withdraw(request: SiteRequest) -> Response:
    _, jobs = request.site_user.withdraw(request.text("facts").split(), request.text("reason"))
    plans = [job for job in jobs if job.kind == "plan"]
    then = job_address(plans[-1]) if plans else _back(request)
    return request.redirect(then, request.lang.say("It is withdrawn, and stays on the record."))


def facts_panel(request: PageRequest, title: str, kinds: Sequence[Kind], day: date | None = None) -> Panel:
    """The latest facts of those kinds, each with a link that leads to its withdrawal."""
    say = request.lang.say
    facts = list_facts(request.site, kinds, day)[::-1]
    shown = facts if day or request.text("all") else facts[:_LATEST_SHOWN]
    rows = [[*_described(request, fact), _state(request, fact)] for fact in shown]
    blocks = [listing_or_none(request.lang, [*_header(request), ""], rows)]
    if len(shown) < len(facts):
        blocks.append(Link(say("Show all {count}", count=len(facts)), f"{request.path}?all=on"))
    return Panel(title, blocks)


def withdraw_link(request: PageRequest, label: str, fact_id: str) -> Link:
    here = f"{request.path}?{request.http.url.query}".rstrip("?")
    return Link(label, request.address("withdraw", fact=fact_id, then=here), button=True)


def _back(request: PageRequest) -> str:
    return local_address(request.text("then") or request.address())


def _header(request: PageRequest) -> list[str]:
    say = request.lang.say
    return [say("Source"), say("What"), say("When"), say("Entered")]


def _described(request: PageRequest, fact: Fact) -> list[str | Block]:
    what = in_plain_words(request.lang, request.lang.note(fact.what))
    if fact.kind == "submission" and fact.first:
        span = request.lang.day(date.fromisoformat(fact.first))
    else:
        span = " – ".join(dict.fromkeys(request.when(time) for time in (fact.first, fact.last) if time))
    return [
        _source(request, fact),
        f"{what}: {fact.reason}" if fact.reason else what,
        span,
        request.when(fact.entered_at),
    ]


def _source(request: PageRequest, fact: Fact) -> str:
    """A file without its folder on the server, and values that came in no file by who gave them."""
    if given := re.fullmatch(r"(corrected|posted) by (.*) [-0-9]{10}", fact.source):
        return request.lang.say(_GIVEN_BY[given[1]], name=given[2])
    return re.sub(r"^inbox/(uploads/[0-9a-f]{12}/)?|^(/|[A-Z]:\\).*[/\\]", "", fact.source)


def _state(request: PageRequest, fact: Fact) -> str | Block:
    say = request.lang.say
    if withdrawn := fact.withdrawn:
        text = say("Withdrawn: {name}, {time}", name=withdrawn.by or "—", time=request.when(withdrawn.at))
        return f"{text}. {withdrawn.reason}" if withdrawn.reason else text
    return withdraw_link(request, say("Withdraw"), fact.id) if request.may_trade else ""
