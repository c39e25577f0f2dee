"""A dropped file: how it is read, the answers that change that, and what keeping it would do."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from fastapi import APIRouter, Response

from sunbid.common.columns import COLUMNS, plain_of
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
    or_nan,
    remarks_of,
    warnings_of,
)
from sunbid.services.uploads import UploadEffect, headings_of, preview_upload, read_as_before, remembered_answers
from sunbid.web.guard import MOST_UPLOAD_MB
from sunbid.web.pages.blocks import Button, FieldGroup, Form, FormField, Link, Listing, Panel, Toolbar
from sunbid.web.pages.effects import money_effects, settle_again
from sunbid.web.pages.forms import read_form
from sunbid.web.pages.plain_names import column_name, unit_name
from sunbid.web.pages.request import PageRequest, SiteRequest
from sunbid.web.refusals import Refusal
from sunbid.web.waiting_files import WaitingFile

router = APIRouter()

_CLOSE_UP_DAYS = 3
_MOST_COLUMNS = 12
_BETWEEN_HEADINGS = " + "
"""Stands between the headings, where the times are spread over several columns."""
_OF_A_COLUMN = {
    "as": message("What the values are"),
    "column": message("The heading of their column"),
    "unit": message("Their unit"),
}
"""The questions that are asked once for each column. Their fields are `as`, `as-2`, `as-3` and so on."""
_QUESTIONS = {
    "source": message("Whose forecast it is"),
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


def adding_panel(request: PageRequest) -> Panel:
    say = request.lang.say
    hint = say("CSV, Excel, JSON, XML or ZIP, as they come. At most {size} MB at a time.", size=MOST_UPLOAD_MB)
    entry = FormField("files", say("Drop files here"), "files", hint=hint, wide=True)
    form = Form(request.address("data/files"), [Button(say("See how they are read"), main=True)], [entry])
    blocks: list[Block] = [form]
    if waiting := request.desk.waiting_files.of_site(request.site_user.key):
        links = [Link(file.name, _address(request, file), True) for file in waiting]
        blocks += [Sentence(say("These wait for you to look at them:")), Toolbar(links)]
    title = say("Add prices") if request.site.members else say("Add files")
    return Panel(title, blocks, say("Nothing is kept until you have seen how it was read."))


@router.post("/sites/{site}/data/files")
def drop_files(request: SiteRequest) -> Response:
    request.site_user.need("trader")
    if not request.files:
        raise Refusal(400, Note("Choose a file."))
    waiting = request.desk.waiting_files
    added = [waiting.add(request.site_user.key, file.filename or "", file.file.read()) for file in request.files]
    return request.redirect(_address(request, added[0]))


@router.get("/sites/{site}/data/files/{file_id}")
def preview(request: SiteRequest, file_id: str) -> Response:
    user = request.site_user
    lang = request.lang
    file = _file(request, file_id)
    texts, notes = _answer_texts(request, file)
    try:
        effect = preview_upload(user.site, user.now, file.name, file.content, _answers(texts))
    except SunbidError as error:
        questions = _questions(request, file, texts, getattr(error, "questions", ()))
        blocks: list[Block] = [Warnings([request.error_text(error)]), *remarks_of(lang, notes)]
        blocks += [
            Panel(lang.say("Tell how to read it"), [questions]),
            Form(_address(request, file), [_discard(request)]),
        ]
        return request.page(file.name, blocks, lang.say("Not kept yet"), "data")
    keeping = [*_what_changes(request, effect), _keep_form(request, file, texts, effect)]
    blocks = [
        *warnings_of(lang, effect.imported.notes),
        _understood(request, effect.reading, [*notes, *effect.imported.notes]),
        Panel(lang.say("What keeping it does"), keeping),
        _plots(request, effect.reading),
        Panel(
            lang.say("Read it another way"),
            [_questions(request, file, _with_read_columns(texts, file, effect.reading), ())],
        ),
    ]
    return request.page(file.name, blocks, lang.say("Not kept yet"), "data")


@router.post("/sites/{site}/data/files/{file_id}")
def keep_or_discard(request: SiteRequest, file_id: str) -> Response:
    """The file is not kept if it would now add or replace other values than the page showed."""
    user = request.site_user
    say = request.lang.say
    file = _file(request, file_id)
    text = say("{file} was discarded.", file=file.name)
    if not request.text("discard"):
        texts, _ = _answer_texts(request, file)
        effect = preview_upload(user.site, user.now, file.name, file.content, _answers(texts))
        backfill = read_form(request, _keep_form(request, file, texts, effect)).values["backfill"]
        user.keep_file(file.name, file.content, _answers(texts), bool(backfill))
        counts = {"new": effect.new_values, "revised": effect.replaced_values}
        text = say("{file} is kept. New values: {new}. Revised: {revised}.", file=file.name, **counts)
        # A day that can be settled for the first time is left to the next run, like the days in any other file.
        text += f" {settle_again(request, [one for one in effect.settled_days if one.before is not None])}"
    request.desk.waiting_files.remove(file)
    left = request.desk.waiting_files.of_site(user.key)
    return request.redirect(_address(request, left[0]) if left else request.address("data"), text)


def _file(request: PageRequest, file_id: str) -> WaitingFile:
    request.site_user.need("trader")
    return request.desk.waiting_files.get(request.site_user.key, file_id)


def _address(request: PageRequest, file: WaitingFile) -> str:
    return request.address(f"data/files/{file.id}")


def _field_name(key: str, row: int) -> str:
    return f"{key}-{row + 1}" if row else key


def _answer_texts(request: PageRequest, file: WaitingFile) -> tuple[dict[str, str], list[Note]]:
    """The answers by their fields. Until the person gives some, they are the remembered ones, with a note of that."""
    names = [*_QUESTIONS, *(_field_name(key, row) for key in _OF_A_COLUMN for row in range(_MOST_COLUMNS))]
    texts = {name: request.text(name) for name in names if request.text(name)}
    known = None if texts or request.text("answered") else remembered_answers(request.site, file.name, file.content)
    if known is None:
        return texts, []
    for key, answer in known.answers.items():
        if key in _OF_A_COLUMN:
            texts |= {_field_name(key, row): one for row, one in enumerate(answer)}
        else:
            texts[key] = str(answer).lower() if isinstance(answer, bool) else _joined(answer)
    return texts, [read_as_before(known)]


def _joined(answer: object) -> str:
    return _BETWEEN_HEADINGS.join(answer) if isinstance(answer, list) else str(answer)


def _answers(texts: Mapping[str, str]) -> dict[str, Any]:
    """The hints that the fields give."""
    answers: dict[str, Any] = {key: texts[key] for key in _QUESTIONS if key in texts}
    if "time_column" in answers:
        answers["time_column"] = answers["time_column"].split(_BETWEEN_HEADINGS)
    rows = [row for row in range(_MOST_COLUMNS) if _field_name("as", row) in texts] or [0]
    for key in _OF_A_COLUMN:
        if any(given := [texts.get(_field_name(key, row), "") for row in rows]):
            answers[key] = given
    return answers


def _with_read_columns(texts: dict[str, str], file: WaitingFile, reading: Reading) -> dict[str, str]:
    """The answers, with the heading of each column that was read, so that naming a further one does not drop these."""
    headings = headings_of(file.name, file.content)
    found = {plain_of(column): origin.header for column, origin in reading.origins.items() if column in reading.frame}
    has_more = len(headings) > len(found) + 1
    if "column" in texts or not (
        has_more and reading.layout in ("plain", "table") and set(found.values()) <= set(headings)
    ):
        return texts
    named = _answers(texts).get("as", list(found))
    for row, column in enumerate(named):
        texts = texts | {_field_name("as", row): column, _field_name("column", row): found.get(column, "")}
    return texts


def _questions(request: PageRequest, file: WaitingFile, texts: Mapping[str, str], asked: Sequence[Question]) -> Form:
    """The form of hints on how to read a file. Those that were asked or answered come first, and the rest is folded."""
    say = request.lang.say
    by_key = {question.key: question for question in asked}
    headings = by_key["column"].choices if "column" in by_key else headings_of(file.name, file.content)
    choices = {key: {value: say(name) for value, name in own.items()} for key, own in _CHOICES.items()}
    choices["as"] = {column: column_name(request.lang, column) for column in COLUMNS}

    def field(key: str, label: str, row: int = 0) -> FormField:
        name = _field_name(key, row)
        entry = FormField(name, say(label), "text", texts.get(name, ""), required=False)
        if key in choices:
            return replace(entry, kind="select", choices={"": "—"} | choices[key])
        offered = by_key[key].choices if key in by_key else ()
        if key in ("column", "time_column"):
            offered = offered or headings
        hint = say("For example: {example}", example=by_key[key].example) if key in by_key and not row else ""
        return replace(entry, choices=dict.fromkeys(offered, ""), hint=hint)

    named = [row for row in range(_MOST_COLUMNS) if any(_field_name(key, row) in texts for key in _OF_A_COLUMN)]
    rows_shown = max([*named, 0]) + 1
    groups = [
        FieldGroup(
            say("Column {number}", number=row + 1) if row < rows_shown else say("A further column"),
            [field(key, label, row) for key, label in _OF_A_COLUMN.items()],
            folded=row >= rows_shown,
        )
        for row in range(min(rows_shown + 1, _MOST_COLUMNS))
    ]
    first = [field(key, label) for key, label in _QUESTIONS.items() if key in by_key or key in texts]
    others = [field(key, label) for key, label in _QUESTIONS.items() if not (key in by_key or key in texts)]
    entries: list[FormField | FieldGroup] = [
        *first,
        *groups,
        FieldGroup(say("More ways to tell how"), others, folded=True),
    ]
    again = Button(say("Read it again"), main=bool(asked))
    return Form(_address(request, file), [again], entries, {"answered": "on"}, "get")


def _discard(request: PageRequest) -> Button:
    return Button(request.lang.say("Discard it"), ("discard", "on"))


def _keep_form(request: PageRequest, file: WaitingFile, texts: Mapping[str, str], effect: UploadEffect) -> Form:
    say = request.lang.say
    hint = say("Its values then count as known when they were published, so that backtests see them.")
    return Form(
        _address(request, file),
        [Button(say("Keep the file"), main=True), _discard(request)],
        [FormField("backfill", say("This is older history"), "checkbox", False, hint=hint)],
        {**texts, "answered": "on"},
        basis={say("New values"): str(effect.new_values), say("Revised values"): str(effect.replaced_values)},
    )


def _understood(request: PageRequest, reading: Reading, notes: Sequence[Note]) -> Panel:
    lang = request.lang
    about = reading.describe()
    rows = [
        [column_name(lang, name), one["header"], one["unit"], lang.number(one["values"]), lang.number(one["missing"])]
        for name, one in about["columns"].items()
    ]
    header = [lang.say("Read as"), lang.say("In the file"), lang.say("Its unit"), lang.say("Values"), lang.say("Gaps")]
    said = {"first": request.when(about["first_start"]), "last": request.when(about["last_start"])}
    caption = lang.say("Every {minutes} min, from {first} to {last}.", minutes=reading.period_minutes, **said)
    return Panel(lang.say("How it was read"), [Listing(header, rows), *remarks_of(lang, notes)], caption)


def _what_changes(request: PageRequest, effect: UploadEffect) -> list[Block]:
    lang = request.lang
    counts = {"new": effect.new_values, "revised": effect.replaced_values}
    blocks: list[Block] = [Sentence(lang.say("New values: {new}. Stored values that it revises: {revised}.", **counts))]
    rows = [
        [
            request.when(one.start),
            column_name(lang, one.column),
            lang.number(one.old, 3),
            lang.number(or_nan(one.new), 3),
        ]
        for one in effect.replaced
    ]
    if rows:
        blocks.append(Listing([lang.say("From"), lang.say("Input"), lang.say("Before"), lang.say("After")], rows))
    if len(rows) < effect.replaced_values:
        blocks.append(Sentence(lang.say("Only the first of them are shown.")))
    return blocks + money_effects(request, effect.settled_days)


def _plots(request: PageRequest, reading: Reading) -> Row:
    """Charts of each column. The whole span shows gaps and wrong units, and the last days show a wrong time zone."""
    lang = request.lang
    plots = []
    for column in reading.frame.columns:
        values = reading.latest(column)
        if values.empty:
            continue
        values = values.asfreq(f"{reading.period_minutes}min") if len(values) > 1 else values
        local = values.set_axis(pd.DatetimeIndex(values.index).tz_convert(request.site.timezone).tz_localize(None))
        close_up = local[local.index > local.index[-1] - pd.Timedelta(days=_CLOSE_UP_DAYS)]
        if len(close_up) < len(local):
            plots.append(_plot(request, column, local.resample("D").max(), lang.say("Each day's highest value")))
        plots.append(_plot(request, column, close_up, lang.say("The last days, period by period")))
    return Row(plots)


def _plot(request: PageRequest, column: str, values: pd.Series, caption: str) -> Chart:
    lang = request.lang
    unit = unit_name(lang, column)
    series = [Series(column, values.to_numpy(), "line", NAVY)]
    moments = list(pd.DatetimeIndex(values.index).to_pydatetime())
    title = column_name(lang, column)
    return chart(
        lang, title, moments, series, x_title=lang.say("Date"), y_title=unit, caption=caption, digits=2, height=200
    )
