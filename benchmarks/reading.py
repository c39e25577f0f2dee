"""CPU time and memory to read a year of quarter-hours, and ten years. Run: `python benchmarks/reading.py`."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from sunbid.common.periods import local_text
from sunbid.inputs.read import read_file
from sunbid.site.hints import Hints

YEAR = 35_040


def write_files(folder: Path, rows: int) -> None:
    starts = pd.date_range("2015-01-01", periods=rows, freq="15min", tz="Europe/Kyiv")
    kwh, wall = np.random.default_rng(0).uniform(0, 2000, rows).round(2), starts.tz_localize(None)
    plain, local, workbook = (folder / name for name in ("plain.csv", "local-cp1251.csv", "workbook.xlsx"))
    pd.DataFrame({"start": local_text(starts, "Europe/Kyiv"), "load_mwh": kwh / 1000}).to_csv(plain, index=False)
    meter = pd.DataFrame({"Час": wall, "Споживання, кВт·год": kwh})
    meter.to_csv(local, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="cp1251")
    meter.to_excel(workbook, index=False, engine="xlsxwriter")


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure(path: Path) -> None:
    before, began = peak_mb(), time.process_time()
    rows = len(read_file(path, Hints(timezone="Europe/Kyiv")).frame)
    print(f"{path.name:18}{rows:9,} rows{time.process_time() - began:7.2f} s{peak_mb() - before:6.0f} MB", flush=True)


if __name__ == "__main__":
    # A child starts from its parent's peak memory, so the parent neither writes nor reads.
    if len(sys.argv) == 3:
        write_files(Path(sys.argv[1]), int(sys.argv[2]))
    elif len(sys.argv) == 2:
        measure(Path(sys.argv[1]))
    else:
        for count in (YEAR, 10 * YEAR):
            with tempfile.TemporaryDirectory() as scratch:
                subprocess.run([sys.executable, __file__, scratch, str(count)], check=True)
                for file in sorted(Path(scratch).iterdir()):
                    subprocess.run([sys.executable, __file__, str(file)], check=True)
