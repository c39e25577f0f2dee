"""One day as the record has it: the versions of its bid, its fills and its result. It only reads, and little."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from operator import itemgetter
from typing import Literal

import numpy as np

from sunbid.common.errors import MissingDataError
from sunbid.common.notes import Note
from sunbid.common.periods import DAY, Floats, local_day, local_text, span_periods
from sunbid.engine.day_state import DayState
from sunbid.engine.plan import NO_PLAN, Plan
from sunbid.engine.settle import Settled
from sunbid.market.fills import Venue
from sunbid.market.orders import Side
from sunbid.services.bid import PlannedPeriod, planned_periods
from sunbid.services.bidding.bid_files import plan_files
from sunbid.services.books.plan_record import load_plans
from sunbid.services.books.settled_record import load_settled
from sunbid.services.data.sources import market_period
from sunbid.services.link.state import BatteryNow, battery_now
from sunbid.services.position import day_state
from sunbid.services.running import midnight, shown
from sunbid.services.settle import DayMoney, day_money
from sunbid.settlement.meters import Telemetry
from sunbid.site import Site
from sunbid.store.database import Store, peek_store
from sunbid.store.encoding import moment_at, seconds
from sunbid.store.fills import StoredFill, standing_fills
from sunbid.store.plans import PlanHead, last_submission, no_bid_entered, plan_strategies, plan_versions, standing_plans
from sunbid.store.settlements import latest_settlements
from sunbid.strategies.registry import BASELINE, DAILY_CHOICE

BidFile = Literal["bid.csv", "orders.csv", "orders.xlsx", "orders-nord-pool.csv", "schedule.csv"]


@dataclass(frozen=True)
class Version:
    number: int
    made_at: str
    late: bool
    choice: str
    expected_net: float | None
    net_sale_mwh: float
    submitted_at: str | None
    """Set for the one version that counts as submitted."""
    submitted_by: str | None


@dataclass(frozen=True)
class DayOrder:
    start: str
    period: int
    side: Side
    mwh: float
    limit_price: float


@dataclass(frozen=True)
class DayFill:
    start: str
    market: Venue
    mwh: float
    price: float | None


@dataclass(frozen=True)
class ShownDay:
    day: str
    gate_closure: str
    currency: str
    simulated: bool
    versions: tuple[Version, ...]
    version: int | None
    """The one whose periods, orders and notes these are."""
    periods: tuple[PlannedPeriod, ...]
    orders: tuple[DayOrder, ...] | None
    fills: tuple[DayFill, ...]
    money: DayMoney | None
    notes: tuple[Note, ...]


@dataclass(frozen=True)
class DayView:
    site: Site
    day: date
    minutes: int
    versions: tuple[Version, ...]
    version: int | None
    plan: Plan | None
    fills: tuple[StoredFill, ...]
    money: DayMoney | None
    settled: Settled | None
    baseline: Settled | None
    not_entered: bool
    """Whether a person has recorded that no bid was entered at the exchange."""

    @property
    def submitted(self) -> bool:
        return any(version.submitted_at for version in self.versions)

    @property
    def files(self) -> list[str]:
        return list(plan_files(self.site, self.plan)) if self.plan else []

    def file(self, name: BidFile) -> str | bytes:
        """The content that this version has, or would have, in `out`."""
        if self.plan is None or name not in self.files:
            raise MissingDataError(Note("{day} has no {name}.", {"day": str(self.day), "name": name}))
        return plan_files(self.site, self.plan)[name]()

    def filled(self, venue: Venue, period: int) -> tuple[float | None, float | None]:
        """The period's fills added up, and their mean price if each has one."""
        start = seconds(midnight(self.site, self.day)) + 60 * self.minutes * period
        own = [fill for fill in self.fills if (fill.venue, fill.start) == (venue, start)]
        if len(own) <= 1:
            return (own[0].mwh, own[0].price) if own else (None, None)
        mwh = sum(fill.mwh for fill in own)
        money = sum(fill.mwh * (fill.price or 0.0) for fill in own)
        return mwh, money / mwh if abs(mwh) > 1e-9 else None

    def shown(self) -> ShownDay:
        site = self.site
        plan = self.plan
        orders = None
        if plan and plan.orders is not None:
            starts = local_text(plan.forecast.starts, site.timezone)
            orders = tuple(
                DayOrder(starts[one.period], one.period + 1, one.side, one.mwh, one.limit_price) for one in plan.orders
            )
        return ShownDay(
            day=str(self.day),
            gate_closure=shown(site, site.gate_closure(self.day)),
            currency=site.currency,
            simulated=site.simulated,
            versions=self.versions,
            version=self.version,
            periods=planned_periods(site, plan) if plan else (),
            orders=orders,
            fills=tuple(
                DayFill(shown(site, moment_at(one.start)), one.venue, one.mwh, one.price) for one in self.fills
            ),
            money=self.money,
            notes=plan.notes if plan else (),
        )


def view_day(site: Site, day: date, version: int | None = None) -> DayView:
    """A day with one version of its bid. By default that is the submitted one, or else the last."""
    with peek_store(site) as store:
        heads = plan_versions(store, day, day)
        head = standing_plans(store, day, day).get(day)
        if version is not None:
            if not 1 <= version <= len(heads):
                raise MissingDataError(Note("{day} has no version {version}.", {"day": str(day), "version": version}))
            head = heads[version - 1]
        settlement = latest_settlements(store, day, day).get(day)
        settled = load_settled(store, site, settlement) if settlement else {}
        return DayView(
            site=site,
            day=day,
            minutes=head.minutes if head else market_period(site, store),
            versions=tuple(_version(store, site, number, one) for number, one in enumerate(heads, 1)),
            version=heads.index(head) + 1 if head else None,
            plan=load_plans(store, site, head)[DAILY_CHOICE] if head else None,
            fills=tuple(standing_fills(store, day)),
            money=day_money(store, settlement) if settlement else None,
            settled=settled.get(DAILY_CHOICE),
            baseline=settled.get(BASELINE),
            not_entered=no_bid_entered(store, day),
        )


def _version(store: Store, site: Site, number: int, head: PlanHead) -> Version:
    document = plan_strategies(store, head.id)[DAILY_CHOICE]
    net = document["expected_nets"].get(document["choice"])
    marked_at, marked_by = last_submission(store, head.id) if head.submitted else (None, None)
    return Version(
        number=number,
        made_at=shown(site, moment_at(head.made_at)),
        late=bool(head.late),
        choice=document["choice"],
        expected_net=net and round(net, 2),
        net_sale_mwh=round(sum(document["bid_mwh"]), 6) + 0.0,
        submitted_at=None if marked_at is None else shown(site, moment_at(marked_at)),
        submitted_by=marked_by,
    )


@dataclass(frozen=True)
class BatteryReport:
    """What the record says of one battery in the period under way. Power is in MW, and discharge is positive."""

    stored_mwh: float | None
    """The last charge that was read or stated, today or yesterday."""
    stored_at: datetime | None
    measured_mw: float | None
    """The mean of the last period that has a reading, today or yesterday."""
    measured_until: datetime | None
    setpoint_mw: float | None
    """If one was given for the period."""
    planned_mw: float | None
    """The power as it is planned anew on the latest forecast, outages and overrides."""


def battery_report(today: DayState) -> BatteryReport:
    site, period, minutes = today.site, today.periods_over, today.plan.forecast.minutes
    hours = minutes / 60
    starts = span_periods(today.day - DAY, today.day, site.timezone, minutes)
    ends = starts + timedelta(minutes=minutes)
    read = Telemetry.read(site, today.known, starts)
    [battery] = today.batteries
    flow_mwh = np.concatenate([read.flow_mwh[: -len(today.starts)], battery.measured_mwh])

    def last_of(values: Floats) -> list[tuple[datetime, float]]:
        return [(ends[last], values.item(last)) for last in np.flatnonzero(~np.isnan(values))[-1:].tolist()]

    stated = [(today.starts[each], mwh) for each, mwh in today.record.given_mwh.items() if each < len(today.starts)]
    stored_at, stored_mwh = max([*stated, *last_of(read.stored_mwh)], key=itemgetter(0), default=(None, None))
    measured_until, measured_mw = next(iter(last_of(flow_mwh / hours)), (None, None))
    command = today.record.commands.get(period)
    setpoint_mw = None
    if command and not command.unknown:
        setpoint_mw = command.flow_mwh / hours if command.setpoint_mw is None else command.setpoint_mw
    has_plan = today.plan.choice != NO_PLAN
    planned_mw = round(battery.expected.flow_in(period) / hours, 6) if has_plan and not command else None
    return BatteryReport(stored_mwh, stored_at, measured_mw, measured_until, setpoint_mw, planned_mw)


def reported_battery(site: Site, now: datetime) -> BatteryNow:
    """The battery as the link sees it, or else as the site's own controller has reported it and been told."""
    site.require_battery()
    link = battery_now(site, now)
    if link.state != "never run":
        return link
    report = battery_report(day_state(site, now, local_day(now, site.timezone)))
    read_at = max(filter(None, (report.stored_at, report.measured_until)), default=None)
    if read_at is None and report.setpoint_mw is None:
        return link
    soc = None if report.stored_mwh is None else report.stored_mwh / site.battery.capacity_mwh
    return BatteryNow(
        "reported", read_at=read_at, soc=soc, battery_mw=report.measured_mw, command_mw=report.setpoint_mw
    )
