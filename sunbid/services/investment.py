"""The studies of a battery as an investment, as the commands and the Python API run them."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sunbid.common.errors import InputError, SettingsError
from sunbid.common.members import ALONE
from sunbid.common.progress import Progress
from sunbid.reports.kit import Language
from sunbid.reports.studies.investment import cashflow_table
from sunbid.reports.studies.lifetime import days_table, write_lifetime
from sunbid.reports.studies.size import sizes_table, write_sizing
from sunbid.services.data.history import load_history
from sunbid.site import Site
from sunbid.store.outages import site_on_record
from sunbid.strategies.registry import DAILY_CHOICE, PERFECT
from sunbid.studies.day_forecasts import Spread
from sunbid.studies.dispatch.case import Case
from sunbid.studies.economics import OwnersCase, economics_of
from sunbid.studies.lifetime.study import Lifetime
from sunbid.studies.pool import ProcessPool
from sunbid.studies.sizing.sweep import Sizing, default_span, sweep


@dataclass(frozen=True)
class Investment:
    """What `lifetime` or `size` found."""

    summary: dict[str, Any]
    """What the command prints with `--json`."""
    cashflows: pd.DataFrame
    """The rows of `cashflows.csv`. For `size` they are those of the leading size, and empty without `[economics]`."""
    table: pd.DataFrame
    """The rows of `days.csv` for `lifetime`, and of `sizes.csv` for `size`."""


def with_foresight_of(site: Site, backtest: Path) -> Site:
    """The site with its `foresight_share` set to the share of the `perfect` gain that a backtest's bids earned."""
    file = backtest / "summary.json" if backtest.is_dir() else backtest
    try:
        strategies = json.loads(file.read_bytes())["strategies"]
        earned, possible = (float(strategies[name]["gain"]) for name in (DAILY_CHOICE, PERFECT))
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file}: this is not the summary of a backtest of {DAILY_CHOICE} and {PERFECT}.") from None
    if not (earned > 0 and possible > 0):
        raise InputError(f"{file}: {DAILY_CHOICE} or {PERFECT} gained nothing, so there is no share to scale by.")
    economics = economics_of(site).model_copy(update={"foresight_share": min(earned / possible, 1.0)})
    return site.model_copy(update={"economics": economics})


def lifetime_result(case: Case, result: Lifetime, out: Path | None, lang: str | None) -> Investment:
    """Sum up a lifetime study, and write its files if there is a folder for them."""
    page = write_lifetime(case, result, out, lang) if out else None
    life = result.life
    amounts = {
        "wear_cost_per_mwh": result.wear_cost_per_mwh,
        "lifetime_years": life.years,
        **{name: getattr(life.appraisal, name) for name in ("capex", "npv", "roi_pct", "payback_years", "ppei")},
        "cycles": float(life.cycles.sum()),
        "health": life.ageing.health,
        "foresight_share": economics_of(case.site).foresight_share,
    }
    summary = {
        **_about(case.site),
        "days": len(case.days),
        "days_skipped": [str(day) for day in case.skipped],
        "policy": result.policy,
        **{name: None if amount is None else round(amount, 4) for name, amount in amounts.items()},
        **_returns(result.owners_cases),
        "notes": [str(note) for note in result.notes],
        "report": page and str(page),
    }
    return Investment(summary, cashflow_table(result.owners_cases), days_table(life))


def size_battery(
    site: Site,
    first: date | None,
    last: date | None,
    capacities_mwh: Sequence[float],
    c_rates: Sequence[float],
    workers: int | None,
    progress: Progress,
    spread: Spread | None = None,
    member: str | None = None,
) -> Sizing:
    """Run each size on the history of the site, or of a company for its `member`.

    Unset days and empty lists mean the defaults.
    """
    if member and not site.members:
        raise SettingsError(f"--member: {site.path} is a single site, and has no members.")
    if site.members and member not in site.members:
        raise SettingsError(f"--member: name the member whose battery is sized, one of {', '.join(site.members)}.")
    for flag, values in (("--capacity", capacities_mwh), ("--c-rate", c_rates)):
        if wrong := [value for value in values if not 0 < value < math.inf]:
            raise SettingsError(f"{flag}: {wrong[0]:g} is not a positive number.")
    site = site_on_record(site)
    history, file_notes = load_history(site)
    begin, end = default_span(site, history, last)
    if first:
        begin = first
        end = end if last else max(begin, end)
    with ProcessPool(workers, progress) as pool:
        sizing = sweep(site, history, begin, end, capacities_mwh, c_rates, pool, spread, member or ALONE)
    return replace(sizing, file_notes=file_notes)


def sizing_result(sizing: Sizing, out: Path | None, lang: Language) -> Investment:
    """Sum up a sizing study, and write its files if there is a folder for them."""
    page = write_sizing(sizing, out, lang) if out else None
    summary = {
        **_about(sizing.site),
        "from": str(sizing.first),
        "to": str(sizing.last),
        "days_settled": sizing.days_settled,
        "no_battery": {"net": sizing.baseline.net, "curtailed_mwh": sizing.baseline.curtailed_mwh},
        "bounds": asdict(sizing.bounds),
        "sizes": [asdict(point) for point in sizing.points],
        "best": asdict(sizing.best) if sizing.best else None,
        "best_is_clear": sizing.best_is_clear,
        **_returns(sizing.owners_cases),
        "notes": [str(note) for note in sizing.notes],
        "report": page and str(page),
    }
    cashflows = cashflow_table(sizing.owners_cases) if sizing.owners_cases else pd.DataFrame()
    return Investment(summary, cashflows, sizes_table(sizing))


def _about(site: Site) -> dict[str, object]:
    return {"site": site.name, "currency": site.currency, "simulated": site.simulated}


def _returns(cases: Sequence[OwnersCase]) -> dict[str, object]:
    """The owner's returns in the base case, and under `scenarios` in each."""
    names = ("irr_pct", "equity_npv", "min_dscr")
    scenarios = [{"name": case.scenario, **{name: getattr(case, name) for name in names}} for case in cases]
    return {**{name: scenarios[0][name] if scenarios else None for name in names}, "scenarios": scenarios}
