"""How the store names the files that it is given, and in which period it keeps their values."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.common.periods import from_seconds
from sunbid.inputs.faults import unreadable
from sunbid.inputs.inbox import hints_for, site_period
from sunbid.inputs.read import Reading
from sunbid.site import Site
from sunbid.site.hints import Hints
from sunbid.site.load import party_of
from sunbid.store.database import Store, peek_store
from sunbid.store.imports import Import
from sunbid.store.inputs import latest_price


def market_period(site: Site, store: Store, readings: Iterable[Reading] = ()) -> int:
    """The site's period, going by the stored day-ahead prices and by these readings. A member has its company's."""
    if site.company:
        party = party_of(site)
        with peek_store(party) as shared:
            return market_period(party, shared)
    priced = list(readings)
    if latest := latest_price(store):
        end, minutes = latest
        frame = pd.DataFrame({"dam_price": [0.0]}, index=from_seconds(np.array([end - 60 * minutes])))
        priced.append(Reading("store", "plain", frame, minutes))
    return site_period(site, priced)


def source_name(site: Site, path: Path) -> str:
    """How the store names a file. An inbox file keeps its name when the site's folder moves."""
    folder = (site.folder / "inbox").resolve()
    path = path.parent.resolve() / path.name
    name = f"inbox/{path.relative_to(folder).as_posix()}" if path.is_relative_to(folder) else str(path)
    return name.encode(errors="backslashreplace").decode()


def digest_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(path, error) from None


def hints_text(site: Site, path: Path) -> str:
    """All that the settings say on how to read a file. When it changes, the file is read again."""
    hints = hints_for(site, path)
    given = hints.model_dump(mode="json", by_alias=True, exclude_defaults=True, exclude={"pattern"}) if hints else {}
    return json.dumps({"timezone": site.timezone, **given}, sort_keys=True)


def hints_in_force(site: Site, path: Path, flags: str | None) -> Hints | None:
    return Hints.model_validate_json(flags) if flags else hints_for(site, path)


def in_period_of(entry: Import, reading: Reading) -> Reading:
    """Scattered rows show no period of their own, and keep the one that the market had when they came."""
    if not reading.period_assumed:
        return reading
    return replace(reading, period_minutes=entry.own_minutes, period_assumed=False)
