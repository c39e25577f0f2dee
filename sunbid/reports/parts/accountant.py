"""What a month's report has for the accountant: the totals by counterparty, and the corrections to closed months."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from sunbid.common.translatable import Translatable
from sunbid.reports.kit import Block, Language, PageSection, Sentence, Table, message, or_nan
from sunbid.reports.parts.words import LEDGER_LINES, line_name, result_name, result_sign, with_unit
from sunbid.settlement.counterparties import WITHOUT_VAT, MonthAccount
from sunbid.site import Site

COUNTERPARTIES = {
    "market_operator": message("The Market Operator"),
    "supplier": message("The supplier"),
    "system_operator": message("The transmission system operator"),
    "guaranteed_buyer": message("The Guaranteed Buyer"),
    "contract_partners": message("Partners by contract"),
    "network_operators": message("The network operators"),
    "state": message("The state"),
}


@dataclass(frozen=True)
class DayCorrection:
    """A day of a closed month whose net has changed since."""

    day: str
    cause: Translatable
    sources: tuple[str, ...]
    """The files and feeds that have brought values for the day since."""
    before: float | None
    after: float | None
    """None where the day is not settled."""
    difference: float
    lines: dict[str, float]
    """That difference by ledger line. A plus is more money. A member's share has no lines."""


def account_section(site: Site, lang: Language, account: MonthAccount) -> PageSection:
    def row(name: str, *amounts: float) -> list[str]:
        cells = [name, *(lang.number(amount, 2) for amount in amounts), "", ""]
        return cells[: len(header)]

    caption = lang.say("A plus is owed to you, and a minus is yours to pay.")
    if any(one.vat for one in account.counterparties):
        header = [lang.currency, lang.say("Without VAT"), lang.say("VAT"), lang.say("With VAT")]
    else:
        header = [lang.currency, lang.say("Without VAT")]
        caption += " " + lang.say("No rate of VAT is set.")
    rows = [
        row(lang.say(COUNTERPARTIES[one.name]), one.amount, one.vat, one.with_vat) for one in account.counterparties
    ]
    rows.append(row(lang.say("Cash"), account.cash, account.vat, account.cash_with_vat))
    cash_row = len(rows) - 1
    rows += [row(name, amount) for name, amount in beside_cash(lang, account) if amount]
    rows.append(row(result_name(site, lang), account.net))
    table = Table(lang.say("By counterparty"), header, rows, caption, highlight=cash_row)
    return PageSection(lang.say("For the accountant"), [table])


def beside_cash(lang: Language, account: MonthAccount) -> list[tuple[str, float]]:
    """What lies between the cash and the net."""
    return [(lang.say("Battery wear, which nobody invoices"), account.wear), (lang.say("Rounding"), account.rounding)]


def corrections_blocks(site: Site, lang: Language, corrections: Sequence[DayCorrection]) -> list[Block]:
    """The corrections by day and cause, and then by ledger line."""
    sign = result_sign(site)
    total = sign * sum(one.difference for one in corrections)
    rows = [
        [
            f"{lang.day(date.fromisoformat(one.day))}: {cause_text(lang, one)}",
            *(lang.number(sign * or_nan(net), 2) for net in (one.before, one.after)),
            lang.number(sign * one.difference, 2, signed=True),
        ]
        for one in corrections
    ]
    rows.append([lang.say("Total"), "", "", lang.number(total, 2, signed=True)])
    header = [lang.say("Day and cause"), lang.say("Before"), lang.say("After"), lang.say("Difference")]
    by_day = Table(with_unit(result_name(site, lang), lang.currency), header, rows, highlight=len(rows) - 1)
    return (
        [by_day, _corrections_by_line(site, lang, corrections)] if any(one.lines for one in corrections) else [by_day]
    )


def _corrections_by_line(site: Site, lang: Language, corrections: Sequence[DayCorrection]) -> Table:
    amounts: dict[str, float] = defaultdict(float)
    vat: dict[str, float] = defaultdict(float)
    for one in corrections:
        vat_share = site.market.on(date.fromisoformat(one.day)).vat_share
        for line, amount in one.lines.items():
            amounts[line] += amount
            vat[line] += 0.0 if line in (*WITHOUT_VAT, "wear") else amount * vat_share
    columns = {lang.say("Difference"): amounts} | ({lang.say("VAT"): vat} if any(vat.values()) else {})
    sign = result_sign(site)
    rows = [
        [line_name(site, lang, line), *(lang.number(sign * sums[line], 2, signed=True) for sums in columns.values())]
        for line in LEDGER_LINES
        if line in amounts
    ]
    return Table(lang.say("The same, line by line"), [lang.currency, *columns], rows)


def corrections_section(site: Site, lang: Language, corrections: Sequence[DayCorrection]) -> PageSection:
    sentence = lang.say(
        "These days changed after their month was closed. They are no part of this month's own figures."
    )
    blocks = [Sentence(sentence), *corrections_blocks(site, lang, corrections)]
    return PageSection(lang.say("Corrections to closed months"), blocks)


def cause_text(lang: Language, correction: DayCorrection) -> str:
    cause = lang.note(correction.cause.note)
    return f"{cause} ({', '.join(correction.sources)})" if correction.sources else cause
