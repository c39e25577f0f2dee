"""Making one reading of a file's parts: its sheets, its series, or the members of an archive."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sunbid.common.columns import COLUMNS, from_source, in_usual_order, plain_of
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds
from sunbid.common.translatable import Translatable
from sunbid.inputs.faults import MAX_ROWS, NotPublishedError, all_of, check_limit, hint
from sunbid.inputs.reading import Ints, Origin, Reading, differ


@dataclass(frozen=True)
class Part:
    """What a layout hands back: rows in any order, in plain units, with times in Unix seconds."""

    layout: str
    starts: Ints
    lengths: Ints
    columns: dict[str, Floats]
    origins: dict[str, Origin]
    place: Callable[[int], str]
    """Where a row stands in the file."""
    issued: Ints | None = None
    currency: str | None = None
    timezone: str | None = None
    notes: tuple[Note, ...] = ()
    period_assumed: bool = False
    sheet: str = ""

    def given_by(self, source: str) -> "Part":
        """The part with its forecasts as those of that source."""
        columns = {from_source(plain_of(name), source): values for name, values in self.columns.items()}
        origins = {from_source(plain_of(name), source): origin for name, origin in self.origins.items()}
        return replace(self, columns=columns, origins=origins)


def assemble(name: str, parts: Sequence[Part], timezone: str | None) -> Reading:
    """Merge the parts into one row for each period and issue time.

    Longer periods are split to the shortest that any part has, and a value that is repeated counts once.
    """
    parts = [part for part in parts if not all(np.isnan(values).all() for values in part.columns.values())]
    if not parts:
        raise NotPublishedError(Note("{place}: it holds no values.", {"place": name}))
    currencies = sorted({part.currency for part in parts if part.currency})
    if len(currencies) > 1:
        raise InputError(
            Note(
                "{place}: it has prices in {currencies}. Give each a file of its own.",
                {"place": name, "currencies": all_of(currencies)},
            )
        )
    if len({part.issued is None for part in parts}) > 1:
        raise InputError(
            Note("{place}: only some of its tables have issued_at.", {"place": name}),
            hint("sheet", "NAME"),
            shell_advice="Read one:",
        )
    lengths = np.concatenate([part.lengths for part in parts])
    step = int(np.gcd.reduce(lengths))
    check_limit(2 * MAX_ROWS, int(lengths.sum() // step), "periods", name)
    zone = timezone or parts[0].timezone or "UTC"
    rows = pd.concat([_rows(number, part, step) for number, part in enumerate(parts)], ignore_index=True)
    rows = rows.iloc[np.lexsort((rows["issue"], rows["start"]))]
    given = in_usual_order(column for part in parts for column in part.columns)
    columns = [column for column in given if rows[column].notna().any()]
    _refuse_overlap(rows, step, parts)
    for column in columns:
        _refuse_conflict(rows[rows[column].notna()], column, parts, zone)
    merged = rows.groupby(["start", "issue"])[columns].first().dropna(how="all")
    starts, issues = (from_seconds(merged.index.get_level_values(level).to_numpy()) for level in (0, 1))
    notes = tuple(note for part in parts for note in part.notes)
    is_split = lengths.max() > step and any(COLUMNS[column].timing == "metered" for column in columns)
    if is_split:
        found: dict[str, str | int | float]
        found = {"file": name, "longest": int(lengths.max() // 60), "shortest": step // 60}
        notes += (Note("{file} changes between readings of {longest} and of {shortest} minutes.", found),)
    return Reading(
        name,
        parts[0].layout,
        merged.set_axis(starts),
        step // 60,
        issued_at=None if parts[0].issued is None else issues,
        currency=currencies[0] if currencies else None,
        notes=notes,
        timezone=zone,
        origins={column: origin for part in reversed(parts) for column, origin in part.origins.items()},
        split_from_minutes=int(lengths.max() // 60) if is_split else None,
        period_assumed=all(part.period_assumed for part in parts),
    )


def _rows(number: int, part: Part, step: int) -> pd.DataFrame:
    """The part's rows, with each longer period as several of `step` seconds."""
    counts = part.lengths // step
    own_row = np.repeat(np.arange(len(counts)), counts)
    position = np.arange(len(own_row)) - np.repeat(np.cumsum(counts) - counts, counts)
    rows = {
        "start": part.starts[own_row] + position * step,
        "issue": np.zeros(len(own_row), np.int64) if part.issued is None else part.issued[own_row],
        "part": np.full(len(own_row), number),
        "row": own_row,
    }
    values = {}
    for column, whole in part.columns.items():
        combine = COLUMNS[column].combine
        values[column] = (whole / counts if combine == "sum" else whole)[own_row]
        if combine == "last":
            values[column][position < counts[own_row] - 1] = np.nan
    return pd.DataFrame(rows | values)


def _place(rows: pd.DataFrame, row: int, parts: Sequence[Part]) -> str:
    return parts[rows["part"].iloc[row]].place(rows["row"].iloc[row])


def _refuse_overlap(rows: pd.DataFrame, step: int, parts: Sequence[Part]) -> None:
    steps = np.diff(rows["start"])
    if (close := np.flatnonzero((steps > 0) & (steps < step))).size:
        row = int(close[0])
        raise InputError(
            Note(
                "{place}: this period overlaps that of {other}.",
                {"place": _place(rows, row + 1, parts), "other": _place(rows, row, parts)},
            )
        )


def _refuse_conflict(rows: pd.DataFrame, column: str, parts: Sequence[Part], zone: str) -> None:
    """Raise if one period has two different values, and no issue time tells which is later."""
    values = rows[column].to_numpy()
    twice = (np.diff(rows["start"]) == 0) & (np.diff(rows["issue"]) == 0) & differ(values[:-1], values[1:])
    if not twice.any():
        return
    row = int(twice.argmax())
    one, other = (parts[number] for number in rows["part"].iloc[[row, row + 1]])
    sheets = list(dict.fromkeys(part.sheet for part in parts if part.sheet))
    when = from_seconds(rows["start"].to_numpy()[[row]])[0].tz_convert(zone)
    cause = Translatable(
        Note(
            "{place}: {when} ({zone}) comes twice, with {column} {here:.10g} here and {there:.10g} in {other}, and "
            "nothing tells which is later.",
            {
                "place": _place(rows, row + 1, parts),
                "when": f"{when:%Y-%m-%d %H:%M}",
                "zone": str(zone),
                "column": column,
                "here": values[row + 1],
                "there": values[row],
                "other": _place(rows, row, parts),
            },
        )
    )
    if one is other:
        raise InputError(Note("{cause} Remove one of them, or add an issued_at column.", {"cause": cause}))
    if one.lengths[0] != other.lengths[0]:
        lengths = hint("every", *(str(part.lengths[0] // 60) for part in (one, other)))
        raise InputError(cause, lengths, shell_advice="Choose the periods of one length:")
    raise InputError(
        cause, hint("sheet", *sheets or ["NAME"]), shell_advice="Remove one of them, or in a workbook choose"
    )
