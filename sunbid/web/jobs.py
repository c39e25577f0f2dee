"""Long work, in processes of its own: the desk goes on answering, and a crash there takes nothing with it."""

import os
import secrets
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Any, Literal

from sunbid.common.errors import SunbidError, describe
from sunbid.common.notes import Note
from sunbid.flows.backtest import BacktestJob, backtest
from sunbid.flows.daily import catch_up, plan_now
from sunbid.models.forecasts import LEVELS
from sunbid.reports.kit import Language
from sunbid.services import backtests
from sunbid.services.bid import Planned
from sunbid.services.check import Checked, check
from sunbid.services.clearing import Cleared, clear
from sunbid.services.data.price_case import last_years_case
from sunbid.services.forecast import forecast_and_score
from sunbid.services.investment import lifetime_result, size_battery, sizing_result
from sunbid.services.month import MonthReport, report_month
from sunbid.services.running import give_way_to_runs
from sunbid.services.settings.last_good import working_site
from sunbid.services.settle import Settlements
from sunbid.site.load import member_key
from sunbid.studies.lifetime.study import lifetime
from sunbid.system.workers import ONE_THREAD, Worker, report, reset_watchdog
from sunbid.web.refusals import NOT_FOUND, Refusal

JobKind = Literal["plan", "clear", "settle", "report", "check", "backtest", "size", "lifetime", "forecast"]

_MOST_WAITING = 20
_MOST_KEPT = 200
_SILENT_SECONDS = 900.0
"""A job that reports no progress for this long is ended."""


@dataclass(frozen=True)
class Job:
    id: str
    site: str
    kind: JobKind
    subject: str
    """The day, month or span that it is about."""
    by: str
    state: Literal["waiting", "running", "done", "failed"] = "waiting"
    stage: str = ""
    done: int = 0
    total: int = 0
    result: Any = None
    """What the command of the same name prints as JSON."""
    error: str | None = None

    @property
    def over(self) -> bool:
        return self.state in ("done", "failed")


class Jobs:
    """The queue of long work. Studies have a process of their own, so that a bid never waits for one."""

    def __init__(self, ended: Callable[[Job], None]) -> None:
        self._ended = ended
        self._jobs: dict[str, Job] = {}
        self._options: dict[str, object] = {}
        self._changed = threading.Condition()
        self._workers = {queue: (ThreadPoolExecutor(1), Worker(ONE_THREAD)) for queue in ("daily", "study")}

    def start(
        self,
        site: str,
        kind: JobKind,
        subject: str,
        by: str,
        task: Callable[[], object],
        options: object = None,
        job_id: str = "",
    ) -> Job:
        """Queue a job and return it. If one with the same subject and `options` is waiting already, return that one."""
        with self._changed:
            waiting = [job for job in self._jobs.values() if job.state == "waiting"]
            for job in waiting:
                if (job.site, job.kind, job.subject, self._options[job.id]) == (site, kind, subject, options):
                    return job
            if len(waiting) >= _MOST_WAITING:
                raise Refusal(429, Note("Too much work is waiting. Try again later."), {"Retry-After": "60"})
            for old in [job.id for job in self._jobs.values() if job.over][:-_MOST_KEPT]:
                del self._jobs[old]
                del self._options[old]
            job = Job(job_id or secrets.token_hex(8), site, kind, subject, by)
            self._jobs[job.id] = job
            self._options[job.id] = options
        threads, worker = self._workers["study" if kind in ("backtest", "size", "lifetime", "forecast") else "daily"]
        threads.submit(self._run, job.id, worker, task)
        return job

    def get(self, site: str, job_id: str, wait_seconds: float = 0.0) -> Job:
        """Return the job once it is over, or as it stands after `wait_seconds`."""
        with self._changed:
            if job_id not in self._jobs or self._jobs[job_id].site != site:
                raise Refusal(404, NOT_FOUND)
            self._changed.wait_for(lambda: self._jobs[job_id].over, wait_seconds)
            return self._jobs[job_id]

    def of_site(self, site: str) -> list[Job]:
        """Oldest first."""
        with self._changed:
            return [job for job in self._jobs.values() if job.site == site]

    def close(self) -> None:
        for threads, worker in self._workers.values():
            threads.shutdown(wait=False, cancel_futures=True)
            worker.close()
            threads.shutdown()  # The job that was running is logged before the accounts close.

    def _run(self, job_id: str, worker: Worker, task: Callable[[], object]) -> None:
        def listen(stage: str, done: int, total: int) -> None:
            self._update(job_id, stage=stage, done=done, total=total)

        self._update(job_id, state="running")
        try:
            outcome = {"state": "done", "result": worker.call(partial(_at_low_priority, task), listen, _SILENT_SECONDS)}
        except Exception as error:
            outcome = {"state": "failed", "error": describe(error)}
        try:
            self._ended(replace(self._jobs[job_id], **outcome))  # type: ignore[arg-type]
        finally:
            self._update(job_id, **outcome)

    def _update(self, job_id: str, **news: Any) -> None:
        with self._changed:
            self._jobs[job_id] = replace(self._jobs[job_id], **news)
            self._changed.notify_all()


def _at_low_priority(task: Callable[[], object]) -> object:
    """Run the task so that scheduled runs and set-points get the processor first."""
    give_way_to_runs()
    if sys.platform != "win32":
        os.nice(max(5 - os.nice(0), 0))
    return task()


_last_report = 0.0


def _progress(stage: str, done: int, total: int) -> None:
    global _last_report
    if done in (0, total) or time.monotonic() - _last_report > 0.2:
        _last_report = time.monotonic()
        reset_watchdog(_SILENT_SECONDS, stage)
        report(stage, done, total)


def plan_task(path: Path, now: datetime | None, day: date, force: bool, asked_at: datetime) -> Planned:
    site, alarms = working_site(path)
    if asked_at < site.gate_closure(day) <= (now or datetime.now(UTC)):
        force = False  # The gate closed while the job waited, and nobody asked for a late plan.
    return plan_now(site, now, day, alarms=alarms, force=force, fetch=True, progress=_progress)


def clear_task(path: Path, now: datetime, day: date, lang: str | None) -> Cleared:
    return clear(working_site(path)[0], now, day, lang=lang)


def settle_task(path: Path, now: datetime) -> Settlements:
    return catch_up(working_site(path)[0], now, progress=_progress)


def report_task(path: Path, now: datetime, month: date, lang: str | None) -> MonthReport:
    site = working_site(path)[0]
    catch_up(site, now, progress=_progress)
    return report_month(site, month, site.folder / "out", lang)


def check_task(path: Path, now: datetime, lang: str | None) -> Checked:
    site = working_site(path)[0]
    return check(site, now, out=site.folder / "out", lang=lang, progress=_progress)


def backtest_task(job: BacktestJob) -> dict[str, Any]:
    try:
        summary = backtest(job, _progress).written.summary
    except SunbidError:
        backtests.discard(job.out)  # Whoever asked is told why, and the log has it.
        raise
    backtests.finish(job.out)
    return summary


def size_task(
    path: Path, days: tuple[date | None, date | None], capacities: Sequence[float], c_rates: Sequence[float], lang: str
) -> dict[str, Any]:
    """A member's battery is sized within its company, unless the member is on the green tariff."""
    party = site = working_site(path)[0]
    member = None
    if site.company and not site.green_tariff:
        party = working_site(site.company)[0]
        member = member_key(site.path)
    sizing = size_battery(party, *days, capacities, c_rates, study_workers(), _progress, member=member)
    return sizing_result(sizing, site.folder / "out" / "size", Language.of(site, lang)).summary


def lifetime_task(path: Path, lang: str) -> dict[str, Any]:
    site = working_site(path)[0]
    case = last_years_case(site)
    return lifetime_result(case, lifetime(case, progress=_progress), site.folder / "out" / "lifetime", lang).summary


def forecast_task(path: Path, first: date, last: date, lang: str | None) -> dict[str, Any]:
    site = working_site(path)[0]
    out = site.folder / "out" / "forecast"
    return forecast_and_score(site, first, last, LEVELS, out, lang, study_workers(), _progress).summary


def study_workers() -> int:
    """A study leaves one core free for the scheduled runs."""
    return max((os.cpu_count() or 1) - 1, 1)
