"""Walks forward through history: forecasts once for every day, then each strategy on those same forecasts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from sunbid.common.errors import MissingDataError, SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import day_periods, days_between, local_day
from sunbid.common.progress import Progress, silent
from sunbid.common.translatable import Translatable, linked
from sunbid.engine.doubts import with_warnings
from sunbid.engine.green_members import with_green_runs
from sunbid.engine.loop import Walk, walk_forward, walk_together
from sunbid.engine.perfect import imbalance_luck, perfect_days
from sunbid.engine.settle import Settled
from sunbid.models.forecasts import DayForecast
from sunbid.screening.settings import doubt_settings, refuse_grave
from sunbid.settlement.actuals import gaps, needed_columns
from sunbid.site import Site
from sunbid.site.history import History
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE, PERFECT, STRATEGIES, suitable
from sunbid.strategies.single_price import has_single_price
from sunbid.studies.day_forecasts import forecast_days
from sunbid.studies.oracles import error_causes, knowing_dam
from sunbid.studies.pool import DAYS_WORTH_A_PROCESS, ProcessPool, Task, Tick
from sunbid.studies.results import Results, StrategyTables, joined


@dataclass(frozen=True)
class Request:
    """What to backtest. `strategies` is empty for all that suit the site."""

    first: date
    last: date
    strategies: tuple[str, ...] = ()
    prices_known: bool = False


def run_backtest(
    site: Site,
    history: History,
    request: Request,
    file_notes: Iterable[Note] = (),
    workers: int | None = None,
    progress: Progress = silent,
) -> Results:
    """Forecast each day, and run every strategy through the days on those same forecasts.

    Args:
        site: The settings to test.
        history: The site's data. Each decision sees only what was known at its time.
        request: The days and the strategies.
        file_notes: Warnings on the input files, which the results carry on.
        workers: How many processes to use, or None for one for each core. The results do not depend on it.
        progress: Is told how far the work has come.
    """
    days = checked_days(site, history, request)
    with ProcessPool(workers, progress) as pool:
        return run_strategies(site, history, request, forecast_days(site, history, days, pool), file_notes, pool)


def checked_days(site: Site, history: History, request: Request) -> list[date]:
    """List the requested days. Raises if the request or the settings are unsound, or if the data do not reach them."""
    suitable(site, request.strategies)
    first = request.first
    last = request.last
    everything = history.hindsight()
    if last < first:
        raise SettingsError(
            Note("The last day ({last}) is before the first ({first}).", {"last": str(last), "first": str(first)})
        )
    refuse_grave(site, doubt_settings(site, everything, own_battery=False))
    spans = {}
    inbox = site.folder / "inbox"
    for column in needed_columns(site, everything):
        if (extent := everything.extent(column)) is None:
            raise MissingDataError(
                Note("no file has the column {column}, which settlement needs.", {"column": column}), file=inbox
            )
        spans[column] = [local_day(moment, site.timezone) for moment in extent]
    begin = min(span[0] for span in spans.values())
    end = max(span[1] for span in spans.values())
    reaches = []
    for column, (since, until) in spans.items():
        reaches.append(
            Translatable(
                Note(
                    "{column} runs from {first} to {last}", {"column": column, "first": str(since), "last": str(until)}
                )
            )
        )
    reach = linked(Note("{one}; {other}"), reaches)
    if first < begin or last > end:
        raise MissingDataError(
            Note("{day} is outside the data: {reach}.", {"day": str(first if first < begin else last), "reach": reach}),
            file=inbox,
        )
    days = days_between(first, last)
    if all(gaps(site, everything, day_periods(day, site.timezone, history.period_minutes)) for day in days):
        raise MissingDataError(
            Note(
                "no day from {first} to {last} has all that settlement needs: {reach}.",
                {"first": str(first), "last": str(last), "reach": reach},
            ),
            file=inbox,
        )
    return days


def run_strategies(
    site: Site,
    history: History,
    request: Request,
    forecasts: Sequence[DayForecast],
    file_notes: Iterable[Note],
    pool: ProcessPool,
) -> Results:
    """Every strategy on the same forecasts, and the gap to `perfect` if that and predictive control both run."""
    names = suitable(site, request.strategies)
    hindsight = history.hindsight()
    if request.prices_known:
        forecasts = [knowing_dam(site, forecast, hindsight) for forecast in forecasts]
    controlled = next((name for name in ("combined", "mpc") if name in names and PERFECT in names), None)
    # A trading strategy takes as long as all the others, which share much of their work.
    alone = [name for name in names if name in STRATEGIES and STRATEGIES[name].trade]
    together = [name for name in names if name not in (*alone, PERFECT)]
    diagnostic_runs = [_Run(name) for name in alone] + [
        _Run(controlled, cause) for cause in error_causes(site) if controlled
    ]
    tasks: list[Task[_Outcome]] = [partial(_walk, site, history, forecasts, together)]
    tasks += [
        partial(_walk_diagnostics, site, history, forecasts, share)
        for share in _split_among_tasks(diagnostic_runs, pool.workers - 1)
    ]
    if PERFECT in names:
        tasks.append(partial(_perfect, site, history, forecasts))
    if len(forecasts) < DAYS_WORTH_A_PROCESS:
        tasks = [partial(_in_sequence, tasks)]
    outcome = _Outcome.joined(pool.run("Strategies", tasks, (1 + len(diagnostic_runs)) * len(forecasts)))
    notes = [*(doubt.note for doubt in doubt_settings(site, hindsight, own_battery=False)), *file_notes]
    results = joined(site, outcome.baseline, [outcome.tables[name] for name in names], notes)
    results = replace(results, prices_known=request.prices_known)
    if controlled is None:
        return results
    steps = [_Run(controlled), *(_Run(controlled, cause) for cause in error_causes(site)), _Run(PERFECT)]
    gap = _gap(site, [outcome.earnings[step] for step in steps])
    return replace(results, gap=gap, gap_strategy=controlled)


class _Run(NamedTuple):
    """One walk of a strategy through the days."""

    strategy: str
    cause: str | None = None
    """If given, the forecasts are rid of this error, and of those that come before it in `error_causes`."""


class _Earnings(NamedTuple):
    """What one run earned over all its days, in the site's currency."""

    net: float
    luck: float
    """The part of it that lucky imbalances brought."""

    @classmethod
    def of(cls, days: Sequence[Settled]) -> Self:
        return cls(float(np.nansum([day.net for day in days])), imbalance_luck(days))


class _Outcome(NamedTuple):
    """The results of the runs in one task."""

    tables: dict[str, StrategyTables]
    """Each strategy's tables, from the runs on the real forecasts."""
    earnings: dict[_Run, _Earnings]
    baseline: list[Settled]
    """Empty unless the task ran the baseline."""

    @classmethod
    def of(cls, site: Site, history: History, runs: Mapping[_Run, list[Settled]]) -> Self:
        runs = {run: with_green_runs(site, history, run.strategy, days) for run, days in runs.items()}
        real = {run.strategy: days for run, days in runs.items() if run.cause is None}
        tables = {name: StrategyTables.of(site, name, days) for name, days in real.items()}
        return cls(tables, {run: _Earnings.of(days) for run, days in runs.items()}, real.get(BASELINE, []))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(
            tables={name: tables for part in parts for name, tables in part.tables.items()},
            earnings={run: earnings for part in parts for run, earnings in part.earnings.items()},
            baseline=[day for part in parts for day in part.baseline],
        )


def _split_among_tasks(diagnostic_runs: list[_Run], processes: int) -> list[list[_Run]]:
    """Divide the runs into as few tasks as keep the processes busy.

    Runs in one task share their revisions of the PV forecast. The last run knows the true PV output and has nothing to
    share, so it is a task of its own for whichever process is free first.
    """
    count = max(processes, 1)
    shares = [diagnostic_runs[:-1][number::count] for number in range(count)]
    return [share for share in (*shares, diagnostic_runs[-1:]) if share]


def _gap(site: Site, runs: Sequence[_Earnings]) -> dict[str, float]:
    """Split the gap to `perfect` by cause.

    The runs are the strategy's own, then one more for each forecast error that is removed, and last `perfect`.
    """
    nets, luck = np.transpose(runs)
    if not has_single_price(site):
        return dict(zip([*error_causes(site), "other"], np.diff(nets).tolist(), strict=True))
    # No honest strategy acts on a single price, so knowing it is worth only the lucky imbalances that were missed.
    *steps, other = np.diff(nets - luck).tolist()
    missed = float(luck[-1] - luck[0])
    return {**dict(zip(error_causes(site), steps, strict=True)), "imbalance_price_error": missed, "other": other}


def _walk(site: Site, history: History, forecasts: Sequence[DayForecast], names: list[str], tick: Tick) -> _Outcome:
    days: dict[_Run, list[Settled]] = {_Run(name): [] for name in names}
    # The doubts on a day's data are the same for every strategy, so one of them carries the warnings.
    warned = DAILY_CHOICE if DAILY_CHOICE in names else names[0]
    for results in walk_forward(site, history, forecasts, names):
        for name, day in results.items():
            days[_Run(name)].append(_with_warnings(site, history, day) if name == warned else day)
        tick()
    return _Outcome.of(site, history, days)


def _with_warnings(site: Site, history: History, day: Settled) -> Settled:
    return replace(day, plan=with_warnings(site, history.as_of(site.gate_closure(day.day)), day.plan)[0])


def _walk_diagnostics(
    site: Site, history: History, forecasts: Sequence[DayForecast], diagnostic_runs: list[_Run], tick: Tick
) -> _Outcome:
    """Run the trading strategies, and the runs that measure each forecast error's cost by removing that error."""
    informed: dict[str | None, Sequence[DayForecast]] = {None: forecasts}
    for cause, oracle in error_causes(site).items() if any(run.cause for run in diagnostic_runs) else ():
        forecasts = informed[cause] = [oracle(site, forecast, history.hindsight()) for forecast in forecasts]
    walks = [Walk(informed[run.cause], [run.strategy], evaluate=run.cause is None) for run in diagnostic_runs]
    days: dict[_Run, list[Settled]] = {run: [] for run in diagnostic_runs}
    for results in walk_together(site, history, walks):
        for run, result in zip(diagnostic_runs, results, strict=True):
            days[run].append(result[run.strategy])
            tick()
    return _Outcome.of(site, history, days)


def _perfect(site: Site, history: History, forecasts: Sequence[DayForecast], tick: Tick) -> _Outcome:
    return _Outcome.of(site, history, {_Run(PERFECT): perfect_days(site, forecasts, history.hindsight())})


def _in_sequence(tasks: Sequence[Task[_Outcome]], tick: Tick) -> _Outcome:
    return _Outcome.joined([task(tick) for task in tasks])
