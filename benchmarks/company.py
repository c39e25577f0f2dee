"""Planning a company of many members as one party, against planning each of them as a site of its own.

    python benchmarks/company.py [--members 50] [--days 45]

The data are simulated. Every member is a plant, and every second one has a battery. Each way runs in a process of its
own, for two mornings: the first imports the inboxes and trains the models, and the second finds them saved.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import sunbid
from sunbid.common.periods import DAY
from sunbid.services.demo import BATTERY, PLANT, simulated_company

_DAYS = date(2025, 6, 5), date(2025, 6, 6)


def make(folder: Path, members: int, days: int) -> dict[str, list[Path]]:
    """The folders to plan, for each way."""
    tables = {f"m{number:03}": PLANT + BATTERY * (number % 2) for number in range(members)}
    company = simulated_company(folder / "company", _DAYS[0] - days * DAY, _DAYS[-1], tables)
    sites = []
    for key, member in company.members.items():
        sites.append(Path(shutil.copytree(member.folder, folder / "apart" / key)))
        shutil.copy(company.folder / "inbox" / "prices.csv", sites[-1] / "inbox")
    return {"together": [company.folder], "apart": sites}


def plan(folders: list[str]) -> None:
    """Prints each morning's CPU seconds, and the process's peak memory in MB."""
    seconds = []
    for day in _DAYS:
        began = time.process_time()
        for folder in folders:
            planned = sunbid.plan(folder, day, now=f"{day - DAY}T10:30")
            if planned["choice"] == "no-battery" and sunbid.load_site(folder).has_battery:
                raise SystemExit(f"{folder} fell back on the safe plan: {planned['notes']}")
        seconds.append(time.process_time() - began)
    print(json.dumps([*seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=50)
    parser.add_argument("--days", type=int, default=45, help="Days of history.")
    parser.add_argument("--plan", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.plan:
        plan(arguments.plan)
        return
    print("| Way | First morning, CPU s | Second morning, CPU s | Peak memory, MB |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for way, folders in make(Path(folder), arguments.members, arguments.days).items():
            command = [sys.executable, __file__, "--plan", *map(str, folders)]
            first, second, memory = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
            print(f"| {way} | {first:.0f} | {second:.0f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
