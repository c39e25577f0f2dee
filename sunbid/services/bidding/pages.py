"""What is written after the bid. None of it may stop the run."""

from datetime import date
from pathlib import Path

from sunbid.common.errors import describe
from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.engine.plan import Plan
from sunbid.services.bidding.bid_files import write_order_layouts, write_schedule
from sunbid.services.books.settled_record import load_settled
from sunbid.site import Site
from sunbid.store.database import Store
from sunbid.store.rates import stored_rates
from sunbid.store.settlements import latest_settlements
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE
from sunbid.system.files import clear_drafts

_DAYS_BACK = 60
"""How far back the day's page looks for the last planned day that has a result."""


def write_schedule_and_pages(
    store: Store, site: Site, plan: Plan, notes: tuple[Note, ...], lang: str | None
) -> tuple[Path | None, Path | None, tuple[Note, ...]]:
    """The schedule, the orders' other layouts, and the pages. Gives the schedule, the day's page, and notes."""
    schedule = page = None
    new_notes = []
    try:
        schedule = write_schedule(site, plan)
    except Exception as error:
        new_notes.append(Note("The schedule could not be written. {cause}", {"cause": describe(error)}))
    try:
        new_notes += write_order_layouts(site, plan)
    except Exception as error:
        cause = describe(error)
        new_notes.append(Note("Submit orders.csv: its other layouts may be out of date. {cause}", {"cause": cause}))
    try:
        page = _write_pages(store, site, plan, (*notes, *new_notes), lang)
    except Exception as error:
        new_notes.append(Note("A page could not be written. {cause}", {"cause": describe(error)}))
    clear_drafts(site.folder)
    return schedule, page, tuple(new_notes)


def with_euro_rate(store: Store, site: Site, day: date) -> Site:
    """The site with the last official rate up to `day`, unless it states a rate of its own."""
    rates = [rate for rated, rate in stored_rates(store).items() if rated <= day]
    if site.report.eur_rate is not None or not rates:
        return site
    return site.model_copy(update={"report": site.report.model_copy(update={"eur_rate": rates[-1]})})


def _write_pages(store: Store, site: Site, plan: Plan, notes: tuple[Note, ...], lang: str | None) -> Path:
    from sunbid.reports.day import write_day_page  # Slow to load, and a broken library must not be fatal.
    from sunbid.reports.index import write_index

    days = latest_settlements(store, plan.forecast.day - _DAYS_BACK * DAY, plan.forecast.day - DAY).values()
    past = [head for head in days if head.net is not None and head.plan_id is not None]
    last = load_settled(store, site, past[-1]) if past else {}
    out = site.folder / "out"
    own = last.get(DAILY_CHOICE)
    baseline = last.get(BASELINE)
    page = write_day_page(
        with_euro_rate(store, site, plan.forecast.day),
        plan,
        out,
        last=own,
        last_baseline=baseline,
        notes=notes,
        lang=lang,
    )
    write_index(site, out, lang)
    return page
