"""The page that links every day and month."""

import contextlib
from datetime import date
from pathlib import Path

from sunbid.common.periods import months_of
from sunbid.reports.kit import Block, Language, Page, Sentence, write_page
from sunbid.reports.kit.blocks import Links
from sunbid.reports.kit.calendar import Calendar, Cell, month_grid
from sunbid.site import Site


def write_index(site: Site, out: Path, lang: str | None = None) -> Path:
    """Writes out/index.html from the pages that are in `out`, the latest first."""
    language = Language.of(site, lang)
    days = _found(out, "????-??-??/index.html", "")
    months = _found(out, "????-??/report.html", "-01")
    blocks: list[Block] = []
    latest = [(language.say("Latest plan"), language.day(day, "d MMMM y"), days[day]) for day in sorted(days)[-1:]]
    latest += [(language.say("Latest monthly report"), language.month(m), months[m]) for m in sorted(months)[-1:]]
    if latest:
        cells = {day: Cell(hint=language.day(day), address=address) for day, address in days.items()}
        grids = [
            month_grid(language, month, cells, _month_links(language, out, months.get(month)))
            for month in reversed(months_of([*days, *months]))
        ]
        blocks += [Links(latest), Calendar(language.say("All days"), grids)]
    else:
        blocks.append(Sentence(language.say("There are no pages yet. The first daily run will write one."), lead=True))
    page = Page(site, language, language.say("Plans and reports"), "", blocks)
    return write_page(out / "index.html", page)


def _found(out: Path, pattern: str, suffix: str) -> dict[date, str]:
    """The address of each page by its date. A folder that is not named for a date is someone else's."""
    found = {}
    for path in out.glob(pattern):
        with contextlib.suppress(ValueError):
            found[date.fromisoformat(path.parent.name + suffix)] = path.relative_to(out).as_posix()
    return found


def _month_links(lang: Language, out: Path, address: str | None) -> list[tuple[str, str]]:
    if address is None:
        return []
    workbook = address.replace(".html", ".xlsx")
    links = [(lang.say("Report"), address)]
    if (out / workbook).is_file():
        links.append(("Excel", workbook))
    return links
