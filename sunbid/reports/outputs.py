"""A backtest's files: the tables, the summary, the page and the workbook."""

import json
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.files import write_whole
from sunbid.periods import local_text
from sunbid.reports.backtest import write_backtest_page, write_backtest_workbook
from sunbid.studies.pool import ProcessPool, Tick
from sunbid.studies.results import Results
from sunbid.studies.summary import summary


def write_backtest(
    results: Results, folder: Path, lang: str | None = None, pool: ProcessPool | None = None
) -> dict[str, object]:
    """Writes all files into `folder`, and gives the summary.

    The workbook takes as long as all the rest, so it is left to another process if `pool` has one running.
    """
    pool = pool if pool and pool.started else ProcessPool(1)
    tasks = [partial(write, results, folder, lang) for write in (_write_tables_and_page, _write_workbook)]
    return pool.run("Report", tasks, len(tasks))[0]


def _write_tables_and_page(results: Results, folder: Path, lang: str | None, tick: Tick) -> dict[str, object]:
    periods = results.periods.drop(columns="day")
    starts = local_text(pd.DatetimeIndex(results.inputs.index), results.site.timezone)
    periods["start"] = starts * len(results.strategies)
    for name, table in (("periods.csv", periods), ("days.csv", results.days), ("choices.csv", results.choices)):
        write_whole(folder / name, _rounded(_labelled(table, results)).to_csv(index=False, lineterminator="\n"))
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


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Fine enough that the money can be worked out again from the energy. Adding zero turns -0.0 into 0.0."""
    fine = {name: name.endswith("_mwh") or name == "health" for name in table.select_dtypes("float").columns}
    rounded = {name: table[name].round(8 if is_fine else 4) + 0.0 for name, is_fine in fine.items()}
    return table.assign(**{name: _as_text(column) for name, column in rounded.items()})


def _as_text(numbers: "pd.Series[float]") -> "pd.Series[str]":
    """As pandas would write them, but each distinct number is worked out once. Most of a backtest's are repeats."""
    codes, distinct = pd.factorize(numbers)
    texts = np.array([*map(repr, distinct.tolist()), ""], dtype=object)
    return pd.Series(texts[codes], index=numbers.index, dtype=object)


def _plain(value: object) -> object:
    if isinstance(value, float):
        return round(value, 6) + 0.0 if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    return value
