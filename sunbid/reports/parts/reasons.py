"""Plain sentences on why a plan was chosen and why a day went as it did. Each rests on that day's numbers."""

import math

import numpy as np

from sunbid.common.periods import Floats
from sunbid.engine.plan import Plan
from sunbid.reports.kit import Language, message
from sunbid.reports.parts.amounts import Ledger, gain_by_source, imbalance_cost, mean_price
from sunbid.reports.parts.choice import gain_split
from sunbid.reports.parts.words import energy, is_consumer, price
from sunbid.site import Site

_WORTH_TELLING = 0.1
"""An amount under this share of the largest of its kind is left out of a sentence."""

_NEAR_THE_FORECAST = 0.02


def why_it_gained(
    site: Site, lang: Language, ledger: Ledger, baseline: Ledger, opening_mwh: float, bid_gain: float = 0.0
) -> str:
    """The gain on a settled day, and what made it. `bid_gain` is the part that was not the battery's."""
    sources = gain_by_source(ledger, baseline)
    gain = sum(sources.values())
    imbalances = sources["imbalances"]
    sentences = [gain_split(lang, gain, bid_gain) or _battery_gain(site, lang, gain)]
    sentences.append(_trade(lang, ledger))
    noticeable = max(_WORTH_TELLING * abs(gain), 1)
    if sources["curtailment"] > noticeable:
        spared = float(np.sum(baseline["curtailed_mwh"]) - np.sum(ledger["curtailed_mwh"]))
        sentences.append(
            lang.say("It used {energy} of PV that would have been curtailed.", energy=energy(lang, spared))
            if spared > 0
            else lang.say("Curtailing PV in cheaper hours brought {sum}.", sum=lang.money(sources["curtailment"]))
        )
    if sources["reserve"] > noticeable:
        sentences.append(lang.say("The reserve brought {sum}.", sum=lang.money(sources["reserve"])))
    if sources["peak"] > noticeable:
        sentences.append(lang.say("A lower peak of demand saved {sum}.", sum=lang.money(sources["peak"])))
    if imbalances > noticeable:
        sentences.append(lang.say("Imbalances cost {sum} less than without it.", sum=lang.money(imbalances)))
    elif imbalances < -noticeable:
        sentences.append(lang.say("Imbalances cost {sum} more than without it.", sum=lang.money(-imbalances)))
    if abs(imbalances) > max(abs(gain) / 3, 1):
        sentences.append(_costliest_imbalance(lang, ledger, baseline, math.copysign(1, imbalances)))
    if (costs := -sources["charges"] - sources["wear"]) > noticeable:
        sentences.append(lang.say("Tariffs, fees and wear took {sum}.", sum=lang.money(costs)))
    kept = float(np.asarray(ledger["stored_mwh"])[-1]) - opening_mwh
    if kept > _WORTH_TELLING * site.battery.usable_mwh:
        sentences.append(lang.say("It kept {energy} more for the next day.", energy=energy(lang, kept)))
    elif kept < -_WORTH_TELLING * site.battery.usable_mwh:
        sentences.append(lang.say("It spent {energy} stored the day before.", energy=energy(lang, -kept)))
    return " ".join(sentences)


def _battery_gain(site: Site, lang: Language, gain: float) -> str:
    if round(gain) < 0:
        return lang.say("The battery lost {sum}.", sum=lang.money(-gain))
    if is_consumer(site):
        return lang.say("The battery saved {sum}.", sum=lang.money(gain))
    return lang.say("The battery added {sum}.", sum=lang.money(gain))


def _costliest_imbalance(lang: Language, ledger: Ledger, baseline: Ledger, direction: float) -> str:
    """Tells of deficits or of surpluses, whichever moved the cost of imbalances the most in that direction."""
    sides = {side: [imbalance_cost(day, side) for day in (ledger, baseline)] for side in (-1, 1)}
    side = max(sides, key=lambda side: direction * (sides[side][1] - sides[side][0]))
    ours, theirs = (
        energy(lang, np.maximum(side * (day["imbalance_mwh"] + day["deviation_mwh"]), 0).sum())
        for day in (ledger, baseline)
    )
    if side < 0:
        return lang.say("Deficits came to {ours}, against {theirs} without it.", ours=ours, theirs=theirs)
    return lang.say("Surpluses came to {ours}, against {theirs} without it.", ours=ours, theirs=theirs)


def _trade(lang: Language, ledger: Ledger) -> str:
    charge = ledger["charge_mwh"]
    discharge = ledger["discharge_mwh"]
    bought = mean_price(ledger["dam_price"], charge)
    sold = mean_price(ledger["dam_price"], discharge)
    taken = {"taken": energy(lang, float(np.sum(charge))), "bought": price(lang, bought)}
    given = {"given": energy(lang, float(np.sum(discharge))), "sold": price(lang, sold)}
    if math.isnan(bought) and math.isnan(sold):
        return lang.say("It rested all day.")
    if math.isnan(sold):
        return lang.say("It took in {taken} at a mean price of {bought}.", **taken)
    if math.isnan(bought):
        return lang.say("It gave out {given} at a mean price of {sold}.", **given)
    return lang.say("It took in {taken} at a mean price of {bought}, and gave out {given} at {sold}.", **taken, **given)


def what_was_chosen(site: Site, lang: Language, plan: Plan) -> str:
    """Which strategy runs the day, and its lead over the next best."""
    if site.green_tariff_on(plan.forecast.day):
        return lang.say("The plant is on the green tariff, so the bid is its forecast for the Guaranteed Buyer.")
    chosen = lang.strategy(plan.choice)
    rivals = {name: net for name, net in plan.expected_nets.items() if name != plan.choice and math.isfinite(net)}
    if not rivals or math.isnan(plan.expected_net):
        return lang.say("The strategy is “{chosen}”.", chosen=chosen)
    second = max(rivals, key=rivals.__getitem__)
    lead = plan.expected_net - rivals[second]
    blanks = {"chosen": chosen, "second": lang.strategy(second), "sum": lang.money(lead)}
    if round(lead) <= 0:
        return lang.say("“{chosen}” was chosen; “{second}” is expected to do as well.", **blanks)
    if is_consumer(site):
        return lang.say("“{chosen}” was chosen: it is expected to cost {sum} less than “{second}”.", **blanks)
    return lang.say("“{chosen}” was chosen: it is expected to earn {sum} more than “{second}”.", **blanks)


def why_it_was_chosen(site: Site, lang: Language, plan: Plan) -> list[str]:
    """What the battery is to do, the expected prices that make it pay, and why the bid is not the forecast."""
    if not site.has_battery:
        return _on_the_bid(site, lang, plan) + _on_agreements(site, lang, plan)
    if not plan.forecast.complete:
        return [lang.say("A forecast that the plan needs is missing, so the battery rests.")]
    if site.green_tariff_on(plan.forecast.day):
        return [lang.say("The battery stores what the PV makes beyond the forecast, and makes up its shortfalls.")]
    schedule = plan.schedule
    sentences = []

    def blanks(mwh: Floats) -> dict[str, str]:
        return {"when": _when(site, lang, plan, mwh), "price": price(lang, mean_price(plan.forecast.prices.dam, mwh))}

    if schedule.charge_mwh.sum() > 1e-6:
        sentences.append(lang.say("The battery charges {when}, at about {price}.", **blanks(schedule.charge_mwh)))
    if plan.choice == "balancing":
        sentences.append(_on_balancing(lang, plan))
    elif schedule.discharge_mwh.sum() > 1e-6:
        sentences.append(lang.say("The battery discharges {when}, at about {price}.", **blanks(schedule.discharge_mwh)))
    if not sentences:
        sentences.append(lang.say("No charging or discharging is planned."))
    return sentences + _on_the_bid(site, lang, plan) + _on_agreements(site, lang, plan)


def _on_agreements(site: Site, lang: Language, plan: Plan) -> list[str]:
    context = plan.context(site)
    sentences = []
    if context.contracted_mwh.any():
        ahead = energy(lang, float(np.abs(context.contracted_mwh).sum()))
        sentences.append(lang.say("The bid leaves out {energy} that was traded by contract.", energy=ahead))
    if context.reserve and context.reserve.held.any():
        fee = lang.money(float(context.reserve.fee.sum()))
        sentences.append(lang.say("The battery holds a reserve for the grid operator, for a fee of {sum}.", sum=fee))
    return sentences


def _on_balancing(lang: Language, plan: Plan) -> str:
    deficit = mean_price(plan.forecast.prices.deficit, plan.forecast.pv.point)
    return lang.say(
        "Its charge is kept for the PV's shortfalls, which are expected to cost {price}.", price=price(lang, deficit)
    )


def _on_the_bid(site: Site, lang: Language, plan: Plan) -> list[str]:
    """Why the PV part of the bid is not simply the forecast."""
    forecast = plan.forecast
    schedule = plan.schedule
    if plan.choice not in ("combined", "intraday") or not forecast.pv.point.any():
        return []
    contracted_mwh = plan.context(site).contracted_mwh
    net_output = forecast.pv.point - forecast.load.point[: len(plan.bid_mwh)]
    shift = float((plan.bid_mwh + contracted_mwh - schedule.flow_mwh + schedule.curtailed_mwh - net_output).sum())
    if abs(shift) <= _NEAR_THE_FORECAST * forecast.pv.point.sum():
        replans = lang.say("The battery also re-plans during the day, to cover the forecast's errors.")
        return [replans] if site.has_battery else []
    if shift > 0:
        text = message("The bid is {energy} above the PV forecast, to lower the risk of a poorly paid surplus.")
    else:
        text = message("The bid is {energy} below the PV forecast, to lower the risk of a costly deficit.")
    return [lang.say(text, energy=energy(lang, abs(shift)))]


def _when(site: Site, lang: Language, plan: Plan, energy_mwh: Floats) -> str:
    """The times of day at which the energy flows. Of more than three stretches, only the largest three are named."""
    busy = np.r_[False, energy_mwh > _WORTH_TELLING * energy_mwh.max(), False]
    spells = np.flatnonzero(np.diff(busy)).reshape(-1, 2).tolist()
    largest = sorted(sorted(spells, key=lambda spell: -energy_mwh[slice(*spell)].sum())[:3])
    starts = plan.forecast.starts.tz_convert(site.timezone)

    def clock(period: int) -> str:
        return "24:00" if period == len(starts) else f"{starts[period]:%H:%M}"

    # A word joiner keeps a spell on one line.
    times = ", ".join(f"{clock(begin)}–\u2060{clock(end)}" for begin, end in largest)
    return lang.say("mostly at {times}", times=times) if len(spells) > 3 else lang.say("at {times}", times=times)
