"""The third step of a day: count what it earned, and carry the battery over to the next."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, Self

import numpy as np

from sunbid.history import AsOf
from sunbid.models.ageing import Ageing, age
from sunbid.optimize.physics import State
from sunbid.periods import DAY, Floats
from sunbid.settlement.facts import Facts, facts_for, gaps
from sunbid.settlement.ledger import Trades, settle
from sunbid.settlement.rules import rule_of
from sunbid.site import Site
from sunbid.strategies.control import Course
from sunbid.strategies.plan import Plan
from sunbid.strategies.sight import Sight

Stage = Literal["final", "provisional", "unsettled"]


@dataclass(frozen=True)
class Carry:
    """What one day hands to the next."""

    state: State
    ageing: Ageing
    month_intake_mwh: float = 0.0
    """For the `monthly-net` tariff."""

    @classmethod
    def first(cls, site: Site) -> Self:
        return cls(State(site.battery.initial_mwh), Ageing.of(site.battery))


@dataclass(frozen=True)
class Settled:
    """One strategy's day, from plan to money."""

    plan: Plan
    position_mwh: Floats
    """What cleared day-ahead."""
    course: Course
    facts: Facts
    money: dict[str, Floats]
    """The ledger's columns. All money is NaN on an unsettled day."""
    stage: Stage
    gaps: dict[str, int]
    """How many periods each needed column lacks."""
    opening_mwh: float
    closing: Carry

    @property
    def day(self) -> date:
        return self.plan.outlook.day

    @property
    def net(self) -> float:
        return float(self.money["net"].sum())


def settle_day(
    site: Site,
    plan: Plan,
    course: Course,
    known: AsOf,
    opening: Carry,
    position_mwh: Floats | None = None,
    provisional: bool = False,
) -> Settled:
    """Settles on what is `known`. With `provisional`, expected imbalance prices stand in for those not yet out."""
    outlook, schedule = plan.outlook, course.schedule
    facts, lacking = facts_for(site, known, outlook.starts), gaps(site, known, outlook.starts)
    stage: Stage = "unsettled" if lacking else "final"
    if provisional and lacking and set(lacking) <= set(rule_of(site).columns) - {"dam_price"}:
        expected = Sight(site, outlook, 0, facts.pv_mwh, facts.load_mwh, known).prices
        surplus = np.where(np.isnan(facts.surplus_price), expected.surplus, facts.surplus_price)
        deficit = np.where(np.isnan(facts.deficit_price), expected.deficit, facts.deficit_price)
        facts, stage = replace(facts, surplus_price=surplus, deficit_price=deficit), "provisional"
    position = plan.bid_mwh if position_mwh is None else position_mwh
    trades = Trades(position, course.intraday_mwh, schedule.charge_mwh, schedule.discharge_mwh, schedule.curtailed_mwh)
    money = settle(site.market, trades, facts, plan.wear_per_mwh, opening.month_intake_mwh)
    intake = opening.month_intake_mwh
    if stage == "unsettled":
        money = {name: column if name.endswith("_mwh") else column * np.nan for name, column in money.items()}
    else:
        intake += float(money["intake_mwh"].sum())
    battery, stored = site.battery, opening.state.stored_mwh
    ageing = age(opening.ageing, battery, battery.capacity_mwh, stored, schedule.stored_mwh, outlook.minutes / 60)
    closing = Carry(schedule.closing(), ageing, 0.0 if (outlook.day + DAY).day == 1 else intake)
    return Settled(plan, position, course, facts, money, stage, lacking, stored, closing)
