"""A backtest's files: the tables, the summary, the page and the workbook."""

import json
import math
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.common.periods import local_text
from sunbid.reports.backtest import write_backtest_page, write_backtest_workbook
from sunbid.studies.pool import ProcessPool, Tick
from sunbid.studies.results import Results
from sunbid.studies.summary import summary
from sunbid.system.files import write_whole

_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


def write_backtest(
    results: Results, folder: Path, lang: str | None = None, pool: ProcessPool | None = None
) -> dict[str, object]:
    """Writes all files into `folder`, and gives the summary.

    The workbook takes as long as all the rest, so that rest is left to another process if `pool` has one running.
    """
    pool = pool if pool and pool.started else ProcessPool(1)
    tasks = [partial(write, results, folder, lang) for write in (_write_workbook, _write_tables_and_page)]
    return pool.run("Report", tasks, len(tasks))[1]


def _write_tables_and_page(results: Results, folder: Path, lang: str | None, tick: Tick) -> dict[str, object]:
    periods = results.periods.drop(columns="day")
    starts = local_text(pd.DatetimeIndex(results.inputs.index), results.site.timezone)
    periods["start"] = starts * len(results.strategies)
    for name, table in (("periods.csv", periods), ("days.csv", results.days), ("choices.csv", results.choices)):
        write_whole(folder / name, _as_csv(_labelled(table, results)))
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


def _labelled(table: pd.DataFrame, results: Results) -> pd.DataFrame:
    """Add a `simulated` or `prices_known` column where that holds, so that no row passes for real earnings."""
    labels = {"simulated": results.site.simulated, "prices_known": results.prices_known}
    return table.assign(**{name: True for name, holds in labels.items() if holds})


def _as_csv(table: pd.DataFrame) -> str:
    """As pandas writes it, but each distinct value is turned into text once. Most of a backtest's are repeats."""
    columns = []
    for name, column in table.items():
        codes, distinct = pd.factorize(_rounded(str(name), column))
        texts = map(repr if column.dtype == float else _field, distinct.tolist())
        columns.append(np.array([*texts, ""], dtype=object)[codes].tolist())
    return "\n".join(",".join(row) for row in [tuple(table.columns), *zip(*columns, strict=True)]) + "\n"


def _rounded(name: str, column: pd.Series) -> pd.Series:
    """Fine enough that the money can be worked out again from the energy. Adding zero turns -0.0 into 0.0."""
    if column.dtype != float:
        return column
    return column.round(8 if name.endswith("_mwh") or name == "health" else 4) + 0.0


def _field(value: object) -> str:
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _plain(value: object) -> object:
    if isinstance(value, float):
        return round(value, 6) + 0.0 if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    return value
