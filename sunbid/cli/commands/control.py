"""`sunbid control`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.daily_text import print_result, print_trades
from sunbid.cli.options import STEPS, Json, Now, SitePath
from sunbid.common.errors import SettingsError
from sunbid.common.parsing import parse_moment

if TYPE_CHECKING:
    from sunbid.services.control import SetPoint

PANEL = STEPS


def command(
    site_path: SitePath,
    at: Annotated[str | None, typer.Option("--at", metavar="TIME", help="A time in the period. Unset: now.")] = None,
    soc: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The charge at the period's start, from 0 to 1.")
    ] = None,
    stored_mwh: Annotated[float | None, typer.Option(metavar="MWH", help="The same in MWh.")] = None,
    show: Annotated[bool, typer.Option("--show", help="Only show the set-point, and keep it off the record.")] = False,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Give the battery's set-point for the present period, or show that of another."""
    from sunbid.services.control import control
    from sunbid.services.settings.last_good import working_site

    site, alarms = working_site(site_path)
    if soc is not None:
        if stored_mwh is not None:
            raise SettingsError("Give --soc or --stored-mwh, not both.")
        if not 0 <= soc <= 1:
            raise SettingsError(f"--soc: {soc:g} is not a share from 0 to 1. Write 0.5 for 50%.")
        stored_mwh = soc * site.battery.capacity_mwh
    moment = parse_moment(now, "--now", site.timezone)
    wanted = parse_moment(at, "--at", site.timezone) if at else None
    point = control(site, moment, wanted, stored_mwh, give=not show)
    print_result(site, replace(point, notes=alarms + point.notes), as_json, lambda: _print(point))


def _print(point: "SetPoint") -> None:
    action = f"{'discharge' if point.setpoint_mw > 0 else 'charge'} at {abs(point.setpoint_mw):.3f} MW"
    print(f"{point.start}, for {point.minutes} min: {action if point.setpoint_mw else 'rest'}")
    print(f"Grid meter: {'import' if point.grid_target_mw < 0 else 'export'} {abs(point.grid_target_mw):.3f} MW")
    print(f"Stored: {point.opening_mwh:.3f} MWh ({point.opening_from}), then {point.stored_mwh:.3f} MWh")
    if not point.given:
        print("Shown only: it is not on the record.")
    if point.curtailed_mwh:
        print(f"Curtail {point.curtailed_mwh:.3f} MWh of PV")
    print_trades(point.intraday_trades)
