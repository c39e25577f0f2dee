"""The `[battery]` settings."""

from itertools import pairwise
from typing import Self

from pydantic import model_validator

from sunbid.common.notes import Note
from sunbid.common.translatable import Translatable
from sunbid.site.section import Section, setting


class Circuit(Section):
    """The pack as a voltage behind a resistance (Shabani, equations A1 and A2)."""

    soc: tuple[float, ...] = setting(..., "share", "Rising states of charge at which the tables are given.")
    open_circuit_v: tuple[float, ...] = setting(..., "V", "The pack's open-circuit voltage at each.")
    resistance_ohm: tuple[float, ...] = setting(..., "Ω", "The pack's resistance at each.")

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if not len(self.soc) == len(self.open_circuit_v) == len(self.resistance_ohm) >= 2:
            raise ValueError(Note("soc, open_circuit_v and resistance_ohm need the same number of values, two or more"))
        if any(a >= b for a, b in pairwise(self.soc)) or self.soc[0] < 0 or self.soc[-1] > 1:
            raise ValueError(Note("soc must rise, between 0 and 1"))
        if min(self.open_circuit_v) <= 0 or min(self.resistance_ohm) < 0:
            raise ValueError(Note("voltages must be positive, and resistances cannot be negative"))
        return self


class Taper(Section):
    """Power that falls near full and near empty (Zinkevych et al., equations 5 to 7)."""

    charge_soc: float = setting(0.85, "share", "The charge at which charging power has halved.", ge=0, le=1)
    discharge_soc: float = setting(0.15, "share", "The charge at which discharging power has halved.", ge=0, le=1)
    width: float = setting(0.05, "share", "How gradual the fall is.", gt=0, le=0.5)


class Battery(Section):
    """A battery's size, limits, losses and wear: the `[battery]` table of a site file."""

    energy_mwh: float = setting(..., "MWh", "Capacity when new.", gt=0)
    power_mw: float | None = setting(None, "MW", "Power either way, on the grid side.", gt=0)
    charge_power_mw: float | None = setting(None, "MW", "Charging power, in place of `power_mw`.", gt=0)
    discharge_power_mw: float | None = setting(None, "MW", "Discharging power, in place of `power_mw`.", gt=0)
    min_power_mw: float = setting(0.0, "MW", "The least power at which it runs, either way. Below it, it rests.", ge=0)
    charge_efficiency: float = setting(1.0, "share", "The energy that is stored, over that taken in.", gt=0, le=1)
    discharge_efficiency: float = setting(
        1.0, "share", "The energy that is given out, over that drawn from the cells.", gt=0, le=1
    )
    loss_at_full_charge_mw: float = setting(
        0.0, "MW", "A further loss at full charging power. It grows with the square of the power.", ge=0
    )
    loss_at_full_discharge_mw: float = setting(0.0, "MW", "The same when discharging.", ge=0)
    soc_min: float = setting(0.0, "share", "The lowest charge, as a share of capacity.", ge=0, le=1)
    soc_max: float = setting(1.0, "share", "The highest charge.", ge=0, le=1)
    soc_initial: float | None = setting(None, "share", "The charge on the first day. Unset: `soc_min`.", ge=0, le=1)
    soc_final: float | None = setting(None, "share", "The charge at each day's end. Unset: any.", ge=0, le=1)
    max_cycles_per_day: float | None = setting(
        None, "cycles", "A cap on a day's discharged energy over usable capacity.", ge=0
    )
    ramp_mw_per_hour: float | None = setting(None, "MW/h", "How fast power may change between periods.", gt=0)
    self_discharge_per_day: float = setting(
        0.0, "share", "The share of the charge above `soc_min` that leaks away in a day.", ge=0, lt=1
    )
    grid_charging: bool = setting(True, "", "False lets the battery charge from the site's own PV only.")
    wear_cost_per_mwh: float | None = setting(None, "per MWh", "Wear for each MWh discharged. Unset: none.", ge=0)
    book_value: float | None = setting(
        None,
        "money",
        "Its present worth. With `remaining_cycles`, it sets the cost of wear in place of `wear_cost_per_mwh`.",
        ge=0,
    )
    remaining_cycles: float | None = setting(None, "cycles", "The cycles left at that book value.", gt=0)
    health: float = setting(1.0, "share", "Capacity now over capacity when new, as last measured.", gt=0, le=1)
    temperature_c: float = setting(25.0, "°C", "The cells' temperature, for ageing.", ge=-30, le=70)
    taper: Taper | None = setting(None, "", "Power that falls near full and near empty.")
    circuit: Circuit | None = setting(
        None, "", "Simulate losses from voltage and resistance. Schedules still use the efficiencies."
    )

    @model_validator(mode="after")
    def _is_a_battery(self) -> Self:
        if self.power_mw is None and None in (self.charge_power_mw, self.discharge_power_mw):
            raise ValueError(Note("give power_mw, or both charge_power_mw and discharge_power_mw"))
        if self.min_power_mw > min(self.max_charge_mw, self.max_discharge_mw):
            raise ValueError(
                Note(
                    "min_power_mw ({min_power_mw}) is above the battery's power, so it could never run",
                    {"min_power_mw": self.min_power_mw},
                )
            )
        if self.ramp_mw_per_hour is not None and self.min_power_mw > self.ramp_mw_per_hour / 4:
            raise ValueError(
                Note("ramp_mw_per_hour must reach min_power_mw in 15 minutes, or the battery could not start")
            )
        if self.soc_min >= self.soc_max:
            raise ValueError(
                Translatable(
                    Note("soc_min must be below soc_max"),
                    f"soc_min ({self.soc_min}) must be below soc_max ({self.soc_max})",
                )
            )
        if self.soc_final is not None and not self.soc_min <= self.soc_final <= self.soc_max:
            raise ValueError(
                Note(
                    "soc_final ({soc_final}) cannot be reached: it is outside soc_min to soc_max",
                    {"soc_final": self.soc_final},
                )
            )
        if 2 * self.loss_at_full_charge_mw >= self.charge_efficiency * self.max_charge_mw:
            raise ValueError(Note("loss_at_full_charge_mw is so large that more power would store less; it is in MW"))
        if (self.book_value is None) != (self.remaining_cycles is None):
            raise ValueError(Note("book_value and remaining_cycles go together"))
        if self.book_value is not None and self.wear_cost_per_mwh is not None:
            raise ValueError(Note("give wear_cost_per_mwh or book_value, not both"))
        if self.circuit is not None:
            pairs = zip(self.circuit.open_circuit_v, self.circuit.resistance_ohm, strict=True)
            if any(4e6 * ohms * self.max_discharge_mw >= volts**2 for volts, ohms in pairs):
                raise ValueError(Note("the circuit cannot deliver the battery's power; give the whole pack's values"))
        return self

    @property
    def is_installed(self) -> bool:
        """False only for `NO_BATTERY`."""
        return self.energy_mwh > 0

    @property
    def max_charge_mw(self) -> float:
        return self.charge_power_mw or self.power_mw or 0.0

    @property
    def max_discharge_mw(self) -> float:
        return self.discharge_power_mw or self.power_mw or 0.0

    @property
    def capacity_mwh(self) -> float:
        return self.energy_mwh * self.health

    @property
    def lowest_mwh(self) -> float:
        return self.soc_min * self.capacity_mwh

    @property
    def highest_mwh(self) -> float:
        return self.soc_max * self.capacity_mwh

    @property
    def usable_mwh(self) -> float:
        return self.highest_mwh - self.lowest_mwh

    @property
    def initial_mwh(self) -> float:
        return self.lowest_mwh if self.soc_initial is None else self.soc_initial * self.capacity_mwh

    def wear_per_mwh(self, health: float | None = None) -> float:
        """Wear for each MWh discharged, at the given or the stated health (Havva et al., equation 10).

        Use lowers the book value and the remaining cycles in step, so only fading capacity moves the rate.
        """
        if self.book_value is None or self.remaining_cycles is None:
            return self.wear_cost_per_mwh or 0.0
        return self.book_value / (self.usable_mwh * (health or self.health) / self.health * self.remaining_cycles)


NO_BATTERY = Battery.model_construct(energy_mwh=0.0, power_mw=0.0)
"""What a site with no `[battery]` table has: one with no capacity and no power, so that it always rests."""
