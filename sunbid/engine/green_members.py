"""A company's members on the green tariff stay outside its position, and inside its totals.

The Guaranteed Buyer is their party to the market. So each runs its days as a single site, and these are added to the
company's afterwards.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from sunbid.battery.physics import Schedule
from sunbid.common.members import ALONE, unbroken_runs
from sunbid.engine.doubts import added_losses
from sunbid.engine.loop import walk_forward
from sunbid.engine.perfect import perfect_days
from sunbid.engine.settle import Settled, Stage, without_money
from sunbid.models.joint import summed
from sunbid.settlement.group import green_share
from sunbid.site import Site
from sunbid.site.history import History
from sunbid.strategies.registry import PERFECT

_FROM_BEST: tuple[Stage, ...] = ("final", "provisional", "unsettled")


def with_green_runs(company: Site, history: History, name: str, days: Sequence[Settled]) -> list[Settled]:
    """A study's consecutive days under the strategy `name`, with the green members run and added."""
    forecasts = [day.plan.forecast for day in days]
    green: list[dict[str, Settled]] = [{} for _ in days]
    for key, member in company.members.items():
        for numbers in unbroken_runs([key in forecast.green for forecast in forecasts]):
            own = [forecasts[number].green[key] for number in numbers]
            if name == PERFECT:
                settled = perfect_days(member, own, history.member(key).hindsight())
            else:
                settled = [results[name] for results in walk_forward(member, history.member(key), own, [name])]
            for number, day in zip(numbers, settled, strict=True):
                green[number][key] = day
    return list(map(with_green, days, green))


def with_green(day: Settled, green: Mapping[str, Settled]) -> Settled:
    """A company's day with these members' energy and money added. Its bid and its position stay as they are."""
    for key, own in green.items():
        day = _with_member(day, key, own)
    if green and day.stage == "unsettled":
        return replace(
            day, money=without_money(day.money), shares={key: without_money(share) for key, share in day.shares.items()}
        )
    return day


def _with_member(day: Settled, key: str, own: Settled) -> Settled:
    forecast = day.plan.forecast
    pv = summed({ALONE: forecast.pv, key: own.plan.forecast.pv})
    nets = {name: net + own.plan.expected_net for name, net in day.plan.expected_nets.items()}
    shadows = {name: replace(shadow, result=shadow.result + own.net) for name, shadow in day.shadows.items()}
    notes = tuple(note.about(key) for note in own.plan.notes + own.dispatch.notes + own.basis.notes)
    energy = {
        name: getattr(day.actuals, name) + getattr(own.actuals, name) for name in ("pv_mwh", "load_mwh", "loss_mwh")
    }
    return replace(
        day,
        plan=replace(day.plan, forecast=replace(forecast, pv=pv), expected_nets=nets),
        dispatch=replace(
            day.dispatch, schedule=Schedule.total({**day.dispatch.schedule.members, key: own.dispatch.schedule})
        ),
        actuals=replace(day.actuals, **energy),
        money={name: column + own.money.get(name, 0.0) for name, column in day.money.items()},
        stage=max(day.stage, own.stage, key=_FROM_BEST.index),
        gaps={column: max(day.gaps.get(column, 0), own.gaps.get(column, 0)) for column in day.gaps | own.gaps},
        opening_mwh=day.opening_mwh + own.opening_mwh,
        basis=replace(day.basis, notes=day.basis.notes + notes, doubted=day.basis.doubted or own.basis.doubted),
        lost=added_losses(day.lost, own.lost),
        shadows=shadows,
        shares={**day.shares, key: green_share(own.money) | {"export_mwh": own.money["export_mwh"]}},
    )
