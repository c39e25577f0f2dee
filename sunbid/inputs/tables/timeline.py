"""Turning the times in a table's rows into UTC periods."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.common.periods import Floats, from_seconds
from sunbid.inputs.faults import NoSeriesError, hint
from sunbid.inputs.reading import Ints
from sunbid.inputs.tables.dates import date_of
from sunbid.inputs.tables.stamps import DAY_SECONDS, Stamps
from sunbid.inputs.tables.zones import Doubt, direction_of, localize, midnights

Flags = NDArray[np.bool_]
HOUR = 3600
LOGGER_STEP = 300
"""Loggers that write this often keep to no grid, so their readings move to the nearest period."""

_JITTER_SECONDS = 60
_STEPS_OF_NEW_PERIOD = 6
"""This many longer steps in a row are a change of period, and not readings that are missing."""


@dataclass(frozen=True)
class TimeRules:
    """How to interpret a table's times, from its layout, its headers, the hints and the site."""

    zone: str | None
    stamps: str | None
    every: int | None
    """In seconds."""
    default_step: int
    """The seconds that a reading is taken to last if no other is near it."""
    sparse: bool
    """Whether a few readings hours apart are corrections to single periods, and not longer periods."""
    by_day: bool
    """Whether the hour stands apart from the date."""
    numbered: bool
    skip_doubts: bool
    place: Callable[[int], str]


@dataclass(frozen=True)
class Timeline:
    rows: Ints
    """The rows that have a period."""
    starts: Ints
    lengths: Ints
    at_end: bool
    """Whether a meter's total in a row was read at its period's end."""
    assumed: bool
    """True if nothing shows how long a reading lasts."""
    skipped: int
    """The values that were left out, as asked, because a clock change put their time in doubt."""
    short_days: tuple[str, ...] = ()
    """The days of 25 hours for which a form has only 24 numbered ones."""


def timeline_of(stamps: Stamps, values: Floats, rules: TimeRules) -> Timeline:
    """The period of each row. `values` has a row for each stamp, and is NaN where a cell is empty."""
    ranged = not np.isnan(stamps.until).all()
    if rules.numbered:
        stamps, rules = _numbers_as_clock(stamps, rules)
    # A time such as 00:14:59 is the end of its period.
    if not ranged and (stamps.clock % 300 == 299).all():
        stamps = replace(stamps, clock=stamps.clock + 1)
        rules = replace(rules, stamps=rules.stamps or "end")
    if len(close := np.flatnonzero(np.isin(abs(np.diff(stamps.wall)), range(1, 50)))) > len(values) / 4:
        raise InputError(
            Note(
                "{place}: its readings are less than a minute apart, which cannot be read.",
                {"place": rules.place(close[0])},
            )
        )
    shown = rules.every or common_step(stamps.less_offset)
    step = shown or _step_of_scattered_rows(stamps, rules)
    has_value = ~np.asarray(np.isnan(values).all(axis=1))
    stamps, at_end = (stamps, False) if ranged else _starts_or_ends(stamps, has_value, step, rules)
    lead = step if at_end else 0
    moments, doubts = _moments(stamps, values, lead, rules)
    # Grids of hours have a column for the 25th, which most days fill with nothing or with zero.
    beyond = (stamps.clock - lead >= DAY_SECONDS) & (_day_lengths(stamps, rules) <= DAY_SECONDS)
    if (surplus := np.flatnonzero(beyond & np.nan_to_num(values).any(axis=1))).size:
        day = date_of(stamps.day[surplus[0]])
        raise InputError(
            Note(
                "{place}: this hour lies past the end of {day}, yet it has a value.",
                {"place": rules.place(surplus[0]), "day": str(day)},
            )
        )
    in_doubt = np.flatnonzero((doubts != Doubt.NONE) & (doubts != Doubt.SPARE_ROW) & has_value & ~beyond)
    if in_doubt.size and not rules.skip_doubts:
        raise _clock_change_fault(stamps, in_doubt[0], doubts[in_doubt[0]], rules)
    rows = np.flatnonzero((doubts == Doubt.NONE) & ~beyond)
    if not rows.size:
        raise InputError(Note("{place}: all of its times fall in a clock change.", {"place": rules.place(0)}))
    if ranged:
        lengths = _range_lengths(stamps.take(rows), step, replace(rules, place=lambda row: rules.place(rows[row])))
        return Timeline(rows, (moments[rows] + 30) // 60 * 60, lengths, True, False, in_doubt.size)
    moments = on_grid(moments[rows], step, lambda row: rules.place(rows[row]))
    lengths = np.full(len(rows), step) if rules.every else lengths_of(moments, step, at_end)
    days, counts = np.unique(stamps.day[rows][_day_lengths(stamps, rules)[rows] > DAY_SECONDS], return_counts=True)
    short = tuple(str(date_of(day)) for day in days[counts * step == DAY_SECONDS] if rules.numbered)
    starts = moments - lengths if at_end else moments
    return Timeline(rows, starts, lengths, at_end or rules.numbered, not shown, in_doubt.size, short)


def _numbers_as_clock(stamps: Stamps, rules: TimeRules) -> tuple[Stamps, TimeRules]:
    """Turn numbered periods into times of day. Counted from 1 they mark the periods' ends, and from 0 their starts."""
    lowest = stamps.clock.min()
    highest = stamps.clock.max()
    if rules.every:
        step = rules.every
    elif highest <= 25:
        step = HOUR
    elif 45 <= highest <= 50:
        step = HOUR // 2
    elif highest > 50:
        step = HOUR // 4
    else:
        raise InputError(
            Note("{place}: its periods count to {highest:g}.", {"place": rules.place(0), "highest": highest}),
            hint("every", "15"),
            shell_advice="Give their length:",
        )
    from_one = lowest > 0 and highest * step >= DAY_SECONDS
    if rules.stamps is None and lowest > 1 and not from_one:
        raise InputError(
            Note(
                "{place}: its hours run from {lowest:g} to {highest:g}, so they may count from 0 or from 1.",
                {"place": rules.place(0), "lowest": lowest, "highest": highest},
            ),
            hint("stamps", "end"),
            shell_advice="If hour 0 is the day's first, give --stamps start; if hour 1 is,",
        )
    ends = "end" if from_one else rules.stamps or ("end" if lowest == 1 else None)
    return replace(stamps, clock=stamps.clock * step), replace(rules, stamps=ends, every=step)


def _step_of_scattered_rows(stamps: Stamps, rules: TimeRules) -> int:
    """The length of readings of which no two are within an hour of each other."""
    steps = np.diff(np.unique(stamps.wall))
    regular = len(steps) > 1 and (np.ptp(steps) <= HOUR or np.ptp(stamps.clock) == 0)
    if steps.size and (regular or not rules.sparse) and np.isnan(stamps.until).all():
        raise NoSeriesError(
            Note(
                "{place}: its readings are {hours:g} hours apart or more, and an hour is the most that can be read.",
                {"place": rules.place(0), "hours": steps.min() / HOUR},
            ),
            hint("every", "60"),
            shell_advice="If each is for one hour, give",
        )
    return int(np.gcd.reduce([rules.default_step, *(stamps.wall + 30) // 60 * 60]))


def _starts_or_ends(stamps: Stamps, has_value: Flags, step: int, rules: TimeRules) -> tuple[Stamps, bool]:
    """Decide whether the times mark the starts or the ends of periods.

    Returns the stamps, with each 00:00 that ends its date rewritten as 24:00, and True for ends.
    """
    if rules.stamps == "start":
        return stamps, False
    closing = _closing_midnights(stamps, step)
    stamps = replace(stamps, clock=np.where(closing, DAY_SECONDS, stamps.clock))
    if rules.stamps == "end":
        return stamps, True
    day_lengths = _day_lengths(stamps, rules)
    opens = (stamps.clock == 0).any()
    late = (stamps.clock >= DAY_SECONDS) & ((day_lengths <= DAY_SECONDS) | ~opens)
    short_days = rules.by_day and (day_lengths < DAY_SECONDS).all() and stamps.clock.min() == step
    if not opens and (late.any() or (short_days and stamps.clock.max() == day_lengths.max())):
        return stamps, True
    order = np.argsort(stamps.wall)
    first, last = order[[0, -1]]
    if late.any() and not rules.numbered:
        row = late.argmax()
        cause = Note("{place}: it has both 00:00 and 24:00.")
    elif stamps.clock[first] == step and stamps.clock[last] == 0 and len(stamps.clock) * step >= 23 * HOUR:
        row = first
        cause = Note("{place}: its times begin one period after midnight and stop at midnight.")
    elif (
        not has_value[first] and has_value[[*order[1:2], last]].all() and stamps.clock[last] in (0, stamps.clock[first])
    ):
        row = first
        cause = Note("{place}: it opens with a blank row and closes with a value at the end of a day.")
    else:
        return stamps, False
    cure = "If times mark the starts of periods, give --stamps start; if their ends,"
    raise InputError(replace(cause, values={"place": rules.place(int(row))}), hint("stamps", "end"), shell_advice=cure)


def _closing_midnights(stamps: Stamps, step: int) -> Flags:
    """Each 00:00 that directly follows its own date's last period, in a file that is otherwise in order."""
    direction = direction_of(stamps.wall)
    day = stamps.day[:: direction or 1]
    clock = stamps.clock[:: direction or 1]
    follows = np.r_[False, (clock[1:] == 0) & (day[1:] == day[:-1]) & (clock[:-1] > 0)]
    # A date that opens with 00:00 and goes on after another 00:00 is in the file twice.
    opens_at_midnight = pd.Series(clock).groupby(day).transform("first").to_numpy() == 0
    follows &= ~(opens_at_midnight & np.r_[day[1:] == day[:-1], False])
    directly = follows & (np.roll(clock, 1) >= DAY_SECONDS - step)
    if not direction or not directly.any():
        return np.zeros(len(day), dtype=bool)
    # Once the habit is shown it holds after a gap too, even where the gap takes up the rest of the date.
    return (follows if 2 * directly.sum() < (clock == 0).sum() else clock == 0)[::direction]


def _day_lengths(stamps: Stamps, rules: TimeRules) -> Ints:
    days, rows = np.unique(stamps.day, return_inverse=True)
    return (midnights(days + 1, rules.zone or "UTC") - midnights(days, rules.zone or "UTC"))[rows]


def _moments(stamps: Stamps, values: Floats, lead: int, rules: TimeRules) -> tuple[Ints, Ints]:
    """The Unix time of each stamp, which lies `lead` seconds after its period's start, and its `Doubt`."""
    moments = stamps.less_offset
    doubts = np.zeros(len(moments), np.int64)
    local = np.isnan(stamps.offset)
    if not local.any():
        return moments, doubts
    if rules.zone is None:
        raise InputError(
            Note(
                "{place}: the time has no offset, and the file names no time zone.",
                {"place": rules.place(int(local.argmax()))},
            ),
            hint("timezone", "Europe/Kyiv"),
            shell_advice="Give",
        )
    has_value = ~np.asarray(np.isnan(values).all(axis=1))
    if rules.by_day and (lead or rules.numbered or not np.isnan(stamps.until).all()):
        elapsed, miscounted = _counted_days(stamps, values, lead, rules)
        moments[elapsed] = midnights(stamps.day[elapsed], rules.zone) + stamps.clock[elapsed]
        spare = elapsed & (stamps.clock - lead >= _day_lengths(stamps, rules))
        doubts[spare] = np.where(np.nan_to_num(values[spare]).any(axis=1), Doubt.HOUR_COUNT, Doubt.SPARE_ROW)
        doubts[miscounted] = Doubt.HOUR_COUNT
        local &= ~elapsed & ~miscounted
    # An end stamp is the clock at the period's end, or its start plus its length. These differ at a clock change,
    # so both are tried, and the one that leaves fewer rows in doubt is kept.
    tries = [(*localize(stamps.wall[local] - back, rules.zone, values[local]), back) for back in {0, lead}]
    found, doubted, back = min(tries, key=lambda tried: (np.count_nonzero(tried[1][has_value[local]]), tried[2]))
    moments[local] = found + back
    doubts[local] = doubted
    return moments, doubts


def _counted_days(stamps: Stamps, values: Floats, lead: int, rules: TimeRules) -> tuple[Flags, Flags]:
    """On days of 23 or 25 hours: the rows that count hours since midnight, and those that fit no way of counting."""
    elapsed, miscounted = np.zeros((2, len(values)), dtype=bool)
    day_lengths = _day_lengths(stamps, rules)
    begins = stamps.clock - lead
    has_value = ~np.isnan(values).all(axis=1)
    nonzero = np.nan_to_num(values).any(axis=1)
    for day in np.unique(stamps.day[day_lengths != DAY_SECONDS]):
        rows = stamps.day == day
        length = day_lengths[rows][0]
        filled = begins[rows & has_value]
        if not filled.size:
            continue
        # A form with 24 numbered rows for every day has one to spare in spring, and lacks one in autumn.
        form = rules.numbered and set(range(24)) <= set(begins[rows] // HOUR) and len(set(filled)) == len(filled)
        early = set(range(5 if lead or rules.numbered else 23))
        if length > DAY_SECONDS:
            counts_on = form or filled.max() >= DAY_SECONDS
        elif form:
            # Rows that follow the clock have their hole at the skipped hour, and a blank night is all one hole.
            hole = early - set(filled // HOUR) in ({1}, {2}, {3})
            counts_on = not hole and not (rows & nonzero & (begins >= length)).any()
        else:
            counts_on = filled.max() < length and early <= set(filled // HOUR)
        if counts_on:
            elapsed |= rows
        elif rules.numbered and lead and len(filled) * lead != length:
            miscounted |= rows & (begins >= 2 * HOUR)
    return elapsed, miscounted


def _range_lengths(stamps: Stamps, step: int, rules: TimeRules) -> Ints:
    spans = np.round(np.nan_to_num(stamps.until - stamps.clock, nan=step, posinf=-60) / 60).astype(np.int64) % 1440
    # A range across a clock change is an hour too long or too short, and some ranges end at :59.
    across = (_day_lengths(stamps, rules) != DAY_SECONDS) | (rules.zone is None and np.ptp(stamps.offset) > 0)
    spans = np.where(across & ((spans <= 120) | (spans > 1380)), (spans - 1) % 60 + 1, spans)
    spans += np.isin(spans, (14, 29, 59))
    if (odd := np.flatnonzero((spans < 1) | (spans > 60))).size:
        raise InputError(
            Note("{place}: this period is not between a minute and an hour long.", {"place": rules.place(odd[0])})
        )
    return spans * 60


def _clock_change_fault(stamps: Stamps, row: int, doubt: int, rules: TimeRules) -> InputError:
    when = f"{from_seconds(stamps.wall[[row]])[0]:%Y-%m-%d %H:%M}"
    about: dict[str, str | int | float] = {"place": rules.place(row), "when": when, "zone": str(rules.zone)}
    cause = {
        Doubt.SKIPPED_HOUR: Note(
            "{place}: {when} does not exist in {zone}, where the clocks skip that hour. Mend the rows.", about
        ),
        Doubt.REPEATED_HOUR: Note(
            "{place}: {when} happens twice in {zone}, but the file does not have it twice in a row. Mend the rows.",
            about,
        ),
        Doubt.HOUR_COUNT: Note(
            "{place}: the clocks change on {day} in {zone}, so it has {hours:g} hours, but the file has another "
            "number. Mend the rows.",
            about | {"day": when[:10], "hours": _day_lengths(stamps, rules)[row] / HOUR},
        ),
    }[Doubt(doubt)]
    cure = "If the file's clock never changes, or else to leave these hours out, give"
    return InputError(cause, hint("timezone", "UTC+2"), hint("clock_change", "skip"), shell_advice=cure)


def common_step(times: Ints) -> int | None:
    """The seconds between readings: the usual step, or a shorter one that part of the file keeps to."""
    steps = np.round(np.diff(np.unique(times).astype(float)) / 60).astype(np.int64) * 60
    near = steps[(steps > 0) & (steps <= HOUR)]
    if not near.size:
        return None
    usual = _mode(near)
    kept = steps[2:][(steps[2:] == steps[1:-1]) & (steps[2:] == steps[:-2]) & (steps[2:] > 0)]
    return int(min([usual, *kept[usual % kept == 0]]))


def on_grid(times: Ints, step: int, place: Callable[[int], str]) -> Ints:
    """The times without their few seconds of jitter. One that lies between two periods is refused."""
    if step <= LOGGER_STEP and HOUR % step == 0:
        phase = np.angle(np.exp(2j * np.pi * (times % step) / step).mean()) / (2 * np.pi) * step
        return np.round((times - phase) / step).astype(np.int64) * step
    phase = _mode((times + 30) // 60 * 60 % step)
    if min(phase, step - phase) <= _JITTER_SECONDS and HOUR % step == 0:
        phase = 0
    snapped = np.round((times - phase) / step).astype(np.int64) * step + phase
    if (stray := np.flatnonzero(abs(snapped - times) > _JITTER_SECONDS)).size:
        raise InputError(
            Note(
                "{place}: this time falls between the other readings, which come every {minutes} minutes.",
                {"place": place(stray[0]), "minutes": step // 60},
            ),
            hint("every", "15"),
            shell_advice="Mend it, or if readings are shorter and most are missing, give",
        )
    return snapped


def lengths_of(times: Ints, step: int, at_end: bool) -> Ints:
    """Each reading's length in seconds. A file may change from hours to quarter-hours part of the way through."""
    distinct, rows = np.unique(-times if at_end else times, return_inverse=True)
    steps = np.diff(distinct)
    lengths = np.full(len(distinct), step)
    for longer in range(2 * step, HOUR + 1, step):
        if HOUR % longer or (steps == longer).sum() < _STEPS_OF_NEW_PERIOD:
            continue
        fits = steps % longer == 0
        stretches = np.cumsum(~fits)
        long_enough = np.bincount(stretches, steps == longer)[stretches] >= _STEPS_OF_NEW_PERIOD
        chosen = fits & long_enough
        lengths[np.append(chosen, chosen[-1])] = longer
    return lengths[rows]


def _mode(values: Ints) -> int:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()])
