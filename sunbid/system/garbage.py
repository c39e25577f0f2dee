"""Keeping Python's garbage collector from going through the libraries' objects again and again."""

import atexit
import gc


def collect_seldom(short_lived: bool = False) -> None:
    """For a process of sunbid's own. It saves a sixth of the time of imports, and most of the time of exiting.

    A `short_lived` one will most likely end before its first collection.
    """
    gc.set_threshold(1_000_000 if short_lived else 30_000, 5, 5)
    atexit.register(gc.freeze)
