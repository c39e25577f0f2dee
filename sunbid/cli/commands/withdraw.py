"""`sunbid withdraw`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_facts, user_name
from sunbid.cli.options import STEPS, By, Json, Now, SitePath
from sunbid.cli.terminal import print_json, print_notes, print_table, print_warnings
from sunbid.common.notes import to_plain
from sunbid.common.parsing import parse_moment
from sunbid.system.progress_bar import progress_bar

if TYPE_CHECKING:
    from sunbid.services.withdraw import WithdrawalEffect

PANEL = STEPS


def command(
    site_path: SitePath,
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help="A file as `import` named it, such as inbox/other.csv. For any other fact, its id from `sunbid "
            "facts`, such as outage:3, or its kind and day, such as fills:2025-05-14.",
        ),
    ],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the effect.")] = False,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask. Only a terminal is ever asked.")] = False,
    reason: Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the record.")] = "",
    by: By = None,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Take back a file, readings, fills, a submission, an outage, an override or a ruling, after showing the effect."""
    from sunbid.services.withdraw import weigh_withdrawal, withdraw

    site = daily_site(site_path)
    moment = parse_moment(now, "--now", site.timezone)
    with progress_bar() as progress:
        effect = weigh_withdrawal(site, moment, names, progress)
    if not as_json:
        _print_effect(effect, site.simulated)
    asks = sys.stdin is not None and sys.stdin.isatty() and not (yes or as_json)
    goes_ahead = bool(effect.facts) and not dry_run and (not asks or typer.confirm("Withdraw?"))
    if goes_ahead:
        withdraw(site, moment, [fact.id for fact in effect.facts], by or user_name(), reason)
    if as_json:
        print_warnings(effect.notes)
        print_json({**to_plain(effect), "withdrawn": goes_ahead, "simulated": site.simulated})
    elif goes_ahead:
        print("Withdrawn." + (" `sunbid settle` brings the books up to date." if effect.settled_days else ""))
        for day in effect.plan_again:
            print(f"The bid for {day} may rest on it. `sunbid plan --day {day}` makes it again.")
    elif effect.facts:
        print("Nothing was withdrawn.")


def _print_effect(effect: "WithdrawalEffect", simulated: bool) -> None:
    if simulated:
        print("Simulated data.")
    print_facts(effect.facts)
    for column in effect.values:
        print(f"{column.column}: {column.removed:,} values go, and {column.restored:,} earlier ones count again.")
    nets = [(day.day, "settled", day.before, day.after) for day in effect.settled_days]
    nets += [(day.day, "expected", day.before.net, day.after.net) for day in effect.days]
    if nets:
        rows = [(day, basis, _money(before), _money(after)) for day, basis, before, after in nets]
        print_table(("Day", "Net", f"Before, {effect.currency}", f"After, {effect.currency}"), rows)
    elif effect.facts:
        print("No day's money changes as its bid stands.")
    print_notes(effect.notes)


def _money(amount: float | None) -> str:
    return "-" if amount is None else f"{amount:,.2f}"
