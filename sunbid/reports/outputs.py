"""A backtest's files: the tables, the summary, the page and the workbook."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from sunbid.common.periods import local_text
from sunbid.reports.csv_text import csv_text
from sunbid.reports.kit import Block, Language, Page, write_page
from sunbid.reports.parts.data import ReportData
from sunbid.reports.parts.report import report_blocks
from sunbid.reports.workbook.book import workbook_content
from sunbid.studies.pool import ProcessPool, Tick
from sunbid.studies.results import Results
from sunbid.studies.summary import summary
from sunbid.system.files import write_whole


def write_backtest(
    results: Results, folder: Path, lang: str | None = None, pool: ProcessPool | None = None
) -> dict[str, object]:
    """Writes all files into `folder`, and gives the summary.

    The workbook takes as long as all the rest, so the two run side by side if `pool` has already started.
    """
    pool = pool if pool and pool.started else ProcessPool(1)
    tasks = [partial(write, results, folder, lang) for write in (_write_workbook, _write_tables_and_page)]
    return pool.run("Report", tasks, len(tasks))[1]


def _write_tables_and_page(results: Results, folder: Path, lang: str | None, tick: Tick) -> dict[str, object]:
    periods = results.periods.drop(columns="day")
    starts = local_text(pd.DatetimeIndex(results.inputs.index), results.site.timezone)
    periods["start"] = starts * len(results.strategies)
    tables = {"periods.csv": periods, "days.csv": results.days, "choices.csv": results.choices}
    if not results.members.empty:
        local = pd.Series(starts, results.inputs.index)
        tables["members.csv"] = results.members.drop(columns="day").assign(start=local[results.members["start"]].array)
    # These columns keep any row from passing for real earnings.
    caveats = {"simulated": results.site.simulated, "prices_known": results.prices_known}
    labels = {name: True for name, holds in caveats.items() if holds}
    for name, table in tables.items():
        rounded = table.apply(_rounded)
        write_whole(folder / name, csv_text(rounded.assign(**labels)))
    figures = plain_summary(results)
    write_whole(folder / "summary.json", json.dumps(figures, indent=2, ensure_ascii=False) + "\n")
    write_backtest_page(results, folder, lang)
    tick()
    return figures


def _write_workbook(results: Results, folder: Path, lang: str | None, tick: Tick) -> dict[str, object]:
    write_backtest_workbook(results, folder, lang)
    tick()
    return {}


def plain_summary(results: Results) -> dict[str, object]:
    """The summary as strict JSON has it: what is missing is None."""
    return {name: _plain(value) for name, value in summary(results).items()}


def _rounded(column: pd.Series) -> pd.Series:
    """Round a column finely enough to work out the money again from the energy. Adding zero turns -0.0 into 0.0."""
    if column.dtype != float:
        return column
    name = str(column.name)
    return column.round(8 if name.endswith("_mwh") or name == "health" else 4) + 0.0


def _plain(value: object) -> object:
    if isinstance(value, float):
        return round(value, 6) + 0.0 if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    return value


def write_backtest_page(results: Results, folder: Path, lang: str | None = None) -> Path:
    """Writes report.html, which needs no other file."""
    report = ReportData(results, Language.of(results.site, lang))
    return write_page(folder / "report.html", _page(report, report_blocks(report, simulated_run=True)))


def write_backtest_workbook(results: Results, folder: Path, lang: str | None = None) -> Path:
    report = ReportData(results, Language.of(results.site, lang))
    return write_whole(folder / "report.xlsx", workbook_content(_page(report, []), report))


def _page(report: ReportData, blocks: Sequence[Block]) -> Page:
    results = report.results
    language = report.lang
    first, last = report.days.index[[0, -1]]
    subtitle = f"{language.span(first, last)} · {language.strategy(report.main)}"
    labels = [language.say("Prices known in advance")] if results.prices_known else []
    return Page(results.site, language, language.say("Backtest"), subtitle, blocks, labels=labels)
