"""The backtests that were started at the desk, kept side by side in `out/backtests`.

Each has a folder from the moment that it is asked for, so one that never ends leaves a trace. The latest finished one
of some days is in `FIRST_LAST`, and all others are in `FIRST_LAST_ID`.
"""

import json
import secrets
import shutil
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from sunbid.site import Site
from sunbid.system.files import write_whole

_ORDER_FILE = ".order.json"


@dataclass(frozen=True)
class Order:
    first: date
    last: date
    strategies: tuple[str, ...]
    """Empty for all that suit the site."""
    by: str
    at: datetime
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    @property
    def span(self) -> str:
        return f"{self.first}_{self.last}"


@dataclass(frozen=True)
class KeptBacktest:
    folder: Path
    order: Order
    summary: dict[str, Any] | None
    """None unless it has finished."""

    @property
    def files(self) -> list[str]:
        return sorted(file.name for file in self.folder.glob("[!.]*") if file.is_file()) if self.summary else []


_ORDER = TypeAdapter(Order)


def begin(site: Site, order: Order) -> Path:
    """Makes the folder that the backtest writes into."""
    folder = _home(site) / f"{order.span}_{order.id}"
    write_whole(folder / _ORDER_FILE, _ORDER.dump_json(order))
    return folder


def discard(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def finish(folder: Path) -> None:
    """Makes the backtest the latest of its days. The one that was so until now moves aside."""
    latest = folder.with_name(folder.name.rpartition("_")[0])
    if latest.exists():
        earlier = _read(latest)
        latest.rename(latest.with_name(f"{latest.name}_{earlier.order.id if earlier else secrets.token_hex(8)}"))
    folder.rename(latest)


def kept_backtests(site: Site) -> list[KeptBacktest]:
    """The newest first."""
    found = filter(None, map(_read, _home(site).glob("*_*")))
    return sorted(found, key=lambda one: (one.order.at, one.folder.stat().st_mtime), reverse=True)


def _home(site: Site) -> Path:
    return site.folder / "out" / "backtests"


def _read(folder: Path) -> KeptBacktest | None:
    """None for a folder that holds no backtest. Release 1.1.0 kept no order, so there the folder stands in for it."""
    try:
        is_finished = all((folder / name).exists() for name in ("report.html", "report.xlsx", "summary.json"))
        summary = json.loads((folder / "summary.json").read_bytes()) if is_finished else None
        if (folder / _ORDER_FILE).exists():
            return KeptBacktest(folder, _ORDER.validate_json((folder / _ORDER_FILE).read_bytes()), summary)
        first, last = map(date.fromisoformat, folder.name.split("_")[:2])
        made = datetime.fromtimestamp(folder.stat().st_mtime, UTC)
        return KeptBacktest(folder, Order(first, last, (), "", made), summary)
    except (OSError, ValueError):
        return None
