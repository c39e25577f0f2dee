"""`sunbid facts`."""

from typing import Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_facts
from sunbid.cli.options import STEPS, Json, SitePath
from sunbid.cli.terminal import print_json
from sunbid.common.errors import SettingsError
from sunbid.common.notes import to_plain
from sunbid.common.parsing import parse_day

PANEL = STEPS


def command(
    site_path: SitePath,
    kind: Annotated[
        str | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="file, readings, fills, submission, outage, override or ruling. For their parts: import, which is "
            "one version of a file or one call, and fill, which is one period's.",
        ),
    ] = None,
    day: Annotated[str | None, typer.Option("--day", metavar="DAY", help="Only those about this delivery day.")] = None,
    as_json: Json = False,
) -> None:
    """List what has been entered on the record, with the ids that `withdraw` takes."""
    from sunbid.services.facts import list_facts
    from sunbid.store.facts import KINDS

    kinds = [known for known in KINDS if known == kind]
    if kind and not kinds:
        raise SettingsError(f"--kind: {kind!r} is not one of {', '.join(KINDS)}.")
    site = daily_site(site_path)
    facts = list_facts(site, kinds, parse_day(day, "--day") if day else None)
    if as_json:
        print_json({"facts": to_plain(facts), "simulated": site.simulated})
    elif facts:
        print_facts(facts)
    else:
        print("There are none.")
