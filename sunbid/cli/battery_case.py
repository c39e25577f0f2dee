"""What the commands that run a battery on a price file share."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.terminal import print_json, print_notes, print_table
from sunbid.common.parsing import parse_day

if TYPE_CHECKING:
    from sunbid.common.notes import Note
    from sunbid.site.hints import Hints
    from sunbid.studies.dispatch.case import Case
    from sunbid.studies.economics import OwnersCase

PricesPath = Annotated[Path, typer.Argument(metavar="PRICES", help="A file of day-ahead prices.")]
First = Annotated[str | None, typer.Option("--from", metavar="DAY", help="The first day. Unset: the file's.")]
Last = Annotated[str | None, typer.Option("--to", metavar="DAY", help="The last day. Unset: the file's.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the tables and a page into this folder.")]
SkipGaps = Annotated[bool, typer.Option("--skip-gaps", help="Leave out and list the days that lack a price.")]


def load_case(
    site: Path, prices: Path, hints: "Hints | None", first: str | None, last: str | None, skip_gaps: bool
) -> "Case":
    from sunbid.services.data.price_case import price_case
    from sunbid.site import load_site

    first_day = None if first is None else parse_day(first, "--from")
    last_day = None if last is None else parse_day(last, "--to")
    return price_case(load_site(site), prices, hints, first_day, last_day, skip_gaps)


def print_study(
    case: "Case", figures: Mapping[str, object], notes: Iterable["Note"], page: Path | None, as_json: bool
) -> None:
    """Print the study as JSON, or else the lines that follow the command's own tables."""
    site = case.site
    if as_json:
        span = {"days": len(case.days), "days_skipped": case.skipped}
        about = {"site": site.name, "currency": site.currency, "simulated": site.simulated, **span}
        print_json({**about, **figures, "notes": list(map(str, notes)), "report": page})
        return
    if site.simulated:
        print("This site's data is simulated.")
    print_notes(notes)
    if page:
        print(f"Report: {page}")


def print_owners_cases(cases: "Iterable[OwnersCase]", currency: str) -> None:
    rows = []
    for case in cases:
        irr = "—" if case.irr_pct is None else f"{case.irr_pct:.1f}"
        cover = "—" if case.min_dscr is None else f"{case.min_dscr:.2f}"
        rows.append([case.scenario, f"{case.equity_npv:,.0f}", irr, cover])
    headers = ["Scenario", f"NPV, {currency}", "IRR, %", "Lowest debt cover"]
    print_table(headers, rows, "For the owner, after the loan and tax")


def heading(case: "Case") -> str:
    return f"{case.site.name}, {case.days[0].date} to {case.days[-1].date}"
