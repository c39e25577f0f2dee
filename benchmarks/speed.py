"""The speed of whole commands, side by side with release 1.1.0, and as the data and the books grow.

python benchmarks/speed.py CASES [PART...] [--short]
python benchmarks/speed.py -- COMMAND...                 Measures any one command of this checkout.

CASES is the folder that holds `belgium`, `fleet`, `plant`, `prices` and `storage`. The release is taken from git's
history, and runs on the same libraries. `--short` only shows that the script works. It needs Linux or macOS.
"""

import argparse
import compileall
import contextlib
import io
import itertools
import json
import os
import resource
import shutil
import signal
import sqlite3
import statistics
import subprocess
import sys
import tarfile
import tempfile
import threading
import time
import traceback
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

from sunbid.common.periods import DAY, day_periods, days_between, to_seconds
from sunbid.flows.backtest import BacktestJob, backtest
from sunbid.services.demo import simulated_site
from sunbid.site import Site
from sunbid.strategies.learning import MEMORY_DAYS
from sunbid.studies.backtest import Request

RELEASE = "bb33d64"
CHECKOUT = Path(__file__).resolve().parents[1]
LAST = date(2025, 9, 30)
"""The last day of simulated data."""
BELGIAN_STRATEGIES = ("arbitrage", "combined", "daily-choice", "perfect")


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    """Of all the command's processes together, with shared pages counted once."""

    def __str__(self) -> str:
        return f"{self.seconds:8.2f} s {self.cpu_seconds:8.2f} CPU s {self.peak_mb:6.0f} MB"


def measure(source: Path, arguments: Sequence[object]) -> Cost:
    """Runs the command of the sunbid package that lies in `source`."""
    peak, ended = 0, threading.Event()

    def cpu_seconds() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    def watch_memory(pid: int) -> None:
        nonlocal peak
        while not ended.wait(0.2):
            with contextlib.suppress(psutil.Error):
                root = psutil.Process(pid)
                memory = [process.memory_full_info() for process in (root, *root.children(recursive=True))]
                peak = max(peak, sum(getattr(part, "pss", part.rss) for part in memory))

    line = [sys.executable, "-P", "-m", "sunbid", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    began, cpu_before = time.perf_counter(), cpu_seconds()
    with subprocess.Popen(line, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as command:
        threading.Thread(target=watch_memory, args=(command.pid,)).start()
        try:
            output = command.communicate()[0]
        finally:
            ended.set()
    if command.returncode:
        sys.exit(f"{' '.join(line)}\n{output.decode()}")
    return Cost(time.perf_counter() - began, cpu_seconds() - cpu_before, peak / 1e6)


def median(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def compare(costs: dict[str, Cost], faster: bool = False) -> None:
    """Prints two costs, and the second as a multiple of the first, or else how many times `faster` it is."""
    for name, cost in costs.items():
        print(f"  {name:22}{cost}")
    first, second = reversed(costs.values()) if faster else costs.values()
    wall, cpu, memory = (one / other for one, other in zip(second, first, strict=True))
    if faster:
        print(f"  {wall:.2f} times as fast, and {cpu:.2f} times by CPU time", flush=True)
    else:
        print(f"  time x{wall:.2f}, CPU time x{cpu:.2f}, memory x{memory:.2f}", flush=True)


@dataclass(frozen=True)
class Bench:
    cases: Path
    folder: Path
    short: bool

    @property
    def versions(self) -> dict[str, Path]:
        return {"1.1.0": self.folder / "released", "now": self.folder / "now"}

    @property
    def now(self) -> Path:
        return self.versions["now"]

    @property
    def repeats(self) -> int:
        """How often a command of a few seconds is run. The median counts."""
        return 1 if self.short else 5

    def lay_out(self) -> None:
        """Both versions, compiled as an installation would be."""
        archive = subprocess.run(["git", "archive", RELEASE, "sunbid"], cwd=CHECKOUT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(self.versions["1.1.0"], filter="data")
        shutil.copytree(CHECKOUT / "sunbid", self.now / "sunbid")
        compileall.compile_dir(self.folder, quiet=1)

    def scratch(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.folder))


def span(last: date, days: int) -> list[object]:
    return ["--from", last - (days - 1) * DAY, "--to", last]


def flags_for(strategies: Sequence[str]) -> list[str]:
    return [word for name in strategies for word in ("--strategy", name)]


def in_turn(bench: Bench, arguments: Mapping[str, Sequence[object]], rounds: int) -> None:
    """Compares the versions' medians. They take turns, so that a slow spell of the machine falls on both."""
    costs: dict[str, list[Cost]] = {name: [] for name in bench.versions}
    for _, (name, source) in itertools.product(range(rounds), bench.versions.items()):
        costs[name].append(measure(source, arguments[name]))
    compare({name: median(runs) for name, runs in costs.items()}, faster=True)
    for name, runs in costs.items():
        print(f"  seconds of {name}: " + ", ".join(f"{run.seconds:.2f}" for run in runs))


def backtests(bench: Bench, case: str, last: date, days: int, strategies: Sequence[str] = ()) -> None:
    arguments = ["backtest", bench.cases / case, *span(last, 2 if bench.short else days), *flags_for(strategies)]
    outs = {name: bench.scratch() for name in bench.versions}
    in_turn(bench, {name: [*arguments, "--out", out] for name, out in outs.items()}, min(bench.repeats, 3))
    for name, out in outs.items():
        figures = json.loads((out / "summary.json").read_text("utf-8"))["strategies"]
        print(f"  nets of {name}: " + ", ".join(f"{each} {figures[each]['net']:,.0f}" for each in figures))


def daily_plans(bench: Bench, sites: dict[str, tuple[Path, Path]], first: date) -> dict[str, Cost]:
    """For each source and site, the median of the plans of some days in a row. Each reads the inbox, and settles a day.

    The two days before them, which train the models and open the books, are not counted.
    """
    costs: dict[str, list[Cost]] = {name: [] for name in sites}
    for number, (name, (source, site)) in itertools.product(range(2 + bench.repeats), sites.items()):
        costs[name].append(measure(source, ["plan", site, "--now", f"{first + number * DAY}T10:00"]))
    return {name: median(runs[2:]) for name, runs in costs.items()}


def simulated(bench: Bench, days: int, role: str = "producer", seed: int = 0) -> Site:
    return simulated_site(bench.scratch() / f"site-{seed}", LAST - (days - 1) * DAY, LAST, role, seed)


def belgium(bench: Bench) -> None:
    """April and May 2025 in quarter-hours, with four strategies"""
    backtests(bench, "belgium", date(2025, 5, 31), 61, BELGIAN_STRATEGIES)


def fleet(bench: Bench) -> None:
    """January to September 2025, with every strategy"""
    backtests(bench, "fleet", date(2025, 9, 30), 273)


def plan(bench: Bench) -> None:
    """a daily plan of `plant`, with trained models"""
    sites = {}
    for name, source in bench.versions.items():
        site = bench.scratch()
        (site / "inbox").mkdir()
        for file in [bench.cases / "plant" / "site.toml", *(bench.cases / "plant" / "inbox").iterdir()]:
            shutil.copyfile(file, site / file.relative_to(bench.cases / "plant"))
        sites[name] = source, site
    compare(daily_plans(bench, sites, date(2025, 5, 10)), faster=True)


def dispatch(bench: Bench) -> None:
    """a year of SE3's prices; `peers.py` compares it with other tools"""
    arguments = ["dispatch", bench.cases / "storage" / "europe.toml", bench.cases / "prices" / "se3-2022.csv"]
    in_turn(bench, dict.fromkeys(bench.versions, arguments), bench.repeats)


def screening(bench: Bench) -> None:
    """what it adds to the CPU time of a backtest: its own code, and that with every read that passes through it"""
    package = Path(sys.modules["sunbid"].__file__).parent
    spent, before = Counter[str](), 0.0

    def sample(_, frame) -> None:
        nonlocal before
        files = [each.f_code.co_filename for each, _ in traceback.walk_stack(frame)]
        if not any(file.startswith(str(package / "screening")) for file in files):
            kind = "rest"
        else:
            kind = "reads" if str(package / "site" / "history.py") in files else "own"
        spent[kind] += time.process_time() - before
        before = time.process_time()

    signal.signal(signal.SIGPROF, sample)
    for case, days, strategies in (("plant", 61, ()), ("belgium", 21, BELGIAN_STRATEGIES)):
        first = date(2025, 4, 1)
        request = Request(first, first + (1 if bench.short else days - 1) * DAY, strategies)
        spent.clear()
        before = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, 0.005, 0.005)
        backtest(BacktestJob(bench.cases / case, request, bench.scratch(), workers=1))
        signal.setitimer(signal.ITIMER_PROF, 0)
        own, reads, rest = spent["own"], spent["reads"], spent["rest"]
        print(f"  {case:22}{own / (rest + reads):.1%}, and {(own + reads) / rest:.1%}", flush=True)


def growth(bench: Bench) -> None:
    """a backtest in hours, one in quarter-hours, and a daily plan, at ten times the days"""
    costs = {}
    for days in (1, 10) if bench.short else (45, 450):
        site = simulated(bench, (20 if bench.short else 365) + days)
        arguments = ["backtest", site.folder, *span(LAST, days), "--out", bench.scratch()]
        costs[f"backtest of {days} days"] = measure(bench.now, arguments)
    compare(costs)
    costs = {}
    for days in (1, 10) if bench.short else (36, 360):
        arguments = [
            "backtest",
            bench.cases / "belgium",
            *span(date(2025, 5, 31), days),
            *flags_for(BELGIAN_STRATEGIES),
        ]
        costs[f"belgium, {days} days"] = measure(bench.now, [*arguments, "--out", bench.scratch()])
    compare(costs)
    lengths = (20, 200) if bench.short else (365, 3650)
    sites = {f"plan on {days} days": (bench.now, simulated(bench, days).folder) for days in lengths}
    compare(daily_plans(bench, sites, LAST - 8 * DAY))


def store(bench: Bench) -> None:
    """a daily plan with five years of runs in the store, against a new store and one with 91 days of runs"""
    days, season = (60, 20) if bench.short else (1826, MEMORY_DAYS)
    first = LAST - 8 * DAY
    sites = {}
    for runs in (0, season, days):
        site = simulated(bench, days + 10)
        if runs == days:
            _one_file_a_day(site.folder / "inbox" / "meter.csv")
        measure(bench.now, ["plan", site.folder, "--now", f"{first - DAY}T10:00"])
        _repeat_the_run(site, days_between(first - runs * DAY, first - DAY))
        sites[f"{runs} days of runs"] = bench.now, site.folder
    new, seasoned, old = daily_plans(bench, sites, first).items()
    compare(dict([new, old]))
    compare(dict([seasoned, old]))
    with contextlib.closing(sqlite3.connect(site.folder / "sunbid.db")) as books:
        [settled] = books.execute("SELECT count(DISTINCT day) FROM settlements WHERE net IS NOT NULL").fetchone()
    print(f"  {settled} days are settled, in {(site.folder / 'sunbid.db').stat().st_size / 1e6:.0f} MB")


def _one_file_a_day(file: Path) -> None:
    table = pd.read_csv(file)
    file.unlink()
    for day, rows in table.groupby(table["start"].str[:10]):
        rows.to_csv(file.with_stem(f"{file.stem}-{day}"), index=False)
    time.sleep(2)  # A file that has only just changed is always read again.


def _repeat_the_run(site: Site, days: list[date]) -> None:
    """Gives each of `days` the store's one plan, with set-points and a page. The next run really settles them all."""
    with contextlib.closing(sqlite3.connect(site.folder / "sunbid.db")) as books, books:
        books.row_factory = sqlite3.Row

        def copy(table: str, row: sqlite3.Row, **other: object) -> int | None:
            values = {name: value for name, value in dict(row).items() if name != "id"} | other
            query = f"INSERT INTO {table} ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})"
            return books.execute(query, [*values.values()]).lastrowid

        [made], [run], arrays = (
            books.execute(f"SELECT * FROM {table}").fetchall() for table in ("plans", "runs", "forecast_arrays")
        )
        for day in days:
            starts = to_seconds(day_periods(day, site.timezone, 60)).tolist()
            if len(starts) != 24:
                continue
            plan_id = copy("plans", made, day=str(day))
            copy("runs", run, day=str(day))
            for array in arrays:
                copy("forecast_arrays", array, plan_id=plan_id)
            books.executemany(
                "INSERT INTO control_steps (plan_id, start, made_at, opening_mwh, opening_from, flow_mwh, stored_mwh, "
                "curtailed_mwh, export_mwh, trades, notes) VALUES (?, ?, ?, 0, 'estimated', 0, 0, 0, 0, ?, '[]')",
                [(plan_id, start, start, str([0.0] * 24)) for start in starts],
            )
            shutil.copytree(site.folder / "out" / made["day"], site.folder / "out" / str(day), copy_function=os.link)


def studies(bench: Bench) -> None:
    """`lifetime`, `size` and a portfolio's backtest, at ten times their usual size"""
    days = 2 if bench.short else 30

    def lifetime(times: int) -> list[object]:
        folder = simulated(bench, 365 * times, "storage").folder
        return ["lifetime", folder, folder / "inbox" / "prices.csv"]

    def size(times: int) -> list[object]:
        return ["size", simulated(bench, 90 + days * times, "consumer").folder, *span(LAST, days * times)]

    def portfolio(times: int) -> list[object]:
        sites = [simulated(bench, 120, seed=number).folder for number in range(2 * times)]
        return ["backtest", *sites, *span(LAST, days), "--strategy", "daily-choice", "--out", bench.scratch()]

    for job in (lifetime, size, portfolio):
        sizes = (1, 2 if bench.short else 10)
        compare({f"{job.__name__} x{times}": measure(bench.now, job(times)) for times in sizes})


USUAL = (belgium, fleet, plan, dispatch, screening, growth, store)
PARTS = {part.__name__: part for part in (*USUAL, studies)}


def main() -> None:
    if sys.argv[1:2] == ["--"]:
        print(measure(CHECKOUT, sys.argv[2:]))
        return
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}. Unset: all but the last")
    parser.add_argument("--short", action="store_true")
    given = parser.parse_intermixed_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(given.cases.resolve(), Path(folder), given.short)
        bench.lay_out()
        for part in [PARTS[name] for name in given.parts] or USUAL:
            print(f"{part.__name__}: {part.__doc__}", flush=True)
            part(bench)


if __name__ == "__main__":
    main()
