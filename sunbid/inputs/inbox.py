"""A site's inbox: which files it holds, how each is read, and which counts where two overlap."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase, translate
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import from_seconds, to_seconds
from sunbid.inputs.faults import unreadable
from sunbid.inputs.reading import Reading, differ
from sunbid.site import Site
from sunbid.site.hints import FileHints
from sunbid.site.history import Values, published_at

MARKET_PERIODS = (15, 30, 60)
_NOT_DATA = (".*", "~*", "*~", "thumbs.db", "desktop.ini", "__macosx", "*:zone.identifier", "readme*")
_UNFINISHED = ("*.lock", "*.tmp", "*.part", "*.partial", "*.crdownload", "*.download")
_LEFT_OUT = re.compile("|".join(map(translate, _NOT_DATA + _UNFINISHED)))


@dataclass(frozen=True)
class ArrivedFile:
    """A reading, with the Unix time at which its file was last changed."""

    reading: Reading
    modified: float

    @property
    def rank(self) -> tuple[float, ...]:
        """Of two files, the one with the higher rank is the later."""
        return self.reading.starts[-1].timestamp(), self.modified


def is_data(name: str) -> bool:
    """False for the name of a hidden, lock or half-downloaded file."""
    return not _LEFT_OUT.match(name.lower())


def inbox_entries(site: Site) -> list[tuple[str, os.DirEntry[str]]]:
    """The data files in the inbox and its folders, by name, each with its path below the inbox."""
    inbox = site.folder / "inbox"

    def below(folder: str, prefix: str) -> Iterable[tuple[str, os.DirEntry[str]]]:
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: os.path.normcase(entry.name))
        except OSError as error:
            raise unreadable(Path(folder), error) from None
        for entry in entries:
            if not is_data(entry.name):
                continue
            if not _is_folder(entry):
                yield prefix + entry.name, entry
            elif not entry.is_symlink():
                yield from below(entry.path, f"{prefix}{entry.name}/")

    return list(below(str(inbox), "")) if inbox.exists() else []


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # A link that leads nowhere is reported when it is read.
        return False


def inbox_files(site: Site) -> list[Path]:
    return [Path(entry.path) for _, entry in inbox_entries(site)]


def inbox_name(site: Site, path: Path) -> str:
    """A file's path below the inbox, or its bare name if it lies elsewhere."""
    inbox = (site.folder / "inbox").absolute()
    path = path.absolute()
    return path.relative_to(inbox).as_posix() if path.is_relative_to(inbox) else path.name


def hints_for(site: Site, path: Path) -> FileHints | None:
    """The first `[[files]]` table whose pattern fits the file's name, or its path below the inbox."""
    names = (path.name.lower(), inbox_name(site, path).lower())
    for hints in site.files:
        pattern = hints.pattern.lower().replace("\\", "/").removeprefix("inbox/")
        if any(name == pattern or fnmatchcase(name, pattern) for name in names):
            return hints
    return None


def in_order(files: Iterable[ArrivedFile]) -> list[ArrivedFile]:
    """The earliest first: by the last period covered, then by modification time.

    This orders files that arrive together. `issued_at` and arrival come before both, and the store applies those.
    """
    return sorted(files, key=lambda file: file.rank)


def refuse_conflict(one: Reading, other: Reading, site: Site) -> None:
    """Raise if two files, of which neither is the later, give different values for one period and issue time."""
    others = {values.column: values for values in values_of(other, site)}
    for values in values_of(one, site):
        if values.column not in others:
            continue
        ours, theirs = (
            pd.Series(part.values, [to_seconds(part.starts), to_seconds(part.known_at)])
            for part in (values, others[values.column])
        )
        ours, theirs = ours.align(theirs, join="inner")
        if len(rows := np.flatnonzero(differ(np.asarray(ours, float), np.asarray(theirs, float)))):
            when = pd.Timestamp(ours.index[rows[0]][0], unit="s", tz=site.timezone)
            raise InputError(
                Note(
                    "{one} and {other} differ on {column} at {when} ({ours:.10g} and {theirs:.10g}), and nothing "
                    "tells which is later. Remove one, save the later one again, or give them an issued_at column.",
                    {
                        "one": one.name,
                        "other": other.name,
                        "column": values.column,
                        "when": f"{when:%Y-%m-%d %H:%M}",
                        "ours": ours.iloc[rows[0]],
                        "theirs": theirs.iloc[rows[0]],
                    },
                )
            )


def site_period(site: Site, readings: Sequence[Reading]) -> int:
    """The market's period: the setting, or else that of the latest day-ahead prices, or else an hour."""
    if site.market.period_minutes:
        return site.market.period_minutes
    priced = [reading for reading in readings if "dam_price" in reading.frame]
    priced = [reading for reading in priced if not reading.period_assumed] or priced
    if not priced:
        return 60

    def end(reading: Reading) -> pd.Timestamp:
        return reading.latest("dam_price").index[-1] + pd.Timedelta(minutes=reading.period_minutes)

    latest = max(priced, key=lambda reading: (end(reading), -reading.period_minutes))
    return next(minutes for minutes in MARKET_PERIODS if minutes >= latest.period_minutes)


def values_of(reading: Reading, site: Site) -> list[Values]:
    """Each column of a reading that is in the site's period, dated by `issued_at` or by the timing table."""
    columns = []
    for column in reading.frame.columns:
        held = reading.frame[column].notna().to_numpy()
        starts = reading.starts[held]
        known_at = to_seconds(published_at(site, column, starts, reading.period_minutes))
        metered = COLUMNS[column].timing == "metered"
        if metered and reading.split_from_minutes:
            # A share of an hour's reading is not known until the hour is over.
            clock = to_seconds(from_seconds(known_at).tz_convert(site.timezone).tz_localize(None))
            known_at = known_at + -clock % (reading.split_from_minutes * 60)
        if reading.issued_at is not None:
            issued = to_seconds(reading.issued_at)[held]
            known_at = np.maximum(issued, known_at) if metered else issued
        columns.append(Values(column, starts, reading.frame[column].to_numpy()[held], from_seconds(known_at)))
    return columns
