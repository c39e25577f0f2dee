"""Reading one table: its times, its columns and their units."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sunbid.common.columns import COLUMNS
from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.common.translatable import Translatable
from sunbid.inputs.assemble import Part
from sunbid.inputs.faults import NotPublishedError, in_column, quoted
from sunbid.inputs.meters import differences, idle_rows, is_counter, is_written_negative, stored_energy, without_markers
from sunbid.inputs.reading import Ints, Origin
from sunbid.inputs.source import Source
from sunbid.inputs.tables.column_units import unit_of
from sunbid.inputs.tables.columns import ChosenColumn, choose_columns, opposite_column, plain_name
from sunbid.inputs.tables.numbers import mark_shown, parse_numbers
from sunbid.inputs.tables.series import spread_series
from sunbid.inputs.tables.stamps import Stamps, parse_stamps
from sunbid.inputs.tables.table import DataTable
from sunbid.inputs.tables.time_columns import END, START, TimeColumns, data_rows, find_time_columns, row_stamps
from sunbid.inputs.tables.timeline import Timeline, TimeRules, timeline_of
from sunbid.inputs.tables.unread import unread_columns
from sunbid.inputs.tables.zones import localize, zone_in
from sunbid.inputs.text import folded
from sunbid.inputs.units import Unit


@dataclass(frozen=True)
class Profile:
    """What a publisher's layout knows about a table that its cells do not say."""

    layout: str
    meanings: dict[int, str] = field(default_factory=dict)
    """The plain column that each of the table's columns holds."""
    units: dict[int, str] = field(default_factory=dict)
    """The publisher's unit for each column whose header names none."""
    timezone: str | None = None
    """The zone that the file states. No hint overrides it."""
    usual_timezone: str | None = None
    """The publisher's zone, for a file that states none. It comes after the hint and before the site's."""
    needs_timezone: bool = False
    """True if the site's zone is no fair guess for this publisher."""
    stamps: str | None = None
    dates: str | None = None
    time_column: int | None = None
    rows: NDArray[np.bool_] | None = None
    """The rows to read. None reads them all."""
    finish: Callable[[Part], Part] | None = None


def extract(table: DataTable, profile: Profile, source: Source) -> Part:
    """Read a table into values in the plain layout's units, each with its period in UTC.

    `profile` is what the publisher's layout knows about the table, and `source` brings the user's hints and the site.
    """
    hints = source.hints
    table = table if profile.rows is None else table.take(profile.rows)
    if not len(table.sheet.cells):
        raise NotPublishedError(Note("{place}: it has no rows with a time and a value.", {"place": table.sheet.place}))

    # Which columns hold the times, and which the values that are wanted.
    table, times = find_time_columns(table, profile.time_column, source)
    table = spread_series(table, times)
    picks = choose_columns(table, times.every, table.with_copies(profile.meanings), hints)
    notes = unread_columns(table, times.every, picks, profile.layout, source)

    # The rows that have a time, and their numbers.
    stamps = row_stamps(table, times, hints.dates or profile.dates, source)
    timed, untimed = data_rows(table, stamps, times, [pick.index for pick in picks])
    table = table.with_rows_of_data(timed)
    stamps = stamps.take(timed)
    parsed = [column_numbers(table, pick.index, times, hints.decimal) for pick in picks]
    values = np.column_stack([numbers for numbers, _ in parsed])
    for number, pick in enumerate(picks):
        # A publisher's price of -999 is a price.
        if profile.layout == "table" or COLUMNS[pick.column].unit != "per MWh":
            values[:, number] = without_markers(values[:, number])
        if profile.layout == "table" and (opposite := opposite_column(table, pick, picks)) is not None:
            values[:, number] = _side_of_pair(table, pick, values[:, number], opposite, times, source, notes)
    if np.isnan(values).all():
        raise NotPublishedError(
            Note(
                "{place}: {text} has no values.",
                {"place": table.sheet.place, "text": quoted(table.label(picks[0].index))},
            )
        )

    # The period of each row.
    rules = time_rules(table, times, profile, source, some_offsets=not np.isnan(stamps.offset).all())
    if rules.stamps is None and _follows_a_total(table, stamps, values[:, 0], times):
        rules = replace(rules, stamps="end")
    timeline = timeline_of(stamps, values, rules)
    notes += _left_out(source.name, untimed, timeline)

    # The values in the plain layout's units.
    columns = {}
    origins = {}
    currencies = set()
    at_single_times = times.kind != "number" and np.isnan(stamps.until).all() and not table.from_grid
    for pick, numbers, (_, typed) in zip(picks, values[timeline.rows].T, parsed, strict=True):
        unit, currency = unit_of(table, pick, typed, table.with_copies(profile.units).get(pick.index, ""))
        energy = _counter_differences(table, pick, unit, numbers, timeline, source, notes)
        amounts = numbers if energy is None else energy
        plain = amounts * unit.factor * (timeline.lengths / 3600) ** unit.hours + unit.shift
        if not unit.fits(pick.column):
            plain = stored_energy(plain, source.site, table.place_of(pick.index), sure=bool(pick.unit or typed))
        columns[pick.column] = plain
        name = f"{currency} {unit.name}" if currency else unit.name
        name = name if energy is None else f"{name}, running total"
        origins[pick.column] = Origin(table.label(pick.index), name, sampled=bool(unit.hours == 1 and at_single_times))
        if currency:
            currencies.add(currency)
    if len(currencies) > 1:
        raise InputError(
            Note("{place}: it has prices in several currencies.", {"place": table.sheet.place}),
            table.ask("column"),
            shell_advice="Choose:",
        )
    part = Part(
        profile.layout,
        timeline.starts,
        timeline.lengths,
        columns,
        origins,
        place=lambda row: table.place(timeline.rows[row], picks[0].index),
        issued=None if times.issued is None else _issued(table, times.issued, rules, hints.dates)[timeline.rows],
        currency=next(iter(currencies), None),
        timezone=rules.zone,
        notes=tuple(notes),
        period_assumed=timeline.assumed and profile.layout == "plain",
        sheet=table.sheet.name,
    )
    return profile.finish(part) if profile.finish else part


def _side_of_pair(
    table: DataTable,
    pick: ChosenColumn,
    side: Floats,
    opposite: int,
    times: TimeColumns,
    source: Source,
    notes: list[Note],
) -> Floats:
    """One side of a pair such as charge and discharge: positive, and with zero where it is blank because it is idle."""
    columns = _other_numbers(table, times.every | {pick.index})
    if opposite not in columns:
        return side
    opposite_values = without_markers(columns.pop(opposite))
    found: dict[str, str | int | float] = {"file": source.name, "header": table.label(pick.index)}
    if is_written_negative(side, opposite_values):
        side = 0.0 - side
        notes.append(Note("{file}: {header} is negative throughout, and is read as positive.", found, warning=False))
    blank = np.array([not folded(cell).strip("-") for cell in table.sheet.cells[:, pick.index]])
    idle = idle_rows(side, blank, opposite_values, columns.values())
    if idle.any():
        found = found | {"count": int(idle.sum())}
        notes.append(Note("{file}: {header} is blank while it is idle. Rows taken as zero: {count}.", found, False))
    return np.where(idle, 0.0, side)


def _other_numbers(table: DataTable, left_out: frozenset[int]) -> dict[int, Floats]:
    """The other columns that hold nothing but numbers. They serve as evidence only, so no doubt is raised on them."""
    columns = {}
    for index in set(range(len(table.headers))) - left_out:
        with suppress(InputError):
            columns[index], _ = parse_numbers(table.sheet.cells[:, index], str, None, lambda: ",")
    return columns


def _left_out(name: str, untimed: list[int], timeline: Timeline) -> Iterator[Note]:
    for row in untimed:
        yield Note("{file}: row {row} has a value but no time, and is not read.", {"file": name, "row": row})
    if count := timeline.skipped:
        yield Note("{file}: values left out because the clocks changed: {count}.", {"file": name, "count": count})
    for day in timeline.short_days:
        found: dict[str, str | int | float] = {"file": name, "day": day}
        yield Note("{file}: {day} has 25 hours, and the 24 given are counted from midnight.", found, warning=False)


def column_numbers(table: DataTable, column: int, times: TimeColumns, decimal: str | None) -> tuple[Floats, str]:
    """The column's values, and the unit that is typed beside them, if any."""

    @cache
    def likely_mark() -> str | None:
        """The decimal mark that the other columns use, or else the one that is usual with this separator."""
        others = (sample for index, sample in enumerate(table.samples) if index not in times.every)
        shown = mark_shown(cell for sample in others for cell in sample)
        has_point = any("." in str(cell) for cell in table.samples[column])
        if table.sheet.separator == ";":
            return shown or (None if has_point else ",")
        return shown or ("." if has_point else None)

    def place(row: int) -> str:
        where = table.place(row, column)
        if table.from_grid:
            hour = quoted(table.sheet.cells[row, 1])
            return Translatable(Note("{place}, hour {hour}", {"place": where, "hour": hour}))
        return in_column(where, table.label(column))

    return parse_numbers(table.sheet.cells[:, column], place, decimal, likely_mark)


def _follows_a_total(table: DataTable, stamps: Stamps, values: Floats, times: TimeColumns) -> bool:
    """Whether each value equals the rise of a meter total in another column since the row before.

    Such a table's times mark the ends of periods.
    """
    rows = np.argsort(stamps.wall, kind="stable")[:300]
    if len(rows) < 4 or not (np.isnan(values[rows[0]]) or not stamps.clock[[rows[0], stamps.wall.argmax()]].any()):
        return False
    for totals in _other_numbers(table.take(rows), times.every).values():
        rises = np.diff(totals)
        if np.ptp(rises) > 0 and np.allclose(rises, values[rows[1:]], rtol=0.01, atol=0.01 * rises.max()):
            return True
    return False


def time_rules(table: DataTable, times: TimeColumns, profile: Profile, source: Source, some_offsets: bool) -> TimeRules:
    """Gather what the layout, the headers, the hints and the site say about the table's times."""
    hints = source.hints
    site = source.site
    stated, titled = _zones_named(table, times)
    # Where other rows have offsets, a row without one is a slip, and the site's zone is no safe guess.
    fallback = profile.usual_timezone or (
        site.timezone if site and not (some_offsets or profile.needs_timezone) else None
    )
    named = None
    if table.is_called(times.key, START):
        named = "start"
    elif table.is_called(times.key, END):
        named = "end"
    period = (site.market.period_minutes if site else None) or 60
    return TimeRules(
        zone=profile.timezone or stated or hints.timezone or titled or fallback,
        stamps=profile.stamps or hints.stamps or named,
        every=hints.every * 60 if hints.every else None,
        default_step=period * 60,
        sparse=profile.layout == "plain",
        by_day=times.kind != "moment",
        numbered=times.kind == "number",
        skip_doubts=hints.clock_change == "skip",
        place=table.place,
    )


def _zones_named(table: DataTable, times: TimeColumns) -> tuple[str | None, str | None]:
    """The zone in the times' header or in a column of its own, and the zone in a title line about times."""
    stated = [table.headers[column] for column in (times.key, times.date) if column is not None]
    for column in table.matching({"zone": r"^(tz|time.?zone|часовий пояс)$"}):
        if len({zone_in(str(cell)) for cell in set(table.sheet.cells[:, column])}) == 1:
            stated.append(str(table.sheet.cells[0, column]))
    # A line with a year in it gives the time of the export, and not the zone of the data.
    titles = [line for line in table.title_text.splitlines() if re.match(r"(?!.*20\d\d).*(time|час)", folded(line))]
    return next(filter(None, map(zone_in, stated)), None), next(filter(None, map(zone_in, titles)), None)


def _counter_differences(
    table: DataTable,
    pick: ChosenColumn,
    unit: Unit,
    totals: Floats,
    timeline: Timeline,
    source: Source,
    notes: list[Note],
) -> Floats | None:
    """The differences of a running total, or None if the column is not one."""
    about = COLUMNS[pick.column]
    told = source.hints.counter
    if (about.timing, about.combine) != ("metered", "sum") or unit.hours or told is False:
        return None
    if not told and plain_name(table, pick.index):
        return None
    if not told and not is_counter(table.headers[pick.index], timeline.starts, totals, table.place_of(pick.index)):
        return None
    energy, falls = differences(
        timeline.starts, timeline.lengths, totals, timeline.at_end, lambda row: table.place(timeline.rows[row])
    )
    if falls.size:
        row = int(table.sheet.lines[timeline.rows[falls[0]]])
        found: dict[str, str | int | float] = {"file": source.name, "row": row, "count": len(falls)}
        notes += [Note("{file}: the meter total falls back in row {row}. Such periods stay missing: {count}.", found)]
    return energy


def _issued(table: DataTable, column: int, rules: TimeRules, order: str | None) -> Ints:
    """The Unix times in the `issued_at` column."""
    cells = table.sheet.cells[:, column]
    stamps = parse_stamps(cells, order, table.place)
    wall = stamps.day * 86_400 + np.nan_to_num(stamps.clock, posinf=np.nan)
    local = np.isnan(stamps.offset)
    if (unread := np.flatnonzero(np.isnan(wall) | (local & (rules.zone is None)))).size:
        raise InputError(
            Note(
                "{place}: issued_at is {text}. Write a time with its offset, such as 2025-03-29T09:00+02:00.",
                {"place": table.place(unread[0]), "text": quoted(cells[unread[0]])},
            )
        )
    moments = (wall - np.nan_to_num(stamps.offset)).astype(np.int64)
    if rules.zone and local.any():
        found, doubts = localize(moments[local], rules.zone, wall[local, None])
        # In the hour of a clock change, the later time is the safe one.
        moments[local] = np.where(doubts > 0, found + 3600, found)
    return moments
