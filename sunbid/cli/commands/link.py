"""`sunbid link`."""

import json
import logging
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from logging.handlers import QueueHandler, QueueListener
from typing import TYPE_CHECKING, Annotated

import typer

from sunbid.cli.daily_text import daily_site, print_result
from sunbid.cli.options import DAILY, Json, SitePath
from sunbid.common.errors import SettingsError
from sunbid.common.notes import to_plain
from sunbid.common.parsing import parse_day

if TYPE_CHECKING:
    from sunbid.services.link.simulation import SimulatedDay
    from sunbid.services.link.state import BatteryNow
    from sunbid.site import Site

PANEL = DAILY
_LINE_SECONDS = 60
_LAST_LINES_SECONDS = 2.0


def command(
    site_path: SitePath,
    check: Annotated[
        bool, typer.Option("--check", help="Only send one small command, to prove signs, scales and timer.")
    ] = False,
    status: Annotated[bool, typer.Option("--status", help="Only show what a running link last saw and did.")] = False,
    simulate: Annotated[bool, typer.Option("--simulate", help="Run --day against a simulated plant.")] = False,
    day: Annotated[str | None, typer.Option("--day", metavar="DAY", help="The day to simulate.")] = None,
    as_json: Json = False,
) -> None:
    """Read the battery over Modbus or MQTT, and steer it once link.write is on."""
    if check + status + simulate > 1:
        raise SettingsError("Give only one of --check, --status and --simulate.")
    if simulate != (day is not None):
        raise SettingsError("--simulate and --day go together, as in --simulate --day 2025-05-14.")
    from sunbid.site.company import require_single

    site = require_single(daily_site(site_path), "The link")
    site.require_battery()
    if day is not None:
        _simulate(site, day, as_json)
    elif status:
        _status(site, as_json)
    elif check:
        _check(site, as_json)
    else:
        _run(site, as_json)


def _simulate(site: "Site", day: str, as_json: bool) -> None:
    from sunbid.flows.daily import plan_now
    from sunbid.services.link.simulation import simulate_link
    from sunbid.system.progress_bar import progress_bar

    with progress_bar() as progress:
        result = simulate_link(site, parse_day(day, "--day"), plan_now, progress)
    print_result(site.model_copy(update={"simulated": True}), result, as_json, lambda: _print_day(result))


def _print_day(day: "SimulatedDay") -> None:
    print(f"{day.day}, {day.choice} in {day.mode} mode: {day.periods} periods, {day.commands:,} commands")
    print(f"Limit breaches: {day.limit_breaches}")
    if day.tracking_error_pct is not None:
        print(f"Tracking error: {day.tracking_error_pct:.2f}% in the {day.periods_with_room} periods with room")
    if day.tracking_error_all_pct is not None:
        print(f"In all periods: {day.tracking_error_all_pct:.2f}%")


def _status(site: "Site", as_json: bool) -> None:
    from sunbid.services.link.state import battery_now

    state = battery_now(site, datetime.now(UTC))
    print_result(site, state, as_json, lambda: print(_line(site, state)))
    if state.state not in ("starting", "steering"):
        raise typer.Exit(1)


def _check(site: "Site", as_json: bool) -> None:
    from sunbid.services.link.run import check_link

    silence = site.link.revert_seconds + site.link.stale_seconds
    if site.link.write:
        print(f"The check will leave a small command standing for {silence:g} s.", file=sys.stderr)
    result = check_link(site, _stop_on_signals())
    words = (
        f"Passed: on a command of {result.command_mw:+g} MW the battery read {result.battery_mw:+g} MW, "
        f"and the grid meter moved by {result.grid_mw:+g} MW."
    )
    if result.reverts:
        words += " When the commands stopped, the battery came to rest by itself."
    else:
        words += " No revert timer was seen to act, so do not leave this battery unattended."
    print_result(site, result, as_json, lambda: print(words))


def _run(site: "Site", as_json: bool) -> None:
    from sunbid.flows.alarm_sender import sending_alarms
    from sunbid.services.link.run import run_link

    shown: list[object] = []

    def show(state: "BatteryNow") -> None:
        """A line each minute, and at once when the state changes."""
        minute = state.updated_at and state.updated_at.timestamp() // _LINE_SECONDS
        news: list[object] = [state.state, state.alarm, minute]
        if state.updated_at and news != shown:
            shown[:] = news
            line = json.dumps({**to_plain(state), "simulated": site.simulated}, default=str)
            with suppress(OSError):  # A closed terminal must not end the steering.
                print(line if as_json else _line(site, state), flush=True)

    if not site.link.write and (site.link.modbus or site.link.mqtt):
        print("Shadow mode: commands are shown, and not sent. write = true in [link] sends them.", file=sys.stderr)
    with _log_through_queue(), sending_alarms([site], look=False):
        rested = run_link(site, _stop_on_signals(), show)
    if not rested:
        raise typer.Exit(1)


def _line(site: "Site", state: "BatteryNow") -> str:
    from sunbid.services.running import shown

    if state.updated_at is None:
        return f"Link: {state.state}"
    parts = [f"{shown(site, state.updated_at)} {state.state}{'' if state.writing else ' (shadow)'}"]
    if state.soc is not None:
        parts.append(f"charge {state.soc:.1%}")
    figures = {
        "battery": state.battery_mw,
        "PV": state.pv_mw,
        "grid": state.grid_mw,
        "target": state.grid_target_mw,
        "command" if state.writing else "would command": state.command_mw,
    }
    parts += [f"{name} {mw:.3f} MW" for name, mw in figures.items() if mw is not None]
    return ", ".join(parts) + (f". {state.alarm}" if state.alarm else "")


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            # From a thread, since the handler may interrupt this one while it holds the event's lock.
            signal.signal(getattr(signal, name), lambda *_: threading.Thread(target=stop.set).start())
    return stop


@contextmanager
def _log_through_queue() -> Iterator[None]:
    """Write the log from a thread, so that an output which nobody reads holds up neither an alarm nor the books."""
    from sunbid.system.log import start_log
    from sunbid.system.workers import call_with_timeout

    start_log()
    logger = logging.getLogger("sunbid")
    handlers = logger.handlers
    records: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    listener = QueueListener(records, *handlers)
    logger.handlers = [QueueHandler(records)]
    listener.start()
    try:
        yield
    finally:
        logger.handlers = handlers
        with suppress(TimeoutError):
            call_with_timeout(_LAST_LINES_SECONDS, listener.stop)
