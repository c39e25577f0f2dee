"""One optimisation, as numbers. Prices are per MWh; arrays have one value for each period."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Self

from sunbid.battery.physics import BatteryModel, State
from sunbid.battery.reserve import HeldReserve
from sunbid.common.periods import Floats


@dataclass(frozen=True)
class Connection:
    """PV and load behind the grid meter, the value of an exported MWh, and the cost of an imported one."""

    pv_mwh: Floats
    load_mwh: Floats
    export_value: Floats | float
    import_cost: Floats | float


@dataclass(frozen=True)
class Exposure:
    """The position to deliver, and the expected prices of a surplus and of a deficit against it."""

    mwh: Floats
    surplus_price: Floats
    deficit_price: Floats
    errors_mwh: Floats | None = None
    """Rows of equally likely errors of the delivered energy. With them, imbalances are priced on average."""


@dataclass(frozen=True)
class Trading:
    """A market in which the position can still be changed."""

    sell_price: Floats
    buy_price: Floats
    sell_limit_mwh: Floats
    buy_limit_mwh: Floats
    only_to_charge: bool = False


@dataclass(frozen=True)
class TerminalPenalty:
    """A cost of `weight` times the squared distance of the last charge from `stored_mwh`."""

    stored_mwh: float
    weight: float


@dataclass(frozen=True)
class MonthlyNetTariff:
    """A tariff on the size of each month's charge less discharge."""

    per_mwh: Floats | float
    """For each month."""
    intake_mwh: float
    """Charge less discharge so far in the first month."""
    months: tuple[int, ...]
    """How many periods of the horizon fall in each month."""


@dataclass(frozen=True)
class PeakCharge:
    """A charge on each month's highest import in a period."""

    per_mwh: Floats
    """For each month."""
    reached_mwh: float
    """The highest import so far in the first month."""
    months: tuple[int, ...]
    """How many periods of the horizon fall in each month."""


@dataclass(frozen=True)
class Problem:
    physics: BatteryModel
    opening: State
    days: tuple[int, ...]
    """How many periods of the horizon fall in each local day."""
    charge_cost: Floats | float
    discharge_cost: Floats | float
    seconds: float
    connection: Connection | None = None
    """None for a battery alone, whose costs then include the price."""
    position: Exposure | None = None
    trading: Trading | None = None
    available: Floats | None = None
    floor_mwh: Floats | None = None
    """Charge to be held at each period's end, if it can be."""
    final_mwh: float | None = None
    """Charge to be met at each day's end, if it can be."""
    open_ended: bool = False
    """The horizon stops short of its last day's end."""
    stored_value: Floats | float = 0.0
    """What a MWh held at each period's end is worth."""
    terminal_penalty: TerminalPenalty | None = None
    monthly_net: MonthlyNetTariff | None = None
    final_flow_mwh: float | None = None
    """The last period's flow, for a battery with a ramp limit. Unset: any from which it can stop at once."""
    reserve: HeldReserve | None = None
    peak_charge: PeakCharge | None = None
    fixed_flow_mwh: Floats | None = None
    """The flows that a person has overridden, to be met if they can be. NaN in the other periods."""
    proven: bool = True
    """Whether to search the binaries until the optimum is proven. On forecasts, the proof is not worth its time."""

    def but(self, **changes: Any) -> Self:
        """As `dataclasses.replace`, in a tenth of the time. Control changes a problem several times in every period."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **changes)
        return changed

    @property
    def periods(self) -> int:
        return sum(self.days)

    @property
    def day_ends(self) -> list[int]:
        """The periods that close a day."""
        return [end - 1 for end in accumulate(self.days[:-1] if self.open_ended else self.days)]
