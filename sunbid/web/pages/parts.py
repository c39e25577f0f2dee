"""Small parts that several pages have: lists, links to other days, a span of days, and a study's last report."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime

from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.reports.kit import Block, Language, Sentence
from sunbid.web.pages.blocks import Folded, FormField, Link, Listing, Toolbar
from sunbid.web.pages.request import PageRequest
from sunbid.web.pages.typed import Value
from sunbid.web.refusals import Refusal

Rows = Sequence[Sequence[str | Block]]


def listing_or_none(lang: Language, header: Sequence[str], rows: Rows) -> Block:
    """The rows as a table, or a sentence that says that there are none."""
    return Listing(header, rows) if rows else Sentence(lang.say("There are none."))


def folded_listing(header: Sequence[str], rows: Rows, shown: int, title_of_rest: str) -> list[Block]:
    """A table of the first `shown` rows, and one of the rest that stays hidden until its title is clicked."""
    blocks: list[Block] = [Listing(header, rows[:shown])] if rows else []
    if rest := rows[shown:]:
        blocks.append(Folded(title_of_rest, [Listing(header, rest)]))
    return blocks


def adjacent_days(lang: Language, day: date, address_of: Callable[[date], str]) -> list[Link]:
    """Links to the day before and the day after."""
    before = Link(f"← {lang.day(day - DAY, 'd MMMM')}", address_of(day - DAY))
    after = Link(f"{lang.day(day + DAY, 'd MMMM')} →", address_of(day + DAY))
    return [before, after]


def span_fields(request: PageRequest, days: int) -> list[FormField]:
    """Fields for a first and a last day. They offer so many `days`, up to yesterday."""
    say = request.lang.say
    today = request.site_user.today
    return [
        FormField("first", say("First day"), "date", today - days * DAY),
        FormField("last", say("Last day"), "date", today - DAY),
    ]


def entered_span(values: Mapping[str, Value]) -> tuple[date, date]:
    """The first and the last day, from the values of a form with `span_fields`."""
    first = values["first"]
    last = values["last"]
    assert isinstance(first, date) and isinstance(last, date)
    if last < first:
        raise Refusal(400, Note("The last day is before the first."), field="last")
    return first, last


def last_report(request: PageRequest, study: str, files: Sequence[str]) -> list[Block]:
    """Links to the report in `out/STUDY`, and to those of the `files` that stand beside it. Empty if there is none."""
    folder = request.site.folder / "out" / study
    page = folder / "report.html"
    if not page.is_file():
        return []
    made = request.when(datetime.fromtimestamp(page.stat().st_mtime, UTC))
    labels = {page.name: request.lang.say("The report of {time}", time=made)}
    labels |= {name: name for name in files if (folder / name).is_file()}
    return [Toolbar([Link(label, request.address(f"out/{study}/{name}"), True) for name, label in labels.items()])]
