"""Keeping Python's garbage collector from going through the libraries' objects again and again."""

import atexit
import gc


def collect_seldom(short_lived: bool = False) -> None:
    """Collect less often, in a process of sunbid's own. That saves a sixth of the import time, and most of the exit.

    A `short_lived` one will most likely end before its first collection.
    """
    gc.set_threshold(1_000_000 if short_lived else 30_000, 5, 5)
    atexit.register(gc.freeze)
