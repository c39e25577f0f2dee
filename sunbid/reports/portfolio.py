"""Each site's line in a portfolio, and their totals."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any, Literal

from sunbid.common.errors import SunbidError
from sunbid.common.notes import Note
from sunbid.site import Site, load_site
from sunbid.site.load import COMPANY_FILE

_MOST_NAMED = 5


@dataclass(frozen=True)
class Entry:
    """One site's line in a portfolio. After a daily run, `net` is the expected one, and there is no `gain`."""

    site: str
    path: Path
    status: Literal["ok", "fallback", "failed"] = "ok"
    error: str | None = None
    warnings: tuple[Note, ...] = ()
    page: Path | None = None
    role: str | None = None
    currency: str | None = None
    simulated: bool = False
    language: str | None = None
    day: date | None = None
    days_settled: int | None = None
    strategy: str | None = None
    net: float | None = None
    gain: float | None = None
    bid_mwh: float | None = None


def entry_for(site: Site, page: Path | str | None, **figures: Any) -> Entry:
    return Entry(
        site.name,
        folder_of(site.path),
        page=Path(page).absolute() if page else None,
        role=site.market.role,
        currency=site.currency,
        simulated=site.simulated,
        language=site.report.language,
        **figures,
    )


def failed_entry(path: Path, error: str) -> Entry:
    try:
        return entry_for(load_site(path), None, status="failed", error=error)
    except SunbidError:
        return Entry(folder_of(path).name, folder_of(path), "failed", error)


def placeholder_site(name: str = "", simulated: bool = False) -> Site:
    """A name with the default settings and no battery, for the portfolio's page and a site that cannot be read."""
    return Site.model_construct(name=name, simulated=simulated)


def folder_of(path: Path) -> Path:
    """The path that identifies a site: its folder, or its settings file where that has a name of its own."""
    path = Path(os.path.abspath(path))  # noqa: PTH100
    return path.parent if path.name in ("site.toml", COMPANY_FILE) else path


def short_names(paths: Sequence[Path]) -> list[str]:
    """A folder name for each site, different even where case is ignored: `north-plant` for one of two `plant`s."""
    parts = [[part.removesuffix(".toml") for part in folder_of(path).parts[1:]] or ["site"] for path in paths]
    names = [own[-1] for own in parts]
    for depth in range(2, max(map(len, parts), default=0) + 2):
        counts = Counter(name.casefold() for name in names)
        names = [
            "-".join(own[-depth:]) if counts[name.casefold()] > 1 else name
            for name, own in zip(names, parts, strict=True)
        ]
    counts = Counter(name.casefold() for name in names)
    return [f"{name}-{number}" if counts[name.casefold()] > 1 else name for number, name in enumerate(names, 1)]


def titles(entries: Sequence[Entry]) -> list[str]:
    """Each site's name, with its folder where two have the same."""
    counts = Counter(entry.site for entry in entries)
    folders = short_names([entry.path for entry in entries])
    return [
        f"{entry.site} ({folder})" if counts[entry.site] > 1 else entry.site
        for entry, folder in zip(entries, folders, strict=True)
    ]


def problems(entries: Sequence[Entry], words: Callable[[Note], str] = str) -> list[str]:
    """List each failure, and then each warning once with its sites, since one feed's fault can touch hundreds."""
    named = list(zip(titles(entries), entries, strict=True))
    sites = dict[Note, list[str]]()
    for name, entry in named:
        for note in entry.warnings:
            sites.setdefault(note, []).append(name)
    lines = [f"{name}: {entry.error}" for name, entry in named if entry.error]
    for note, names in sites.items():
        more = f" (+{len(names) - _MOST_NAMED})" if len(names) > _MOST_NAMED else ""
        lines.append(f"{', '.join(names[:_MOST_NAMED])}{more}: {words(note)}")
    return lines


def totals(entries: Iterable[Entry]) -> dict[str, dict[str, float | None]]:
    """`net` and `gain` of the sites that did not fail, by currency. A sum with an unknown part is unknown."""
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        if entry.status != "failed":
            groups.setdefault(str(entry.currency), []).append(entry)

    def total(values: list[float | None]) -> float | None:
        return None if None in values else round(math.fsum(filter(None, values)), 2)

    return {
        currency: {key: total([getattr(entry, key) for entry in group]) for key in ("net", "gain")}
        for currency, group in groups.items()
    }


def portfolio_json(entries: Sequence[Entry], about: dict[str, Any]) -> dict[str, Any]:
    """What `portfolio.json` holds. `about` is what all the sites were asked for."""
    unused = ("language", *(("day", "bid_mwh") if "from" in about else ("days_settled", "gain")))
    sites = [
        {key: value for key, value in asdict(entry).items() if key not in unused}
        | {"warnings": list(map(str, entry.warnings))}
        for entry in entries
    ]
    failed = sum(entry.status == "failed" for entry in entries)
    sums = {code: {key: total[key] for key in total if key not in unused} for code, total in totals(entries).items()}
    return {**about, "sites_failed": failed, "totals": sums, "sites": sites}
