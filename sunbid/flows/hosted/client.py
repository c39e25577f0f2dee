"""What a run asks of Prefect's API: whether it answers, to run a flow, to show a result, and to send a notice."""

import contextvars
import hashlib
import logging
import re
from functools import partial
from typing import Any

import httpx
from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact, create_table_artifact
from prefect.blocks import notifications  # noqa: F401 - Importing them registers their types.
from prefect.blocks.abstract import NotificationBlock, NotificationError
from prefect.blocks.core import Block
from prefect.client.orchestration import get_client

from sunbid.common.errors import SunbidError
from sunbid.flows.backtest import Backtested, backtest_flow
from sunbid.flows.daily import daily_flow
from sunbid.flows.run_state import RunFailedError, RunRequest, RunState
from sunbid.flows.steps import Journal, with_journal
from sunbid.flows.wording import details, headline
from sunbid.reports.portfolio import Entry, folder_of
from sunbid.site import Site
from sunbid.system.workers import call_with_timeout, reset_watchdog

_CHECK_SECONDS = 15.0
_BLOCK_SECONDS = 15.0
_BLOCK_TRIES = 2

# Apprise sends for most blocks, and its log quotes their secret addresses.
logging.getLogger("apprise").propagate = False


def check() -> None:
    reset_watchdog(_CHECK_SECONDS)
    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    # Their own words would show the address, which may hold a password.
    except httpx.HTTPStatusError as error:
        raise SunbidError(f"it answered {error.response.status_code}") from None
    except (httpx.HTTPError, RuntimeError):
        raise SunbidError("nothing answers at PREFECT_API_URL") from None


def run_daily_flow(request: RunRequest, journal: Journal | None) -> RunState:
    """Run the daily flow, and give the run's state also if it fails."""
    try:
        with with_journal(journal):
            return daily_flow(str(request.site), request.day, request.now, request.force, request.lang, request.repeat)
    except RunFailedError as failed:
        return failed.state


def run_backtest_flow(**parameters: Any) -> Backtested:
    return backtest_flow(**parameters)


def run_backtest_for_entry(**parameters: Any) -> Entry:
    """Run the flow, and send back only its entry, so that the parent's memory does not grow with many sites."""
    return backtest_flow(**parameters).entry


def publish_run(site: Site, goal: str, state: RunState) -> None:
    """Put the run's notes into Prefect's log, and its notice and bid into an artifact."""
    for note in state.notes:
        get_run_logger().log(logging.WARNING if note.warning else logging.INFO, "%s", note)
    lines = [f"# {_as_text(headline(site, state))}", "", *(f"- {_as_text(text)}" for text in details(site, state))]
    if planned := state.planned:
        first = "Bid" if planned.bid_file else "Export"
        names = [first, "Charge", "Discharge"] if site.has_battery else [first]
        lines += ["", "| Start |" + "".join(f" {name}, MWh |" for name in names), "|---|" + "--:|" * len(names)]
        for period in planned.periods:
            amount = period.export_mwh if period.bid_mwh is None else period.bid_mwh
            amounts = [amount, period.charge_mwh, period.discharge_mwh][: len(names)]
            lines.append(f"| {period.start} |" + "".join(f" {mwh:.3f} |" for mwh in amounts))
    # One key gathers a site's days in the UI. The digest keeps apart folders of the same name.
    folder = folder_of(site.path)
    key = f"sunbid {goal} {folder.name} {hashlib.sha256(bytes(folder)).hexdigest()[:6]}"
    create_markdown_artifact("\n".join(lines), key=re.sub("[^a-z0-9]+", "-", key.lower()))


def publish_backtest(summary: dict[str, Any], prices_known: bool) -> None:
    """Put each strategy's net and gain into an artifact."""
    rows = [
        {"strategy": name, **{f"{key}, {summary['currency']}": round(figures[key]) for key in ("net", "gain")}}
        for name, figures in summary["strategies"].items()
    ]
    description = f"{summary['days_settled']} days settled."
    if summary["simulated"]:
        description += " Simulated data."
    if prices_known:
        description += " Day-ahead prices known in advance."
    create_table_artifact(rows, description=description)


def send_to_block(name: str, subject: str, body: str) -> None:
    """Send through a notification block.

    An error names only the kind of failure, because its own text may hold the block's secret address.
    """
    for _ in range(_BLOCK_TRIES):
        send = partial(contextvars.copy_context().run, _send, name, subject, body)
        try:
            return call_with_timeout(_BLOCK_SECONDS, send)
        except SunbidError:
            raise
        except Exception as error:
            cause = f"it failed with {type(error).__name__}"
            if isinstance(error, NotificationError):
                cause = "its service did not take the message. Check the block's address"
    raise SunbidError(f"{name}: {cause}.")


def _send(name: str, subject: str, body: str) -> None:
    try:
        block: Any = Block.load(name)
    except ValueError:
        raise SunbidError(f"{name}: Prefect has no such block.") from None
    if not isinstance(block, NotificationBlock):
        raise SunbidError(f"{name}: it is not a notification block.")
    # Without this, most types of block, Slack's and Teams' among them, only log a failure.
    with block.raise_on_failure():
        block.notify(body, subject)  # type: ignore[unused-coroutine]


def _as_text(text: str) -> str:
    """A site's name or a file's is never read as Markdown or HTML."""
    return re.sub(r"([\\`*_\[\]<>|#&~])", r"\\\1", " ".join(text.split()))
