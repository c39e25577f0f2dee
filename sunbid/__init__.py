"""Bids, battery control and settlement for a solar plant with a battery.

The names in `__all__` are the Python API. Every module and subpackage is private, and may change in any release.
"""

import importlib
from typing import TYPE_CHECKING

from sunbid.common.errors import SunbidError

if TYPE_CHECKING:
    from sunbid.api.analysis import Backtest, backtest, forecast, read
    from sunbid.api.daily import plan, settle
    from sunbid.api.extend import add_imbalance_rule, add_layout, add_strategy
    from sunbid.api.investment import lifetime, size
    from sunbid.api.month import Books, books, close, green, reconcile, reopen, report
    from sunbid.services.forecast import Forecasts
    from sunbid.services.green import Green
    from sunbid.services.investment import Investment
    from sunbid.site import Battery, Site, load_site
    from sunbid.studies.dispatch import Dispatch, dispatch

__version__ = "1.2.0"
__all__ = [
    "Backtest",
    "Battery",
    "Books",
    "Dispatch",
    "Forecasts",
    "Green",
    "Investment",
    "Site",
    "SunbidError",
    "add_imbalance_rule",
    "add_layout",
    "add_strategy",
    "backtest",
    "books",
    "close",
    "dispatch",
    "forecast",
    "green",
    "lifetime",
    "load_site",
    "plan",
    "read",
    "reconcile",
    "reopen",
    "report",
    "settle",
    "size",
]

_MODULES = {
    "sunbid.api.analysis": ("Backtest", "backtest", "forecast", "read"),
    "sunbid.api.daily": ("plan", "settle"),
    "sunbid.api.extend": ("add_imbalance_rule", "add_layout", "add_strategy"),
    "sunbid.services.forecast": ("Forecasts",),
    "sunbid.api.investment": ("lifetime", "size"),
    "sunbid.api.month": ("Books", "books", "close", "green", "reconcile", "reopen", "report"),
    "sunbid.services.green": ("Green",),
    "sunbid.services.investment": ("Investment",),
    "sunbid.site": ("Battery", "Site", "load_site"),
    "sunbid.studies.dispatch": ("Dispatch", "dispatch"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Loads each name when it is first used, so that the command line starts without pandas."""
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(module), name)
        raise AttributeError(f"module 'sunbid' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
