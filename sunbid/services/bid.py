"""Making a day's bid. It is a commitment: every version is kept, and after gate closure only `force` changes it."""

import sqlite3
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import TypeVar

from sunbid.common.errors import SettingsError
from sunbid.common.notes import Note
from sunbid.common.periods import local_text
from sunbid.engine.clear import planned_delivery
from sunbid.engine.plan import Plan
from sunbid.market.fills import sold_and_bought
from sunbid.services.bidding.bid_files import (
    OutputError,
    bids,
    confirm_written,
    day_folder,
    files_agree,
    main_file,
    orders_file,
    write_aside,
    write_main,
)
from sunbid.services.bidding.drafting import Draft, PlanInputs, PlanRequest, known_for, plan_inputs
from sunbid.services.bidding.pages import write_schedule_and_pages
from sunbid.services.bidding.versions import Outcome, commit
from sunbid.services.books.plan_record import load_plans
from sunbid.services.books.snapshot import check_same_market
from sunbid.services.ingest import Intake
from sunbid.services.running import BusyError, failed, not_kept, shown, site_lock
from sunbid.services.settings.last_good import keep_as_last_good
from sunbid.services.settings.settings_check import settings_doubts, usable_site
from sunbid.site import Site
from sunbid.site.company import require_party
from sunbid.site.history import AsOf
from sunbid.store.database import NewerStoreError, Store, empty_store, open_store, read_store
from sunbid.store.encoding import number, seconds
from sunbid.store.imports import file_notes
from sunbid.store.outages import with_recorded_outages
from sunbid.store.plans import (
    PlanHead,
    add_run,
    imports_reported,
    mark_written,
    offered_plan,
    plan_versions,
    standing_plans,
)
from sunbid.strategies.registry import DAILY_CHOICE

Result = TypeVar("Result")

_MOST_FILE_NOTES = 20
_MOST_REWRITES = 3
LATE = Note("This bid was made after gate closure, so it counts as not offered. Record what you traded, if anything.")
_CLOSED = Note("The gate has closed, so the plan that was made stands.", warning=False)


@dataclass(frozen=True)
class PlannedPeriod:
    start: str
    bid_mwh: float | None
    """None for a consumer."""
    charge_mwh: float
    discharge_mwh: float
    export_mwh: float


@dataclass(frozen=True)
class Planned:
    day: str
    outcome: Outcome
    """`closed` and `kept` mean that the earlier plan stands: the gate had closed, or it was submitted or sounder."""
    version: int
    late: bool
    """True if the bid was made after gate closure, so that it cannot be submitted."""
    submitted: bool
    gate_closure: str
    choice: str
    expected_net: float | None
    currency: str
    models: dict[str, str]
    bid_file: str | None
    schedule_file: str | None
    page: str | None
    periods: tuple[PlannedPeriod, ...]
    notes: tuple[Note, ...]
    """The plan's own, and those of the steps before it."""
    orders_file: str | None = None
    """None unless the bid has prices."""

    @property
    def in_short(self) -> str:
        """The bid's sums, for a trader to check against the exchange's."""
        sold, bought = sold_and_bought(period.bid_mwh for period in self.periods)
        count = len(self.periods)
        return f"Sell {sold:,.3f} MWh and buy {bought:,.3f} MWh in {count} periods, due by {self.gate_closure}"


def read_inputs(site: Site, request: PlanRequest) -> PlanInputs:
    """Imports the inbox, and reads what the day's plan rests on. It raises only for wrong settings or a newer store."""
    require_party(site, request.day)
    return _on_any_store(site, request, lambda store, request: _read_inputs(store, site, request))


def write_bid(inputs: PlanInputs, draft: Draft | None, lang: str | None) -> Planned:
    """Commits the draft, and writes the bid, the schedule and the pages. It raises if the bid cannot be written."""

    def write(store: Store, request: PlanRequest) -> Planned:
        return _write_bid(store, replace(inputs, request=request), draft, lang)

    with ExitStack() as held:
        with suppress(BusyError):  # A run that hangs must not cost the bid.
            held.enter_context(site_lock(inputs.site))
        return _on_any_store(inputs.site, inputs.request, write)


def _on_any_store(site: Site, request: PlanRequest, work: Callable[[Store, PlanRequest], Result]) -> Result:
    """Do the work on the first store that serves, leaving out those that have failed earlier in the run.

    A copy in memory stands in for a store that cannot be written, and an empty store for one that cannot be read.
    """
    for opener in (open_store, read_store)[len(request.store_failures) :]:
        try:
            with opener(site) as store:
                return work(store, request)
        except (NewerStoreError, OutputError, SettingsError):
            raise
        except Exception as error:
            request = replace(request, store_failures=(*request.store_failures, not_kept(error)))
    with empty_store(site) as store:
        return work(store, request)


def _read_inputs(store: Store, site: Site, request: PlanRequest) -> PlanInputs:
    now = request.now
    day = request.day
    check_same_market(store, site)
    confirm_written(store, site)
    taken = _take_inbox(store, site, now, day)
    site, alarms, known = _checked_site(store, with_recorded_outages(store, site), now, day)
    site = with_recorded_outages(store, site)  # Other settings may have taken the place of the site's own.
    # Files that were refused for not fitting a wrong setting get another try.
    notes = alarms + request.notes + (_take_inbox(store, site, now, day) if alarms else taken)
    return plan_inputs(store, site, replace(request, notes=notes), known or known_for(store, site, now, day))


def _write_bid(store: Store, inputs: PlanInputs, draft: Draft | None, lang: str | None) -> Planned:
    site = inputs.site
    day = inputs.day
    request = inputs.request
    notes = request.notes + request.store_failures[:1] + (draft.notes if draft else ())
    confirm_written(store, site)
    committed = commit(store, inputs, draft, recorded=not request.store_failures)
    outcome, head = committed.outcome, committed.head
    chosen = load_plans(store, site, head)[DAILY_CHOICE]
    version = [each.id for each in plan_versions(store, day, day)].index(head.id) + 1
    offered = offered_plan(store, day)
    is_aside = offered is not None and offered.id != head.id and offered.submitted
    folder = day_folder(site, day)
    is_written = False
    if is_aside:
        folder = write_aside(site, chosen, version)
    elif outcome not in ("closed", "kept") or files_agree(site, chosen):
        write_main(site, chosen)
        is_written = True
        with suppress(sqlite3.Error):  # The next run finds the file.
            mark_written(store, head.id)
    else:
        notes += (Note("The bid file differs from the stored plan, and was left as it is. Record what cleared."),)
    if committed.sound:
        keep_as_last_good(site)
    late = bool(head.late and not head.submitted)
    notes += committed.notes
    if late:
        notes += (LATE,)
    if outcome == "closed":
        notes += (_CLOSED,)
    notes = tuple(note for note in dict.fromkeys(notes) if note not in chosen.notes)
    # If the bid was kept from a file that the store did not know, the other files there know more than this run does.
    rewrite = not is_aside and (outcome != "kept" or bool(head.written))
    schedule, page, failures = (
        write_schedule_and_pages(store, site, chosen, notes, lang) if rewrite else (None, None, ())
    )
    if is_aside:
        schedule = folder / "schedule.csv"
    if is_written:
        failures += _yield_to_other_runs(store, site, head, lang)
    with suppress(sqlite3.Error):
        # `status` shows a run's notes on later days too, when "the gate has closed" would seem to mean the next bid.
        add_run(store, day, seconds(request.now), tuple(note for note in notes + failures if note != _CLOSED))
    forecast = chosen.forecast
    net = number(chosen.expected_net)
    return Planned(
        day=str(day),
        outcome=outcome,
        version=version,
        late=late,
        submitted=head.submitted,
        gate_closure=shown(site, site.gate_closure(day)),
        choice=chosen.choice,
        expected_net=net and round(net, 2),
        currency=site.currency,
        models={kind: model for kind in ("pv", "load", "prices") if (model := getattr(forecast, kind).model)},
        bid_file=str(folder / main_file(site, day).name) if bids(site) else None,
        orders_file=None if chosen.orders is None else str(folder / orders_file(site, day).name),
        schedule_file=str(schedule) if schedule else None,
        page=str(page) if page else None,
        periods=planned_periods(site, chosen),
        notes=chosen.notes + notes + failures,
    )


def _yield_to_other_runs(store: Store, site: Site, written: PlanHead, lang: str | None) -> tuple[Note, ...]:
    """Leaves the files at the version that stands, if another run or a submission came in while they were written.

    Every run ends with this check, so whichever ends last leaves the files and the books in agreement.
    """
    failures = tuple[Note, ...]()
    for _ in range(_MOST_REWRITES):
        standing = standing_plans(store, written.day, written.day)[written.day]
        if standing.id < written.id and not standing.submitted:
            break  # The store could not note that the newer version was written. The next run finds its file.
        plan = load_plans(store, site, standing)[DAILY_CHOICE]
        if standing.id == written.id and files_agree(site, plan):
            break
        write_main(site, plan)
        failures = write_schedule_and_pages(store, site, plan, (), lang)[2]
        written = standing
    return failures


def _checked_site(store: Store, site: Site, now: datetime, day: date) -> tuple[Site, tuple[Note, ...], AsOf | None]:
    """The settings to plan on, any alarm, and the history if those settings are still the site's own.

    If the check itself fails, the plan goes ahead with a warning.
    """
    try:
        known = known_for(store, site, now, day)
        usable, alarms = usable_site(store, site, known, settings_doubts(site, known, now))
    except (SettingsError, sqlite3.Error):
        raise
    except Exception as error:
        return site, (failed(error),), None
    unchanged = usable is site and not alarms
    return usable, alarms, known if unchanged else None


def _take_inbox(store: Store, site: Site, now: datetime, day: date) -> tuple[Note, ...]:
    """Import the inbox. Returns the notes on all files since the last day's page, whichever command imported them."""
    try:
        notes = Intake(store, site, now).run().notes
    except sqlite3.Error:
        raise
    except Exception as error:
        notes = (failed(error),)
    reported = set(file_notes(store, imports_reported(store, day)))
    unreported = [note for note in file_notes(store) if note not in reported]
    return (*notes, *unreported[-_MOST_FILE_NOTES:])


def planned_periods(site: Site, chosen: Plan) -> tuple[PlannedPeriod, ...]:
    schedule, export_mwh = planned_delivery(site, chosen)
    columns = (chosen.bid_mwh, schedule.charge_mwh, schedule.discharge_mwh, export_mwh)
    rows = zip(*((column.round(6) + 0.0).tolist() for column in columns), strict=True)
    return tuple(
        PlannedPeriod(start, bid if bids(site) else None, *flows)
        for start, (bid, *flows) in zip(local_text(chosen.forecast.starts, site.timezone), rows, strict=True)
    )
