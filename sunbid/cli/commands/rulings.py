"""`sunbid accept` and `sunbid reject`: a person's ruling on values that screening doubts."""

from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Annotated

import typer

from sunbid.cli.daily_text import print_result, user_name
from sunbid.cli.options import STEPS, By, Json, Now, SitePath
from sunbid.common.parsing import parse_day, parse_moment

PANEL = STEPS

ColumnName = Annotated[str, typer.Argument(metavar="COLUMN", help="Such as pv_mwh or dam_price.")]
First = Annotated[str, typer.Argument(metavar="WHEN", help="A period's time, or a whole day.")]
Last = Annotated[str | None, typer.Option("--to", metavar="WHEN", help="The last period or day, if there are several.")]
Comment = Annotated[str, typer.Option("--comment", metavar="TEXT", help="Why, for the record.")]


def accept(
    site_path: SitePath,
    column: ColumnName,
    first: First,
    last: Last = None,
    by: By = None,
    comment: Comment = "",
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Record that values which screening doubts are true, so that they are used without a warning."""
    _rule(site_path, column, (first, last), True, by, comment, now, as_json)


def reject(
    site_path: SitePath,
    column: ColumnName,
    first: First,
    last: Last = None,
    by: By = None,
    comment: Comment = "",
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Record that values are wrong, so that they count as missing. They stay on the record."""
    _rule(site_path, column, (first, last), False, by, comment, now, as_json)


COMMANDS = {"accept": accept, "reject": reject}


def _rule(
    site_path: Path,
    column: str,
    span: tuple[str, str | None],
    accept: bool,
    by: str | None,
    comment: str,
    now: str | None,
    as_json: bool,
) -> None:
    from sunbid.services.rulings import rule_on
    from sunbid.site import load_site

    site = load_site(site_path)
    first, _ = _ends(span[0], "WHEN", site.timezone)
    _, last = _ends(span[1] or span[0], "--to", site.timezone)
    moment = parse_moment(now, "--now", site.timezone)
    result = rule_on(site, moment, column, first, last, accept=accept, by=by or user_name(), comment=comment)

    def in_words() -> None:
        given = result.rulings
        print(f"{'Accepted' if accept else 'Rejected'} by {given[0].by}: {column} from {given[0].start}.")
        print(f"Values: {len(given):,}. The next plan and the next settlement take this into account.")

    print_result(site, result, as_json, in_words)


def _ends(text: str, flag: str, timezone: str) -> tuple[datetime, datetime]:
    """The first and the last moment of a day, or a time twice."""
    from sunbid.common.periods import DAY, local_moment

    if ":" in text or "T" in text:
        moment = parse_moment(text, flag, timezone)
        return moment, moment
    day = parse_day(text, flag)
    return local_moment(day, time(), timezone), local_moment(day + DAY, time(), timezone) - timedelta(seconds=1)
