"""`sunbid reconcile`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.daily_text import print_result
from sunbid.cli.hints import with_statement_hints
from sunbid.cli.options import FILES, Json, Lang, Month, Now, SitePath, check_options
from sunbid.cli.statements import print_reconciliation
from sunbid.common.parsing import parse_moment, parse_month

if TYPE_CHECKING:
    from sunbid.site.hints import Hints

PANEL = FILES


@with_statement_hints
def command(
    site_path: SitePath,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The counterparty's statement, without VAT.")],
    month: Month,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for a page and differences.csv.")] = None,
    now: Now = None,
    lang: Lang = None,
    as_json: Json = False,
    hints: "Hints | None" = None,
) -> None:
    """Set a counterparty's statement beside a month's books. It changes nothing."""
    from sunbid.inputs.read import content_of
    from sunbid.services.data.statement_file import statement_hints
    from sunbid.services.reconcile import reconcile_month, write_reconciliation
    from sunbid.site import load_site

    check_options(lang, out)
    first = parse_month(month, "--month")
    site = load_site(site_path)
    parse_moment(now, "--now", site.timezone)  # A replay passes it to every command. The books stand as last settled.
    result = reconcile_month(site, first, file.name, content_of(file), hints or statement_hints(site, file))
    page = write_reconciliation(site, first, result, out, lang) if out else None

    def in_words() -> None:
        print_reconciliation(result)
        if page:
            print(f"Page: {page}")

    print_result(site, result, as_json, in_words)
