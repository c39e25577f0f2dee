"""The `[strategy]` and `[control]` settings: how the battery is planned and how it is run."""

from datetime import time
from typing import Literal

from sunbid.site.section import Clock, Section, setting


class StrategySettings(Section):
    candidates: tuple[str, ...] | None = setting(
        None,
        "",
        "The strategies to choose from. Unset: `arbitrage`, `balancing` and `combined`; for a consumer, `mpc`.",
        min_length=1,
    )
    required_soc: float = setting(
        0.0, "share", "A day that starts below this charge buys up to it by `night_end`.", ge=0, le=1
    )
    night_end: Clock = setting(time(6), "", "When the night's charging is over.")
    evening_start: Clock = setting(
        time(17), "", "The time from which `balancing` discharges what is left in the battery."
    )
    balancing_reserve: float = setting(
        0.0, "share", "The share of usable capacity that `combined` keeps out of its bid, for deficits.", ge=0, le=1
    )
    quantile_trust: float | None = setting(
        None,
        "share",
        "How far `combined` moves its bid from the forecast to the quantile that prices call for. Unset: learnt.",
        ge=0,
        le=1,
    )
    horizon_hours: int = setting(24, "h", "How far `mpc` looks ahead.", ge=1, le=48)
    reference_soc: float | None = setting(
        None, "share", "The charge that `mpc` is pulled towards at its horizon's end.", ge=0, le=1
    )
    reference_weight: float = setting(
        1.0,
        "",
        "How strong that pull is. At 1, missing by the whole capacity costs as much as filling the battery.",
        ge=0,
    )
    use_cost_per_mwh: float = setting(
        0.0, "per MWh", "A cost on each MWh through the battery that steers `mpc` but is not counted as money.", ge=0
    )
    blackout_reserve_soc: float = setting(0.0, "share", "The charge that a consumer never spends.", ge=0, le=1)
    solver_seconds: float = setting(20.0, "s", "How long one solve may take before a safe plan is used.", gt=0)


class ControlSettings(Section):
    mode: Literal["grid-target", "set-point"] = setting(
        "grid-target",
        "",
        "`grid-target`: the battery reacts to the PV and load within each period. `set-point`: it holds the power "
        "given at the period's start.",
    )

    @property
    def reacts(self) -> bool:
        """Whether control may use the PV and load of the period that it is in."""
        return self.mode == "grid-target"
