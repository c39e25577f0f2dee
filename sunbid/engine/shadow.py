"""Shadow runs: the day simulated under each candidate strategy, for the daily choice to learn from."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sunbid.battery.physics import State
from sunbid.engine.control import observations_of
from sunbid.engine.day_state import DayState, Done
from sunbid.engine.plan import Evaluations, Plan, plan_day
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, RunResult, Shadow, result_of
from sunbid.market.clearing import Position
from sunbid.market.orders import Order
from sunbid.models.forecasts import DayForecast
from sunbid.models.later import may_change
from sunbid.models.observation import Observation
from sunbid.settlement.actuals import Actuals
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.registry import BASELINE, STRATEGIES


class _Run(NamedTuple):
    """The key of a simulated run. Two runs of a day with the same key have the same result."""

    choice: str
    bid: bytes
    orders: tuple[Order, ...] | None
    planned_opening: State
    wear_per_mwh: float
    opening: State
    holds_reserves: bool

    @classmethod
    def of(cls, site: Site, plan: Plan, opening: State) -> Self:
        bid = plan.bid_mwh.tobytes()
        return cls(plan.choice, bid, plan.orders, plan.opening, plan.wear_per_mwh, opening, site.holds_reserves)


class DaySimulator:
    """Clears and controls plans for one day on a blank record. A plan that comes up again is not run again."""

    def __init__(self, site: Site, forecast: DayForecast, known: AsOf, like: "DaySimulator | None" = None) -> None:
        """`like` runs the same day and history on another forecast. What it has read is not read again."""
        self._like = like
        self._site = site
        self._forecast = forecast
        self._known = known
        self._done: dict[_Run, Done] = {}
        self._results: dict[tuple[_Run, float], RunResult] = {}
        self._baselines: Evaluations = {}

    @cached_property
    def _observations(self) -> list[Observation]:
        like, forecast = self._like, self._forecast
        same_losses = like and np.array_equal(like._forecast.loss_mwh, forecast.loss_mwh)
        if like and same_losses and not may_change(self._site, forecast, self._known):
            return [observation.under(forecast) for observation in like._observations]
        return observations_of(self._site, forecast, self._known)

    def carry_out(self, site: Site, plan: Plan, opening: CarryOver) -> Done:
        """Clear and control the plan. `site` is the simulator's own, or the same without its reserves."""
        run = _Run.of(site, plan, opening.state)
        if run not in self._done:
            state = DayState(site, plan, DayRecord.of(plan), self._known, lambda: opening, None, self._observations)
            self._done[run] = state.cleared, state.so_far
        return self._done[run]

    def shadows(
        self,
        site: Site,
        plan: Plan,
        position: Position,
        actuals: Actuals,
        opening: CarryOver,
        done: Mapping[str, Done] | None = None,
    ) -> tuple[dict[str, Shadow], float]:
        """Each of a settled day's candidates, run from the same opening and counted on the same `actuals`.

        Also gives the day's `bid_gain`. `done` holds the candidates whose position and dispatch are known already.
        """
        shadows = {}
        for name in plan.corrections:
            if name in STRATEGIES:  # A user's own strategy may be gone by the time that its day is settled.
                candidate = plan.of(name)
                run = (done or {}).get(name) or self.carry_out(site, candidate, opening)
                shadows[name] = Shadow(*run, opening, self._result(site, candidate, run, actuals, opening).with_charge)
        if plan.bid_alone is None or position.basis == "none":
            return shadows, 0.0
        return shadows, self._bid_gain(site.without_reserves(), plan.bid_alone, actuals, opening)

    def _bid_gain(self, site: Site, better: Plan, actuals: Actuals, opening: CarryOver) -> float:
        """What the `better` way of bidding the PV would have earned over the plain forecast, both with no battery."""
        plain = plan_day(site, BASELINE, self._forecast, better.opening, evaluations=self._baselines, evaluate=False)
        with_it, without = (
            self._result(site, plan, self.carry_out(site, plan, opening), actuals, opening).net
            for plan in (better, plain)
        )
        return with_it - without

    def _result(self, site: Site, plan: Plan, done: Done, actuals: Actuals, opening: CarryOver) -> RunResult:
        """What a run earned. It is cached, because several strategies often have the same run as a candidate."""
        key = _Run.of(site, plan, opening.state), opening.month_intake_mwh
        if key not in self._results:
            self._results[key] = result_of(site, plan, *done, actuals, self._known, opening)
        return self._results[key]
