"""What a caller can do. The pages and the API both go through here, so they share the roles and the log."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.flows.backtest import BacktestJob
from sunbid.screening.settings import SettingDoubt
from sunbid.services import backtests, changes, closing, corrections, trade, uploads, withdraw
from sunbid.services.bidding.bid_files import bids
from sunbid.services.control import SetPoint, set_point
from sunbid.services.data.fills_file import EnteredFill, fills_in
from sunbid.services.facts import Fact
from sunbid.services.group import settled_group
from sunbid.services.health import present_alarms
from sunbid.services.ingest import Imported, import_inbox
from sunbid.services.month import report_month
from sunbid.services.readings import KeptReadings, PostedReading, record_readings, with_doubts
from sunbid.services.rulings import Ruled, rule_on
from sunbid.services.running import shown, tomorrow
from sunbid.services.settings import site_file, site_form
from sunbid.site import Site
from sunbid.site.plant import Outage
from sunbid.strategies.registry import suitable
from sunbid.studies.backtest import Request
from sunbid.studies.group import Group
from sunbid.web import jobs
from sunbid.web.accounts import Accounts, Caller, Role
from sunbid.web.jobs import Job, JobKind, Jobs
from sunbid.web.refusals import NOT_FOUND, Refusal
from sunbid.web.sites import Sites
from sunbid.web.waiting_files import WaitingFiles

NOT_ALLOWED = Note("Your role does not allow this.")
_INBOX_SECONDS = 60.0
_MOST_VALUES_LOGGED = 24
_SERVED = (".html", ".csv", ".xlsx", ".json", ".js")


class Desk:
    """The sites, accounts and jobs of one server. In a replay, `now` stands in for the clock."""

    def __init__(self, sites: Sites, accounts: Accounts, now: datetime | None = None, public_url: str = "") -> None:
        self.sites = sites
        self.accounts = accounts
        self.replayed = now
        self.public_url = public_url.rstrip("/")
        self.waiting_files = WaitingFiles()
        self.jobs = Jobs(self._job_ended)
        # Each thread builds its own solver, so set-points keep to a few. One that is given never waits for one shown.
        self.giving_threads = ThreadPoolExecutor(2)
        self.showing_threads = ThreadPoolExecutor(2)
        self._inbox_thread = ThreadPoolExecutor(1)
        self._inbox_read_at: dict[str, float] = {}

    @property
    def now(self) -> datetime:
        return self.replayed or datetime.now(UTC)

    def read_inbox_soon(self, key: str, site: Site) -> None:
        """Imports the site's inbox beside the requests, at most once a minute, so that later set-points see it.

        No set-point waits for a file. One that is refused is reported by the next run, and on the Data page.
        """
        if time.monotonic() - self._inbox_read_at.get(key, -math.inf) >= _INBOX_SECONDS:
            self._inbox_read_at[key] = time.monotonic()
            self._inbox_thread.submit(lambda: import_inbox(site, self.now))

    def log(self, who: str, key: str, action: str, detail: str) -> None:
        """What is done at a member is logged under its company, whose people may read it."""
        owner = self.sites.owner_of(key)
        self.accounts.log(who, owner, action, detail if owner == key else f"{key[len(owner) + 1 :]}: {detail}")

    def close(self) -> None:
        self._inbox_thread.shutdown(cancel_futures=True)
        self.jobs.close()
        self.giving_threads.shutdown()
        self.showing_threads.shutdown()

    def _job_ended(self, job: Job) -> None:
        outcome = job.error or getattr(job.result, "outcome", "")
        if job.kind == "plan" and job.result:
            outcome = f"v{job.result.version}, {outcome}"
        self.log(job.by, job.site, job.kind, f"{job.subject} {outcome}".strip())


@dataclass(frozen=True)
class AuthorisedUser:
    """What one logged-in user or token can do at the desk. Each method checks the role that it needs."""

    desk: Desk
    caller: Caller

    def need(self, *roles: Role) -> None:
        if not self.caller.acts_as(*roles):
            raise Refusal(403, NOT_ALLOWED)

    def site_keys(self) -> list[str]:
        return [key for key in self.desk.sites.names() if self.caller.may_see(key)]

    def at(self, key: str) -> "SiteUser":
        if not self.caller.may_see(self.desk.sites.owner_of(key)):
            raise Refusal(403, Note("You have no access to this site."))
        self.desk.sites.path(key)
        return SiteUser(self.desk, self.caller, key, self.desk.now)

    def as_group(self, first: date, last: date) -> Group:
        """The caller's sites as one balancing group. Consumers are left out, since they have no imbalances."""
        sites = [self.at(key).site for key in self.site_keys()]
        return settled_group([site for site in sites if bids(site)], first, last)

    def add_site(self, form: site_form.SiteForm, confirmed: Sequence[SettingDoubt] = ()) -> str:
        self.need_all_sites()
        key = self.desk.sites.add(form, self.desk.now, confirmed)
        self.desk.accounts.log(self.caller.name, key, "site", form.name)
        return key

    @property
    def is_admin(self) -> bool:
        return self.caller.role == "admin"

    @property
    def may_add_sites(self) -> bool:
        return self.caller.acts_as("trader") and self.caller.sites is None

    def need_all_sites(self) -> None:
        """Refuse all but a trader who is not limited to some sites."""
        if not self.may_add_sites:
            raise Refusal(403, NOT_ALLOWED)


@dataclass(frozen=True)
class SiteUser(AuthorisedUser):
    """What one user or token can do at one site, for the length of one request."""

    key: str
    now: datetime

    @cached_property
    def site(self) -> Site:
        return self.desk.sites.load(self.key)

    @cached_property
    def company(self) -> "SiteUser | None":
        """The same person at the company, if the site was reached as one of its members."""
        owner = self.desk.sites.owner_of(self.key)
        return None if owner == self.key else SiteUser(self.desk, self.caller, owner, self.now)

    @property
    def alarms(self) -> tuple[Note, ...]:
        return tuple(alarm.note for alarm in present_alarms(self.site, self.now))

    @property
    def today(self) -> date:
        return self.tomorrow - timedelta(days=1)

    @property
    def tomorrow(self) -> date:
        return tomorrow(self.site, self.now)

    def output_file(self, name: str) -> Path:
        """The path of a report in the site's `out` folder. A name or a link that leads outside it is refused."""
        out = (self.site.folder / "out").resolve()
        try:
            path = (out / name).resolve()
            if path.is_relative_to(out) and path.suffix in _SERVED and path.is_file():
                return path
        except (OSError, ValueError):
            pass
        raise Refusal(404, NOT_FOUND)

    def set_point(self, at: datetime | None, soc: float | None, stored_mwh: float | None, give: bool) -> SetPoint:
        if give:
            self.need("trader", "device")
        if soc is not None and stored_mwh is not None:
            raise SettingsError("Give soc or stored_mwh, not both.")
        stored = stored_mwh if soc is None else soc * self.site.battery.capacity_mwh
        threads = self.desk.giving_threads if give else self.desk.showing_threads
        point = threads.submit(set_point, self.site, self.now, at, stored, give=give).result()
        if point.given:
            self._log("set-point", f"{point.start} {point.setpoint_mw:g} MW")
            self.desk.read_inbox_soon(self.key, self.site)
        return point

    def add_readings(self, readings: Sequence[PostedReading], minutes: int | None) -> KeptReadings:
        self.need("trader", "device")
        kept = record_readings(self.site, self.now, readings, minutes, self.caller.name)
        self._log("readings", f"{', '.join(kept.columns)}: {kept.new_values + kept.revised_values}")
        return with_doubts(self.site, self.now, readings, kept)

    def submit(self, day: date, version: int | None) -> trade.Submitted:
        self.need("trader")
        old = trade.marked_version(self.site, day)
        marked = trade.mark_submitted(self.site, self.now, day, version, by=self.caller.name)
        self._log("submission", f"{day} {_from(old)}v{marked.version}")
        return marked

    def submit_none(self, day: date) -> trade.Submitted:
        self.need("trader")
        old = trade.marked_version(self.site, day)
        marked = trade.mark_not_submitted(self.site, self.now, day, by=self.caller.name)
        self._log("submission", f"{day} {_from(old)}none")
        return marked

    def add_fills(self, fills: Sequence[EnteredFill], file_name: str = "") -> trade.Recorded:
        self.need("trader")
        recorded = trade.record_fills(self.site, self.now, fills, f"{self.caller.name} {file_name}".strip())
        self._log("fills", f"{'; '.join(recorded.changes) or ', '.join(recorded.days)} {file_name}".strip())
        return recorded

    def add_fills_file(self, name: str, content: bytes) -> trade.Recorded:
        self.need("trader")
        name = uploads.safe_name(name)
        return self.add_fills(fills_in(self.site, name, content), name)

    def weigh(self, change: Outage | changes.Override) -> changes.Weighed:
        self.need("trader")
        return changes.weigh(self.site, self.now, change)

    def make_change(self, change: Outage | changes.Override, reason: str) -> list[Job]:
        """Gives the jobs that plan again the days whose gate is still open."""
        self.need("trader")
        replaced = changes.overridden_values(self.site, change) if isinstance(change, changes.Override) else []
        made = changes.make_change(self.site, self.now, change, reason, self.caller.name)
        span = f"{shown(self.site, change.start)} – {shown(self.site, change.end)}"
        if isinstance(change, Outage):
            self._log("outage", f"{change.part} {change.available_share:.0%}, {span}: {reason}")
        else:
            old, new = (", ".join(map(_value, values)) for values in (replaced, [change.value]))
            self._log("override", f"{change.part} {old or '—'} → {new}, {span}: {reason}")
        return [self.plan(day, force=True) for day in made]

    def end_outage(self, outage: str) -> list[Job]:
        self.need("trader")
        ended, days = changes.end_outage(self.site, self.now, outage, self.caller.name)
        self._log("outage ended", f"{ended.part}, {ended.start} – {ended.end} → {shown(self.site, self.now)}")
        return [self.plan(day, force=True) for day in days]

    def weigh_withdrawal(self, names: Sequence[str]) -> withdraw.WithdrawalEffect:
        self.need("trader")
        return withdraw.weigh_withdrawal(self.site, self.now, names)

    def withdraw(self, names: Sequence[str], reason: str) -> tuple[list[Fact], list[Job]]:
        """Gives the facts that were in force, and the jobs that bring the books and the open bids up to date."""
        self.need("trader")
        facts, days = withdraw.withdraw(self.site, self.now, names, self.caller.name, reason)
        for fact in facts:
            self._log("withdrawal", f"{fact.id} {fact.source}: {fact.what}, {fact.first}. {reason}".strip())
        jobs = [self.plan(day, force=True) for day in days]
        return facts, jobs or ([self.settle()] if facts else [])

    def keep_file(self, name: str, content: bytes, answers: dict[str, Any] | None, backfill: bool) -> Imported:
        self.need("trader")
        imported = uploads.keep_file(self.site, self.now, name, content, answers, backfill)
        counts = (f": {file.new_values} new, {file.revised_values} revised" for file in imported.files)
        self._log("file", uploads.safe_name(name) + "".join(counts))
        return imported

    def rule(self, column: str, first: datetime, last: datetime, accept: bool, comment: str) -> Ruled:
        self.need("trader")
        ruled = rule_on(self.site, self.now, column, first, last, accept=accept, by=self.caller.name, comment=comment)
        span = f"{shown(self.site, first)} – {shown(self.site, last)}"
        values = ", ".join(list(dict.fromkeys(_value(one.value) for one in ruled.rulings))[:_MOST_VALUES_LOGGED])
        self._log("acceptance" if accept else "rejection", f"{column}, {span}: {values} {comment}".strip())
        return ruled

    def correct(self, column: str, old: Mapping[datetime, float | None], new: Mapping[datetime, float]) -> None:
        self.need("trader")
        corrections.correct(self.site, self.now, column, new, self.caller.name)
        made = (f"{shown(self.site, start)}: {_value(old[start])} → {_value(new[start])}" for start in new)
        self._log("correction", f"{column} {'; '.join(made)}")

    def change_settings(self, edit: site_file.Edit) -> bool:
        """Returns whether anything changed."""
        self.need("trader")
        if changed := site_file.save(self.site, edit):
            self._log("settings", ", ".join(changed))
        return bool(changed)

    def close_month(self, month: date) -> None:
        self.need("trader")
        closing.freeze_month(self.site, self.now, month, self.caller.name)
        self._log("closing", f"{month:%Y-%m}")
        report_month(self.site, month, self.site.folder / "out")

    def reopen_month(self, month: date, reason: str) -> None:
        self.need("trader")
        closing.reopen_month(self.site, self.now, month, self.caller.name, reason)
        self._log("reopening", f"{month:%Y-%m}: {reason}")

    def plan(self, day: date, force: bool = False) -> Job:
        """A member's plan is its company's, unless the member is on the green tariff."""
        is_own = self.site.green_tariff_on(day)
        if self.company and not is_own:
            return self.company.plan(day, force)
        path = self.site.path if is_own else self.site.company or self.site.path
        task = partial(jobs.plan_task, path, self.desk.replayed, day, force, self.now)
        return self._start("plan", f"{day} --force" if force else str(day), task)

    def clear(self, day: date, lang: str | None) -> Job:
        return self._start("clear", str(day), partial(jobs.clear_task, self.site.path, self.now, day, lang))

    def settle(self) -> Job:
        if self.company:
            return self.company.settle()
        return self._start("settle", "", partial(jobs.settle_task, self.site.company or self.site.path, self.now))

    def report(self, month: date, lang: str | None) -> Job:
        return self._start("report", f"{month:%Y-%m}", partial(jobs.report_task, self.site.path, self.now, month, lang))

    def check(self, lang: str | None) -> Job:
        return self._start("check", "", partial(jobs.check_task, self.site.path, self.now, lang))

    def backtest(self, first: date, last: date, strategies: Sequence[str], lang: str | None) -> Job:
        self.need("trader")
        suitable(self.site, strategies)
        order = backtests.Order(first, last, tuple(strategies), self.caller.name, self.now)
        folder = backtests.begin(self.site, order)
        request = Request(first, last, order.strategies)
        task = partial(jobs.backtest_task, BacktestJob(self.site.path, request, folder, lang, jobs.study_workers()))
        job = None
        try:
            job = self._start("backtest", order.span, task, (*strategies, lang), order.id)
        finally:
            if job is None or job.id != order.id:  # It was refused, or the same one is waiting already.
                backtests.discard(folder)
        return job

    def size(
        self, first: date | None, last: date | None, capacities: Sequence[float], c_rates: Sequence[float], lang: str
    ) -> Job:
        asked = (first, last), capacities, c_rates, lang
        return self._start("size", "", partial(jobs.size_task, self.site.path, *asked), asked)

    def lifetime(self, lang: str) -> Job:
        return self._start("lifetime", "", partial(jobs.lifetime_task, self.site.path, lang), lang)

    def forecast(self, first: date, last: date, lang: str | None) -> Job:
        asked = first, last, lang
        return self._start("forecast", f"{first}_{last}", partial(jobs.forecast_task, self.site.path, *asked), asked)

    def _start(
        self, kind: JobKind, subject: str, task: Callable[[], object], options: object = None, job_id: str = ""
    ) -> Job:
        self.need("trader")
        return self.desk.jobs.start(self.key, kind, subject, self.caller.name, task, options, job_id)

    def _log(self, action: str, detail: str) -> None:
        self.desk.log(self.caller.name, self.key, action, detail)


def _from(old: str | None) -> str:
    """The first half of `old → new` in the log, if there was an old value."""
    return f"{old} → " if old else ""


def _value(number: float | None) -> str:
    return "—" if number is None else f"{number:.10g}"
