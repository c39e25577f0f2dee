"""How a month's corrections are printed, and a counterparty's statement beside our figures."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from sunbid.cli.terminal import print_table

if TYPE_CHECKING:
    from sunbid.reports.parts.accountant import DayCorrection
    from sunbid.settlement.reconciliation import Difference, Reconciliation

_MOST_PERIODS = 20


def money_cells(*amounts: float | None) -> list[str]:
    return ["-" if amount is None else f"{amount:,.2f}" for amount in amounts]


def print_corrections(
    corrections: Sequence["DayCorrection"], title: str = "Corrections to closed months, apart from this month's net:"
) -> None:
    rows = [
        [f"{one.day}: {'; '.join([one.cause, *one.sources])}", *money_cells(one.before, one.after, one.difference)]
        for one in corrections
    ]
    if rows:
        print_table(["Day and cause", "Before", "After", "Difference"], rows, title)


def print_reconciliation(result: "Reconciliation") -> None:
    def amounts(one: "Difference") -> list[str]:
        digits = 3 if one.name.endswith("_mwh") else 2
        return ["-" if amount is None else f"{amount:,.{digits}f}" for amount in (one.ours, one.theirs, one.difference)]

    sides = ["Ours", "Theirs", "Difference"]
    rows = [[line.name, *amounts(line), "" if line.agrees else line.cause or "differs"] for line in result.lines]
    print_table(["Line", *sides, "Cause"], rows, f"{result.statement}, in {result.currency} without VAT")
    if result.counterparties:
        print_table(["Owed to you by", *sides], [[one.name, *amounts(one)] for one in result.counterparties])
    if result.periods:
        largest = sorted(result.periods, key=lambda one: -abs(one.difference))[:_MOST_PERIODS]
        rows = [[f"{one.start} {one.name}", *amounts(one), one.cause or ""] for one in largest]
        print_table(["Period", *sides, "Cause"], rows, f"The {len(rows)} largest of {len(result.periods)} differences:")
    print("The statement agrees with our figures." if result.agrees else "The statement differs from our figures.")
