"""Telling people how a run ended: by a webhook, by Telegram, and by Prefect's notification blocks."""

from collections.abc import Callable
from datetime import date
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.flows import telegram, wording
from sunbid.flows.alarm_sender import WEBHOOK, BlockSender, post_to_webhook, send_alarms, webhook_url
from sunbid.flows.run_state import RunRequest, RunState
from sunbid.inputs.feeds.web import Limits
from sunbid.reports.kit.language import Language, message
from sunbid.reports.portfolio import folder_of
from sunbid.services.alarms import Alarm, AlarmMessage, mark_told, raised_alarms, set_alarm
from sunbid.services.health import raise_what_is_seen
from sunbid.site import Site

LIMITS = Limits(seconds=30, retries=3, reply_bytes=1_000_000)

_Reached = Callable[[str], None]
"""Takes the name of a channel that has taken the run's message."""


def notify(site: Site, request: RunRequest, state: RunState, send_to_block: BlockSender | None) -> RunState:
    """Tell how the run ended, and then send the site's other alarms that are due.

    Returns the run's state, with a note for each notification that could not be sent.
    """
    if "path" not in site.model_fields_set:  # Its settings could not be read, but its folder can still keep alarms.
        site = site.model_copy(update={"path": request.site / "site.toml" if request.site.is_dir() else request.site})
    now = request.moment()
    is_news = _is_news(site, request, state)
    in_message = _update_alarms(site, request, state)

    def reached(channel: str) -> None:
        for alarm in in_message if is_news else ():
            mark_told(site, channel, AlarmMessage(alarm), now)

    notes = _to_webhook_and_blocks(site, request, state, send_to_block, reached) if is_news else []
    notes += _to_telegram(site, request, state, is_news, reached)
    return state.noting(*notes, *send_alarms(site, now, send_to_block))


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


def _update_alarms(site: Site, request: RunRequest, state: RunState) -> list[Alarm]:
    """Raise or end the alarm of a failed run. Gives the alarms that the run's own message speaks of."""
    failure = Note("The last run failed. {cause}", {"cause": state.error}) if state.error else None
    set_alarm(site, f"run-{request.goal}", failure, request.moment())
    if request.now is None:  # What a replay sees is not how the site stands.
        raise_what_is_seen(site, request.moment())
    return [alarm for alarm in raised_alarms(site) if _speaks_of(state, alarm)]


def _speaks_of(state: RunState, alarm: Alarm) -> bool:
    has_same_cause = state.error is not None and state.error == alarm.note.values.get("cause")
    return has_same_cause or alarm.note in state.alarms or (state.late and alarm.name == "bid")


def _to_telegram(site: Site, request: RunRequest, state: RunState, is_news: bool, reached: _Reached) -> list[Note]:
    if not site.notify.telegram.chats:
        return []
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
    return notes + telegram.send(site.notify.telegram, messages, reached)


def _bid_files(site: Site, state: RunState) -> tuple[telegram.File, ...]:
    """The bid and any priced orders, or a consumer's schedule, named so that sites and days stay apart in a chat."""
    planned = state.planned
    if planned is None or state.late or not (main := planned.bid_file or planned.schedule_file):
        return ()
    orders = Path(main).with_name("orders.csv")
    paths = [Path(main), orders] if orders.is_file() else [Path(main)]
    return tuple((f"{folder_of(site.path).stem}-{planned.day}-{path.name}", path.read_bytes()) for path in paths)


def _to_webhook_and_blocks(
    site: Site, request: RunRequest, state: RunState, send_to_block: BlockSender | None, reached: _Reached
) -> list[Note]:
    subject = wording.headline(site, state)
    body = "\n".join(wording.details(site, state))
    sendings: dict[str, Callable[[], None]] = {}
    if webhook_url(site):
        content: dict[str, object] = {
            "text": f"{subject}\n{body}",
            "event": state.event,
            "day": request.day and str(request.day),
            "bid_file": state.planned and state.planned.bid_file,
            "warnings": list(map(str, state.warnings)),
            "error": state.error or next(map(str, state.alarms), None),
        }
        sendings[WEBHOOK] = partial(post_to_webhook, site, content, LIMITS)
    sendings |= {name: partial(send_to_block or _without_prefect, name, subject, body) for name in site.notify.blocks}
    notes = []
    for channel, send in sendings.items():
        try:
            send()
        except SunbidError as error:
            notes.append(telegram.not_sent(error))
        else:
            reached(channel)
    return notes


def _is_news(site: Site, request: RunRequest, state: RunState) -> bool:
    wanted, planned = site.notify.on, state.planned
    if state.event == "failed" and "failed" in wanted and not (request.repeat and _is_raised_already(site, state)):
        return True
    if state.error or state.late:
        return False
    if state.position_news:
        return "ready" in wanted
    follows_failure = any(alarm.name == "run-plan" for alarm in raised_alarms(site))
    if planned is None or (request.repeat and not follows_failure and planned.outcome in ("unchanged", "closed")):
        return False
    # A bid that needed a fallback is a ready bid too.
    return "ready" in wanted or (bool(state.warnings) and "fallback" in wanted)


def _is_raised_already(site: Site, state: RunState) -> bool:
    """Whether a run with no plan has met only faults that are alarms already, and are repeated as such."""
    raised = raised_alarms(site)
    causes = [alarm.note.values.get("cause") for alarm in raised]
    notes = [alarm.note for alarm in raised]
    return state.planned is None and state.error in (None, *causes) and all(note in notes for note in state.alarms)


def _without_prefect(name: str, subject: str, body: str) -> None:
    raise SunbidError(f"{name}: a block needs Prefect.")
