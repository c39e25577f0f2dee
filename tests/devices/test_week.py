"""A simulated week of random faults. `SUNBID_WEEKS=20` runs that many seeds in place of one.

Odd seeds steer through a controller as over MQTT, and every fourth from 2 is in `grid-target` mode.

After each fault, the sale is delivered or an alarm gets through within two minutes of the channel being up. No unsafe
command is given. The books match the battery's own count of energy, or say that they do not know.
"""

import math
import os
import random
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache

import pytest

pytest.importorskip("pymodbus", reason="the link extra is not installed")

from sunbid.common.periods import DAY
from sunbid.services.alarms import set_alarms
from sunbid.services.control import control_with_curve
from sunbid.services.data.history import load_history
from sunbid.services.link.state import link_faults
from tests import steps
from tests.devices.bench import SETTINGS, Bench
from tests.devices.rig import Hardware, SmartLogger
from tests.services.live import D1, Live, at, eve

HOUR, WEEK = 3600, 7 * 86_400
STEP = 20
TIMING = {"step_seconds": STEP, "stale_seconds": 30, "revert_seconds": 60}
"""Slower than the defaults, which makes the week quicker to simulate and the two minutes harder to meet."""
TOLERATED_LOSS_MWH = 0.05
"""Three minutes at full power."""


@contextmanager
def changed(thing, name, value):
    before = getattr(thing, name)
    setattr(thing, name, value)
    yield
    setattr(thing, name, before)


@contextmanager
def killed(site, chance):
    site.kill()
    yield
    site.start()


@contextmanager
def stopped(site, chance):
    site.stop()
    yield
    site.start()


def frozen(site, chance):
    names = chance.choice([["soc"], ["battery"], ["grid"], ["soc", "battery", "pv", "grid"]])
    return changed(site.hardware, "shown", {name: site.hardware.readings()[name] for name in names})


def glitch(site, chance):
    shown = chance.choice([{"soc": 0}, {"soc": 1}, {"soc": None}, {"soc": 6.5}, {"battery": 30}, {"grid": None}])
    return changed(site.hardware, "shown", shown)


DEVICE_FAULTS = {
    "trip": lambda site, chance: changed(site.hardware, "gain", 0),
    "half power": lambda site, chance: changed(site.hardware, "gain", 0.5),
    "wrong way": lambda site, chance: changed(site.hardware, "gain", -1),
    "derating": lambda site, chance: changed(site.hardware, "allowed_mw", chance.choice([0, 0.3])),
    "hang": lambda site, chance: changed(site.device, "unplugged", 1),
    "lost messages": lambda site, chance: changed(site.device, "unplugged", chance.choice([0.02, 0.1, 0.4])),
    "refused commands": lambda site, chance: changed(site.device, "refuses", {40381}),
    "glitch": glitch,
    "frozen readings": frozen,
}
HOST_FAULTS = {
    "clock step": lambda site, chance: changed(site, "clock_error", chance.choice([-1800, -80, 80, 1800])),
    "locked store": lambda site, chance: site.store_held("BEGIN IMMEDIATE"),
    "full store": lambda site, chance: changed(site, "store_is_full", True),
    "kill": killed,
    "stop": stopped,
}
CHANNEL_FAULTS = {"channel down": lambda site, chance: changed(site, "channel_up", False)}


@dataclass
class Fault:
    kind: str
    start: float
    end: float
    begin: object
    alarm_stood: bool = False


def draw_faults(kinds, chance, first, busy_hours, count):
    """Faults of one group never overlap, but those of different groups do. Most fall where the battery has work."""
    faults = []
    for hour in sorted(chance.sample(busy_hours, count) + chance.sample(range(167), count // 3)):
        start = first + hour * HOUR + chance.choice([-STEP, 0, chance.randrange(0, HOUR, STEP)]) + HOUR * (hour == 0)
        if not faults or start > faults[-1].end + 300:
            kind = chance.choice(list(kinds))
            faults.append(Fault(kind, start, start + chance.choice([STEP, 40, 200, 900, 1500]), kinds[kind]))
    return faults


def planned_week(folder, mode):
    settings = {**SETTINGS, "battery": {"soc_min": 0.1, "soc_max": 0.9}, "control": {"mode": mode}}
    live = Live(folder, **settings)
    busy_hours = []
    for number in range(7):
        day = D1 + number * DAY
        live.hand_over(eve(day), without=["pv_mwh"] if number else [])
        periods = steps.plan(live.site, eve(day), day).periods
        busy_hours += [24 * number + n for n, one in enumerate(periods) if one.charge_mwh + one.discharge_mwh > 0.2]
    return live, [hour for hour in busy_hours if hour < 167]


def run_week(site, faults, chance):
    """Gives the battery's power and the channel's state at each step, and the true charge and sun of each hour."""
    first, powers, channel, hours, held = site.true_time, {}, {}, {}, {}
    starting, ending = {}, {}
    for fault in faults:
        starting.setdefault(fault.start, []).append(fault)
        ending.setdefault(fault.end, []).append(fault)
    while (now := site.true_time) <= first + WEEK:
        if now % HOUR == 0:
            hours[now] = site.hardware.soc, max(4 * math.sin(((now - first) / HOUR % 24 - 6) / 14 * math.pi), 0)
        site.hardware.sun_mw = hours[now - now % HOUR][1] * chance.uniform(0.99, 1.01)
        for fault in ending.get(now, ()):
            held.pop(id(fault)).close()
        for fault in starting.get(now, ()):
            fault.alarm_stood = bool(site.alarms)
            held[id(fault)] = ExitStack()
            held[id(fault)].enter_context(fault.begin(site, chance))
        if site.link is None and now % 40 == 0:  # As `serve` looks.
            set_alarms(site.site, link_faults(site.site, site.moment), site.moment)
            site.send()
        site.run(STEP)
        assert site.set_points.failure is None or site.clock_error or now == first + WEEK, site.set_points.failure
        powers[now], channel[now] = site.hardware.battery_mw, site.channel_up
    return powers, channel, hours


@pytest.mark.parametrize("seed", range(int(os.environ.get("SUNBID_WEEKS", 1))))
def test_a_week_of_random_faults(tmp_path, monkeypatch, seed):
    chance, first = random.Random(seed), at(D1, "00:00").timestamp()
    live, busy_hours = planned_week(tmp_path, "grid-target" if seed % 4 == 2 else "set-point")
    hardware = Hardware(0.5, 0.001, seed)
    hardware.window = 0.09, 0.91
    site = Bench(live, SmartLogger(hardware), first, monkeypatch, over_mqtt=seed % 2 == 1, **TIMING)
    faults = draw_faults(DEVICE_FAULTS, chance, first, busy_hours, 27)
    faults += draw_faults(HOST_FAULTS, chance, first, busy_hours, 15)
    outages = draw_faults(CHANNEL_FAULTS, chance, first, busy_hours, 12)
    powers, channel, hours = run_week(site, faults + outages, chance)

    @cache
    def owed_mw(hour):
        """What control wants of the hour, asked with the true charge, and not through the link."""
        soc, sun = hours[hour]
        stored_mwh = 2 * min(max(soc, 0), 1)
        _, curve = control_with_curve(site.site, datetime.fromtimestamp(hour, UTC), stored_mwh)
        return curve.battery_for(sun)

    harmful, untold = 0, []
    for fault in faults:
        times = range(int(fault.start), int(min(fault.end, first + WEEK)), STEP)
        misses = {now: powers[now] - owed_mw(now - now % HOUR) for now in times}
        lost_hours = [h for h in {t - t % HOUR for t in times} if abs(hardware.discharged_mwh[h] - owed_mw(h)) > 0.05]
        if lost_hours and abs(sum(misses.values())) * STEP / HOUR > TOLERATED_LOSS_MWH:
            harmful += 1
            due = next(now for now, miss in misses.items() if abs(miss) > 0.1)
            while not all(channel.get(due + ahead, True) for ahead in range(0, 120, STEP)):
                due += STEP
            told = [one for one in site.told if not one.is_end and fault.start <= one.at <= due + 120]
            untold += [] if told or fault.alarm_stood else [(fault.kind, fault.start - first, fault.end - fault.start)]

    history, bases, misbooked = load_history(site.site)[0].raw.hindsight(), Counter(), []
    for hour in range(int(first), int(first + WEEK), HOUR):
        mwh, basis = site.booked(hour, history)
        bases[basis] += 1
        if basis != "unknown" and abs(mwh - hardware.discharged_mwh[hour]) > 0.025:
            misbooked.append((hour - first, basis, mwh, hardware.discharged_mwh[hour]))
    assert (untold, misbooked, hardware.unsafe_commands) == ([], [], [])
    assert harmful >= 5
    assert bases["measured"] > 130, "the books may not pass by knowing nothing"
    print(f"seed {seed}: {len(faults)} faults, {harmful} harmful, {len(site.told)} messages, hours {dict(bases)}")
