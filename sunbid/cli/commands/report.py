"""`sunbid report`."""

from dataclasses import replace

from sunbid.cli.daily_text import print_days, print_result
from sunbid.cli.options import FILES, Json, Lang, Month, Now, PagesFolder, SitePath
from sunbid.cli.statements import print_corrections
from sunbid.common.parsing import parse_moment, parse_month
from sunbid.system.progress_bar import progress_bar

PANEL = FILES


def command(
    site_path: SitePath,
    month: Month,
    out: PagesFolder = None,
    now: Now = None,
    lang: Lang = None,
    as_json: Json = False,
) -> None:
    """Write the manager's report on a month of daily runs."""
    from sunbid.services.month import bring_up_to_date, report_month
    from sunbid.site import load_site

    first = parse_month(month, "--month")
    site = load_site(site_path)
    moment = parse_moment(now, "--now", site.timezone)
    with progress_bar() as progress:
        inbox = bring_up_to_date(site, moment, first, progress)
    result = report_month(site, first, out or site.folder / "out", lang)

    def in_words() -> None:
        print_days(site, result.days)
        if result.net is not None:
            name, total = ("Bill", -result.net) if site.market.role == "consumer" else ("Net", result.net)
            print(f"{name} of the settled days: {total:,.2f} {site.currency}")
        print_corrections(result.corrections)
        print(f"Report: {result.page}")

    print_result(site, replace(result, notes=inbox + result.notes), as_json, in_words)
