"""What priced orders add to `combined`, and how many a person must enter, with and without merging the small steps.

python benchmarks/orders.py CASES [plant] [fleet]

Ukraine's floor and caps are declared, and orders are in lots of 0.1 MWh.
"""

import argparse
import tomllib
from pathlib import Path

import numpy as np
from money import SPANS

from sunbid.engine.loop import walk_forward
from sunbid.services.data.history import load_history
from sunbid.site import Site, load_site
from sunbid.site.new import example, with_ukraine
from sunbid.studies.backtest import Request, checked_days
from sunbid.studies.day_forecasts import forecast_days
from sunbid.studies.pool import ProcessPool

_WAYS = {
    "Volumes only": {"orders": "volume"},
    "Priced, every step": {"orders": "priced", "order_gain_share": 1.0},
    "Priced, merged": {"orders": "priced"},
}


def with_market(site: Site, settings: dict[str, object]) -> Site:
    return site.model_copy(update={"market": site.market.model_copy(update=settings)})


def with_limits(site: Site) -> Site:
    caps = tomllib.loads(with_ukraine(example("producer"), "producer"))["prices"]["caps"]
    prices = site.prices.model_copy(update={"caps": type(site.prices)(caps=caps).caps})
    return with_market(site.model_copy(update={"prices": prices}), {"floor_price": 10.0, "lot_mwh": 0.1})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=["plant", "fleet"])
    options = parser.parse_args()
    print("| Case | Orders | A day | Net over volumes only, thousand UAH |\n|---|---|--:|--:|")
    for case in options.cases:
        site = with_limits(load_site(options.folder / case))
        history, _ = load_history(site)
        with ProcessPool(1) as pool:
            forecasts = forecast_days(site, history, checked_days(site, history, Request(*SPANS[case])), pool)
        nets = []
        for way, settings in _WAYS.items():
            walk = walk_forward(with_market(site, settings), history, forecasts, ["combined"], evaluate=False)
            days = [day["combined"] for day in walk]
            counts = [len(day.plan.orders or day.plan.bid_mwh.nonzero()[0]) for day in days]
            nets.append(np.nansum([day.net for day in days]))
            print(f"| `{case}` | {way} | {np.mean(counts):.0f} | {(nets[-1] - nets[0]) / 1000:.0f} |", flush=True)


if __name__ == "__main__":
    main()
