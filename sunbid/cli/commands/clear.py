"""`sunbid clear`."""

from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_result, print_trades
from sunbid.cli.options import STEPS, DeliveryDay, Json, Lang, Now, SitePath
from sunbid.cli.terminal import print_table
from sunbid.common.parsing import parse_day, parse_moment

if TYPE_CHECKING:
    from sunbid.services.clearing import Cleared, PositionPeriod

PANEL = STEPS


def command(
    site_path: SitePath,
    day: DeliveryDay = None,
    show: Annotated[bool, typer.Option("--show", help="Only show the result, and write nothing.")] = False,
    lang: Lang = None,
    now: Now = None,
    as_json: Json = False,
) -> None:
    """Once prices are out, work out what should have cleared, and what to do about the rest."""
    from sunbid.services.clearing import clear

    site = daily_site(site_path)
    if lang is not None:
        from sunbid.reports.kit.language import check_language

        check_language(lang)
    wanted = parse_day(day, "--day") if day else None
    result = clear(site, parse_moment(now, "--now", site.timezone), wanted, give=not show, lang=lang)
    print_result(site, result, as_json, lambda: _print(result))


def _print(result: "Cleared") -> None:
    if result.outcome == "waiting":
        return
    cleared = [period.cleared_mwh for period in result.periods]
    sold = sum(mwh for mwh in cleared if mwh > 0)
    bought = sum(-mwh for mwh in cleared if mwh < 0)
    print(f"Cleared for {result.day} ({result.position}): {sold:,.3f} MWh sold and {bought:,.3f} MWh bought")
    rows = [
        (
            period.start,
            "-" if period.dam_price is None else f"{period.dam_price:,.2f}",
            f"{period.bid_mwh:.3f}",
            f"{period.cleared_mwh:.3f}",
            _to_do(period),
        )
        for period in result.periods
        if period.action != "none" or period.cleared_mwh != period.bid_mwh
    ]
    if rows:
        print_table(("Start", "Price", "Bid", "Cleared", "What to do"), rows)
    if result.intraday_trades:
        print(f"Advised at {result.advised_at}:")
    print_trades(result.intraday_trades)
    if result.page:
        print(f"Page: {result.page}")


def _to_do(period: "PositionPeriod") -> str:
    if period.action in ("sell", "buy"):
        return f"{period.action} {abs(period.open_mwh):.3f} intraday, limit {period.limit_price:,.2f}"
    if period.action == "curtail":
        return f"curtail {period.curtailed_mwh:.3f}"
    return f"battery {period.discharge_mwh - period.charge_mwh:+.3f}" if period.action == "battery" else ""
