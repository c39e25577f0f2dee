"""`sunbid status`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import typer

from sunbid.cli.daily_text import print_days, print_result
from sunbid.cli.options import DAILY, Json, Now, SitePath
from sunbid.cli.terminal import print_table
from sunbid.common.errors import StoreError
from sunbid.common.parsing import parse_moment

if TYPE_CHECKING:
    from sunbid.services.health import StatusWithAlarms
    from sunbid.site import Site

PANEL = DAILY


def command(site_path: SitePath, now: Now = None, as_json: Json = False) -> None:
    """Show the alarms, the bid, the position, how fresh each input is, and the latest days. Exits 1 on an alarm."""
    from sunbid.services.health import StatusWithAlarms, check_health
    from sunbid.services.settings.last_good import working_site
    from sunbid.services.status import positions_in_short
    from sunbid.site.company import require_party

    site, notes = working_site(site_path)
    require_party(site)
    moment = parse_moment(now, "--now", site.timezone)
    health = check_health(site, moment)
    if health.status is None:
        raise StoreError("\n".join(str(alarm.note) for alarm in health.alarms))
    status = replace(health.status, notes=tuple(dict.fromkeys(notes + health.status.notes)))
    status = replace(status, positions=positions_in_short(site, moment))
    result = StatusWithAlarms(**vars(status), alarms=health.alarms)
    print_result(site, result, as_json, lambda: _print(site, result))
    if health.alarms:
        raise typer.Exit(1)


def _print(site: "Site", status: "StatusWithAlarms") -> None:
    for alarm in status.alarms:
        print(f"Alarm: {alarm.note}")
    what = "plan" if site.market.role == "consumer" else "bid"
    detail = status.file or f"gate closure is at {status.gate_closure}"
    submitted = ", and marked as submitted" if status.submitted else ""
    if status.not_entered:
        print(f"It is on record that no bid was entered for {status.day}.")
    else:
        print(f"The {what} for {status.day} is {status.state}{submitted}: {detail}")
    for day in status.positions:
        open_mwh = f"{day.to_sell_mwh:,.3f} MWh to sell and {day.to_buy_mwh:,.3f} MWh to buy"
        print(f"Position for {day.day}: {day.position_mwh:,.3f} MWh, with {open_mwh}")
    print(f"Last run: {status.last_run or 'never'}")
    rows = []
    for row in status.inputs:
        state = "ended" if row.ended else "fresh"
        if row.stale:
            state = "stale" if row.last_start else "missing"
        rows.append((f"{row.member} {row.column}".strip(), row.last_start or "-", row.arrived_at or "-", state))
    print_table(("Input", "Last period", "Arrived", "State"), rows)
    print_days(site, status.days)
