"""A day on the green tariff. Every MWh has one price, so all that a battery can do is to help meet the forecast."""

import math

import numpy as np
import pandas as pd

from sunbid.battery.physics import State, Target
from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.models.observation import Observation
from sunbid.settlement.actuals import Actuals
from sunbid.settlement.ledger import Volumes, settle
from sunbid.settlement.terms import terms_of_day
from sunbid.strategies.context import DayContext, Proposal
from sunbid.strategies.registry import STRATEGIES
from sunbid.strategies.strategy import ControlContext, Strategy

_AIM = 0.9
"""The share of the tolerance that the battery aims at. Going further in would only add losses."""
_NOTE = Note(
    "On the green tariff, the bid is the forecast for the Guaranteed Buyer, and the battery only helps to meet it.",
    warning=False,
)


def strategy_for(context: DayContext, name: str) -> Strategy:
    """The strategy of that name, or on a green-tariff day the one that only helps to meet the forecast."""
    strategy = STRATEGIES[name]
    if context.green is None:
        return strategy
    return Strategy(strategy.roles, _forecast, _meet_forecast, uses_battery=strategy.uses_battery)


def update_deadlines(context: DayContext) -> pd.DatetimeIndex:
    """The last moment at which the Guaranteed Buyer takes an update of each period's forecast."""
    assert context.green is not None
    minutes = context.green.update_minutes
    lead = context.site.market.intraday_gate_minutes if minutes is None else minutes
    return context.forecast.starts - pd.Timedelta(minutes=lead)


def forecast_to_send(context: DayContext, observation: Observation) -> Floats:
    """The day's delivery in MWh with the battery at rest, as `observation` expects it."""
    net_output = observation.pv.point - observation.load_mwh[: context.periods]
    return net_output.clip(0, context.physics.export_limit).round(6)


def expected_income(context: DayContext, proposal: Proposal) -> float:
    """The day's mean net over the PV scenarios, with the battery at rest and the Buyer's charge at its upper bound."""
    forecast = context.forecast
    prices = forecast.prices
    pv = forecast.pv.scenarios
    nothing = np.zeros(context.periods)
    curtailed = np.maximum(pv - context.load_mwh - context.physics.export_limit, 0.0)
    volumes = Volumes(proposal.bid_mwh, nothing, nothing, nothing, curtailed)
    actuals = Actuals(pv, context.load_mwh, prices.dam, prices.dam, prices.surplus, prices.deficit)
    terms = terms_of_day(context.site, forecast.starts, forecast.minutes, None)
    return float(settle(context.site.market, volumes, actuals, 0.0, terms=terms)["net"].sum(axis=1).mean())


def _forecast(context: DayContext, opening: State) -> Proposal:
    pv, load = context.forecast.pv.point, context.load_mwh
    schedule = context.physics.follow(opening, lambda *_: Target(0.0), pv, load, 0 * pv)
    return Proposal(
        np.maximum(pv - load - schedule.curtailed_mwh, 0.0).round(6),
        schedule,
        (_NOTE,) if context.site.has_battery else (),
    )


def _meet_forecast(current: ControlContext) -> Target:
    """Stores what is beyond the tolerance, and makes up what is short of it. It never charges from the grid."""
    context = current.context
    period = current.period
    known = current.observation.known
    assert context.green is not None
    sent = float(known.values("sent_forecast_mwh", context.forecast.starts)[period]) if known else math.nan
    forecast = max(float(current.position_mwh[period]), 0.0) if math.isnan(sent) else sent
    margin = _AIM * context.green.tolerance_share * forecast
    output = current.net_output_mwh
    if forecast <= 0 and output <= 0:
        return Target(0.0)
    return Target(min(max(output, forecast - margin), forecast + margin) - output)
