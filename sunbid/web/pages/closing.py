"""The accountant's part of the Money page: closing a month, reopening it, and reconciling a statement with it."""

from datetime import date

from fastapi import APIRouter, Response

from sunbid.common.notes import Note
from sunbid.common.parsing import parse_month
from sunbid.common.periods import month_end
from sunbid.reports.kit import Block, Remarks, Sentence, or_nan
from sunbid.reports.parts.accountant import corrections_blocks
from sunbid.reports.parts.words import result_name, result_sign
from sunbid.reports.reconciliation import reconciliation_blocks
from sunbid.services.books.closed_months import corrections_since
from sunbid.services.closing import reopenings
from sunbid.services.data.statement_file import checked_hints
from sunbid.services.money import MonthSum, site_money, unsettled_changes
from sunbid.services.reconcile import reconcile_month
from sunbid.services.uploads import safe_name
from sunbid.web.pages.blocks import Button, FieldGroup, Form, FormField, Link, Panel
from sunbid.web.pages.forms import ask_first, read_form
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.refusals import Refusal

router = APIRouter()


@router.post("/sites/{site}/money/{month}/close")
def close(request: SiteRequest, month: str) -> Response:
    """Closes just the sum that the person has seen and confirmed, so it settles nothing first."""
    request.site_user.need("trader")
    lang = request.lang
    site = request.site
    first = parse_month(month, "month")
    sums = _sums(request, first)
    if sums and sums.closed_at:
        raise Refusal(409, Note("{month} has been closed meanwhile.", {"month": month}))
    if unsettled_changes(site, first):
        raise Refusal(409, Note("The record has changed since the last settlement. Settle what is due first."))
    effect = []
    if sums and sums.days_settled:
        said = {"name": result_name(site, lang), "sum": lang.money(result_sign(site) * or_nan(sums.net), 2)}
        effect.append(lang.say("{name}: {sum}. What changes afterwards is shown as a correction.", **said))
        if count := month_end(first).day - sums.days_settled + sums.days_provisional:
            effect.append(
                lang.say("Days of the month that are missing or not final in our books: {count}.", count=count)
            )
    if question := ask_first(
        request, f"{lang.say('Close the month')}: {lang.month(first)}", effect, lang.say("Close it")
    ):
        return question
    request.site_user.close_month(first)
    return request.redirect(request.address("money", month=month), lang.say("The month is closed."))


@router.post("/sites/{site}/money/{month}/reopen")
def reopen(request: SiteRequest, month: str) -> Response:
    request.site_user.need("trader")
    lang = request.lang
    site = request.site
    first = parse_month(month, "month")
    reason = str(read_form(request, _reopen_form(request, month)).values["reason"])
    effect: list[str | Block] = []
    if corrections := corrections_since(site, first):
        effect += [lang.say("The month will take in these corrections."), *corrections_blocks(site, lang, corrections)]
    if question := ask_first(
        request, f"{lang.say('Reopen the month')}: {lang.month(first)}", effect, lang.say("Reopen it")
    ):
        return question
    request.site_user.reopen_month(first, reason)
    return request.redirect(request.address("money", month=month), lang.say("The month is open again."))


@router.post("/sites/{site}/money/{month}/reconcile")
def reconcile(request: SiteRequest, month: str) -> Response:
    """Only shows. The file is not kept."""
    request.site_user.need("trader")
    lang = request.lang
    first = parse_month(month, "month")
    if not request.files:
        raise Refusal(400, Note("Choose the statement's file."), field="file")
    name = safe_name(request.files[0].filename or "")
    hints = checked_hints(
        {field.name: request.text(field.name) for field in _hint_fields(request) if request.text(field.name)}
    )
    result = reconcile_month(request.site, first, name, request.files[0].file.read(), hints)
    back = Link(lang.say("Back"), request.address("money", month=month), button=True)
    blocks = [*reconciliation_blocks(lang, result), back]
    return request.page(lang.say("Reconciliation"), blocks, f"{lang.month(first)} · {name}", "money")


def closing_panels(request: PageRequest, month: MonthSum) -> list[Block]:
    lang = request.lang
    site = request.site
    first = parse_month(month.month, "month")
    may_close = request.may_trade and site.company is None
    blocks: list[Block] = []
    if month.closed_at:
        if corrections := corrections_since(site, first):
            told = lang.say("These days have changed since. The report of the next open month carries the corrections.")
            blocks += [Sentence(told), *corrections_blocks(site, lang, corrections)]
        blocks += [_reopen_form(request, month.month)] if may_close else []
    elif may_close and month.days_settled and month_end(first) < request.site_user.today:
        blocks.append(Form(request.address(f"money/{month.month}/close"), [Button(lang.say("Close the month"))]))
    if reopened := reopenings(site, first):
        said = [{"time": request.when(one.at), "name": one.by, "reason": one.reason} for one in reopened]
        blocks.append(Remarks([lang.say("Reopened on {time} by {name}: {reason}", **one) for one in said]))
    panels: list[Block] = []
    if blocks:
        panels.append(Panel(lang.say("Closing"), blocks, lang.say("A closed month's figures and report never change.")))
    if request.may_trade and month.days_settled:
        panels.append(_reconcile_panel(request, month.month))
    return panels


def _sums(request: PageRequest, month: date) -> MonthSum | None:
    return next(iter(site_money(request.site, month, month_end(month)).months), None)


def _reopen_form(request: PageRequest, month: str) -> Form:
    say = request.lang.say
    reason = FormField("reason", say("Reason"), wide=True)
    return Form(request.address(f"money/{month}/reopen"), [Button(say("Reopen the month"))], [reason])


def _reconcile_panel(request: PageRequest, month: str) -> Panel:
    say = request.lang.say
    hint = say(
        "Without VAT. It has the columns “line” and “amount”, or times and a column for each line. "
        "Name the lines as the report does."
    )
    file = FormField("file", say("A counterparty's statement"), "files", hint=hint)
    how = FieldGroup(say("How to read the file"), _hint_fields(request), folded=True)
    form = Form(request.address(f"money/{month}/reconcile"), [Button(say("Compare it with the books"))], [file, how])
    return Panel(say("Reconciliation"), [form])


def _hint_fields(request: PageRequest) -> list[FormField]:
    say = request.lang.say
    unset = {"": "—"}
    marks = unset | {"point": "1234.5", "comma": "1234,5"}
    stamps = unset | {"start": say("The period's start"), "end": say("The period's end")}
    orders = unset | {"day-first": "31/12/25", "month-first": "12/31/25", "year-first": "25/12/31"}
    return [
        FormField("decimal", say("Numbers are written as"), "select", choices=marks, required=False),
        FormField("dates", say("Dates are written as"), "select", choices=orders, required=False),
        FormField("stamps", say("A time marks"), "select", choices=stamps, required=False),
        FormField("timezone", say("Time zone"), required=False),
        FormField("sheet", say("Sheet"), required=False),
    ]
