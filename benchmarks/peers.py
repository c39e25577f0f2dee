"""The CPU time of one more day of `sunbid dispatch`, beside its peers on the same battery and prices.

    python benchmarks/peers.py SITE PRICES

SITE is a plain battery that starts empty, and PRICES a plain-layout file of some months of hourly prices.
The first run installs energypylinear and PyPSA, each in an environment of its own under --environments.
The peers get days without negative prices, which two of them cannot handle. sunbid gets every day, and its time
includes reading the file, checking each schedule and counting the money. No one's imports are timed.
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path
from typing import NamedTuple

from sunbid.cli.app import main as sunbid
from sunbid.inputs.read import read_prices
from sunbid.site import load_site
from sunbid.studies.dispatch import dispatch

REPEATS = 9


class Peer(NamedTuple):
    name: str
    model: str
    requirement: str | None
    """None runs it in this environment."""
    days: int
    repeats: int


PEERS = (
    Peer("PyPSA", "pypsa", "pypsa==1.4.0", 5, 2),
    Peer("energypylinear", "energypylinear", "energypylinear==1.4.1", 30, 3),
    Peer("PuLP and CBC, rebuilt", "pulp_cbc", None, 60, 3),
    Peer("One bare HiGHS LP, kept", "bare_highs", None, 365, REPEATS),
)


def python_for(peer: Peer, environments: Path) -> Path:
    if peer.requirement is None:
        return Path(sys.executable)
    folder = environments / peer.requirement.replace("==", "-")
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        print(f"Installing {peer.requirement} in {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", peer.requirement], check=True)
        ready.touch()
    return python


def plain_days(site_path: Path, prices_path: Path) -> tuple[list[float], list[tuple[list[float], float]]]:
    """The battery, and the prices and sunbid's net of each day of 24 positive prices that starts empty."""
    site = load_site(site_path)
    battery, result = site.battery, dispatch(read_prices(prices_path, site).prices, site)
    schedule = result.schedule.assign(opening=result.schedule["stored_mwh"].shift(fill_value=0.0))
    days = [
        (day["dam_price"].tolist(), day["net"].sum())
        for _, day in schedule.groupby(schedule.index.date)
        if len(day) == 24 and day["dam_price"].min() > 0 and day["opening"].iloc[0] == 0
    ]
    return [battery.max_charge_mw, battery.energy_mwh, battery.charge_efficiency, battery.discharge_efficiency], days


def peer_ms(peer: Peer, python: Path, battery: list[float], days: list[tuple[list[float], float]]) -> float:
    prices, nets = zip(*days[:: max(len(days) // peer.days, 1)][: peer.days], strict=True)
    job = json.dumps({"model": peer.model, "battery": battery, "days": prices, "repeats": peer.repeats})
    command, threads = [python, Path(__file__).with_name("peers_models.py")], {"OMP_NUM_THREADS": "1"}
    ran = subprocess.run(command, input=job, capture_output=True, text=True, env=os.environ | threads, check=False)
    if ran.returncode:
        sys.exit(f"{peer.name} failed:\n{ran.stderr}")
    answer = json.loads(ran.stdout.splitlines()[-1])
    for theirs, ours in zip(answer["nets"], nets, strict=True):
        if abs(theirs - ours) > 1e-4 * abs(ours) + 1e-3:
            sys.exit(f"{peer.name} finds {theirs:.4f} on a day for which sunbid finds {ours:.4f}.")
    print(f"{peer.name} reaches sunbid's optimum on all of its {len(nets)} days.", file=sys.stderr)
    return answer["ms"]


def command_seconds(site: Path, prices: Path) -> tuple[float, int]:
    """The CPU time of the whole command, and its days."""
    printed, began = io.StringIO(), time.process_time()
    with (
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        sunbid(["dispatch", str(site), str(prices), "--json"])
    return time.process_time() - began, json.loads(printed.getvalue())["days"]


def sunbid_ms(site: Path, prices: Path) -> float:
    """The whole file against its first day, so that what is paid once drops out."""
    with tempfile.TemporaryDirectory() as folder:
        short = Path(folder) / prices.name
        short.write_text("".join(prices.read_text().splitlines(keepends=True)[:25]))
        runs = [(command_seconds(site, short), command_seconds(site, prices)) for _ in range(REPEATS)]
    (once, few), (whole, many) = map(min, zip(*runs, strict=True))
    return 1000 * (whole - once) / (many - few)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("site", type=Path)
    parser.add_argument("prices", type=Path)
    parser.add_argument("--environments", type=Path, default=Path(__file__).parent / ".peers")
    options = parser.parse_args()
    pythons = [python_for(peer, options.environments) for peer in PEERS]
    battery, days = plain_days(options.site, options.prices)
    times = {peer.name: peer_ms(peer, python, battery, days) for peer, python in zip(PEERS, pythons, strict=True)}
    times["sunbid dispatch"] = ours = sunbid_ms(options.site, options.prices)
    print(f"{'':26}{'CPU ms a day':>14}{'Over sunbid':>14}")
    for name, ms in sorted(times.items(), key=lambda pair: -pair[1]):
        print(f"{name:26}{ms:14.3f}{ms / ours:14.2f}")
    print(f"sunbid takes {ours / times[PEERS[-1].name]:.1f} times as long as the bare LP.")


if __name__ == "__main__":
    main()
