"""A statement beside the books, on a page."""

from datetime import datetime

from sunbid.reports.kit import Block, Language, Sentence, Table, message, or_nan, remarks_of, warnings_of
from sunbid.reports.parts.accountant import COUNTERPARTIES
from sunbid.reports.parts.words import ENERGY_COLUMNS, LEDGER_LINES, with_unit
from sunbid.settlement.reconciliation import Cause, Difference, Reconciliation

_VOLUMES = (
    *("bid_mwh", "cleared_mwh", "intraday_mwh", "export_mwh", "imbalance_mwh"),
    *("contract_mwh", "activated_mwh", "deviation_mwh"),
)
STATEMENT_LINES = {
    **LEDGER_LINES,
    **COUNTERPARTIES,
    "cash": message("Cash"),
    "net": message("Net income"),
    **{name: ENERGY_COLUMNS[name] for name in _VOLUMES},
}
"""All that a statement can be compared on: the ledger's lines, their totals, and its volumes."""
_CAUSES: dict[Cause, str] = {
    "volume": message("the volume differs"),
    "price": message("the price differs"),
    "volume and price": message("volume and price differ"),
    "missing": message("one side lacks it"),
}
_MOST_PERIODS = 50


def reconciliation_blocks(lang: Language, result: Reconciliation) -> list[Block]:
    differing = sum(not line.agrees for line in result.lines)
    if result.agrees:
        lead = lang.say("The statement agrees with our figures.")
    else:
        lead = lang.say("Lines that differ: {count} of {total}.", count=differing, total=len(result.lines))
    sides = [lang.say("Ours"), lang.say("Theirs"), lang.say("Ours less theirs")]
    rows = [
        [_name(lang, line.name), *_amounts(lang, line), lang.say("agrees") if line.agrees else _why(lang, line.cause)]
        for line in result.lines
    ]
    caption = lang.say("Money is in {currency}, without VAT. Costs are shown without a minus.", currency=lang.currency)
    blocks = [Sentence(lead, lead=True), *warnings_of(lang, result.notes)]
    blocks.append(Table(lang.say("Line by line"), [lang.say("Line"), *sides, ""], rows, caption))
    if result.counterparties:
        rows = [[_name(lang, one.name), *_amounts(lang, one)] for one in result.counterparties]
        caption = lang.say("A plus is owed to you, and a minus is yours to pay.")
        blocks.append(Table(lang.say("By counterparty"), [lang.currency, *sides], rows, caption))
    if result.periods:
        blocks.append(_periods_table(lang, result, sides))
    return [*blocks, *remarks_of(lang, result.notes)]


def _periods_table(lang: Language, result: Reconciliation, sides: list[str]) -> Table:
    largest = set(sorted(result.periods, key=lambda one: -abs(one.difference))[:_MOST_PERIODS])
    rows = [
        [
            lang.say("{when}: {line}", when=datetime.fromisoformat(one.start), line=_name(lang, one.name)),
            *_amounts(lang, one),
            _why(lang, one.cause),
        ]
        for one in result.periods
        if one in largest
    ]
    caption = ""
    if len(rows) < len(result.periods):
        caption = lang.say("These are the {shown} largest of {total}.", shown=len(rows), total=len(result.periods))
    return Table(lang.say("The periods that differ"), [lang.say("Period"), *sides, ""], rows, caption)


def _name(lang: Language, name: str) -> str:
    if name not in STATEMENT_LINES:
        return name
    label = lang.say(STATEMENT_LINES[name])
    return with_unit(label, lang.say("MWh")) if name.endswith("_mwh") else label


def _amounts(lang: Language, one: Difference) -> list[str]:
    digits = 3 if one.name.endswith("_mwh") else 2
    sides = [lang.number(or_nan(amount), digits) for amount in (one.ours, one.theirs)]
    return [*sides, lang.number(one.difference, digits, signed=True)]


def _why(lang: Language, cause: Cause | None) -> str:
    return lang.say(_CAUSES[cause]) if cause else lang.say("differs")
