"""One run at a time on a site."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from filelock import FileLock, Timeout

from sunbid.common.errors import StoreError
from sunbid.common.notes import Note
from sunbid.site import Site

_WAIT_FOR_DESK_SECONDS = 1.0
_gives_way = False


class BusyError(StoreError):
    """Another run has held the site for too long."""


def give_way_to_runs() -> None:
    """From now on this process is the desk's: it waits for runs, but they hardly wait for it."""
    global _gives_way
    _gives_way = True


@contextmanager
def site_lock(site: Site) -> Iterator[None]:
    """Waits for other runs. A thread may take it again, and the system frees it when its holder is killed."""
    folder = site.folder.resolve()
    patience = site.daily.patience_seconds
    runs = FileLock(folder / ".sunbid.lock", is_singleton=True)
    desk = FileLock(folder / ".sunbid.desk.lock", is_singleton=True)
    with ExitStack() as held:
        try:
            if _gives_way:
                held.enter_context(desk.acquire(patience))
                with runs.acquire(patience):
                    pass
            else:
                held.enter_context(runs.acquire(patience))
                # Slow work at the desk must not hold up the bid. The store's transactions keep both safe.
                with suppress(Timeout):
                    held.enter_context(desk.acquire(_WAIT_FOR_DESK_SECONDS))
        except Timeout:
            raise BusyError(
                Note(
                    "another run has been at work on this site for over {patience:g} s. "
                    "Wait for it or stop it, and run again.",
                    {"patience": patience},
                ),
                file=site.folder,
            ) from None
        except OSError:
            pass  # The folder cannot be written. The store says so better, and its transactions stay safe.
        yield
