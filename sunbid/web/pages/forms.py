"""The one way in which a posted form is handled.

The handler builds the form again from the data as they are now, just as the page did, and then:

1. `read_form` refuses it if those data have changed since the page was drawn, and reads each field.
2. `ask_first` shows the effect of a change that moves settled money or cannot be undone, until it is confirmed.
3. The change is made through `SiteUser`, which checks it against the site and logs the old value and the new.

A refusal at any step leads back to the form, with the person's edits kept and the field at fault marked.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fastapi import Response

from sunbid.common.notes import Note
from sunbid.reports.kit import Block, Sentence
from sunbid.web.accounts import digest
from sunbid.web.pages.blocks import Button, Form, Toolbar
from sunbid.web.pages.request import PageRequest
from sunbid.web.pages.typed import Value, read_field
from sunbid.web.refusals import Refusal

_MOST_CHANGES_NAMED = 4


@dataclass(frozen=True)
class FormValues:
    """What a form's fields hold, by their names."""

    values: dict[str, Value]
    """All of them. A field that was not edited has the value that the form was built with."""
    edits: dict[str, Value]
    """Only those that the person changed."""


def read_form(request: PageRequest, form: Form) -> FormValues:
    """Read the posted fields of `form`, which the caller has just built from the present data."""
    _refuse_if_changed(request, form)
    values = dict[str, Value]()
    edits = dict[str, Value]()
    for field in form.fields:
        shown = field.shown(request.lang)
        posted = field.name in request.entered or field.kind == "checkbox"
        text = request.text(field.name) if posted else shown
        if text == shown and shown:
            values[field.name] = field.value
        else:
            values[field.name] = read_field(field, text, request.lang)
            if text != shown:
                edits[field.name] = values[field.name]
    return FormValues(values, edits)


def ask_first(
    request: PageRequest, title: str, effect: Sequence[str | Block], button: str, also: Mapping[str, str] | None = None
) -> Response | None:
    """The page that states `effect` and asks, or None once the person has confirmed just that effect.

    If the effect has changed in the meantime, they are asked again. With no effect, there is nothing to ask.
    The confirmation sends the posted fields again, and those in `also`. Cancelling leads back to the form, with
    the edits kept.
    """
    if request.text("cancel"):
        raise Refusal(409, Note("Nothing was saved."))
    mark = digest("\n".join(map(str, effect)))
    if not effect or request.text("confirmed") == mark:
        return None
    again = {name: value for name, value in request.entered.items() if name != "csrf"} | dict(also or {})
    buttons = [Button(button, main=True), Button(request.lang.say("Cancel"), ("cancel", "on"))]
    confirm = Form(request.path, buttons, hidden=again | {"confirmed": mark})
    tab = request.path.removeprefix(request.address()).lstrip("/").partition("/")[0]
    blocks: list[Block] = [Sentence(one) if isinstance(one, str) else one for one in effect]
    return request.page(title, [*blocks, Toolbar([confirm])], request.lang.say("Nothing has been saved yet."), tab)


def _refuse_if_changed(request: PageRequest, form: Form) -> None:
    """A program that posts without `drawn` has seen no page, so nothing can have changed for it."""
    labels = {field.name: field.label for field in form.fields} if form.edits_stored_values else {}
    labels |= {label: label for label in form.basis}
    present = form.drawn(request.lang)
    changes = [
        f"{label}: {request.drawn[name] or '—'} → {present[name] or '—'}"
        for name, label in labels.items()
        if request.drawn.get(name, present[name]) != present[name]
    ]
    if changes:
        named = "; ".join(changes[:_MOST_CHANGES_NAMED]) + ("; …" if len(changes) > _MOST_CHANGES_NAMED else "")
        note = Note(
            "This was changed while your page was open ({changes}), so nothing was saved. The page is now up to date, "
            "with your own edits kept. Check it, and try again.",
            {"changes": named},
        )
        raise Refusal(409, note)
