"""Screening a site's whole history and its settings. It writes a page, and nothing to the store."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path

from sunbid.common.columns import is_shared, plain_of
from sunbid.common.errors import SettingsError, StoreError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY
from sunbid.common.progress import Progress, silent
from sunbid.reports.check import write_check
from sunbid.screening.findings import Finding
from sunbid.screening.measured_battery import MeasuredBattery, doubt_battery, measure_battery
from sunbid.screening.rules import DAYS_BEFORE
from sunbid.screening.survey import survey
from sunbid.services.data.history import stored_history
from sunbid.services.data.sources import market_period
from sunbid.services.ingest import Intake
from sunbid.services.rulings import ShownRuling, shown_rulings
from sunbid.services.running import midnight, shown, tomorrow
from sunbid.services.settings.settings_check import settings_doubts
from sunbid.site import Site
from sunbid.store.database import peek_store, read_store
from sunbid.store.encoding import seconds
from sunbid.store.imports import file_notes
from sunbid.store.inputs import stored_columns
from sunbid.store.outages import with_recorded_outages

RECENT_DAYS = 7


@dataclass(frozen=True)
class CheckedColumn:
    """How many of a column's periods are of each kind."""

    column: str
    first_day: str
    last_day: str
    values: int
    missing: int
    set_aside: int
    flagged: int
    explained: int
    """Output that was held back, or under snow."""


@dataclass(frozen=True)
class ShownFinding:
    """An unbroken run of periods with one verdict. `first` and `last` are what `rule_on` takes."""

    column: str
    grade: str
    reason: str
    first: str
    last: str
    periods: int
    value: float
    """The first period's."""
    note: Note

    @classmethod
    def of(cls, site: Site, finding: Finding) -> "ShownFinding":
        return cls(
            column=finding.column,
            grade=finding.reason.grade,
            reason=finding.reason.label,
            first=shown(site, finding.first),
            last=shown(site, finding.last),
            periods=finding.count,
            value=finding.value,
            note=finding.note,
        )


@dataclass(frozen=True)
class Checked:
    set_aside: int
    flagged: int
    doubtful_settings: tuple[str, ...]
    """Their keys. The notes say why."""
    battery: MeasuredBattery | None
    """None where its readings are too few."""
    columns: tuple[CheckedColumn, ...]
    findings: tuple[ShownFinding, ...]
    rulings: tuple[ShownRuling, ...]
    page: str | None
    notes: tuple[Note, ...]
    """On the settings, and then on the files."""
    members: dict[str, "Checked"] = field(default_factory=dict)
    """Of a company, whose counts and notes include theirs."""


def check(
    site: Site,
    now: datetime,
    first: date = date.min,
    last: date = date.max,
    *,
    out: Path | None = None,
    lang: str | None = None,
    progress: Progress = silent,
) -> Checked:
    """Screens the store and the inbox as of `now`, and writes `check.html` into the folder `out`, if one is given."""
    if first > last:
        raise SettingsError(f"--from {first} is after --to {last}.")
    checked = _check_one(site.model_copy(update={"members": {}}), now, first, last, out, lang, progress)
    members = {}
    for key, member in site.members.items():
        members[key] = _check_one(member, now, first, last, out and out / key, lang, progress)
    return replace(
        checked,
        set_aside=checked.set_aside + sum(own.set_aside for own in members.values()),
        flagged=checked.flagged + sum(own.flagged for own in members.values()),
        notes=(*checked.notes, *(note.about(key) for key, own in members.items() for note in own.notes)),
        members=members,
    )


def _check_one(
    site: Site, now: datetime, first: date, last: date, out: Path | None, lang: str | None, progress: Progress
) -> Checked:
    """One store and its inbox. A member's prices are its company's to check."""
    with read_store(site) as store:
        site = with_recorded_outages(store, site)
        imported = Intake(store, site, now, progress=progress).run()
        own_columns = {plain_of(name) for name in stored_columns(store) if not (site.company and is_shared(name))}
        known = stored_history(store, site, market_period(site, store), columns=own_columns).as_of(now)
        battery = measure_battery(site, known, first, last)
        doubts = [*settings_doubts(site, known, now), *doubt_battery(site, battery)]
        notes = tuple(dict.fromkeys((*(doubt.note for doubt in doubts), *imported.notes, *file_notes(store))))
        rulings = shown_rulings(store, site)
    found = survey(site, known, first, last)
    page = None
    try:
        page = str(write_check(site, found, battery, notes, out / "check.html", lang)) if out else None
    except StoreError as error:  # The findings are worth having on a read-only site too.
        notes += (Note("A page could not be written. {cause}", {"cause": str(error)}),)
    columns = tuple(
        CheckedColumn(column, str(days.index[0]), str(days.index[-1]), *days.sum().tolist())
        for column, days in found.days.items()
    )
    return Checked(
        set_aside=sum(column.set_aside for column in columns),
        flagged=sum(column.flagged for column in columns),
        doubtful_settings=tuple(doubt.key for doubt in doubts),
        battery=battery,
        columns=columns,
        findings=tuple(ShownFinding.of(site, finding) for finding in found.findings),
        rulings=rulings,
        page=page,
        notes=notes,
    )


def recent_findings(site: Site, now: datetime) -> tuple[ShownFinding, ...]:
    """Those from `RECENT_DAYS` ago to tomorrow, in what the store holds. It reads no more history than they need."""
    last = tomorrow(site, now)
    first = last - (RECENT_DAYS + 1) * DAY
    span = seconds(midnight(site, first - DAYS_BEFORE * DAY)), seconds(midnight(site, last + DAY))
    site = site.model_copy(update={"members": {}})
    with peek_store(site) as store:
        known = stored_history(store, site, market_period(site, store), span).as_of(now)
    return tuple(ShownFinding.of(site, finding) for finding in survey(site, known, first, last).findings)


def findings_now(site: Site, checked: Checked) -> tuple[ShownFinding, ...]:
    """A check's findings, without those that have been ruled on since it was made."""
    with peek_store(site) as store:
        ruled = {(one.column, one.start) for one in set(shown_rulings(store, site)) - set(checked.rulings)}
    return tuple(finding for finding in checked.findings if (finding.column, finding.first) not in ruled)
