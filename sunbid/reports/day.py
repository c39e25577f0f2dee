"""The day's page: the plan for a delivery day, and how the last settled day went."""

from collections.abc import Sequence
from pathlib import Path

from sunbid.common.notes import Note
from sunbid.engine.plan import Plan
from sunbid.engine.settle import Settled
from sunbid.reports.kit import Language, Page, PageSection, remarks_of, warnings_of, write_page
from sunbid.reports.parts.last_day import last_day_figure, last_day_section, last_day_warnings
from sunbid.reports.parts.planned import PlannedDay, orders_section
from sunbid.screening.bid import bid_warnings
from sunbid.site import Site


def write_day_page(
    site: Site,
    plan: Plan,
    out: Path,
    *,
    last: Settled | None = None,
    last_baseline: Settled | None = None,
    notes: Sequence[Note] = (),
    lang: str | None = None,
) -> Path:
    """Writes out/D/index.html. `last_baseline` is the day `last` without the battery; `notes` join the plan's own."""
    language = Language.of(site, lang)
    day = plan.forecast.day
    planned = PlannedDay(site, language, plan)
    all_notes = [*notes, *plan.notes]
    urgent = [language.note(note) for note in bid_warnings(plan.notes)] + planned.warnings()
    if last:
        urgent += last_day_warnings(site, language, last)
    settled = last if last and last.stage != "unsettled" else None
    earned = last_day_figure(site, language, settled, last_baseline) if settled else None
    blocks = [*warnings_of(language, all_notes, *urgent), *planned.headline(earned), planned.section()]
    if settled:
        blocks.append(last_day_section(site, language, settled, last_baseline))
    blocks += [planned.timetable(), *orders_section(site, language, plan)]
    if remarks := remarks_of(language, all_notes):
        blocks.append(PageSection(language.say("Missing or assumed"), remarks))
    title = language.day(day, "d MMMM y")
    weekday = language.day(day, "cccc").capitalize()
    subtitle = f"{language.say('Plan for the day')} · {weekday}"
    links = [(language.say("All days"), "../index.html")]
    page = Page(site, language, title, subtitle, blocks, links=links)
    return write_page(out / day.isoformat() / "index.html", page, shared=out)
