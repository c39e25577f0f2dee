"""Telling people how a run ended: by a webhook, by Telegram, and by Prefect's notification blocks."""

import os
from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.flows import telegram, wording
from sunbid.flows.run_state import RunRequest, RunState
from sunbid.inputs.feeds.web import Call, Limits, ask, status_fault
from sunbid.reports.kit.language import Language, message
from sunbid.reports.portfolio import folder_of
from sunbid.site import Site

BlockSender = Callable[[str, str, str], None]
"""Takes a block's name, a subject and a body."""

LIMITS = Limits(seconds=30, retries=3, reply_bytes=1_000_000)


def notify(site: Site, request: RunRequest, state: RunState, send_to_block: BlockSender | None) -> RunState:
    """The run's state, with a note for each notification that could not be sent."""
    is_news = _is_news(site, request, state)
    notes = _to_webhook_and_blocks(site, request, state, send_to_block) if is_news else []
    if site.notify.telegram.chats:
        notes += _to_telegram(site, request, state, is_news)
    return state.noting(*notes)


def remind(site: Site, day: date, has_bid: bool) -> list[Note]:
    """Tell the site's Telegram chats that the gate is about to close. Gives a note for each that was not reached."""
    lang = Language.of(site)
    if has_bid:
        text = message("The bid for {day} is not marked as submitted. The gate closes at {time}.")
    else:
        text = message("There is no bid for {day} yet. The gate closes at {time}.")
    closes = site.gate_closure(day).astimezone(ZoneInfo(site.timezone))
    lines = [wording.title(site, lang), lang.say(text, day=str(day), time=f"{closes:%H:%M}")]
    return telegram.send(site.notify.telegram, [telegram.Message("\n".join(lines))])


def _to_telegram(site: Site, request: RunRequest, state: RunState, is_news: bool) -> list[Note]:
    lang = Language.of(site, request.lang)
    messages = []
    notes = []
    if is_news:
        files: tuple[telegram.File, ...] = ()
        try:
            files = _bid_files(site, state)
        except OSError as error:
            notes.append(telegram.not_sent(SunbidError(f"{error.filename}: cannot be read: {error.strerror}.")))
        lines = [
            wording.headline(site, state, lang),
            *wording.fault_lines(state, lang),
            *wording.plan_lines(site, state, lang),
            *wording.cleared_lines(state, lang),
            *wording.warning_lines(state.noting(*notes), lang),
        ]
        messages.append(telegram.Message("\n".join(lines), files))
    if site.notify.telegram.results and (results := wording.result_lines(site, state, lang)):
        messages.append(telegram.Message("\n".join([wording.title(site, lang), *results])))
    return notes + telegram.send(site.notify.telegram, messages)


def _bid_files(site: Site, state: RunState) -> tuple[telegram.File, ...]:
    """The bid and any priced orders, or a consumer's schedule, named so that sites and days stay apart in a chat."""
    planned = state.planned
    if planned is None or state.late or not (main := planned.bid_file or planned.schedule_file):
        return ()
    orders = Path(main).with_name("orders.csv")
    paths = [Path(main), orders] if orders.is_file() else [Path(main)]
    return tuple((f"{folder_of(site.path).stem}-{planned.day}-{path.name}", path.read_bytes()) for path in paths)


def _to_webhook_and_blocks(
    site: Site, request: RunRequest, state: RunState, send_to_block: BlockSender | None
) -> list[Note]:
    subject = wording.headline(site, state)
    body = "\n".join(wording.details(site, state))
    sendings: list[Callable[[], object]] = [
        partial(send_to_block or _without_prefect, name, subject, body) for name in site.notify.blocks
    ]
    if url := os.environ.get(site.notify.webhook_env, "").strip():
        content = {
            "text": f"{subject}\n{body}",
            "event": state.event,
            "site": site.name,
            "simulated": site.simulated,
            "day": request.day and str(request.day),
            "bid_file": state.planned and state.planned.bid_file,
            "warnings": list(map(str, state.warnings)),
            "error": state.error or next(map(str, state.alarms), None),
        }
        call = Call(site.notify.webhook_env, url, secret=url, body=content)
        sendings.insert(0, partial(ask, call, LIMITS, status_fault))
    notes = []
    for send in sendings:
        try:
            send()
        except SunbidError as error:
            notes.append(telegram.not_sent(error))
    return notes


def _is_news(site: Site, request: RunRequest, state: RunState) -> bool:
    wanted, planned = site.notify.on, state.planned
    if state.event == "failed" and "failed" in wanted:
        return True
    if state.error or state.late:
        return False
    if state.cleared and state.cleared.is_news:
        return "ready" in wanted
    if planned is None or (request.repeat and planned.outcome in ("unchanged", "closed")):
        return False
    # A bid that needed a fallback is a ready bid too.
    return "ready" in wanted or (bool(state.warnings) and "fallback" in wanted)


def _without_prefect(name: str, subject: str, body: str) -> None:
    raise SunbidError(f"{name}: a block needs Prefect.")
