"""Data: files on their way in, the values in doubt, how fresh each input is, and what has been kept."""

import secrets
import threading
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from fastapi import APIRouter, Response

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import Question, SunbidError
from sunbid.common.notes import Note
from sunbid.inputs.reading import Reading
from sunbid.reports.kit import (
    NAVY,
    Block,
    Chart,
    Row,
    Sentence,
    Series,
    Warnings,
    chart,
    message,
    remarks_of,
    warnings_of,
)
from sunbid.services.check import ShownFinding, recent_findings
from sunbid.services.ingest import Imported
from sunbid.services.status import status
from sunbid.services.uploads import preview_upload, safe_name
from sunbid.web.guard import MOST_UPLOAD_MB
from sunbid.web.pages.blocks import Button, FieldGroup, Form, FormField, Link, Listing, Panel, Toolbar
from sunbid.web.pages.plain_names import column_name
from sunbid.web.pages.request import PageRequest, SiteRequest, local_address
from sunbid.web.pages.withdraw import facts_panel
from sunbid.web.refusals import Refusal

router = APIRouter()

_MOST_WAITING_BYTES = 200_000_000
_MOST_WAITING_FILES = 200
_MOST_FINDINGS = 200
_CLOSE_UP_DAYS = 3
_QUESTIONS = {
    "as": message("What the values are"),
    "column": message("The heading of their column"),
    "unit": message("Their unit"),
    "timezone": message("The time zone of the times"),
    "stamps": message("A time marks its period's"),
    "clock_change": message("Hours in doubt at a clock change"),
    "every": message("Minutes in a reading"),
    "counter": message("A running meter total"),
    "dates": message("The order in a date"),
    "decimal": message("The decimal mark"),
    "encoding": message("The text's encoding"),
    "sheet": message("The sheet to read"),
    "separator": message("What parts the columns"),
    "header_row": message("The row of the headings"),
    "time_column": message("The heading of the times"),
    "day": message("The file's day"),
    "month": message("The file's month"),
    "year": message("The file's year"),
}
_CHOICES = {
    "stamps": {"start": message("start"), "end": message("end")},
    "clock_change": {"skip": message("leave them out")},
    "counter": {"true": message("yes"), "false": message("no")},
    "dates": {
        "day-first": message("day, month, year"),
        "month-first": message("month, day, year"),
        "year-first": message("year, month, day"),
    },
    "decimal": {"point": "1.5", "comma": "1,5"},
    "separator": {"comma": ",", "semicolon": ";", "tab": "Tab", "bar": "|", "space": message("space")},
}


@dataclass(frozen=True)
class WaitingFile:
    id: str
    site: str
    name: str
    content: bytes


class WaitingFiles:
    """Files that were dropped and are not yet kept. They are held in memory, and the oldest make room."""

    def __init__(self) -> None:
        self._files: list[WaitingFile] = []
        self._lock = threading.Lock()

    def add(self, site: str, name: str, content: bytes) -> WaitingFile:
        file = WaitingFile(secrets.token_hex(8), site, safe_name(name), content)
        with self._lock:
            self._files = [*self._files[-_MOST_WAITING_FILES:], file]
            while sum(len(one.content) for one in self._files) > _MOST_WAITING_BYTES:
                del self._files[0]
        return file

    def of_site(self, site: str) -> list[WaitingFile]:
        return [file for file in self._files if file.site == site]

    def remove(self, file: WaitingFile) -> None:
        with self._lock:
            self._files = [one for one in self._files if one is not file]


@router.get("/sites/{site}/data")
def data_page(request: SiteRequest) -> Response:
    lang, at = request.lang, request.at
    blocks: list[Block] = []
    if request.trades:
        hint = lang.say("CSV, Excel, JSON, XML or ZIP, as they come. At most {size} MB at a time.", size=MOST_UPLOAD_MB)
        entry = FormField("files", lang.say("Drop files here"), "files", hint=hint, wide=True)
        form = Form(request.address("data/files"), [Button(lang.say("See how they are read"), main=True)], [entry])
        links = [Link(file.name, request.address(f"data/files/{file.id}"), True) for file in _waiting(request)]
        adding: list[Block] = [form]
        if links:
            adding += [Sentence(lang.say("These wait for you to look at them:")), Toolbar(links)]
        caption = lang.say("Nothing is kept until you have seen how it was read.")
        blocks.append(Panel(lang.say("Add files"), adding, caption))
    doubts = findings_listing(request, recent_findings(at.site, at.now))
    if request.trades:
        doubts.append(Form(request.address("check"), [Button(lang.say("Check the whole history"))]))
    caption = lang.say("In the last week, and in tomorrow's forecasts.")
    blocks.append(Panel(lang.say("Values in doubt"), doubts, caption))
    rows = [
        [
            column_name(lang, one.column),
            request.when(one.last_start) if one.last_start else "—",
            request.when(one.arrived_at) if one.arrived_at else "—",
            lang.say("Late or missing") if one.stale else lang.say("Up to date"),
        ]
        for one in status(at.site, at.now).inputs
    ]
    header = [lang.say("Input"), lang.say("Last period"), lang.say("Last arrival"), ""]
    blocks.append(Panel(lang.say("What the site holds"), [Listing(header, rows)]))
    blocks.append(facts_panel(request, lang.say("Kept files"), ("file",)))
    blocks.append(facts_panel(request, lang.say("Readings from feeds, the link and the API"), ("readings",)))
    blocks.append(facts_panel(request, lang.say("Accepted and rejected values"), ("ruling",)))
    return request.page(lang.say("Data"), blocks, tab="data")


@router.post("/sites/{site}/data/files")
def drop_files(request: SiteRequest) -> Response:
    request.at.need("trader")
    if not request.files:
        raise Refusal(400, Note("Choose a file."))
    waiting: WaitingFiles = request.http.app.state.uploads
    added = [waiting.add(request.at.key, file.filename or "", file.file.read()) for file in request.files]
    return request.go(request.address(f"data/files/{added[0].id}"))


@router.get("/sites/{site}/data/files/{number}")
def preview(request: SiteRequest, number: str) -> Response:
    file = _file(request, number)
    say = request.lang.say
    here = request.address(f"data/files/{number}")
    answers = _answers(request)
    discard = Button(say("Discard it"), ("discard", "on"))
    try:
        imported, reading = preview_upload(request.at.site, request.at.now, file.name, file.content, answers)
    except SunbidError as error:
        questions: Sequence[Question] = getattr(error, "questions", ())
        blocks: list[Block] = [Warnings([request.error_text(error)])]
        blocks += [Panel(say("Tell how to read it"), [_questions(request, here, questions)]), Form(here, [discard])]
        return request.page(file.name, blocks, say("Not kept yet"), "data")
    hint = say("Its values then count as known when they were published, so that backtests see them.")
    old = FormField("backfill", say("This is older history"), "checkbox", False, hint=hint)
    keep = Form(here, [Button(say("Keep the file"), main=True), discard], [old], _answers(request))
    blocks = [
        *warnings_of(request.lang, imported.notes),
        _understood(request, imported, reading, keep),
        _plots(request, reading),
    ]
    blocks.append(Panel(say("Read it another way"), [_questions(request, here, ())]))
    return request.page(file.name, blocks, say("Not kept yet"), "data")


@router.post("/sites/{site}/data/files/{number}")
def keep_or_discard(request: SiteRequest, number: str) -> Response:
    file = _file(request, number)
    say = request.lang.say
    text = say("{file} was discarded.", file=file.name)
    if not request.text("discard"):
        imported = request.at.keep_file(file.name, file.content, _answers(request), bool(request.text("backfill")))
        text = say("{file} is kept. New values: {new}. Revised: {revised}.", file=file.name, **_counts(imported))
    request.http.app.state.uploads.remove(file)
    return request.go(request.address(next((f"data/files/{one.id}" for one in _waiting(request)), "data")), text)


@router.post("/sites/{site}/data/rule")
def rule(request: SiteRequest) -> Response:
    accept = request.text("verdict") == "accept"
    ruled = request.at.rule(request.text("column"), request.moment("first"), request.moment("last"), accept, "")
    say = request.lang.say
    count = len(ruled.rulings)
    text = say("Values accepted: {count}.", count=count) if accept else say("Values rejected: {count}.", count=count)
    return request.go(local_address(request.text("back") or request.address("data")), text)


def findings_listing(request: PageRequest, findings: Sequence[ShownFinding]) -> list[Block]:
    lang = request.lang
    doubted = sorted((one for one in findings if one.grade != "explained"), key=lambda one: one.first, reverse=True)
    if not doubted:
        return [Sentence(lang.say("There are none."))]
    rows: list[list[str | Block]] = []
    for one in doubted[:_MOST_FINDINGS]:
        buttons = [Button(lang.say("Accept"), ("verdict", "accept")), Button(lang.say("Reject"), ("verdict", "reject"))]
        hidden = {"column": one.column, "first": one.first, "last": one.last}
        form = Form(request.address("data/rule"), buttons, hidden=hidden)
        rows.append([request.when(one.first), lang.note(one.note), form if request.trades else ""])
    blocks: list[Block] = [Listing([lang.say("From"), lang.say("The doubt"), ""], rows)]
    if len(doubted) > _MOST_FINDINGS:
        blocks.append(Sentence(lang.say("Only the latest {count} are shown.", count=_MOST_FINDINGS)))
    return blocks


def _counts(imported: Imported) -> dict[str, int]:
    files = imported.files
    return {"new": sum(file.new_values for file in files), "revised": sum(file.revised_values for file in files)}


def _waiting(request: PageRequest) -> list[WaitingFile]:
    return request.http.app.state.uploads.of_site(request.at.key)


def _file(request: PageRequest, number: str) -> WaitingFile:
    request.at.need("trader")
    if (file := next((one for one in _waiting(request) if one.id == number), None)) is None:
        raise Refusal(404, Note("That file no longer waits here. If it was not kept, drop it again."))
    return file


def _answers(request: PageRequest) -> dict[str, str]:
    return {key: request.text(key) for key in _QUESTIONS if request.text(key)}


def _questions(request: PageRequest, action: str, asked: Sequence[Question]) -> Form:
    """The form of hints on how to read a file. Those that were asked or answered come first, and the rest is folded."""
    say = request.lang.say
    by_key = {question.key: question for question in asked}
    first: list[FormField] = []
    others: list[FormField] = []
    for key, label in _QUESTIONS.items():
        question = by_key.get(key)
        choices = {value: say(name) for value, name in _CHOICES.get(key, {}).items()}
        if key == "as":
            choices = {column: column_name(request.lang, column) for column in COLUMNS}
        if choices:
            entry = FormField(key, say(label), "select", request.text(key), {"": "—"} | choices, required=False)
        else:
            offered = dict.fromkeys(question.choices if question else (), "")
            hint = say("For example: {example}", example=question.example) if question else ""
            entry = FormField(key, say(label), "text", request.text(key), offered, hint, required=False)
        if question or request.text(key):
            first.append(entry)
        else:
            others.append(entry)
    folded = FieldGroup(say("More ways to tell how"), others, folded=True)
    return Form(action, [Button(say("Read it again"), main=bool(asked))], [*first, folded], method="get")


def _understood(request: PageRequest, imported: Imported, reading: Reading, keep: Form) -> Panel:
    lang = request.lang
    about = reading.describe()
    rows = [
        [column_name(lang, name), one["header"], one["unit"], lang.number(one["values"]), lang.number(one["missing"])]
        for name, one in about["columns"].items()
    ]
    header = [lang.say("Read as"), lang.say("In the file"), lang.say("Its unit"), lang.say("Values"), lang.say("Gaps")]
    said = {"first": request.when(about["first_start"]), "last": request.when(about["last_start"])}
    caption = lang.say("Every {minutes} min, from {first} to {last}.", minutes=reading.period_minutes, **said)
    effect = Sentence(lang.say("New values: {new}. Stored values that it revises: {revised}.", **_counts(imported)))
    remarks = remarks_of(lang, imported.notes)
    return Panel(lang.say("How it was read"), [Listing(header, rows), effect, *remarks, keep], caption)


def _plots(request: PageRequest, reading: Reading) -> Row:
    """Charts of each column. The whole span shows gaps and wrong units, and the last days show a wrong time zone."""
    lang = request.lang
    plots = []
    for column in reading.frame.columns:
        values = reading.latest(column)
        if values.empty:
            continue
        values = values.asfreq(f"{reading.period_minutes}min") if len(values) > 1 else values
        local = values.set_axis(pd.DatetimeIndex(values.index).tz_convert(request.at.site.timezone).tz_localize(None))
        close_up = local[local.index > local.index[-1] - pd.Timedelta(days=_CLOSE_UP_DAYS)]
        if len(close_up) < len(local):
            plots.append(_plot(request, column, local.resample("D").max(), lang.say("Each day's highest value")))
        plots.append(_plot(request, column, close_up, lang.say("The last days, period by period")))
    return Row(plots)


def _plot(request: PageRequest, column: str, values: pd.Series, caption: str) -> Chart:
    lang = request.lang
    unit = COLUMNS[column].unit
    unit = {"per MWh": lang.price_unit, "MWh": lang.say("MWh")}.get(unit, unit)
    series = [Series(column, values.to_numpy(), "line", NAVY)]
    moments = list(pd.DatetimeIndex(values.index).to_pydatetime())
    title = column_name(lang, column)
    return chart(
        lang, title, moments, series, x_title=lang.say("Date"), y_title=unit, caption=caption, digits=2, height=200
    )
