"""What the commands that run a battery on a price file share."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.terminal import print_json, print_notes
from sunbid.common.parsing import parse_day

if TYPE_CHECKING:
    import pandas as pd

    from sunbid.common.notes import Note
    from sunbid.site import Site
    from sunbid.site.hints import Hints
    from sunbid.studies.dispatch.case import Case

PricesPath = Annotated[Path, typer.Argument(metavar="PRICES", help="A file of day-ahead prices.")]
First = Annotated[str | None, typer.Option("--from", metavar="DAY", help="The first day. Unset: the file's.")]
Last = Annotated[str | None, typer.Option("--to", metavar="DAY", help="The last day. Unset: the file's.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write the tables and a page into this folder.")]
SkipGaps = Annotated[bool, typer.Option("--skip-gaps", help="Leave out and list the days that lack a price.")]


def check_outputs(out: Path | None, lang: str | None) -> None:
    """Raise before the work begins if the folder or the language cannot be used."""
    from sunbid.reports.folder import check_folder

    check_folder(out)
    if lang is not None:
        from sunbid.reports.kit.language import check_language

        check_language(lang)


def load_case(
    site: Path, prices: Path, hints: "Hints | None", first: str | None, last: str | None, skip_gaps: bool
) -> "Case":
    from dataclasses import replace

    from sunbid.inputs.read import read_prices
    from sunbid.site import load_site
    from sunbid.studies.dispatch.case import make_case

    first_day = None if first is None else parse_day(first, "--from")
    last_day = None if last is None else parse_day(last, "--to")
    settings = load_site(site)
    file = read_prices(prices, settings, hints)
    pv = None if settings.battery.grid_charging else _pv_output(settings, prices, hints)
    case = make_case(settings, file.prices, pv, first=first_day, last=last_day, skip_gaps=skip_gaps, source=str(prices))
    return replace(case, notes=(*file.notes, *case.notes))


def print_study(
    case: "Case", figures: Mapping[str, object], notes: Iterable["Note"], page: Path | None, as_json: bool
) -> None:
    """The JSON, or what follows the command's own tables."""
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


def heading(case: "Case") -> str:
    return f"{case.site.name}, {case.days[0].date} to {case.days[-1].date}"


def _pv_output(site: "Site", prices: Path, hints: "Hints | None") -> "pd.Series | None":
    """From the price file if it has a `pv_mwh` column, or else from the site's own history."""
    import pandas as pd

    from sunbid.inputs.read import read_file
    from sunbid.services.data.history import load_history

    if hints is None and "pv_mwh" in (reading := read_file(prices, None, site)).frame:
        return reading.latest("pv_mwh")
    if not (site.folder / "inbox").is_dir():
        return None
    known = load_history(site)[0].hindsight()
    if (extent := known.extent("pv_mwh")) is None:
        return None
    starts = pd.date_range(*extent, freq=f"{known.period_minutes}min")
    return pd.Series(known.values("pv_mwh", starts), starts)
