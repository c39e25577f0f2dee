"""What the pages of the battery studies share."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from sunbid.reports.csv_text import write_table
from sunbid.reports.kit import NAVY, Block, Chart, Language, Page, Series, period_chart, write_page
from sunbid.studies.dispatch.case import Case, Day


def write_study(
    case: Case, lang: Language, title: str, blocks: Sequence[Block], tables: Mapping[str, pd.DataFrame], folder: Path
) -> Path:
    """Writes each table and the page, and gives the page's path."""
    for name, table in tables.items():
        write_table(folder / name, table, case.site)
    span = lang.span(case.days[0].date, case.days[-1].date)
    page = Page(case.site, lang, title, span, blocks, labels=[lang.say("Prices known in advance")])
    return write_page(folder / "report.html", page)


def day_chart(
    case: Case, lang: Language, day: Day, title: str, series: Sequence[Series], unit: str, caption: str = ""
) -> Chart:
    starts = case.starts[day.periods]
    zone = case.site.timezone
    return period_chart(lang, title, starts, zone, series, y_title=unit, digits=2, caption=caption, height=230)


def price_chart(case: Case, lang: Language, day: Day) -> Chart:
    name = lang.say("Day-ahead price")
    return day_chart(case, lang, day, name, [Series(name, case.dam_price[day.periods], "steps", NAVY)], lang.price_unit)
