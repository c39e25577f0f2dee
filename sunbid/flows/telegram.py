"""Sending messages and files through Telegram's Bot API, within its limits. The token is part of every address."""

import json
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sunbid.common.errors import SettingsError, SunbidError
from sunbid.common.notes import Note
from sunbid.inputs.feeds.web import Call, Limits, Reply, ask, garbled, status_fault, wait_in_header
from sunbid.site.service import Telegram

MESSAGE_LENGTH = 4096
CAPTION_LENGTH = 1024
PAUSE_SECONDS = 1.0
"""A chat takes one message a second."""
LIMITS = Limits(seconds=60, retries=3, reply_bytes=1_000_000)
"""For each request. A group that has had too many messages asks for a wait of most of a minute."""

File = tuple[str, bytes]
"""A name and a content."""


@dataclass(frozen=True)
class Message:
    text: str
    """Sent as plain text, so nothing in a site's name or a warning is read as markup."""
    files: tuple[File, ...] = ()


def send(
    settings: Telegram, messages: Sequence[Message], reached: Callable[[str], None] = lambda chat: None
) -> list[Note]:
    """Send the messages to every chat. Gives a note for each chat that failed or has moved, and raises nothing.

    `reached` is called with each chat that took them all.
    """
    notes = []
    for name in settings.chats if messages else ():
        chat = Chat(settings, name, LIMITS)
        try:
            for message in messages:
                chat.send(message)
        except SunbidError as error:
            notes.append(not_sent(error))
        else:
            reached(name)
        if chat.name != name:
            moved: dict[str, str | int | float] = {"old": name, "new": chat.name}
            notes.append(Note("The Telegram chat {old} has become {new}. Change it in notify.telegram.chats.", moved))
    return notes


def not_sent(error: SunbidError) -> Note:
    return Note("A notification was not sent. {cause}", {"cause": str(error)})


class _MovedError(Exception):
    """A group has become a supergroup, with another number."""


class Chat:
    def __init__(self, settings: Telegram, name: str, limits: Limits) -> None:
        self.name = name
        self._settings = settings
        self._limits = limits
        self._free_at = 0.0

    def send(self, message: Message) -> None:
        """A short text is the first file's caption. A long one goes ahead of the files, in parts if need be."""
        as_caption = bool(message.files) and _length(message.text) <= CAPTION_LENGTH
        for part in () if as_caption else _parts(message.text):
            self._post("sendMessage", {"text": part})
        for number, file in enumerate(message.files):
            self._post("sendDocument", {"caption": message.text} if as_caption and not number else {}, file)

    def _post(self, method: str, fields: dict[str, str], file: File | None = None) -> None:
        token = _token(self._settings)
        url = f"{self._settings.base_url}/bot{token}/{method}"
        # A file's name may hold bytes that are no text, and a warning may quote it.
        fields = {key: text.encode(errors="replace").decode() for key, text in fields.items()}
        for _ in range(2):
            time.sleep(max(self._free_at - time.monotonic(), 0))
            call = Call(
                f"Telegram, chat {self.name}",
                url,
                secret=token.partition(":")[2],  # What stands before the colon is the bot's public number.
                form={"chat_id": self.name, **fields},
                files={"document": file} if file else None,
            )
            try:
                ask(call, self._limits, _fault, wait_asked=_wait_asked)
            except _MovedError as moved:
                self.name = str(moved)
            else:
                return
            finally:
                self._free_at = time.monotonic() + PAUSE_SECONDS
        raise SunbidError(f"{call.service}: it has moved again.")


def _token(settings: Telegram) -> str:
    token = os.environ.get(settings.token_env, "").strip()
    if not re.fullmatch(r"[0-9]+:[A-Za-z0-9_-]+", token):
        raise SettingsError(f"Telegram: put the bot's token, as BotFather gave it, in {settings.token_env}.")
    return token


def _answer(reply: Reply) -> dict[str, Any]:
    try:
        answer = json.loads(reply.content)
    except (ValueError, RecursionError):
        return {}
    return answer if isinstance(answer, dict) else {}


def _parameter(reply: Reply, name: str) -> int | None:
    parameters = _answer(reply).get("parameters")
    value = parameters.get(name) if isinstance(parameters, dict) else None
    return value if isinstance(value, int) else None


def _fault(reply: Reply) -> str | None:
    answer = _answer(reply)
    if answer.get("ok") is True:
        return None
    if moved_to := _parameter(reply, "migrate_to_chat_id"):
        raise _MovedError(moved_to)
    if "description" in answer:
        return f"{status_fault(reply) or 'it refused'}: {answer['description']}"
    return status_fault(reply) or garbled(reply, "Telegram's")


def _wait_asked(reply: Reply) -> float:
    return _parameter(reply, "retry_after") or wait_in_header(reply)


def _length(text: str) -> int:
    """In UTF-16 units, in which an emoji counts twice."""
    return len(text.encode("utf-16-le", errors="replace")) // 2


def _parts(text: str) -> Iterator[str]:
    """The text in parts that fit a message, cut between lines where it can be."""
    while text := text.strip():
        part = text[:MESSAGE_LENGTH]
        while (excess := _length(part) - MESSAGE_LENGTH) > 0:
            part = part[: -((excess + 1) // 2)]
        if len(part) < len(text):
            part = part.rpartition("\n")[0] or part
        yield part
        text = text[len(part) :]
