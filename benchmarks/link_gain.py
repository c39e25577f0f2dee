"""How much of the backtest's `grid-target` gain over `set-point` the link's fast loop keeps under clouds.

    python benchmarks/link_gain.py SITE FIRST_DAY LAST_DAY [--strategy combined] [--step 10] [--forecasts FILE]

Every run has the same forecasts and is settled by the same ledger. The loop is the link's own, on the simulated plant
of `sunbid link --simulate`, but called directly and not over Modbus.
"""

import argparse
import math
import pickle
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from sunbid.battery.physics import Schedule, State
from sunbid.battery.steering import Tally, steer
from sunbid.common.periods import days_between
from sunbid.devices.simulator import PeriodTruth, SimulatedPlant
from sunbid.engine.clear import clear_day, opening_trades, replanned
from sunbid.engine.control import ActualDispatch, control_period, observations_of
from sunbid.engine.loop import run_day, walk_forward
from sunbid.engine.plan import cutoff_period, expected_opening, plan_day
from sunbid.engine.record import DayRecord
from sunbid.engine.response_curve import response_curve
from sunbid.engine.settle import CarryOver
from sunbid.services.data.history import load_history
from sunbid.services.link.simulation import had_room, limits_in, sun_and_load
from sunbid.site import load_site
from sunbid.site.strategy import ControlSettings
from sunbid.studies.day_forecasts import forecast_days
from sunbid.studies.pool import ProcessPool
from sunbid.system.progress_bar import progress_bar

_STALE_SECONDS = 15.0
_FAR_MW = 1e4


def fixed_target(curve):
    """A plainer loop, to compare: it holds the forecast's `grid_target_mw` at the meter, whatever the sun does."""
    nets = curve.expected_net_mw - _FAR_MW, curve.expected_net_mw + _FAR_MW
    return replace(curve, net_mw=nets, battery_mw=(curve.setpoint_mw + _FAR_MW, curve.setpoint_mw - _FAR_MW))


def steered_days(site, history, forecasts, strategy, step, change_curve, progress):
    """Each day's net under the loop; the breaches; and each period's miss at the meter, with whether it had room."""
    reality = history.hindsight()
    carry_over = foreseen = CarryOver.first(site)
    plant = SimulatedPlant(site, carry_over.state.stored_mwh, step)
    nets, misses = [], []
    for forecast in forecasts:
        plan = plan_day(site, strategy, forecast, foreseen.state, foreseen.health, {}, False)
        record = DayRecord.of(plan)
        position = clear_day(site, plan, record, reality)
        followed = replanned(site, plan, position, reality)
        dispatch = steered_day(site, followed, position, reality, plant, carry_over.state, change_curve, misses)
        day = run_day(site, plan, record, reality, carry_over, done=(position, dispatch))
        at_cutoff = dispatch.schedule.state_before(cutoff_period(site, forecast), carry_over.state)
        foreseen = replace(carry_over, state=expected_opening(site, followed, reality, at_cutoff, day.position_mwh))
        carry_over = day.closing
        nets.append(day.net)
        progress(len(nets))
    return np.array(nets), plant.breaches, np.array(misses)


def steered_day(site, plan, position, reality, plant, state, change_curve, misses):
    forecast, context, step = plan.forecast, plan.context(site), plant.step_seconds
    sun, load, _ = sun_and_load(site, forecast, reality, step)
    hours = forecast.minutes / 60
    traded = opening_trades(site, plan, position, reality)
    rows = []
    plant.discharged_today_mwh = 0.0
    for period, observation in enumerate(observations_of(site, forecast, reality)):
        # As at a live site, control sees nothing of the period itself.
        arguments = context, plan, observation.blind, state, position.day_ahead_mwh + traded
        decision = control_period(*arguments, live=True)
        curve = change_curve(response_curve(*arguments, decision))
        traded = traded + decision.trades_mwh
        now = forecast.starts[period].timestamp()
        tally, truth = Tally(now, now + 60 * forecast.minutes), PeriodTruth()
        restrictions = limits_in(context, period)
        sample = plant.sample(now)
        for sun_mw, load_mw in zip(sun[period].tolist(), load[period].tolist(), strict=True):
            plant.command = steer(curve, tally, sample, plant.command, max(_STALE_SECONDS, 1.5 * step))
            plant.run(sun_mw, load_mw, truth, *restrictions)
            sample = plant.sample(now + step)
            tally.add(now, now + step, sample, plant.command.battery_mw)
            now += step
        miss = truth.grid_mwh - curve.grid_for(truth.net_mwh / hours) * hours
        misses.append((abs(miss) / hours, had_room(plant, curve, truth, miss)))
        rows.append((truth.charge_mwh, truth.discharge_mwh, truth.curtailed_mwh, plant.stored_mwh))
        state = State(plant.stored_mwh, truth.discharge_mwh - truth.charge_mwh, plant.discharged_today_mwh)
    return ActualDispatch(Schedule(*np.array(rows).T.copy()), traded)


def backtest_nets(site, history, forecasts, names):
    days = list(walk_forward(site, history, forecasts, names, evaluate=False))
    return [np.array([day[name].net for day in days]) for name in names]


def interval(differences):
    """95% for the sum, from resampling whole weeks."""
    weeks = np.array([np.nansum(week) for week in np.array_split(differences, math.ceil(len(differences) / 7))])
    sums = np.random.default_rng(0).choice(weeks, (10_000, len(weeks))).sum(axis=1)
    return np.quantile(sums, [0.025, 0.975])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("site", type=Path)
    parser.add_argument("first", type=date.fromisoformat)
    parser.add_argument("last", type=date.fromisoformat)
    parser.add_argument("--strategy", default="combined")
    parser.add_argument("--step", type=int, default=10, help="seconds between commands")
    parser.add_argument("--forecasts", type=Path, help="a file that keeps this span's forecasts between runs")
    given = parser.parse_args()
    site = load_site(given.site).model_copy(update={"control": ControlSettings(mode="grid-target")})
    if site.reserves or site.market.peak_charge_per_mw:
        parser.error("this benchmark does not count reserves or a peak charge")
    blind = site.model_copy(update={"control": ControlSettings(mode="set-point")})
    history, _ = load_history(site)
    with progress_bar() as progress:
        if given.forecasts and given.forecasts.exists():
            forecasts = pickle.loads(given.forecasts.read_bytes())
        else:
            with ProcessPool(1, progress) as pool:
                forecasts = forecast_days(site, history, days_between(given.first, given.last), pool)
            if given.forecasts:
                given.forecasts.write_bytes(pickle.dumps(forecasts))
        forecasts = [forecast for forecast in forecasts if given.first <= forecast.day <= given.last]
        baseline, ideal = backtest_nets(site, history, forecasts, ["no-battery", given.strategy])
        [set_point] = backtest_nets(blind, history, forecasts, [given.strategy])
        runs = {"backtest, set-point": (set_point, ""), "backtest, grid-target": (ideal, "")}
        power = max(site.battery.max_charge_mw, site.battery.max_discharge_mw)
        for name, settings, change in (
            ("link, set-point", blind, lambda curve: curve),
            ("link, grid-target", site, lambda curve: curve),
            ("one fixed target", site, fixed_target),
        ):

            def tick(done, name=name):
                progress(name, done, len(forecasts))

            nets, breaches, misses = steered_days(
                settings, history, forecasts, given.strategy, given.step, change, tick
            )
            error, room = 100 * misses[:, 0] / power, misses[:, 1] > 0
            tracking = (
                f"{error[room].mean():.2f}% in the {room.mean():.0%} of periods with room, {error.mean():.2f}% in all"
            )
            runs[name] = nets, f"{breaches} breaches; missed {tracking}"
    print(f"{len(forecasts)} days of {given.strategy}, in thousand {site.currency}")
    for name, (nets, remark) in runs.items():
        over = np.nansum(nets - set_point)
        low, high = interval(nets - set_point) / 1000
        print(
            f"{name:22} gain {np.nansum(nets - baseline) / 1000:7,.1f}; over set-point {over / 1000:6,.1f} "
            f"({low:,.0f} to {high:,.0f}), {over / np.nansum(ideal - set_point):.0%} of the backtest's. {remark}"
        )


if __name__ == "__main__":
    main()
