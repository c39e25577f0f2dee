"""A day's priced orders, as its page shows them."""

import math

from sunbid.engine.plan import Plan
from sunbid.reports.kit import Language, PageSection, Row, Sentence, Table
from sunbid.reports.kit.charts import clock_labels, star_note
from sunbid.reports.parts.words import with_unit
from sunbid.site import Site


def orders_section(site: Site, lang: Language, plan: Plan) -> list[PageSection]:
    """The section that lists the day's priced orders. A bid without limit prices has none."""
    if not plan.orders:
        return []
    times = clock_labels(plan.forecast.starts, site.timezone)
    rows = [
        [
            f"{times[order.period]} ({order.period + 1})",
            lang.say("Sell") if order.side == "sell" else lang.say("Buy"),
            lang.number(order.mwh, 3),
            lang.number(order.limit_price, 2),
        ]
        for order in plan.orders
    ]
    header = [
        lang.say("Start (period)"),
        lang.say("Side"),
        with_unit(lang.say("Volume"), lang.say("MWh")),
        with_unit(lang.say("Limit price"), lang.price_unit),
    ]
    half = math.ceil(len(rows) / 2)
    words = lang.say(
        "A sale is filled at its limit or above, and a purchase at its limit or below. A period's orders add up."
    )
    tables = [Table("", header, part) for part in (rows[:half], rows[half:]) if part]
    return [PageSection(lang.say("Orders"), [Sentence(f"{words} {star_note(lang, times)}".strip()), Row(tables)])]
