"""What is on record of one day: what was offered, filled, commanded and measured. A backtest has none of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from sunbid.battery.physics import State
from sunbid.common.members import ALONE
from sunbid.common.periods import Floats
from sunbid.engine.plan import Plan
from sunbid.market.fills import Fill
from sunbid.market.orders import Order
from sunbid.settlement.meters import RevenueMeter, Telemetry

BatteryBasis = Literal["measured", "partly measured", "commanded", "partly commanded", "simulated"]


@dataclass(frozen=True)
class Command:
    """What the battery was told to do in a period."""

    flow_mwh: float
    """The energy of all the period's set-points, each for as long as it was in force. Discharge is positive."""
    trades_mwh: Floats
    """The intraday sales that were advised with it, for each period of the day."""
    curtails: bool = False
    """Whether it held back some PV."""
    setpoint_mw: float | None = None
    """The power of the last set-point. None if only the energy is on record."""
    unknown: bool = False
    """True if the link lost touch with the battery, so that `flow_mwh` is only an estimate."""

    @classmethod
    def total(cls, commands: Sequence["Command"]) -> "Command":
        """One period's commands to a company's members. The company's trades are advised again with each of them."""
        return cls(
            flow_mwh=sum(command.flow_mwh for command in commands),
            trades_mwh=max((command.trades_mwh for command in commands), key=np.count_nonzero),
            curtails=any(command.curtails for command in commands),
            setpoint_mw=sum(command.setpoint_mw or 0.0 for command in commands),
            unknown=any(command.unknown for command in commands),
        )


@dataclass(frozen=True)
class DayRecord:
    offered_mwh: Floats
    """The bid that could be submitted by gate closure. All NaN if there was none."""
    fills: tuple[Fill, ...] = ()
    commands: Mapping[int, Command] = field(default_factory=dict)
    """The commands that were given, by the number of their period."""
    given_mwh: Mapping[int, float] = field(default_factory=dict)
    """The stored energy at the start of a period, or at the day's end, where the caller of control stated it."""
    midnight_mwh: float = math.nan
    """The stored energy that was measured at the day's start."""
    readings: Telemetry | None = None
    meter: RevenueMeter | None = None
    live: bool = False
    """True in a site's books, which settle provisionally while imbalance prices are awaited."""
    orders: tuple[Order, ...] | None = None
    """The offer's priced orders, if it has any."""
    not_entered: bool = False
    """True if a trader has recorded that no bid was entered at the exchange."""
    advised_ahead_mwh: Floats | None = None
    """The intraday sales that were advised on the day before. None if no advice was given then."""
    members: Mapping[str, "DayRecord"] = field(default_factory=dict)
    """In a company, the record of each member's battery and meters. The company's commands and readings sum these."""
    steered: Sequence[str] = (ALONE,)
    """The members that take set-points."""

    @classmethod
    def of(cls, plan: Plan) -> Self:
        """The record of a day on which nothing is known but that this plan was offered."""
        return cls(plan.bid_mwh, orders=plan.orders)

    def with_members(self, parts: Mapping[str, "DayRecord"], steered: Sequence[str]) -> "DayRecord":
        """A party's record of its trades, with its members' records of their batteries and meters."""
        if ALONE in parts:
            return parts[ALONE]
        batteries = [parts[key] for key in steered]
        commands = {}
        for period in sorted({period for own in parts.values() for period in own.commands}):
            commands[period] = Command.total([own.commands[period] for own in parts.values() if period in own.commands])
        readings = [
            (own.telemetry.charge_mwh, own.telemetry.discharge_mwh, own.telemetry.stored_mwh) for own in batteries
        ]
        telemetry = Telemetry(*np.sum(readings, axis=0))
        return replace(self, commands=commands, readings=telemetry, members=parts, steered=steered)

    def member(self, key: str) -> "DayRecord":
        """That member's record, which may be blank. A single site is its own only member."""
        return self if key == ALONE else self.members.get(key) or DayRecord(self.offered_mwh)

    def has(self, period: int) -> bool:
        """Whether the battery was measured or commanded in that period, so that it need not be simulated."""
        return period in self.commands or self.measured[period]

    @cached_property
    def measured(self) -> list[bool]:
        return self.telemetry.measured.tolist()

    @cached_property
    def telemetry(self) -> Telemetry:
        return self.readings or Telemetry.blank(len(self.offered_mwh))

    @cached_property
    def battery_basis(self) -> BatteryBasis:
        """How well the battery's day is known. Readings count before commands, and commands before a simulation."""
        if self.members:
            bases = {self.members[key].battery_basis for key in self.steered}
            if len(bases) == 1:
                return bases.pop()
            return "partly measured" if bases & {"measured", "partly measured"} else "partly commanded"
        if self.telemetry.measured.all():
            return "measured"
        if self.telemetry.measured.any() or not np.isnan(self.telemetry.stored_mwh).all():
            return "partly measured"
        if len(self.commands) == len(self.offered_mwh):
            return "commanded"
        return "partly commanded" if self.commands else "simulated"

    @property
    def unknown_periods(self) -> list[int]:
        """The periods in which the link lost touch with the battery, and no reading says what it did."""
        lost = (period for period, command in self.commands.items() if command.unknown)
        return sorted(period for period in lost if not self.telemetry.measured[period])

    def corrected(self, period: int, state: State) -> State:
        """The battery at the start of `period`, with its stored energy as given or measured where it was."""
        if state.members:
            return State.total({key: self.member(key).corrected(period, own) for key, own in state.members})
        measured = self.telemetry.stored_mwh.item(period - 1) if period else self.midnight_mwh
        stored = self.given_mwh.get(period, measured)
        return state if math.isnan(stored) else state._replace(stored_mwh=stored)
