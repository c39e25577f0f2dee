"""The page of a day's auction: what cleared, and what is left to do."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sunbid.common.notes import Note
from sunbid.common.periods import Floats
from sunbid.engine.plan import Plan
from sunbid.engine.unfilled import AuctionResult
from sunbid.reports.kit import (
    Block,
    Figure,
    Figures,
    Language,
    Page,
    PageSection,
    Sentence,
    Table,
    message,
    remarks_of,
    warnings_of,
    write_page,
)
from sunbid.reports.kit.charts import clock_labels
from sunbid.reports.parts.words import energy, trade_words, with_unit
from sunbid.site import Site

_ACTIONS = {"curtail": message("Curtail the PV"), "battery": message("The battery's schedule changes")}


def write_cleared_page(
    site: Site,
    plan: Plan,
    result: AuctionResult,
    advised: tuple[Floats, Floats] | None,
    out: Path,
    notes: Sequence[Note] = (),
    lang: str | None = None,
) -> Path:
    """Writes out/D/cleared.html. `advised` is each period's intraday trade and its limit price."""
    language = Language.of(site, lang)
    day = plan.forecast.day
    times = clock_labels(plan.forecast.starts, site.timezone)
    blocks: list[Block] = [*warnings_of(language, notes), *_headline(language, plan, result)]
    if advised and advised[0].any():
        rows = [[time, trade_words(language, *trade)] for time, *trade in zip(times, *advised, strict=True) if trade[0]]
        caption = language.say("These count as made, unless you record the real trades.")
        table = Table("", [language.say("Start"), language.say("What to do")], rows, caption)
        blocks.append(PageSection(language.say("Intraday trading"), [table]))
    blocks.append(PageSection(language.say("Period by period"), [_table(language, times, plan, result)]))
    if remarks := remarks_of(language, notes):
        blocks.append(PageSection(language.say("Missing or assumed"), remarks))
    links = [(language.say("Plan for the day"), "index.html")]
    page = Page(site, language, language.day(day, "d MMMM y"), language.say("After the auction"), blocks, links=links)
    return write_page(out / day.isoformat() / "cleared.html", page, shared=out)


def _headline(lang: Language, plan: Plan, result: AuctionResult) -> list[Block]:
    cleared = result.position.day_ahead_mwh
    count = int(np.count_nonzero(result.open_mwh))
    lead = (
        lang.say("Periods with volume still open: {count}.", count=count) if count else lang.say("No volume is open.")
    )
    figures = [
        Figure(
            label,
            lang.number((sign * cleared).clip(min=0).sum(), 1),
            lang.say("MWh"),
            [lang.say("the bid had {energy}", energy=energy(lang, (sign * plan.bid_mwh).clip(min=0).sum()))],
        )
        for label, sign in ((lang.say("Cleared to sell"), 1), (lang.say("Cleared to buy"), -1))
    ]
    return [Sentence(lead, lead=True), Figures(figures)]


def _table(lang: Language, times: Sequence[str], plan: Plan, result: AuctionResult) -> Table:
    volumes = {
        lang.say("Bid"): plan.bid_mwh,
        lang.say("Cleared"): result.position.day_ahead_mwh,
        lang.say("Battery"): result.schedule.flow_mwh,
    }
    rows = []
    for period, (time, action) in enumerate(zip(times, result.actions, strict=True)):
        to_do = lang.say(_ACTIONS[action]) if action in _ACTIONS else ""
        if result.open_mwh[period]:
            to_do = trade_words(lang, result.open_mwh[period], result.limit_price[period])
        amounts = [lang.number(mwh[period], 3 if round(mwh[period], 3) else 0) for mwh in volumes.values()]
        rows.append([f"{time} ({period + 1})", lang.number(result.price[period], 2), *amounts, to_do])
    header = [
        lang.say("Start (period)"),
        with_unit(lang.say("Day-ahead price"), lang.price_unit),
        *(with_unit(name, lang.say("MWh")) for name in volumes),
        lang.say("What to do"),
    ]
    return Table("", header, rows, lang.say("The battery discharges at a plus, and charges at a minus."))
