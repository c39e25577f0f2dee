"""The tables that rank the forecast sources, and how a score is shown with its interval."""

from collections.abc import Mapping
from typing import Any

from sunbid.reports.kit import Block, Language, Table
from sunbid.reports.parts.words import with_unit
from sunbid.studies.ranking import Ranking

_DIFFERENCES = ("excess", "worth", "error_saved")


def pv_sources(lang: Language, ranking: Ranking) -> list[Block]:
    """The sources by error and by money, and what each is worth to sunbid where that was worked out."""
    if not ranking:
        return []
    blocks: list[Block] = [
        _by_error(lang, lang.say("Sources of PV forecasts, by error"), lang.say("% of capacity"), ranking)
    ]
    per_month = lang.say("{currency} a month", currency=lang.currency)
    if priced := sorted((row for row in ranking if "rank_by_cost" in row), key=lambda row: row["rank_by_cost"]):
        columns = {
            "cost": with_unit(lang.say("Cost of its errors"), per_month),
            "excess_cost": lang.say("Above sunbid's"),
        }
        caption = lang.say(
            "What selling each forecast as it is would have lost at the imbalance prices, against the day-ahead price, "
            "with no battery and no intraday trade. A month is 30 days."
        )
        blocks.append(_table(lang, lang.say("Sources of PV forecasts, by money"), priced, columns, caption))
    if tried := [row for row in ranking if "error_saved" in row]:
        columns = {"error_saved": with_unit(lang.say("Error saved"), lang.say("% of capacity"))}
        if priced:
            columns["worth"] = with_unit(lang.say("Imbalance cost saved"), per_month)
        caption = lang.say(
            "sunbid's forecast was made again without each source, and compared on the days that the source covers. "
            "A source is worth its fee if the fee lies below the whole interval of the cost saved, and is not if the "
            "fee lies above it. Two sources that are alike each save little, so drop only one at a time."
        )
        blocks.append(_table(lang, lang.say("What each source adds to sunbid's forecast"), tried, columns, caption))
    return blocks


def price_sources(lang: Language, ranking: Ranking) -> list[Block]:
    title = lang.say("Sources of price forecasts, by error")
    return [_by_error(lang, title, lang.price_unit, ranking)] if ranking else []


def digits_of(score: float) -> int:
    """Enough decimals for three digits."""
    return sum(abs(score) < limit for limit in (100, 10, 1, 0.1))


def interval_of(lang: Language, scores: Mapping[str, Any], name: str, digits: int) -> str:
    if scores[f"{name}_low"] is None:
        return ""
    low, high = (lang.number(scores[f"{name}_{end}"], digits) for end in ("low", "high"))
    return lang.say("{low} to {high}", low=low, high=high)


def with_interval(lang: Language, scores: Mapping[str, Any], name: str, digits: int) -> str:
    """A table's cell: the score with its interval in brackets, as far as they are known."""
    if scores.get(name) is None:
        return ""
    interval = interval_of(lang, scores, name, digits)
    shown = lang.number(scores[name], digits, signed=name.startswith(_DIFFERENCES))
    return f"{shown} ({interval})" if interval else shown


def _by_error(lang: Language, title: str, unit: str, ranking: Ranking) -> Table:
    columns = {"error": with_unit(lang.say("Mean error"), unit), "excess_error": lang.say("Above sunbid's")}
    caption = lang.say(
        "The best comes first. Each source is compared with sunbid on the days that it covers. "
        "95% intervals are in brackets, and need four weeks."
    )
    return _table(lang, title, ranking, columns, caption)


def _table(lang: Language, title: str, ranking: Ranking, columns: Mapping[str, str], caption: str) -> Table:
    error_digits = digits_of(ranking[0]["error"] or 0.0)
    rows = [
        [
            row["source"] or lang.say("sunbid's own forecast"),
            lang.number(row["days"]),
            *(with_interval(lang, row, name, error_digits if "error" in name else 0) for name in columns),
        ]
        for row in ranking
    ]
    own = next((number for number, row in enumerate(ranking) if row["source"] is None), None)
    return Table(title, [lang.say("Source"), lang.say("Days"), *columns.values()], rows, caption, highlight=own)
