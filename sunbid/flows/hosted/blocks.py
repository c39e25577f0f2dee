"""Prefect's notification blocks."""

import contextvars
import logging
from functools import partial
from typing import Any

from prefect.blocks import notifications  # noqa: F401 - Importing them registers their types.
from prefect.blocks.abstract import NotificationBlock, NotificationError
from prefect.blocks.core import Block

from sunbid.common.errors import SunbidError
from sunbid.flows.notify import LIMITS
from sunbid.system.workers import within

_TRIES = 2

# Apprise sends for most blocks, and its log quotes their secret addresses.
logging.getLogger("apprise").propagate = False


def send_to_block(name: str, subject: str, body: str) -> None:
    """Send through a notification block.

    An error names only the kind of failure, because its own text may hold the block's secret address.
    """
    for _ in range(_TRIES):
        send = partial(contextvars.copy_context().run, _send, name, subject, body)
        try:
            return within(LIMITS.seconds / _TRIES, send)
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
