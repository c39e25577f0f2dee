"""The CPU time of one whole command, with one of the MILP's shortcuts taken away.

    python benchmarks/shortcuts.py none dispatch SITE PRICES
    python benchmarks/shortcuts.py value-curves backtest SITE --from DAY --to DAY --workers 1

Run it once with `none` and once with a shortcut's name, and compare. A backtest needs `--workers 1`, since other
processes would keep the shortcut and go uncounted.
"""

import contextlib
import io
import sys
import time

import numpy as np

from sunbid.cli.app import main as sunbid
from sunbid.optimize import optimise
from sunbid.optimize.fast import kept_model, solver


def without_kept_model() -> None:
    kept_model._MOST_KEPT_NUMBERS = 0


def without_lp_first() -> None:
    """Every problem goes to HiGHS as a MILP, with whole binaries in each period that is wanted."""

    def all_wrong(solution: kept_model.Solution, limits: object, exact_periods: int) -> solver.Periods:
        return np.arange(len(solution.variables.sites[0].charge)) < exact_periods

    solver._impossible = all_wrong


def without_pieces() -> None:
    from sunbid.optimize.fast import pieces

    pieces._LEAST_FIRMNESS = np.inf


def without_value_curves() -> None:
    optimise.steps_by_value_curves = lambda problem, count: None


WITHOUT = {
    "none": lambda: None,
    "kept-model": without_kept_model,
    "lp-first": without_lp_first,
    "pieces": without_pieces,
    "value-curves": without_value_curves,
}


def main() -> None:
    if len(sys.argv) < 3 or sys.argv[1] not in WITHOUT:
        sys.exit(f"{__doc__}\nThe shortcuts are {', '.join(WITHOUT)}.")
    shortcut, *command = sys.argv[1:]
    WITHOUT[shortcut]()
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            sunbid(command)
    except SystemExit as end:
        if end.code:
            raise
    print(f"Without {shortcut}: {time.process_time():.2f} CPU seconds")


if __name__ == "__main__":
    main()
