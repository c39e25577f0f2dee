"""The log of a command that keeps running: one line for each event, on standard error."""

import logging
import os
import sys
from typing import TextIO


class _Lines(logging.Handler):
    """Writes to whatever standard error is at the time. No text of a user's can begin a line of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            text = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in self.format(record))
            print(text, file=sys.stderr, flush=True)
        except (OSError, ValueError):
            pass  # A log that cannot be written must not stop the work.


def start_log() -> None:
    """From now on, this process logs sunbid's logins, changes, alarms and errors. A second call changes nothing."""
    logger = logging.getLogger("sunbid")
    if not any(isinstance(handler, _Lines) for handler in logger.handlers):
        handler = _Lines()
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)


def goes_to_journal(stream: TextIO) -> bool:
    """Whether systemd keeps what is written to the stream. It names its own stream by device and inode."""
    try:
        found = os.fstat(stream.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{found.st_dev}:{found.st_ino}"
