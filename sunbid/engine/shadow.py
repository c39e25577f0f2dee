"""Shadow runs: the day simulated under each candidate strategy, for the daily choice to learn from."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from sunbid.battery.physics import State
from sunbid.engine.clear import clear_day
from sunbid.engine.control import ActualDispatch, control_day, observations_of
from sunbid.engine.plan import Evaluations, Plan, plan_day
from sunbid.engine.record import DayRecord
from sunbid.engine.settle import CarryOver, RunResult, Settled, Shadow, result_of
from sunbid.market.clearing import Position
from sunbid.models.forecasts import DayForecast
from sunbid.models.observation import Observation
from sunbid.settlement.actuals import Actuals
from sunbid.site import Site
from sunbid.site.history import AsOf
from sunbid.strategies.registry import BASELINE, STRATEGIES

Done = tuple[Position, ActualDispatch]


class DaySimulator:
    """Clears and controls plans for one day on a blank record. A plan that comes up again is not run again."""

    def __init__(self, site: Site, forecast: DayForecast, known: AsOf, like: "DaySimulator | None" = None) -> None:
        """`like` runs the same day and history on another forecast. What it has read is not read again."""
        self._like = like
        self._site = site
        self._forecast = forecast
        self._known = known
        self._done: dict[tuple[object, ...], Done] = {}
        self._results: dict[tuple[object, ...], tuple[RunResult, Done, Actuals]] = {}
        self._baselines: Evaluations = {}

    @cached_property
    def _observations(self) -> list[Observation]:
        if self._like and np.array_equal(self._like._forecast.loss_mwh, self._forecast.loss_mwh):
            return [observation.under(self._forecast) for observation in self._like._observations]
        return observations_of(self._site, self._forecast, self._known)

    def carry_out(self, site: Site, plan: Plan, opening: State) -> Done:
        """`site` may differ from the simulator's own in holding no reserves."""
        offer = plan.bid_mwh.tobytes(), plan.orders
        key = (plan.choice, offer, plan.opening, plan.wear_per_mwh, opening, bool(site.reserves))
        if key not in self._done:
            record = DayRecord.of(plan)
            position = clear_day(site, plan, record, self._known)
            dispatch = control_day(site, plan, self._observations, opening, position, record, self._known)
            self._done[key] = position, dispatch
        return self._done[key]

    def with_shadows(
        self, site: Site, day: Settled, opening: CarryOver, done: Mapping[str, Done] | None = None
    ) -> Settled:
        """The settled day, with each of its candidates run from the same opening and counted on the same prices.

        `done` holds the candidates whose position and dispatch are known already.
        """
        shadows = {}
        for name in day.plan.corrections:
            if name in STRATEGIES:  # A user's own strategy may be gone by the time that its day is settled.
                plan = day.plan.of(name)
                position, dispatch = (done or {}).get(name) or self.carry_out(site, plan, opening.state)
                result = self._result(site, plan, (position, dispatch), day.actuals, opening)
                shadows[name] = Shadow(position, dispatch, opening, result.with_charge)
        return replace(day, shadows=shadows, bid_gain=self._bid_gain(site.without_reserves(), day, opening))

    def _bid_gain(self, site: Site, day: Settled, opening: CarryOver) -> float:
        """What the day's way of bidding the PV would have earned over the plain forecast, both with no battery."""
        if (better := day.plan.bid_alone) is None or day.position.basis == "none":
            return 0.0
        plain = plan_day(site, BASELINE, self._forecast, better.opening, evaluations=self._baselines, evaluate=False)
        with_it, without = (
            self._result(site, plan, self.carry_out(site, plan, opening.state), day.actuals, opening).net
            for plan in (better, plain)
        )
        return with_it - without

    def _result(self, site: Site, plan: Plan, done: Done, actuals: Actuals, opening: CarryOver) -> RunResult:
        """Several strategies often have the very same run among their candidates, and it is counted once."""
        key = (id(done[1]), id(actuals), opening.state, opening.month_intake_mwh, plan.wear_per_mwh)
        if key not in self._results:
            # The objects are kept too, or others could take over their identities.
            self._results[key] = result_of(site, plan, *done, actuals, self._known, opening), done, actuals
        return self._results[key][0]
