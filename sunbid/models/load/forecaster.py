"""A consumer's load for a delivery day and the day after it."""

from datetime import date

import numpy as np

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_day
from sunbid.models.calendar import public_holidays, weekdays
from sunbid.models.daytable import DayTable, carried_down, filled_across, known_mean
from sunbid.models.fitting import one_thread
from sunbid.models.forecasts import EnergyForecast, LikeDays
from sunbid.models.load.arima import arima
from sunbid.models.load.likeness import likeness
from sunbid.models.load.profile import DayAhead, day_ahead
from sunbid.models.load.revise import equally_likely, quantiles_of
from sunbid.screening.view import screened
from sunbid.site import Site
from sunbid.site.history import AsOf

_HISTORY_DAYS = 371
_FEW_DAYS = 14
_SCENARIOS = 8


class LoadForecaster:
    """Forecasts for one site. Each is fitted afresh, which takes milliseconds."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def forecast(self, known: AsOf, day: date) -> EnergyForecast:
        """The load in each period of `day` and of the next day."""
        with one_thread():
            return self._forecast(known.earlier(self._site.gate_closure(day)), day)

    def _forecast(self, known: AsOf, day: date) -> EnergyForecast:
        site = self._site
        zone = self._site.timezone
        minutes = known.period_minutes
        readings, last = self._readings(known, day)
        first = last - (len(readings) - 1) * DAY
        past = DayTable.of(first, last, zone, minutes)
        ahead = DayTable.of(day, day + DAY, zone, minutes)

        # Whole weeks without a reading teach nothing, so all but one are cut out. That keeps the weekdays.
        gap = (day - last).days - 1
        gap = min(gap, 7 + gap % 7)
        unread = np.full((gap + 2, past.shape[1]), np.nan)
        load = np.vstack([readings, unread])
        temps = [layout.fold(known.from_any_source("temp_c", layout.starts)) for layout in (past, ahead)]
        temp_c = np.vstack([temps[0], unread[:gap], temps[1]])
        holiday = np.r_[public_holidays(site, first, len(readings) + gap), public_holidays(site, day, 2)]
        weights = likeness(load, weekdays(first, len(load)), holiday)
        days = [day_ahead(load, temp_c, weights, len(load) - 4 + lead, lead) for lead in (2, 3)]

        point = ahead.unfold(np.array([one.point for one in days]))
        courses = ahead.unfold(np.stack([one.courses for one in days], axis=1))
        draws = ahead.unfold(np.stack([equally_likely(one.courses, one.chances) for one in days], axis=1))
        like_days = LikeDays(
            courses_mwh=courses,
            chances=np.array([one.chances for one in days]),
            spread_mwh=ahead.unfold(np.array([_spread(one) for one in days])),
            midnight=int((ahead.cells < ahead.shape[1]).sum()),
        )
        benchmarks = {name: ahead.unfold(table) for name, table in _benchmarks(load).items()}
        scenarios = ahead.unfold(np.stack([_scenarios(one) for one in days], axis=1))
        notes = _notes(readings, day, last)
        return EnergyForecast(
            point, quantiles_of(draws), scenarios, f"like days to {last}", benchmarks, notes, like_days=like_days
        )

    def _readings(self, known: AsOf, day: date) -> tuple[Floats, date]:
        """The table of the last year's readings up to the cutoff, and its last day."""
        zone = self._site.timezone
        minutes = known.period_minutes
        if extent := known.extent("load_mwh"):
            begun, last = (local_day(moment, zone) for moment in extent)
            first = max(begun, min(last, day - 2 * DAY) - _HISTORY_DAYS * DAY)
            layout = DayTable.of(first, last, zone, minutes)
            in_time = screened(self._site, known).for_learning().earlier(self._site.readings_cutoff(day))
            table = layout.fold(in_time.values("load_mwh", layout.starts))
            if len(read := np.flatnonzero(np.isfinite(table).any(axis=1))):
                return table[read[0] : read[-1] + 1], first + int(read[-1]) * DAY
        raise MissingDataError(
            Note("No load reading before {day} is known.", {"day": str(day)}),
            shell_advice="Put a file with load_mwh in the inbox.",
        )


def _spread(day: DayAhead) -> Floats:
    deviation = np.sqrt(day.chances @ (day.courses - day.point) ** 2)
    return deviation + 0.1 * deviation.mean() + 1e-6


def _scenarios(day: DayAhead) -> Floats:
    """Courses from a quiet day to a busy one, evenly spaced in probability."""
    draws = equally_likely(day.courses, day.chances)
    step = len(draws) // _SCENARIOS
    return draws[np.argsort(draws.sum(axis=1), kind="stable")[step // 2 :: step]]


def _benchmarks(load: Floats) -> dict[str, Floats]:
    """Tables for the last two days of `load`."""
    filled = load.copy()
    for weekday in range(7):
        filled[weekday::7] = carried_down(load[weekday::7])
    filled = np.where(np.isnan(filled), filled_across(known_mean(load)), filled)
    times = load.shape[1]
    read = np.flatnonzero(~np.isnan(load))[-1] + 1
    # Two days of the same in front give the shortest history something to take differences of.
    series = np.concatenate([filled[0], filled[0], filled.ravel()[:read]])
    return {"last-week": filled[-2:], "arima": arima(series, times, load.size - read)[-2 * times :].reshape(2, -1)}


def _notes(readings: Floats, day: date, last: date) -> tuple[Note, ...]:
    notes = []
    if last < day - 2 * DAY:
        notes.append(Note("Load readings end on {day}, so the load forecast is less sure.", {"day": str(last)}))
    if (days := int(np.isfinite(readings).sum() / readings.shape[1])) < _FEW_DAYS:
        notes.append(Note("The load forecast is rough. Whole days of readings: {days}.", {"days": days}))
    return tuple(notes)
