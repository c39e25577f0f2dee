"""The whole link on a site's real books, on a clock that the test turns. Its threads' work is called in turn."""

import math
import sqlite3
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import pandas as pd

from sunbid.battery.steering import Sample
from sunbid.devices import modbus
from sunbid.devices.modbus import ModbusPlant
from sunbid.devices.plant import DeviceError, Instant
from sunbid.devices.table import load_table
from sunbid.flows.alarm_sender import send_alarms
from sunbid.services.alarms import raised_alarms
from sunbid.services.data.history import load_history
from sunbid.services.link import books
from sunbid.services.link.loop import LinkLoop
from sunbid.services.link.run import Reporter
from sunbid.services.link.simulation import PromptSetPoints
from sunbid.services.link.state import battery_now
from sunbid.store import database
from tests.helpers import make_site

STEP = 10
SETTINGS = {"strategy": {"candidates": ["arbitrage"]}, "notify": {"blocks": ["slack-webhook/operators"]}}


class Wire:
    """Stands in for pymodbus's client, and hands each request straight to the device. A week has millions."""

    def __init__(self, device):
        self._device = device

    def read_holding_registers(self, address, count, device_id):
        return self._reply(self._device.read, device_id, address, count)

    def write_registers(self, address, words, device_id):
        return self._reply(self._device.write, device_id, address, words)

    def close(self):
        pass

    def _reply(self, action, *arguments):
        unplugged = self._device.unplugged
        if unplugged and self._device.hardware.random.random() < unplugged:  # A share loses only so many requests.
            raise TimeoutError
        result = action(*arguments)
        return SimpleNamespace(registers=result, exception_code=result, isError=lambda: isinstance(result, int))


class Controller:
    """A site's own controller as the link sees it through a broker: it confirms nothing, and its commands expire."""

    steers_itself = has_timer = True

    def __init__(self, device, revert_seconds):
        self._device, self._hardware = device, device.hardware
        self._hardware.timer_seconds = revert_seconds

    def read(self, now):
        readings = self._hardware.readings()
        if self._is_lost() or None in readings.values():
            raise DeviceError("No new readings have come.")
        soc, *powers = readings.values()
        return Sample(now.unix, round(soc, 3), *powers, self._hardware.allowed_mw, self._hardware.allowed_mw)

    def send(self, command, now, curve=None):
        if not (self._is_lost() or self._device.refuses):
            self._hardware.command(command.battery_mw)

    def wrong_mode(self):
        return None

    def _is_lost(self):
        return self._hardware.random.random() < self._device.unplugged


class Bench:
    def __init__(self, live, device, unix, monkeypatch, over_mqtt=False, **link):
        self.live, self.device, self.hardware, self.over_mqtt = live, device, device.hardware, over_mqtt
        settings = make_site(link={"write": True, "modbus": device.devices, "step_seconds": STEP, **link}).link
        self.site = live.site.model_copy(update={"link": settings})
        self.step = round(settings.step_seconds)
        self.true_time, self.clock_error, self.channel_up, self.told = unix, 0.0, True, []
        self._reported, self._unsent = None, False
        monkeypatch.setattr(modbus, "ModbusTcpClient", lambda *_, **__: Wire(device))
        connect = database._connect
        monkeypatch.setattr(database, "_connect", lambda *given, **named: self._impatient(connect(*given, **named)))
        monkeypatch.setattr(books, "write_whole", lambda path, content: path.write_bytes(content))
        self.store_is_full = False
        self.start()

    def _impatient(self, store):
        """Waiting for a lock would only spend real time. A full disk is a store that takes no write."""
        store.execute("PRAGMA busy_timeout = 0")
        if self.store_is_full and store.execute("PRAGMA database_list").fetchone()[2]:
            store.execute("PRAGMA query_only = ON")
        return store

    @property
    def now(self):
        return Instant(self.true_time - 1e9, self.true_time + self.clock_error)

    @property
    def moment(self):
        return datetime.fromtimestamp(self.now.unix, UTC)

    def start(self):
        """Start a link, in place of one that was killed or stopped."""
        quick = {"pause_seconds": 0, "query_pause_seconds": 0}
        self.plant = (
            Controller(self.device, self.site.link.revert_seconds)
            if self.over_mqtt
            else ModbusPlant(
                self.site, lambda _: False, lambda name: load_table(name, self.site.folder).model_copy(update=quick)
            )
        )
        self.set_points = PromptSetPoints(self.site)
        self.books = books.LinkBooks(lambda: self.set_points.site)
        self.reporter = Reporter(self.site)
        self.link = LinkLoop(self.site, self.plant, self.set_points, self.books, self.over_mqtt, self.now)
        self.link.measured.resume(self.reporter.take_over(self.now), self.now)
        self._reported = None

    def kill(self):
        self.report()
        self.link = None

    def stop(self):
        self.link.rest(self.now)
        failure = self.link.rest(self.now)
        self.reporter.take_last(self.link.close(self.now, failure))
        self.reporter.work(self.now)
        self.books.work(self.now)
        self.link = None
        self.send()

    def run(self, seconds):
        for _ in range(round(seconds / self.step)):
            if self.link:
                self._step()
            if self._unsent or self.true_time % 600 == 0:
                self.send()
            self.hardware.run(self.step, self.true_time)
            self.true_time += self.step

    def _step(self):
        now = self.now
        self.link.step(now)
        self.books.work(now)
        if self.set_points.failure:
            self.set_points.work(now)
        if (alarms := self.link.faults.alarms(now.monotonic)) != self._reported:
            self._reported = alarms
            self.report()

    def report(self):
        self.reporter.take(self.link, self.now)
        self.reporter.work(self.now)
        self._unsent = True

    def send(self):
        def take(block, subject, body):
            if not self.channel_up:
                raise DeviceError("The channel is down.")
            self.told.append(SimpleNamespace(at=self.true_time, is_end="ended" in subject, text=body))

        self._unsent = bool(send_alarms(self.site, self.moment, take))

    @property
    def alarms(self):
        return {alarm.name: str(alarm.note) for alarm in raised_alarms(self.site)}

    @property
    def state(self):
        self.report()
        return battery_now(self.site, self.moment)

    def booked(self, start, history=None):
        """The hour's net discharge in the store, and whether it is `measured`, `commanded` or `unknown`."""
        moment = datetime.fromtimestamp(start, UTC)
        starts = pd.DatetimeIndex([moment])
        known = history or load_history(self.site)[0].raw.hindsight()
        measured = known.values("discharge_mwh", starts)[0] - known.values("charge_mwh", starts)[0]
        if not math.isnan(measured):
            return measured, "measured"
        rows = self.live.query("SELECT flow_mwh, unknown FROM control_steps WHERE start = ? ORDER BY id", start)
        flow, unknown = rows[-1] if rows else (0.0, False)
        return flow, "unknown" if unknown else "commanded"

    @contextmanager
    def store_held(self, *statements):
        with closing(sqlite3.connect(self.live.folder / "sunbid.db", isolation_level=None)) as other:
            for statement in statements:
                other.execute(statement).fetchone()
            yield
