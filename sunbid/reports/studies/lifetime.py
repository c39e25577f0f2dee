"""The tables and the page of `sunbid lifetime`."""

from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.reports.kit import (
    BLUE,
    NAVY,
    RUST,
    Block,
    Figure,
    Figures,
    Language,
    PageSection,
    Row,
    Sentence,
    Series,
    chart,
    money_figure,
    or_nan,
    remarks_of,
    warnings_of,
)
from sunbid.reports.studies.battery import write_study
from sunbid.reports.studies.investment import assumptions_on_cash, investment_section, write_investment
from sunbid.site.economics import Economics
from sunbid.studies.dispatch.case import Case
from sunbid.studies.economics import DAYS_A_YEAR, economics_of
from sunbid.studies.lifetime.life import Life
from sunbid.studies.lifetime.study import Lifetime

_DAYS_A_POINT = 30


def write_lifetime(case: Case, result: Lifetime, folder: Path, code: str | None) -> Path:
    lang = Language.of(case.site, code)
    life = result.life
    economics = economics_of(case.site)
    assumptions = (
        lang.say("These prices repeat for the battery's whole life, and are known in advance."),
        _on_foresight(lang, economics),
        *assumptions_on_cash(economics, lang),
        lang.say("Ageing is that of an LFP cell at {degrees} °C.", degrees=case.site.battery.temperature_c),
    )
    blocks = [
        *_headline(lang, life),
        *warnings_of(lang, result.notes),
        investment_section(economics, result.owners_cases, lang),
        _cash(lang, life),
        _use(lang, life, economics),
        *_wear_prices(lang, result),
        *remarks_of(lang, result.notes, *assumptions),
    ]
    write_investment(case.site, result.owners_cases, lang, folder)
    tables = {"days.csv": days_table(life)}
    return write_study(case, lang, lang.say("The battery's lifetime"), blocks, tables, folder)


def days_table(life: Life) -> pd.DataFrame:
    """The rows of `days.csv`."""
    days = {"day": np.arange(len(life.cash)) + 1, "cash": life.cash, "cycles": life.cycles, "health": life.health}
    return pd.DataFrame(days).round(6)


def _on_foresight(lang: Language, economics: Economics) -> str:
    if economics.foresight_share == 1:
        return lang.say("All of the gain from knowing the prices is counted. Real bids earn less.")
    share = lang.percent(100 * economics.foresight_share, 0)
    return lang.say(
        "Real bids do not know the prices, so only {share} of the gain from trading is counted.", share=share
    )


def _headline(lang: Language, life: Life) -> list[Block]:
    appraisal = life.appraisal
    years = lang.say("years")
    if appraisal.npv >= 0:
        lead = lang.say(
            "The battery repays its price and earns {npv} more, in today's money.", npv=lang.money(appraisal.npv)
        )
    else:
        lead = lang.say("In today's money, the battery falls {npv} short of its price.", npv=lang.money(-appraisal.npv))
    roi = lang.percent(or_nan(appraisal.roi_pct))
    price = lang.money(appraisal.capex)
    cycles = lang.number(float(life.cycles.sum()))
    paid = (
        (lang.say("Never"), "") if appraisal.payback_years is None else (lang.number(appraisal.payback_years, 1), years)
    )
    figures = [
        money_figure(
            lang,
            lang.say("Net present value"),
            appraisal.npv,
            lang.say("Return on investment: {roi}", roi=roi),
            signed=True,
        ),
        Figure(
            lang.say("Lifetime"), lang.number(life.years, 1), years, [lang.say("Full cycles: {cycles}", cycles=cycles)]
        ),
        Figure(lang.say("Payback"), *paid, [lang.say("The battery's price: {price}", price=price)]),
        money_figure(lang, lang.say("Yearly profit per MWh installed"), appraisal.ppei),
    ]
    return [Sentence(lead, lead=True), Figures(figures)]


def _cash(lang: Language, life: Life) -> PageSection:
    yearly = np.array(life.appraisal.yearly_cash)
    year = lang.say("Year of life")
    each = lang.say("Cash each year, after upkeep")
    balance = lang.say("Cash so far, less the battery's price")
    numbers = list(range(1, len(yearly) + 1))
    ends = np.minimum(np.arange(len(yearly) + 1), life.years).tolist()
    so_far = np.concatenate([[0.0], yearly.cumsum()]) - life.appraisal.capex
    charts = [
        chart(lang, each, numbers, [Series(each, yearly, "bars", BLUE)], x_title=year, y_title=lang.currency),
        chart(lang, balance, ends, [Series(balance, so_far, "dots", NAVY)], x_title=year, y_title=lang.currency),
    ]
    return PageSection(lang.say("Cash, not discounted"), [Row(charts)])


def _use(lang: Language, life: Life, economics: Economics) -> PageSection:
    begins = np.arange(0, len(life.cash), _DAYS_A_POINT)
    ends = np.append(begins[1:], len(life.cash))
    years = (ends / DAYS_A_YEAR).round(2).tolist()
    year = lang.say("Year of life")
    name = lang.say("Capacity left")
    daily = lang.say("Cycles a day")
    left = [
        Series(name, 100 * life.health[ends - 1], colour=NAVY),
        Series(lang.say("End of life"), np.full(len(ends), 100 * economics.end_of_life_soh), colour=RUST, dash="dash"),
    ]
    caption = lang.say(
        "Time takes {calendar} of the capacity, and cycling takes {cycling}.",
        calendar=lang.percent(100 * life.ageing.calendar_fade),
        cycling=lang.percent(100 * life.ageing.cycle_fade),
    )
    health = chart(lang, name, years, left, x_title=year, y_title="%", digits=1, caption=caption)
    health.figure["layout"]["yaxis"]["rangemode"] = "normal"
    means = [Series(daily, np.add.reduceat(life.cycles, begins) / (ends - begins), colour=BLUE)]
    caption = lang.say("Means of 30 days.")
    cycles = chart(lang, daily, years, means, x_title=year, y_title=daily, digits=2, caption=caption)
    return PageSection(lang.say("Health and use"), [Row([health, cycles])])


def _wear_prices(lang: Language, result: Lifetime) -> list[Block]:
    if result.wear_cost_per_mwh is None:
        return []
    price = lang.quantity(result.wear_cost_per_mwh, lang.price_unit, 1 if result.wear_cost_per_mwh < 100 else 0)
    blocks: list[Block] = [Sentence(lang.say("The battery skips any cycle that earns less than {price}.", price=price))]
    if len(result.estimates) > 1:
        prices, npvs, years, _ = zip(*result.estimates, strict=True)
        x = f"{lang.say('Battery wear')}, {lang.price_unit}"
        npv = lang.say("Net present value")
        life = lang.say("Lifetime")
        charts = [
            chart(lang, npv, prices, [Series(npv, npvs, "dots", NAVY)], x_title=x, y_title=lang.currency),
            chart(
                lang, life, prices, [Series(life, years, "dots", BLUE)], x_title=x, y_title=lang.say("years"), digits=1
            ),
        ]
        why = lang.say("That price gives the highest value. The charts show quick estimates for all the prices tried.")
        blocks += [Sentence(why), Row(charts)]
    return [PageSection(lang.say("The wear price"), blocks)]
