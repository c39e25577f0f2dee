"""A backtest's summary as the terminal shows it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from sunbid.cli.terminal import print_table, warn

_CAUSES = {
    "dam_price_error": "day-ahead price error",
    "imbalance_price_error": "imbalance price error",
    "pv_error": "PV error",
    "load_error": "load error",
    "other": "other",
}
_MOST_LISTED = 8


def print_summary(summary: Mapping[str, Any]) -> None:
    """Prints what `summary.json` holds, in short."""
    _print_warnings([note for note in summary["notes"] if note["warning"]])
    labels = []
    if summary["simulated"]:
        labels.append("SIMULATED DATA")
    if summary["prices"] == "known":
        labels.append("DAY-AHEAD PRICES KNOWN IN ADVANCE")
    title = (
        f"{summary['site']}, {summary['from']} to {summary['to']}: {counted(summary['days_settled'], 'day')} settled"
    )
    rows = [
        [name, f"{row['net']:,.0f}", f"{row['gain']:,.0f}", _interval(row), f"{row['cycles']:,.0f}"]
        for name, row in summary["strategies"].items()
    ]
    headers = ["Strategy", f"Net, {summary['currency']}", "Gain", "95% interval of the gain", "Cycles"]
    if not any(row["cycles"] for row in summary["strategies"].values()):
        _drop_column(4, headers, rows)
    if not any(row[3] for row in rows):
        _drop_column(3, headers, rows)
    print_table(headers, rows, ". ".join([title, *labels]))
    if members := summary.get("members"):
        keys = dict.fromkeys(key for shares in members.values() for key in shares)
        nets = [[key, *(f"{round(shares[key]['net']):,}" for shares in members.values())] for key in keys]
        print_table(["Member", *members], nets, f"Each member's share of the net, in {summary['currency']}")
    if (pv := summary["pv_forecast"]) and None not in (pv["nmae_pct"], pv["coverage_pct"]):
        band = f"the 10-90% band covers {pv['coverage_pct']:.0f}%"
        print(f"PV forecast: nMAE {pv['nmae_pct']:.2f}%, nRMSE {pv['nrmse_pct']:.2f}%; {band}.")
    if gap := summary["gap_to_perfect"]:
        parts = ", ".join(f"{words} {gap[cause]:,.0f}" for cause, words in _CAUSES.items() if cause in gap)
        print(f"From {gap['strategy']} to perfect: {parts}.")
    for name, row in summary["strategies"].items():
        if row["over_limit_periods"]:
            short = f"{counted(row['over_limit_periods'], 'period')}, {row['over_limit_mwh']:.3f} MWh short"
            print(f"Past the import limit under {name}: {short}.")
    unsettled = summary["days_unsettled"]
    for day in unsettled[:_MOST_LISTED]:
        print(f"Not settled: {day['day']}, {day['reason']}.")
    if len(unsettled) > _MOST_LISTED:
        print(f"Not settled: {len(unsettled) - _MOST_LISTED} more days, listed in summary.json.")


def counted(count: float, noun: str) -> str:
    return f"{count:.0f} {noun}{'' if count == 1 else 's'}"


def _print_warnings(notes: Sequence[Mapping[str, Any]]) -> None:
    """Daily warnings that differ only in a number are told once, so that they never crowd out another."""
    alike: dict[str, list[Mapping[str, Any]]] = {}
    for note in notes:
        alike.setdefault(re.sub(r"\d+", "", note["text"]) if note["days"] else note["text"], []).append(note)
    for first, *others in list(alike.values())[:_MOST_LISTED]:
        days = first["days"]
        text = first["text"]
        if days:
            text += f" ({days[0] if len(days) == 1 else counted(len(days), 'day')})"
        if others:
            text += f" And {len(others)} more like it."
        warn(text)
    if len(alike) > _MOST_LISTED:
        warn(f"{len(alike) - _MOST_LISTED} more, listed in summary.json.")


def _drop_column(column: int, headers: list[str], rows: list[list[str]]) -> None:
    for row in (headers, *rows):
        del row[column]


def _interval(row: Mapping[str, Any]) -> str:
    return "" if row["gain_low"] is None or not row["gain"] else f"{row['gain_low']:,.0f} to {row['gain_high']:,.0f}"
