"""The sheets that only a month's workbook has: the account, the budget and the corrections."""

from collections.abc import Sequence
from datetime import date

from sunbid.reports.kit import Language
from sunbid.reports.parts.accountant import COUNTERPARTIES, DayCorrection, beside_cash, cause_text
from sunbid.reports.parts.budget import GAP_PARTS, BudgetReview, budget_rows
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.words import line_name, result_name, with_unit
from sunbid.reports.workbook.sheet import MONEY, Formula, Ranges, SheetColumn, WorkbookSheet
from sunbid.settlement.counterparties import WITHOUT_VAT, Entry, MonthAccount
from sunbid.site import Site


class _Rows:
    """Writes one named row of money after another, from column B on."""

    def __init__(self, sheet: WorkbookSheet, header: Sequence[str]) -> None:
        self._sheet = sheet
        self._styles = {bold: sheet.book.add_format({"num_format": MONEY, "bold": bold}) for bold in (False, True)}
        self.next = 2
        """The number of the next row, as a formula names it."""
        sheet.header(0, header)
        sheet.cells.set_column(0, 0, 52)
        sheet.cells.set_column(1, len(header) - 1, 20)

    def add(self, name: str, *cells: float | Formula, bold: bool = False) -> int:
        """Gives the row's number."""
        for column, cell in enumerate([name, *cells]):
            self._sheet.put(self.next - 1, column, cell, self._styles[bold])
        self.next += 1
        return self.next - 1


def account_sheet(sheet: WorkbookSheet, report: ReportData, sums: MonthAccount, periods: Ranges) -> None:
    """Each line is a formula over the sheet of periods, and each total one over the lines."""
    lang = report.lang
    names = lang.say("Without VAT"), lang.say("VAT"), lang.say("With VAT")
    meaning = lang.say("A plus is owed to you, and a minus is yours to pay.")
    rows = _Rows(sheet, [meaning, *(with_unit(name, lang.currency) for name in names)])
    turned = "-" if report.consumer else ""

    def total(name: str, entry: Entry, terms: Sequence[int]) -> int:
        amounts = {"B": entry.amount, "C": entry.vat, "D": entry.with_vat}
        cells = [Formula("+".join(f"{at}{row}" for row in terms) or "0", amount) for at, amount in amounts.items()]
        return rows.add(name, *cells, bold=True)

    subtotals = []
    for counterparty in sums.counterparties:
        lines = []
        for line in counterparty.lines:
            amount = Formula(f"{turned}ROUND(SUM({periods[line.name]}),2)", line.amount)
            vat = Formula(f"{turned}ROUND(SUMPRODUCT({periods[line.name]},{periods['vat_share']}),2)", line.vat)
            with_vat = Formula(f"B{rows.next}+C{rows.next}", line.with_vat)
            name = line_name(report.site, lang, line.name)
            lines.append(rows.add(name, amount, 0.0 if line.name in WITHOUT_VAT else vat, with_vat))
        subtotals.append(total(lang.say(COUNTERPARTIES[counterparty.name]), counterparty, lines))
    cash = total(lang.say("Cash"), Entry("cash", sums.cash, sums.vat, sums.cash_with_vat), subtotals)
    (wear_name, wear), rounding = beside_cash(lang, sums)
    if "wear" in periods:
        rows.add(wear_name, Formula(f"{turned}ROUND(SUM({periods['wear']}),2)", wear))
    rows.add(*rounding)
    rows.add(result_name(report.site, lang), Formula(f"SUM(B{cash}:B{rows.next - 1})", sums.net), bold=True)


def budget_sheet(sheet: WorkbookSheet, site: Site, lang: Language, review: BudgetReview) -> None:
    rows = _Rows(sheet, [lang.say("Measure"), lang.say("Actual"), lang.say("Budget"), lang.say("Difference")])
    for title, sums in ((lang.say("This month"), review.month), (lang.say("The year to date"), review.year_to_date)):
        rows.add(f"{title}. {lang.plural('Over {n} settled day.', 'Over {n} settled days.', sums.days)}", bold=True)
        for name, actual, budget in budget_rows(site, lang, sums):
            rows.add(name, actual, budget, Formula(f"B{rows.next}-C{rows.next}", actual - budget))
    if review.gap:
        first = rows.add(with_unit(lang.say("From the budget to the result"), lang.currency), bold=True) + 1
        for part, amount in review.gap.items():
            rows.add(lang.say(GAP_PARTS[part][0]), amount)
        rows.add(lang.say("Total"), Formula(f"SUM(B{first}:B{rows.next - 1})", sum(review.gap.values())), bold=True)


def corrections_columns(site: Site, lang: Language, corrections: Sequence[DayCorrection]) -> list[SheetColumn]:
    """A row for each day and ledger line. A plus is more money."""
    rows = [(one, line, amount) for one in corrections for line, amount in one.lines.items()]
    return [
        SheetColumn(lang.say("Date"), [date.fromisoformat(one.day) for one, _, _ in rows], lang.say("dd/mm/yyyy"), 12),
        SheetColumn(lang.say("Cause"), [cause_text(lang, one) for one, _, _ in rows], width=60),
        SheetColumn(lang.say("Line"), [line_name(site, lang, line) for _, line, _ in rows], width=36),
        SheetColumn(with_unit(lang.say("Difference"), lang.currency), [amount for _, _, amount in rows], MONEY, 18),
    ]
