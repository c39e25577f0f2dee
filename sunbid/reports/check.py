"""The page of `sunbid check`: the doubts on a site's settings and data, with a calendar of gaps and flags."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import date
from pathlib import Path

from sunbid.common.notes import Note
from sunbid.common.periods import months_of
from sunbid.reports.kit import (
    Block,
    Figure,
    Figures,
    Language,
    Page,
    PageSection,
    Remarks,
    Sentence,
    Table,
    remarks_of,
    warnings_of,
    write_page,
)
from sunbid.reports.kit.calendar import Calendar, Cell, month_grid
from sunbid.reports.parts.battery import measured_battery_table
from sunbid.screening.measured_battery import MeasuredBattery
from sunbid.screening.survey import COUNTS, Survey
from sunbid.site import Site

_MOST_LISTED = 200


def write_check(
    site: Site,
    survey: Survey,
    battery: MeasuredBattery | None,
    notes: Sequence[Note],
    path: Path,
    lang: str | None = None,
) -> Path:
    """Writes the page. `notes` are the doubts on the settings and on the files."""
    language = Language.of(site, lang)
    days = survey.by_day
    blocks: list[Block] = [Sentence(_answer(language, survey, notes), lead=True), *warnings_of(language, notes)]
    span = ""
    if len(days):
        span = language.span(days.index[0], days.index[-1])
        blocks += [_totals(language, survey), _columns(language, survey)]
        if battery:
            blocks.append(measured_battery_table(language, battery))
        blocks += _findings(language, survey)
        blocks.append(PageSection(language.say("Day by day"), [_calendar(language, survey)]))
    blocks += remarks_of(language, notes)
    return write_page(path, Page(site, language, language.say("Data check"), span, blocks))


def _answer(lang: Language, survey: Survey, notes: Sequence[Note]) -> str:
    days = survey.by_day
    if not len(days):
        return lang.say("There are no data to check.")
    if doubted := int((days["set_aside"] + days["flagged"] > 0).sum()):
        return lang.say("Days with impossible or doubtful values: {count} of {days}.", count=doubted, days=len(days))
    if any(note.warning for note in notes):
        return lang.say("No single value is in doubt, but the warnings below need a look.")
    return lang.say("No value is impossible or doubtful.")


def _names(lang: Language) -> list[str]:
    """The headings of `COUNTS`."""
    return [
        lang.say("Values"),
        lang.say("Gaps"),
        lang.say("Set aside"),
        lang.say("Flagged"),
        lang.say("Held back or under snow"),
    ]


def _totals(lang: Language, survey: Survey) -> Figures:
    totals = survey.by_day.sum()
    names = dict(zip(COUNTS, _names(lang), strict=True))
    details = {
        "set_aside": lang.say("Impossible. They count as missing."),
        "flagged": lang.say("Doubtful. They are used, with a warning."),
        "missing": lang.say("Periods with no value."),
    }
    return Figures(
        [Figure(names[count], lang.number(totals[count]), details=[text]) for count, text in details.items()]
    )


def _columns(lang: Language, survey: Survey) -> Table:
    rows = [
        [column, lang.span(days.index[0], days.index[-1]), *map(lang.number, days.sum())]
        for column, days in survey.days.items()
    ]
    return Table(lang.say("Column by column"), [lang.say("Column"), lang.say("Span"), *_names(lang)], rows)


def _findings(lang: Language, survey: Survey) -> list[Block]:
    doubts = [finding for finding in survey.findings if finding.reason.grade != "explained"]
    if not doubts:
        return []
    blocks: list[Block] = [
        Sentence(
            lang.say(
                "Put a corrected file in the inbox, or record your decision with “sunbid accept” or “sunbid reject”."
            )
        ),
        Remarks([lang.note(finding.note) for finding in reversed(doubts[-_MOST_LISTED:])]),
    ]
    if (earlier := len(doubts) - _MOST_LISTED) > 0:
        blocks.append(Sentence(lang.say("Earlier findings, shown in the calendar only: {count}.", count=earlier)))
    return [PageSection(lang.say("Findings, the latest first"), blocks)]


def _calendar(lang: Language, survey: Survey) -> Calendar:
    names = dict(zip(COUNTS, _names(lang), strict=True))
    marks = {
        "set_aside": ("×", "loss"),
        "flagged": ("?", "doubt"),
        "missing": ("–", "void"),
        "explained": ("↓", "gain-2"),
    }
    hints: dict[Hashable, list[str]] = defaultdict(list)
    for column, days in survey.days.items():
        for count in marks:
            for day, periods in days[count][days[count] > 0].to_dict().items():
                hints[day].append(f"{column}: {names[count].lower()}, {periods}")
    cells = {}
    for day, counts in survey.by_day.to_dict("index").items():
        assert isinstance(day, date)
        hint = "\n".join([lang.day(day), *hints[day]])
        worst = next((count for count in marks if counts[count]), None)
        cells[day] = Cell(str(counts[worst]), *marks[worst], hint) if worst else Cell(style="gain-1", hint=hint)
    months = [month_grid(lang, month, cells) for month in reversed(months_of(cells))]
    legend = [f"{letter} {names[count].lower()}" for count, (letter, _) in marks.items()]
    caption = lang.say("A day shows its gravest kind of finding, and how many values have it.")
    return Calendar(lang.say("Gaps and flags"), months, caption, legend)
