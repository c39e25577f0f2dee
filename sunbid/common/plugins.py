"""Plug-ins: installed packages that add strategies, imbalance rules or file layouts through an entry point.

Every process loads them for itself, and only once it needs them: for a name that is not built in, for a list of all
names, or to read a file. So workers need not be told, and `--help` and the built-in strategies do not wait for them.
"""

import threading
from typing import TypeVar

from sunbid.common.errors import SettingsError

Value = TypeVar("Value")

_GROUP = "sunbid.plugins"
_lock = threading.RLock()
_faults: list[str] | None = None
"""Why plug-ins failed to load. None until they have been tried."""


class Registry(dict[str, Value]):
    """Strategies or rules by name. The plug-ins are loaded before a name counts as unknown."""

    def __contains__(self, name: object) -> bool:
        if super().__contains__(name):
            return True
        faults = _load_once()
        if super().__contains__(name):
            return True
        if faults:
            raise SettingsError(faults[0])
        return False

    def __missing__(self, name: str) -> Value:
        if name in self:
            return self[name]
        # A stored plan names its strategy, and may outlive the plug-in that gave it.
        raise SettingsError(f"{name!r} is not built in, and no plug-in adds it. Install the plug-in that did.")


def load_plugins() -> None:
    """Load all plug-ins, and raise if one is broken."""
    if faults := _load_once():
        raise SettingsError(faults[0])


def _load_once() -> list[str]:
    """Call each plug-in's function, in the order of their names. Return a message for each that failed."""
    from importlib.metadata import entry_points

    global _faults
    with _lock:
        if _faults is None:
            _faults = []  # Set first, because a plug-in may itself read a file or look up a name.
            for entry in sorted(entry_points(group=_GROUP), key=lambda entry: (entry.name, entry.value)):
                try:
                    entry.load()()
                except (Exception, SystemExit) as error:
                    cause = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".:")
                    package = entry.dist.name if entry.dist else entry.name
                    _faults.append(f"The plug-in {entry.value} failed: {cause}. Mend or uninstall {package}.")
        return _faults
