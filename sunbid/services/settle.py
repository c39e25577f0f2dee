"""Settling the days that are over, and settling them again when their inputs change. Every version is kept."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, local_day
from sunbid.common.progress import Progress, silent
from sunbid.services.bidding.bid_files import confirm_written
from sunbid.services.books.open_days import OpenDays
from sunbid.services.books.replay import Review, SettlementReplay
from sunbid.services.books.settled_record import position_basis, without_shadows
from sunbid.services.books.snapshot import check_same_market, snapshot_of, with_outages_of, with_snapshot
from sunbid.services.running import midnight, shown, site_lock
from sunbid.settlement.actuals import blocking_gaps
from sunbid.site import Site
from sunbid.store.database import Store, open_store, transaction
from sunbid.store.encoding import floats, seconds, to_notes
from sunbid.store.plans import settings_id
from sunbid.store.settlements import (
    ALL_ROWS,
    SettlementHead,
    add_settlement,
    add_shadows,
    confirm_settlement,
    latest_settlements,
    settlement_body,
    settlement_versions,
)
from sunbid.strategies.registry import DAILY_CHOICE


@dataclass(frozen=True)
class DayMoney:
    """What a day earned. A consumer's `net` is its bill with the sign turned, and `gain` its saving."""

    day: str
    stage: str
    net: float | None
    gain: float | None
    """The net less that of the same day with no battery."""
    battery: str
    """`measured`, `partly measured`, `commanded`, `partly commanded` or `simulated`."""
    position: str
    """`recorded`, `partly recorded`, `assumed` or `none`."""
    energy: str
    """`metered` at the revenue meter, `partly metered`, or `computed` from the PV, the load and the battery."""
    planned: bool
    missing: dict[str, int]
    """How many periods each column lacks for a final settlement."""
    version: int
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class Settlements:
    days: tuple[DayMoney, ...]
    """The days that were settled, or settled again, in this run."""
    notes: tuple[Note, ...]


def settle_due(site: Site, now: datetime, *, progress: Progress = silent) -> Settlements:
    """Settles every day that is over, as far as its data allow."""
    with site_lock(site), open_store(site) as store:
        return _settle(store, site, now, progress)[0]


def settle_one(site: Site, now: datetime, day: date, *, force: bool = False, progress: Progress = silent) -> DayMoney:
    """Settles what is due, and gives that day. With `force`, the day takes the site's present settings."""
    if now < midnight(site, day + DAY):
        raise MissingDataError(
            Note(
                "{day} cannot be settled before it is over, at {when}.",
                {"day": str(day), "when": shown(site, midnight(site, day + DAY))},
            )
        )
    with site_lock(site), open_store(site) as store:
        settlements, reviews = _settle(store, site, now, progress, day, force)
        if day not in reviews:
            raise MissingDataError(
                Note(
                    "{day} has no plan to settle, and no readings from a time when the site was in use.",
                    {"day": str(day)},
                ),
                file=site.folder,
                shell_advice=f"`sunbid plan --day {day}` makes a plan.",
            )
        review = reviews[day]
        money = day_money(store, review.head, review.strategies)
    notes = [note for note in settlements.notes if note.values.get("day") == str(day)]
    present = snapshot_of(site)
    if with_outages_of(snapshot_of(with_snapshot(site, review.snapshot)), present) != present:
        notes.append(Note("The settings have changed since {day}, which keeps its own.", {"day": str(day)}, False))
    return replace(money, notes=tuple(dict.fromkeys((*money.notes, *notes))))


def day_money(store: Store, head: SettlementHead, strategies: dict[str, Any] | None = None) -> DayMoney:
    document = (strategies or settlement_body(store, head.id))[DAILY_CHOICE]
    gain = None if head.net is None or head.baseline_net is None else round(head.net - head.baseline_net, 2) + 0.0
    net = None if head.net is None else round(head.net, 2) + 0.0
    return DayMoney(
        day=str(head.day),
        stage=head.stage,
        net=net,
        gain=gain,
        battery=head.battery,
        position=position_basis(document),
        energy=document.get("energy", "computed"),
        planned=head.plan_id is not None,
        missing=head.gaps,
        version=sum(each.id <= (head.id or ALL_ROWS) for each in settlement_versions(store, head.day, head.day)),
        notes=to_notes([*document["notes"], *document.get("money_notes", ())]),
    )


def _settle(
    store: Store, site: Site, now: datetime, progress: Progress, wanted: date = date.max, renew: bool = False
) -> tuple[Settlements, dict[date, Review]]:
    """Reviews the days that can have changed, and the `wanted` one, which takes the present settings if `renew`."""
    check_same_market(store, site)
    confirm_written(store, site)
    notes = _settle_green_members(site, now)
    open_days = OpenDays(store, site, now, everything=renew)
    replay = SettlementReplay(store, site, now, since=min(open_days.first, wanted))
    today = local_day(now, site.timezone)
    due = len(replay.days(today))
    reviews = {}
    days = []
    up_to_date = True
    for done, review in enumerate(replay.reviews(today, wanted if renew else None), 1):
        reviews[review.head.day] = review
        if review.strategies is not None:
            progress("Settling", done, due)
            # A replay of an earlier moment shows what was known then, and leaves a later settlement standing.
            if review.stored and review.stored.settled_at > seconds(now):
                up_to_date = False
            elif _keep(store, review, review.strategies):
                days.append(day_money(store, review.head, review.strategies))
                notes += _changes(review, review.strategies, site.currency) + _doubts(review.strategies)
    if up_to_date:
        _keep_shadows(store, replay, reviews.values(), progress)
        open_days.close()
    return Settlements(tuple(days), tuple(notes)), reviews


def _settle_green_members(company: Site, now: datetime) -> list[Note]:
    """They keep books of their own, which the company's totals include. Gives the notes on that."""
    members = {key: member for key, member in company.members.items() if member.green_tariff}
    return [note.about(key) for key, member in members.items() for note in settle_due(member, now).notes]


def _keep_shadows(store: Store, replay: SettlementReplay, reviews: Collection[Review], progress: Progress) -> None:
    """Simulates the candidates of the days that lack that, now that their money is on the record."""
    for done, review in enumerate(reviews, 1):
        if documents := replay.with_shadows(review):
            progress("Strategies", done, len(reviews))
            day = review.head.day
            add_shadows(store, latest_settlements(store, day, day)[day].id, documents)


def _keep(store: Store, review: Review, strategies: dict[str, Any]) -> bool:
    """Adds a version, unless the new inputs gave the very same day."""
    stored = review.stored
    with transaction(store):
        head = replace(review.head, settings_id=settings_id(store, review.snapshot))
        same = (
            "plan_id",
            "settings_id",
            "stage",
            "gaps",
            "closing",
            *(("net", "baseline_net") if "members" in review.snapshot else ()),
        )
        if (
            stored
            and all(getattr(stored, name) == getattr(head, name) for name in same)
            and without_shadows(settlement_body(store, stored.id)) == strategies
        ):
            confirm_settlement(store, stored.id, head.dispatch_digest, head.money_digest)
            return False
        add_settlement(store, head, strategies)
    return True


def _changes(review: Review, strategies: dict[str, Any], currency: str) -> list[Note]:
    old = review.stored
    new = review.head
    day = str(new.day)
    if new.net is None and "bid_mwh" in new.gaps:
        return [
            Note("{day} has no plan and no fills, so it is not counted. Record its fills to settle it.", {"day": day})
        ]
    if new.net is None:
        return [
            Note(
                "{day} cannot be settled yet: it lacks {columns}.",
                {"day": day, "columns": _lacking(review, strategies)},
            )
        ]
    if old is None or old.net is None or old.stage != new.stage or abs(new.net - old.net) < 0.005:
        return []
    values: dict[str, str | int | float] = {"day": day, "change": round(new.net - old.net, 2), "currency": currency}
    return [Note("{day} was settled again, and its result changed by {change} {currency}.", values, warning=False)]


def _doubts(strategies: dict[str, Any]) -> list[Note]:
    """The warnings of a day that rests on a value in doubt, for the run that settles it to pass on."""
    document = strategies[DAILY_CHOICE]
    notes = to_notes(document["money_notes"]) if document["doubted"] else ()
    return [note for note in notes if note.warning]


def _lacking(review: Review, strategies: dict[str, Any]) -> str:
    """The columns that keep the day from being settled, each with its missing periods."""
    facts = {column: floats(values) for column, values in strategies[DAILY_CHOICE]["facts"].items()}
    state = review.state
    gaps = blocking_gaps(state.site, review.head.gaps, state.plan.forecast.starts, facts)
    return ", ".join(f"{column} ({times})" if times else column for column, times in gaps.items())
