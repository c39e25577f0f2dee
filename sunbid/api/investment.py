"""Making the case for a battery, from a notebook."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Literal

from sunbid.api.arguments import (
    check_workers,
    checked_folder,
    loaded_site,
    optional_day,
)
from sunbid.reports.kit import Language
from sunbid.services.data.price_case import price_case
from sunbid.services.investment import Investment, lifetime_result, size_battery, sizing_result, with_foresight_of
from sunbid.site import Site
from sunbid.site.company import require_single
from sunbid.studies.lifetime import study
from sunbid.system.progress_bar import progress_bar


def lifetime(
    site: Site | str | Path,
    prices: str | Path,
    *,
    policy: Literal["milp", "search"] = "milp",
    wear: float | None = None,
    backtest: str | Path | None = None,
    first: date | str | None = None,
    last: date | str | None = None,
    skip_gaps: bool = False,
    out: str | Path | None = None,
    lang: str | None = None,
) -> Investment:
    """Runs a battery to the end of its life on repeated prices, as `sunbid lifetime` does.

    Args:
        site: A site folder or its TOML file, or what `load_site` gave. It needs `[economics]`.
        prices: A file of day-ahead prices, best of whole years.
        policy: `search` picks none, one or two cycles a day against their ageing, in place of the MILP.
        wear: The MILP's wear price for each MWh. Unset: find the one with the highest NPV.
        backtest: A backtest's folder. The share of the perfect gain that its bids earned scales the gain here.
        first: The first day of the prices to use, on which the life begins. Unset: the file's.
        last: The last one. Unset: the file's.
        skip_gaps: Leave out the days that lack a price.
        out: A folder for the tables, the report and the workbook. Unset: nothing is written.
        lang: The report's language. Unset: the site's.

    Raises:
        SunbidError: The settings or the prices cannot be used. The message says why.
    """
    settings = require_single(loaded_site(site), "A study of an investment")
    if backtest is not None:
        settings = with_foresight_of(settings, Path(backtest))
    folder = checked_folder(settings, out, lang)
    case = price_case(settings, Path(prices), None, optional_day(first, "first"), optional_day(last, "last"), skip_gaps)
    with progress_bar() as progress:
        result = study.lifetime(case, policy, wear, progress)
    return lifetime_result(case, result, folder, lang)


def size(
    site: Site | str | Path,
    first: date | str | None = None,
    last: date | str | None = None,
    *,
    capacities: Iterable[float] = (),
    c_rates: Iterable[float] = (),
    member: str | None = None,
    out: str | Path | None = None,
    lang: str | None = None,
    workers: int | None = None,
) -> Investment:
    """Runs batteries of several sizes on the site's history, as `sunbid size` does.

    Args:
        site: A site folder, or what `load_site` gave.
        first: The first delivery day. Unset: up to a year before `last`.
        last: The last one, which is included. Unset: the data's last day.
        capacities: In MWh. Unset: eight sizes, as the command chooses them.
        c_rates: MW for each MWh. Unset: 0.25, 0.5 and 1.
        member: In a company, the member whose battery it is. Its gain is what it adds to the company's net.
        out: A folder for the tables, the report and the workbook. Unset: nothing is written.
        lang: The report's language. Unset: the site's.
        workers: Processes to use. Unset: one for each core. The results do not depend on it.

    Raises:
        SunbidError: The settings or the data cannot be used. The message says why.
    """
    settings = loaded_site(site)
    check_workers(workers)
    folder = checked_folder(settings, out, lang)
    days = optional_day(first, "first"), optional_day(last, "last")
    with progress_bar() as progress:
        sizing = size_battery(settings, *days, tuple(capacities), tuple(c_rates), workers, progress, member=member)
    return sizing_result(sizing, folder, Language.of(settings, lang))
