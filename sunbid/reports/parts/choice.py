"""Why the daily choice went as it did, and how its gain divides between the bid and the battery."""

import math

from sunbid.engine.plan import Plan
from sunbid.engine.settle import Settled
from sunbid.reports.kit import Block, Language, PageSection, Sentence, Table
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.words import (
    expected_name,
    result_name,
    result_sign,
    with_unit,
)
from sunbid.site import Site
from sunbid.strategies.learning import best_of
from sunbid.studies.summary import choice_totals


def gain_split(lang: Language, gain: float, bid_gain: float) -> str:
    """One sentence on the two parts of a gain. Empty where the PV was bid as it would be without a battery."""
    if not round(bid_gain):
        return ""
    return lang.say(
        "Bidding away from the PV forecast brought {bid}, and the battery {battery}.",
        bid=lang.money(bid_gain, signed=True),
        battery=lang.money(gain - bid_gain, signed=True),
    )


def gain_parts(lang: Language, gain: float, bid_gain: float) -> list[str]:
    """The same two parts, as the lines under a headline figure."""
    parts = {lang.say("From the bid"): bid_gain, lang.say("From the battery"): gain - bid_gain}
    return [f"{name}: {lang.number(part, signed=True)}" for name, part in parts.items() if round(bid_gain)]


def candidates_table(site: Site, lang: Language, plan: Plan) -> Table:
    """The candidates of one plan: what each is expected to earn, and what it earned on the days before."""
    sign = result_sign(site)
    nets = {name: net for name, net in plan.expected_nets.items() if math.isfinite(net)}
    names = sorted(nets, key=lambda name: (name != plan.choice, -nets[name]))
    columns = {
        expected_name(site, lang): [lang.number(sign * nets[name]) for name in names],
        lang.say("Difference"): [lang.number(sign * (nets[name] - plan.expected_net), signed=True) for name in names],
    }
    caption = lang.say("Each is averaged over the same likely courses of the day.") + _on_the_charge(site, lang)
    if days := _days_learnt_from(plan):
        learnt = [plan.corrections[name] for name in names]
        columns[lang.say("Correction included")] = [lang.number(sign * each.amount, signed=True) for each in learnt]
        columns[lang.say("Mean day so far")] = [lang.number(sign * (each.mean_result or 0.0)) for each in learnt]
        caption += " " + lang.say(
            "The correction is learnt from earlier days, on which every strategy was settled as if it had been chosen. "
            "Days: {count}.",
            count=days,
        )
    header = [lang.say("Strategy"), *(with_unit(name, lang.currency) for name in columns)]
    rows = [[lang.strategy(name), *cells] for name, *cells in zip(names, *columns.values(), strict=True)]
    return Table(lang.say("The strategies weighed"), header, rows, caption, highlight=0)


def past_results_sentence(lang: Language, plan: Plan) -> list[str]:
    """A sentence if past results overturned the choice that the forecasts alone would have made."""
    if not _days_learnt_from(plan):
        return []
    favourite = best_of({name: plan.uncorrected_net(name) for name in plan.corrections})
    if favourite == plan.choice:
        return []
    return [
        lang.say(
            "On the forecasts alone “{favourite}” leads, but on earlier days such a lead did not come true.",
            favourite=lang.strategy(favourite),
        )
    ]


def in_hindsight(lang: Language, day: Settled) -> list[str]:
    """A sentence on how the chosen strategy of a settled day fared against the best of the others."""
    others = {name: shadow.result for name, shadow in day.shadows.items() if math.isfinite(shadow.result)}
    own = others.pop(day.plan.choice, None)
    if own is None or not others:
        return []
    rival = best_of(others)
    lead = own - others[rival]
    blanks = {"chosen": lang.strategy(day.plan.choice), "rival": lang.strategy(rival), "sum": lang.money(abs(lead))}
    if round(lead) < 0:
        return [lang.say("In simulation, “{rival}” would have done {sum} better than “{chosen}”.", **blanks)]
    if round(lead) > 0:
        return [lang.say("In simulation, “{chosen}” did {sum} better than the next best, “{rival}”.", **blanks)]
    return []


def choice_section(report: ReportData) -> PageSection | None:
    """The section on which candidate was chosen when, if the main strategy had more than one."""
    lang = report.lang
    totals = choice_totals(report.results, report.main)
    if len(totals) < 2:
        return None
    totals = totals.sort_values(["days_chosen", "result"], ascending=False)
    first = str(totals.index[0])
    rival = str(totals["result"].iloc[1:].idxmax())
    leads = {column: totals[column][first] - totals[column][rival] for column in ("expected_net", "result")}
    sentence = lang.say(
        "Each day went to the strategy with the best expected result, corrected by its past errors. Most often that "
        "was “{chosen}”. Its lead over “{rival}” was expected to be {expected} in all, and came to {result}.",
        chosen=lang.strategy(first),
        rival=lang.strategy(rival),
        expected=lang.money(leads["expected_net"], signed=True),
        result=lang.money(leads["result"], signed=True),
    )
    sums = [lang.say("Expected"), lang.say("Correction included"), result_name(report.site, lang)]
    header = [lang.say("Strategy"), lang.say("Days chosen"), lang.say("Days best")]
    header += [with_unit(name, lang.currency) for name in sums]
    rows = [
        [
            lang.strategy(str(name)),
            lang.number(row["days_chosen"]),
            lang.number(row["days_best"]),
            lang.number(report.sign * row["expected_net"]),
            lang.number(report.sign * row["correction"], signed=True),
            lang.number(report.sign * row["result"]),
        ]
        for name, row in totals.iterrows()
    ]
    caption = lang.say("Every strategy is simulated each day as if it had been chosen.")
    caption += _on_the_charge(report.site, lang)
    blocks: list[Block] = [Sentence(sentence), Table(lang.say("The strategies weighed"), header, rows, caption, 0)]
    return PageSection(lang.say("The daily choice"), blocks)


def _on_the_charge(site: Site, lang: Language) -> str:
    return " " + lang.say("The charge left over is valued too.") if site.has_battery else ""


def _days_learnt_from(plan: Plan) -> int:
    return plan.corrections[plan.choice].days if plan.choice in plan.corrections else 0
