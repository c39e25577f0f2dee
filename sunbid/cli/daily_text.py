"""How the daily steps' results are printed."""

import getpass
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sunbid.cli.terminal import print_json, print_table, print_warnings, warn
from sunbid.common.notes import Note, to_plain

if TYPE_CHECKING:
    from sunbid.services.advice import Trade
    from sunbid.services.bid import Planned
    from sunbid.services.clearing import Cleared, PositionPeriod
    from sunbid.services.data.deduplicate import Kept
    from sunbid.services.facts import Fact
    from sunbid.services.settle import DayMoney
    from sunbid.site import Site

_OUTCOMES = {
    "new": "new",
    "replaced": "replaces the one before",
    "unchanged": "unchanged",
    "closed": "unchanged",
    "kept": "kept",
}


def daily_site(path: Path) -> "Site":
    """The site's settings, or its last good ones after a warning."""
    from sunbid.services.settings.last_good import working_site

    site, alarms = working_site(path)
    for alarm in alarms:
        warn(alarm)
    return site


def user_name() -> str:
    """Who is running the command, for the record. Empty where the system cannot say."""
    try:
        return getpass.getuser()
    except (OSError, KeyError, ImportError):
        return ""


def print_result(site: "Site", result: object, as_json: bool, in_words: Callable[[], None]) -> None:
    """A result as JSON or in words. Its warnings go to standard error either way."""
    notes: Sequence[Note] = getattr(result, "notes", ())
    print_warnings(notes)
    if as_json:
        print_json({**to_plain(result), "simulated": site.simulated})
        return
    if site.simulated:
        print("Simulated data.")
    in_words()
    for note in notes:
        if not note.warning:
            print(note)


def print_kept(sources: Sequence["Kept"]) -> None:
    from sunbid.inputs.reading import summary
    from sunbid.services.ingest import KeptFile

    if not sources:
        print("Nothing is new.")
    for kept in sources:
        about = summary(kept.understood) if isinstance(kept, KeptFile) else ", ".join(kept.columns)
        print(f"{kept.source}: {kept.new_values:,} new and {kept.revised_values:,} revised values")
        if kept.waiting_values:
            about += f"\nReadings that wait for the rest of their period: {kept.waiting_values:,}"
        print(textwrap.indent(about, "  "))


def print_facts(facts: Iterable["Fact"]) -> None:
    for fact in facts:
        span = " to ".join(dict.fromkeys(time for time in (fact.first, fact.last) if time))
        print(f"{fact.id}  {fact.source}  (entered {fact.entered_at})")
        print(f"  {fact.what}, {span}. {fact.reason}".rstrip())
        if withdrawn := fact.withdrawn:
            print(f"  Withdrawn by {withdrawn.by} at {withdrawn.at}. {withdrawn.reason}".rstrip())


def print_plan(planned: "Planned") -> None:
    net = planned.expected_net
    is_bid = planned.bid_file is not None
    version = f"version {planned.version} ({_OUTCOMES[planned.outcome]})"
    print(f"{'Bid' if is_bid else 'Plan'} for {planned.day}, {version}: {planned.choice}")
    if is_bid and not planned.late:
        print(planned.in_short)
    if net is not None:
        print(f"Expected {'net' if is_bid else 'bill'}: {net if is_bid else -net:,.2f} {planned.currency}")
    files = {"Bid": planned.bid_file, "Orders": planned.orders_file, "Schedule": planned.schedule_file}
    for label, path in (*files.items(), ("Page", planned.page)):
        if path:
            print(f"{label}: {path}")


def print_position(site: "Site", result: "Cleared") -> None:
    from sunbid.market.fills import sold_and_bought

    if not result.periods:
        return
    sold, bought = sold_and_bought(period.cleared_mwh for period in result.periods)
    print(f"Cleared for {result.day} ({result.position}): {sold:,.3f} MWh sold and {bought:,.3f} MWh bought")
    if result.expected_net is not None:
        print(f"Expected net as of {result.as_of}: {result.expected_net:,.2f} {site.currency}")
    rows = [
        (
            period.start,
            "-" if period.dam_price is None else f"{period.dam_price:,.2f}",
            f"{period.bid_mwh:.3f}",
            f"{period.cleared_mwh:.3f}",
            f"{period.position_mwh:.3f}",
            "-" if period.expected_mwh is None else f"{period.expected_mwh:.3f}",
            _to_do(period),
        )
        for period in result.periods
        if _to_do(period) or period.position_mwh != period.bid_mwh
    ]
    if rows:
        print_table(("Start", "Price", "Bid", "Cleared", "Position", "Expected", "What to do"), rows)
    if not any(period.open_mwh for period in result.periods):
        print("No volume is open.")
    if result.intraday_trades:
        print(f"Advised at {result.advised_at}:")
    print_trades(result.intraday_trades)
    if result.page:
        print(f"Page: {result.page}")


def _to_do(period: "PositionPeriod") -> str:
    if period.action in ("sell", "buy"):
        trade = f"{period.action} {abs(period.open_mwh):.3f} intraday"
        return f"{trade}, limit {period.limit_price:,.2f}, by {period.trade_by[11:16]}"
    if period.update_mwh:
        return f"send a forecast of {period.forecast_to_send_mwh:.3f}"
    if period.action == "curtail":
        return f"curtail {period.curtailed_mwh:.3f}"
    return f"battery {period.discharge_mwh - period.charge_mwh:+.3f}" if period.action == "battery" else ""


def print_trades(trades: Iterable["Trade"]) -> None:
    for trade in trades:
        side, bound = ("sell", "more") if trade.mwh > 0 else ("buy", "less")
        limit = "" if trade.limit_price is None else f", at {trade.limit_price:,.2f} or {bound}"
        print(f"Intraday: {side} {abs(trade.mwh):.3f} MWh for {trade.start}{limit}")


def print_days(site: "Site", days: Iterable["DayMoney"]) -> None:
    consumer = site.market.role == "consumer"

    def money(amount: float | None, sign: int = 1) -> str:
        return "-" if amount is None else f"{sign * amount + 0.0:,.2f}"

    amounts = [f"{name}, {site.currency}" for name in (("Bill", "Saving") if consumer else ("Net", "Gain"))]
    rows = [
        (
            day.day,
            day.stage,
            money(day.net, -1 if consumer else 1),
            money(day.gain),
            *([day.battery] if site.has_battery else []),
            *([] if consumer else [day.position]),
            ", ".join(day.missing),
        )
        for day in days
    ]
    bases = [name for name, shown in (("Battery", site.has_battery), ("Position", not consumer)) if shown]
    if rows:
        print_table(("Day", "Stage", *amounts, *bases, "Waits for"), rows)
