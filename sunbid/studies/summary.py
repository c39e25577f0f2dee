"""The figures that sum up a set of results."""

import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from sunbid.common.periods import Floats
from sunbid.models.accuracy import Accuracy, accuracy, coverage_pct, pinball_loss
from sunbid.settlement.group import SHARE_IN, SHARE_OUT
from sunbid.settlement.ledger import MONEY_IN, MONEY_OUT
from sunbid.strategies.registry import BASELINE, PERFECT
from sunbid.studies.intervals import gain_interval
from sunbid.studies.ranking import Ranking, imbalance_rates, rank_sources
from sunbid.studies.results import QUANTILE_COLUMNS, Results

_ENERGY = ("charge_mwh", "discharge_mwh", "curtailed_mwh", "over_limit_mwh")


def totals(results: Results) -> pd.DataFrame:
    """A row for each strategy, over the settled days: `net`, `gain` with its 95% interval, energy and the ledger."""
    settled = results.periods[results.periods["net"].notna()]
    table = settled.groupby("strategy")[["net", *_ENERGY, *MONEY_IN, *MONEY_OUT]].sum().reindex(results.strategies)
    table.insert(1, "gain", table["net"] - table["net"][BASELINE])
    daily = results.days.pivot(index="day", columns="strategy", values="net").dropna()[results.strategies]
    low, high = gain_interval(daily.sub(daily[BASELINE], axis=0))
    table.insert(2, "gain_low", low)
    table.insert(3, "gain_high", high)
    # `perfect` has no forecast to depart from, so its gain is not split.
    table.insert(4, "bid_gain", results.days.groupby("strategy")["bid_gain"].sum().drop(PERFECT, errors="ignore"))
    table.insert(5, "battery_gain", table["gain"] - table["bid_gain"])
    table["over_limit_periods"] = (settled["over_limit_mwh"] > 0).groupby(settled["strategy"]).sum()
    table["cycles"] = table["discharge_mwh"] / (results.site.battery.usable_mwh or math.inf)
    table["health"] = results.days.groupby("strategy")["health"].last()
    return table


def member_totals(results: Results, strategy: str) -> pd.DataFrame:
    """A row for each of a company's members, over the settled days: `net`, the lines that explain it, and energy."""
    rows = results.members[(results.members["strategy"] == strategy) & results.members["net"].notna()]
    columns = ["net", *SHARE_IN, *SHARE_OUT, "export_mwh", "charge_mwh", "discharge_mwh", "curtailed_mwh"]
    return rows.groupby("member", sort=False)[columns].sum()


def choice_totals(results: Results, strategy: str) -> pd.DataFrame:
    """A row for each of the strategy's candidates, over the settled days. Empty if it had nothing to choose from."""
    rows = results.choices[results.choices["strategy"] == strategy].dropna(subset="result")
    # A candidate that the solver failed on some day must not seem to have earned less.
    rows = rows[rows.groupby("day")["candidate"].transform("size") == rows["candidate"].nunique()]
    result = rows["result"].astype(float).round(2)
    rows = rows.assign(days_chosen=rows["chosen"], days_best=result == result.groupby(rows["day"]).transform("max"))
    return rows.groupby("candidate", sort=False)[
        ["days_chosen", "days_best", "expected_net", "correction", "result"]
    ].sum()


def pv_accuracy(results: Results, above_mw: float = -math.inf) -> dict[str, Accuracy]:
    """The errors of the PV forecast that was used, named `forecast`, and of each benchmark. Empty without PV."""
    if results.site.pv is None:
        return {}
    actual = results.inputs["pv_mwh"].to_numpy()
    capacity = results.site.pv.capacity_mw
    forecasts = _forecasts(results, "pv", "pv_forecast_mwh")
    return {name: accuracy(row, actual, capacity, results.period_minutes, above_mw) for name, row in forecasts.items()}


def pv_band(results: Results) -> dict[str, float]:
    """The coverage of the 10-90% band and the pinball loss, in daylight."""
    from sunbid.models.pv.sun import daylight  # pvlib is slow to load.

    lit = results.inputs[daylight(results.site, pd.DatetimeIndex(results.inputs.index), results.period_minutes)]
    quantiles = lit[QUANTILE_COLUMNS].to_numpy().T
    actual = lit["pv_mwh"].to_numpy()
    return {"coverage_pct": coverage_pct(quantiles, actual), "pinball_mwh": pinball_loss(quantiles, actual)}


def load_errors(results: Results) -> dict[str, float]:
    """The mean absolute error in MWh of the load forecast and of its benchmarks."""
    return _mean_errors(results, "load", "load_forecast_mwh", "load_mwh")


def price_errors(results: Results) -> dict[str, float]:
    """The mean absolute error per MWh of the day-ahead price forecast and of its benchmarks."""
    return _mean_errors(results, "dam", "dam_forecast", "dam_price")


def pv_ranking(results: Results) -> Ranking:
    """The sources of PV forecasts beside sunbid's own. Only days with published imbalance prices count in the money."""
    if results.site.pv is None:
        return []
    inputs = results.inputs
    is_final = inputs["day"].isin(results.days.loc[results.days["stage"] == "final", "day"])
    prices = inputs[["dam_price", "surplus_price", "deficit_price"]].where(is_final, axis=0).to_numpy().T
    return rank_sources(
        inputs["day"],
        inputs["pv_mwh"].to_numpy(),
        _forecasts(results, "pv", "pv_forecast_mwh"),
        unit=100 / (results.site.pv.capacity_mw * results.period_minutes / 60),
        rates=imbalance_rates(results.site, results.period_minutes, *prices),
    )


def price_ranking(results: Results) -> Ranking:
    inputs = results.inputs
    forecasts = {} if results.prices_known else _forecasts(results, "dam", "dam_forecast")
    return rank_sources(inputs["day"], inputs["dam_price"].to_numpy(), forecasts)


def summary(results: Results) -> dict[str, Any]:
    """What `summary.json` holds."""
    site = results.site
    days = sorted(set(results.days["day"]))
    scores = {name: asdict(score) for name, score in pv_accuracy(results).items()}
    return {
        "site": site.name,
        "simulated": site.simulated,
        "currency": site.currency,
        "from": days[0].isoformat(),
        "to": days[-1].isoformat(),
        "prices": "known" if results.prices_known else "forecast",
        "days_settled": len(days) - len(results.unsettled),
        "days_unsettled": [
            {"day": day.isoformat(), "reason": _reason(gaps)} for day, gaps in results.unsettled.items()
        ],
        "pv_forecast": {**scores.pop("forecast"), **pv_band(results), "benchmarks": scores} if scores else None,
        "load_forecast": _with_benchmarks(load_errors(results), "mae_mwh")
        if results.inputs["load_mwh"].any()
        else None,
        "price_forecast": _with_benchmarks(price_errors(results), "mae_per_mwh"),
        "sources": {"pv": pv_ranking(results), "prices": price_ranking(results)},
        "strategies": totals(results).to_dict("index"),
        "choices": {
            name: choice_totals(results, name).to_dict("index") for name in results.choices["strategy"].unique()
        },
        **_members(results),
        "gap_to_perfect": {"strategy": results.gap_strategy, **results.gap} if results.gap else None,
        "notes": [
            {"text": str(note), "warning": note.warning, "days": [day.isoformat() for day in touched]}
            for note, touched in results.notes.items()
        ],
    }


def _members(results: Results) -> dict[str, Any]:
    if results.members.empty:
        return {}
    return {"members": {name: member_totals(results, name).to_dict("index") for name in results.strategies}}


def _reason(gaps: dict[str, int]) -> str:
    return "; ".join(
        f"{column} is missing in {count} period{'s' if count > 1 else ''}" for column, count in gaps.items()
    )


def _forecasts(results: Results, kind: str, used: str) -> dict[str, Floats]:
    names = {"forecast": used}
    for column in results.inputs.columns:
        if column.startswith(f"{kind}:"):
            names[column.removeprefix(f"{kind}:")] = column
    return {name: results.inputs[column].to_numpy() for name, column in names.items()}


def _mean_errors(results: Results, kind: str, used: str, actual: str) -> dict[str, float]:
    forecasts = _forecasts(results, kind, used)
    return {name: float((results.inputs[actual] - row).abs().mean()) for name, row in forecasts.items()}


def _with_benchmarks(errors: dict[str, float], key: str) -> dict[str, object]:
    return {key: errors.pop("forecast"), "benchmarks": {name: {key: error} for name, error in errors.items()}}
