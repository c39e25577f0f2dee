"""`sunbid report`."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.daily_text import print_days, print_result
from sunbid.cli.options import FILES, Json, Lang, Now, SitePath
from sunbid.cli.terminal import warn
from sunbid.common.errors import SettingsError, StoreError
from sunbid.common.notes import Note
from sunbid.common.parsing import parse_day, parse_moment
from sunbid.system.progress_bar import progress_bar

PANEL = FILES


def command(
    site_path: SitePath,
    month: Annotated[str, typer.Option("--month", metavar="YYYY-MM", help="The month to report.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The pages' folder. Unset: the site's out.")] = None,
    now: Now = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Write the manager's report on a month of daily runs."""
    from sunbid.services.ingest import import_inbox
    from sunbid.services.month import books_of, report_month
    from sunbid.services.settle import settle_due
    from sunbid.site import load_site
    from sunbid.store.database import NewerStoreError, store_path

    first = _first_day(month)
    site = load_site(site_path)
    moment = parse_moment(now, "--now", site.timezone)
    inbox: tuple[Note, ...] = ()
    party, _ = books_of(site, first)
    if store_path(party).exists():
        try:
            with progress_bar() as progress:
                inbox = import_inbox(party, moment, progress=progress).notes
                settle_due(party, moment, progress=progress)
        except NewerStoreError:
            raise
        except StoreError as error:
            warn(f"{error} The report shows the days as they were last settled.")
    result = report_month(site, first, out or site.folder / "out", lang)

    def in_words() -> None:
        print_days(site, result.days)
        print(f"Report: {result.page}")

    print_result(site, replace(result, notes=inbox + result.notes), as_json, in_words)


def _first_day(month: str) -> date:
    try:
        return parse_day(f"{month}-01", "--month")
    except SettingsError:
        raise SettingsError(f"--month: {month!r} is not a month. Write it as 2025-03.") from None
