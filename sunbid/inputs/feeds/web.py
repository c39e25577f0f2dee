"""One request to an outside service, with limits on time, retries and size. No token reaches a message or a log."""

import json
import logging
import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from urllib.parse import quote, quote_plus

import httpx

import sunbid
from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.system.workers import call_with_timeout

FIRST_PAUSE_SECONDS = 0.5
_HEADERS = {"User-Agent": f"sunbid/{sunbid.__version__}"}
_certificates = cache(httpx.create_ssl_context)
_private = threading.local()


class ServiceError(SunbidError):
    """An outside service gave no answer that can be used."""


@dataclass(frozen=True)
class Limits:
    seconds: float
    retries: int
    reply_bytes: int


@dataclass(frozen=True)
class Reply:
    status: int
    content: bytes
    retry_after: str = ""


@dataclass(frozen=True)
class Call:
    service: str
    """Stands for the address in messages."""
    url: str = field(repr=False)
    params: Mapping[str, str] = field(default_factory=dict, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict)
    secret: str = field(default="", repr=False)
    body: object = None
    """Posted as JSON, if there is one."""
    form: Mapping[str, str] | None = None
    files: Mapping[str, tuple[str, bytes]] | None = field(default=None, repr=False)
    """Posted with `form`: the name and the content of each field's file."""


Judge = Callable[[Reply], str | None]
"""Says what is wrong with a reply, or None to accept it."""


def status_fault(reply: Reply) -> str | None:
    """The `Judge` that accepts any success."""
    if 200 <= reply.status < 300:
        return None
    status = f"{reply.status} {httpx.codes.get_reason_phrase(reply.status)}".rstrip()
    return Translatable(Note("it answered {status}", {"status": status}))


def json_fault(reply: Reply) -> str | None:
    """The `Judge` that accepts whole JSON, or nothing at all, whatever the content type says."""
    try:
        parsed = json.loads(reply.content.strip() or b"null")
    except (ValueError, RecursionError):
        return status_fault(reply) or garbled(reply, "JSON")
    if isinstance(parsed, dict) and parsed.get("error"):
        return Translatable(
            Note(
                "{fault}: {reason}",
                {
                    "fault": status_fault(reply) or Translatable(Note("it reported an error")),
                    "reason": str(parsed.get("reason", parsed["error"])),
                },
            )
        )
    return status_fault(reply)


def garbled(reply: Reply, expected: str) -> str:
    if re.search(rb"<(!doctype html|html|body)", reply.content[:2000], re.IGNORECASE):
        return Translatable(
            Note("it sent a web page in place of {expected}, as a firewall does", {"expected": expected})
        )
    return Translatable(Note("its reply is cut off, or is not {expected}", {"expected": expected}))


def wait_in_header(reply: Reply) -> float:
    """The seconds that `Retry-After` asks for, or 0."""
    if reply.retry_after.isdecimal():
        return float(reply.retry_after)
    try:
        return (parsedate_to_datetime(reply.retry_after) - datetime.now(UTC)).total_seconds()
    except (TypeError, ValueError):
        return 0.0


def ask(
    call: Call,
    limits: Limits,
    judge: Judge,
    deadline: float | None = None,
    wait_asked: Callable[[Reply], float] = wait_in_header,
) -> bytes:
    """The content of the first reply that `judge` accepts. `deadline` is on the monotonic clock."""
    deadline = deadline or time.monotonic() + limits.seconds
    for attempt in range(limits.retries + 1):
        pause = FIRST_PAUSE_SECONDS * 2**attempt
        reply = _attempt(call, limits, deadline - time.monotonic())
        if isinstance(reply, str):
            fault = reply
        elif len(reply.content) > limits.reply_bytes:
            fault = Translatable(Note("its reply is larger than {size:g} MB", {"size": limits.reply_bytes / 1000000.0}))
            break
        else:
            if not (fault := judge(reply) or ""):
                return reply.content
            if 300 <= reply.status < 500 and reply.status not in (408, 429):
                break
            if (asked := wait_asked(reply)) > pause:
                pause = asked
                fault = Translatable(
                    Note("{fault}, and asks for a wait of {asked:.0f} s", {"fault": fault, "asked": asked})
                )
        if attempt == limits.retries or time.monotonic() + pause >= deadline:
            break
        time.sleep(pause)
    shown = "".join(letter if letter.isprintable() else " " for letter in without(call.secret, fault))
    shown = shown[:300].rstrip(". ")
    # Only a fault from which nothing was struck out keeps its note, whose values would still hold the secret.
    raise ServiceError(
        Note("{service}: {cause}.", {"service": call.service, "cause": fault if shown == fault else shown})
    )


def without(secret: str, text: str) -> str:
    """`text` with the secret struck out, also where a server has echoed it from the address."""
    for form in (secret, quote(secret, safe=""), quote_plus(secret)) if secret else ():
        if form in text:
            text = text.replace(form, "***")
    return text


def _attempt(call: Call, limits: Limits, seconds: float) -> Reply | str:
    """A reply, or why none came. No exception leaves, since httpx's carry the whole address."""
    silence = limits.seconds / 2 if limits.retries else limits.seconds
    try:
        # httpx limits each read and not their sum, so a reply that drips needs a clock of its own.
        with httpx.Client(timeout=silence, verify=_certificates(), headers=_HEADERS) as client:
            return call_with_timeout(seconds, lambda: _exchange(client, call, limits.reply_bytes))
    except (TimeoutError, httpx.TimeoutException):
        return Translatable(Note("it gave no whole answer within {seconds:g} s", {"seconds": limits.seconds}))
    except httpx.ConnectError as error:
        return Translatable(Note("it cannot be reached: {cause}", {"cause": str(error)}))
    except (httpx.RemoteProtocolError, httpx.ReadError, httpx.DecodingError):
        return Translatable(Note("its reply is cut off"))
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
        return Translatable(
            Note("the request failed ({kind}); check the address and any proxy", {"kind": type(error).__name__})
        )


def _exchange(client: httpx.Client, call: Call, most_bytes: int) -> Reply:
    _private.exchanging = True
    method = "GET" if call.body is None and call.form is None else "POST"
    content = bytearray()
    with client.stream(
        method,
        call.url,
        params=call.params or None,
        headers=call.headers,
        json=call.body,
        data=call.form,
        files=call.files,
    ) as response:
        for chunk in response.iter_bytes():
            content += chunk
            if len(content) > most_bytes:
                break
        return Reply(response.status_code, bytes(content), response.headers.get("Retry-After", ""))


# These log every address and header, tokens and all.
for _name in ("httpx", "httpcore.http11", "httpcore.proxy"):
    logging.getLogger(_name).addFilter(lambda record: not getattr(_private, "exchanging", False))
