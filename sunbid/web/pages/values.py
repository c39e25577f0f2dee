"""Single values: ruling on those that are in doubt, and correcting any."""

import math
from collections.abc import Sequence
from datetime import date
from functools import partial

from fastapi import APIRouter, Response

from sunbid.common.columns import COLUMNS
from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Language, Sentence, message, warnings_of
from sunbid.reports.kit.charts import clock_labels, star_note
from sunbid.services.check import ShownFinding
from sunbid.services.corrections import DayValues, day_values, is_own_column, weigh_correction
from sunbid.services.rulings import weigh_ruling
from sunbid.web.pages.blocks import Button, Form, FormField, Link, Listing, Panel, Toolbar
from sunbid.web.pages.effects import money_effects, settle_again
from sunbid.web.pages.forms import ask_first, read_form
from sunbid.web.pages.parts import adjacent_days
from sunbid.web.pages.plain_names import column_name, in_plain_words, unit_name
from sunbid.web.pages.request import PageRequest, SiteRequest, local_address
from sunbid.web.pages.typed import at_fault
from sunbid.web.refusals import NOT_FOUND, Refusal

router = APIRouter()

_MOST_FINDINGS = 200
_GRADES = {"set aside": message("Set aside"), "flagged": message("In doubt"), "explained": "", None: ""}


def findings_listing(request: PageRequest, findings: Sequence[ShownFinding]) -> list[Block]:
    lang = request.lang
    doubted = sorted((one for one in findings if one.grade != "explained"), key=lambda one: one.first, reverse=True)
    if not doubted:
        return [Sentence(lang.say("There are none."))]
    rows: list[list[str | Block]] = []
    for one in doubted[:_MOST_FINDINGS]:
        buttons = [Button(lang.say("Accept"), ("verdict", "accept"))]
        if one.reason != "rejected":
            buttons.append(Button(lang.say("Reject"), ("verdict", "reject")))
        hidden = {"column": one.column, "first": one.first, "last": one.last}
        form = Form(request.address("data/rule"), buttons, hidden=hidden)
        values = Link(request.when(one.first), request.address("data/values", column=one.column, day=one.first[:10]))
        rows.append([values, in_plain_words(lang, lang.note(one.note)), form if request.may_trade else ""])
    blocks: list[Block] = [Listing([lang.say("From"), lang.say("The doubt"), ""], rows)]
    if len(doubted) > _MOST_FINDINGS:
        blocks.append(Sentence(lang.say("Only the latest {count} are shown.", count=_MOST_FINDINGS)))
    return blocks


@router.post("/sites/{site}/data/rule")
def rule(request: SiteRequest) -> Response:
    """An acceptance always asks first. A rejection does if it changes the money of a day that is over."""
    user = request.site_user
    lang = request.lang
    user.need("trader")
    accept = request.text("verdict") == "accept"
    column = request.text("column")
    span = request.moment("first"), request.moment("last")
    rulings, settled = weigh_ruling(user.site, user.now, column, *span, accept=accept, by=user.caller.name)
    effect = money_effects(request, settled)
    if accept or effect:
        rows = [[request.when(one.start), lang.number(one.value, 3)] for one in rulings[:_MOST_FINDINGS]]
        sentence = lang.say("These values will count as missing.")
        if accept:
            sentence = lang.say("These values will count as true, in the books and in what the forecasts learn.")
        effect = [Sentence(sentence), Listing([lang.say("From"), _heading(lang, column)], rows, cards=False), *effect]
    title = lang.say("Accept these values?") if accept else lang.say("Reject these values?")
    if question := ask_first(request, title, effect, lang.say("Accept") if accept else lang.say("Reject")):
        return question
    count = len(user.rule(column, *span, accept, "").rulings)
    text = lang.say("Values rejected: {count}.", count=count)
    if accept:
        text = lang.say("Values accepted: {count}.", count=count)
    back = local_address(request.text("back") or request.address("data"))
    return request.redirect(back, f"{text} {settle_again(request, settled)}")


@router.get("/sites/{site}/data/values")
def values_page(request: SiteRequest) -> Response:
    user = request.site_user
    lang = request.lang
    column, day = _chosen(request)
    found = day_values(user.site, user.now, column, day)
    columns = {name: column_name(lang, name) for name in (*COLUMNS, column) if is_own_column(user.site, name)}
    entries = [
        FormField("column", lang.say("Input"), "select", column, columns),
        FormField("day", lang.say("Day"), "date", day),
    ]
    choose = Form(request.address("data/values"), [Button(lang.say("Show"))], entries, method="get")
    links = adjacent_days(lang, day, partial(_address, request, column))
    form = _form(request, column, day, found)
    assert form.grid
    caption = ""
    if request.may_trade:
        caption = lang.say("A correction takes the place of what is stored, and can be withdrawn under Data.")
    caption += " " + star_note(lang, clock_labels(found.starts, user.site.timezone))
    table = Panel(column_name(lang, column), [form if request.may_trade else form.grid], caption.strip())
    return request.page(lang.say("Values of {day}", day=lang.day(day)), [choose, Toolbar(links), table], tab="data")


@router.post("/sites/{site}/data/values/correct")
def correct_values(request: SiteRequest) -> Response:
    user = request.site_user
    lang = request.lang
    user.need("trader")
    column, day = _chosen(request)
    found = day_values(user.site, user.now, column, day)
    form = _form(request, column, day, found)
    edits = read_form(request, form).edits
    old = {}
    new = {}
    for field, start, value in zip(form.fields, found.starts.to_pydatetime(), found.values.tolist(), strict=False):
        if field.name in edits:
            if not isinstance(typed := edits[field.name], float):
                raise at_fault(field, Note("{field}: fill this in."))
            old[start] = None if math.isnan(value) else value
            new[start] = typed
    if not new:
        return request.redirect(_address(request, column, day), lang.say("Nothing was changed."))
    doubts, settled = weigh_correction(user.site, user.now, column, new)
    effect = [*warnings_of(lang, doubts), *money_effects(request, settled)]
    if question := ask_first(request, lang.say("Are these values right?"), effect, lang.say("Save the corrections")):
        return question
    user.correct(column, old, new)
    text = lang.say("Values corrected: {count}.", count=len(new))
    return request.redirect(_address(request, column, day), f"{text} {settle_again(request, settled)}")


def _chosen(request: PageRequest) -> tuple[str, date]:
    if not is_own_column(request.site, request.text("column")):
        raise Refusal(404, NOT_FOUND)
    return request.text("column"), request.day("day")


def _address(request: PageRequest, column: str, day: date) -> str:
    return request.address("data/values", column=column, day=day)


def _heading(lang: Language, column: str) -> str:
    return f"{column_name(lang, column)}, {unit_name(lang, column)}"


def _form(request: PageRequest, column: str, day: date, found: DayValues) -> Form:
    """A row for each period. Only a trader gets fields, and a meter has none for a period that is not over."""
    lang = request.lang
    is_metered = COLUMNS[column].timing == "metered"
    rows: list[list[str | Block | FormField]] = []
    clocks = clock_labels(found.starts, request.site.timezone)
    for period, (clock, value, grade) in enumerate(zip(clocks, found.values.tolist(), found.grades, strict=True)):
        field = FormField(
            f"value-{period}", clock, "number", None if math.isnan(value) else value, required=False, bounds=(-1e7, 1e7)
        )
        is_open = request.may_trade and (period < found.periods_over or not is_metered)
        rows.append([clock, field if is_open else field.shown(lang), lang.say(_GRADES[grade])])
    return Form(
        request.address("data/values/correct"),
        [Button(lang.say("Save the corrections"), main=True)],
        hidden={"column": column, "day": day},
        grid=Listing([lang.say("From"), unit_name(lang, column), ""], rows, cards=False),
        edits_stored_values=True,
    )
