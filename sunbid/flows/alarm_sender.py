"""Sending a site's alarms to its webhook, Telegram chats and notification blocks.

Each channel is sent an alarm until it has taken it, again every `notify.repeat_minutes` while the alarm lasts, and once
more when it ends. Any of the site's processes may do the sending. The alarms' file says what is still due.
"""

import logging
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import partial

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.flows import telegram, wording
from sunbid.inputs.feeds.web import Call, Limits, ask, status_fault
from sunbid.reports.kit.language import Language
from sunbid.services.alarms import AlarmMessage, locked_if_possible, mark_told, messages_due
from sunbid.services.health import raise_what_is_seen
from sunbid.services.settings.last_good import working_site
from sunbid.site import Site

BlockSender = Callable[[str, str, str], None]
"""Takes a block's name, a subject and a body."""

WEBHOOK = "webhook"
SEND_SECONDS = 2.0
RETRY_SECONDS = 10.0
LOOK_SECONDS = 30.0
_ONE_TRY = Limits(seconds=10, retries=0, reply_bytes=1_000_000)
"""Short, so that a channel that hangs hardly delays the others. The next round tries again."""
_LAST_ROUND_SECONDS = 25.0

_log = logging.getLogger("sunbid.alarms")


def send_alarms(site: Site, now: datetime, send_to_block: BlockSender | None = None) -> list[Note]:
    """Send what is due, with one try for each channel. Gives a note for each channel that failed."""
    channels = _channels(site, send_to_block) if "failed" in site.notify.on else {}
    if not any(messages_due(site, channel, now) for channel in channels):
        return []
    failures = []
    with locked_if_possible(site.folder / ".alarms.sending.lock", _ONE_TRY.seconds):
        for channel, send in channels.items():
            try:
                for message in messages_due(site, channel, now):
                    send(message)
                    mark_told(site, channel, message, now)
            except SunbidError as error:
                failures.append(telegram.not_sent(error))
    return failures


@contextmanager
def sending_alarms(
    sites: Sequence[Site], send_to_block: BlockSender | None = None, *, look: bool = True
) -> Iterator[None]:
    """Keep sending the sites' alarms from threads. On leaving, make a last try at what is still due.

    With `look`, the sites are also checked for the faults that nobody raises, such as a link that was killed.
    """
    stop = threading.Event()
    senders = [threading.Thread(target=_keep_sending, args=(site, send_to_block, stop), daemon=True) for site in sites]
    lookers = [threading.Thread(target=_keep_looking, args=(site, stop), daemon=True) for site in sites if look]
    for thread in senders + lookers:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in senders:
            thread.join(_LAST_ROUND_SECONDS)


def post_to_webhook(site: Site, content: dict[str, object], limits: Limits) -> None:
    """Every message has the same keys. Those that `content` does not give are empty."""
    url = webhook_url(site)
    blank = {"site": site.name, "simulated": site.simulated, "day": None, "bid_file": None, "warnings": []}
    ask(Call(site.notify.webhook_env, url, secret=url, body=blank | content), limits, status_fault)


def webhook_url(site: Site) -> str:
    return os.environ.get(site.notify.webhook_env, "").strip()


def _keep_sending(site: Site, send_to_block: BlockSender | None, stop: threading.Event) -> None:
    logged: list[Note] = []
    while True:
        is_last_round = stop.is_set()
        site = _reloaded(site)
        try:
            failures = send_alarms(site, datetime.now(UTC), send_to_block)
        except Exception as error:  # Its own text might quote a secret address.
            failures = [telegram.not_sent(SunbidError(f"The sender failed with {type(error).__name__}."))]
        for failure in failures if failures != logged else ():
            _log.warning("%s: %s", site.name, failure)
        logged = failures
        if is_last_round:
            return
        stop.wait(RETRY_SECONDS if failures else SEND_SECONDS)


def _keep_looking(site: Site, stop: threading.Event) -> None:
    while not stop.is_set():
        site = _reloaded(site)
        try:
            raise_what_is_seen(site, datetime.now(UTC))
        except Exception:
            _log.exception("%s: the look for faults failed.", site.name)
        stop.wait(LOOK_SECONDS)


def _reloaded(site: Site) -> Site:
    """The settings as they are now, so that a chat that was added since the start is told too."""
    with suppress(SunbidError):
        return working_site(site.path)[0]
    return site


def _channels(site: Site, send_to_block: BlockSender | None) -> dict[str, Callable[[AlarmMessage], None]]:
    """The channels that this process can reach, by name. A chat goes by its number, and a block by its name."""
    channels: dict[str, Callable[[AlarmMessage], None]] = {}
    if webhook_url(site):
        channels[WEBHOOK] = partial(_to_webhook, site)
    channels |= {chat: partial(_to_chat, site, chat) for chat in site.notify.telegram.chats}
    if send_to_block:
        channels |= {block: partial(_to_block, site, partial(send_to_block, block)) for block in site.notify.blocks}
    return channels


def _to_webhook(site: Site, message: AlarmMessage) -> None:
    alarm = message.alarm
    content: dict[str, object] = {
        "text": "\n".join(wording.alarm_lines(site, message)),
        "event": "resolved" if message.ended_at else "failed",
        "day": alarm.note.values.get("day"),
        "error": None if message.ended_at else str(alarm.note),
        "alarm": alarm.name,
        "since": alarm.since.isoformat(timespec="seconds"),
    }
    post_to_webhook(site, content, _ONE_TRY)


def _to_chat(site: Site, chat: str, message: AlarmMessage) -> None:
    text = "\n".join(wording.alarm_lines(site, message, Language.of(site)))
    telegram.Chat(site.notify.telegram, chat, _ONE_TRY).send(telegram.Message(text))


def _to_block(site: Site, send: Callable[[str, str], None], message: AlarmMessage) -> None:
    subject, *body = wording.alarm_lines(site, message)
    send(subject, "\n".join(body))
