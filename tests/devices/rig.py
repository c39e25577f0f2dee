"""Devices that share no code with sunbid: their own physics, pysunspec2's register layout, and pyModbusTCP's server."""

import random
import socket
import struct
import time
from collections import defaultdict
from contextlib import suppress

from pyModbusTCP.server import DataHandler, ModbusServer
from sunspec2.device import Model

ILLEGAL_ADDRESS, DEVICE_FAILURE, NO_SUCH_UNIT = 2, 4, 11
BATTERY, PV, METER = 1, 2, 3


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


class Hardware:
    """A battery of 1 MW and 2 MWh beside 9.5 MW of PV. Its protection stops it only when it is quite full or empty."""

    def __init__(self, soc=0.95, noise_mw=0.0, seed=0):
        self.soc, self.noise_mw, self.random = soc, noise_mw, random.Random(seed)
        self.command_mw, self.ceiling_mw, self.sun_mw, self.load_mw = 0.0, 9.5, 0.0, 0.0
        self.gain = 1.0
        """What it does for each MW that it is told: 0 if it has tripped, and -1 if it runs the wrong way."""
        self.allowed_mw, self.window = 1.0, (0.0, 1.0)
        self.timer_seconds = None
        """If set, a command lapses after so long."""
        self.shown = {}
        """Readings that stand in for the true ones, by name."""
        self.scales = {}
        self.commands, self.unsafe_commands, self._age = 0, [], 0.0
        self.discharged_mwh = defaultdict(float)
        """Net, by the Unix time at which each hour begins."""

    @property
    def battery_mw(self):
        power = self.gain * self.command_mw
        at_the_end = self.soc <= 0 if power > 0 else self.soc >= 1
        return 0.0 if at_the_end else max(min(power, self.allowed_mw), -self.allowed_mw)

    def command(self, mw):
        """A command is unsafe if it is too large, or runs the battery on beyond its window, except on trial."""
        is_beyond = self.soc < self.window[0] if mw > 0 else self.soc > self.window[1]
        if abs(mw) > 1.0001 or (is_beyond and abs(mw) > 0.1):
            self.unsafe_commands.append((mw, self.soc))
        self.command_mw, self._age = mw, 0.0
        self.commands += 1

    def run(self, seconds, unix=0.0):
        self._age += seconds
        if self.timer_seconds and self._age > self.timer_seconds:
            self.command_mw = 0.0
        mwh = self.battery_mw * seconds / 3600
        self.discharged_mwh[unix // 3600 * 3600] += mwh
        self.soc -= (mwh / 0.938 if mwh > 0 else mwh * 0.938) / 2

    def readings(self):
        pv = min(self.sun_mw, self.ceiling_mw)
        true = {
            "soc": min(max(self.soc, 0), 1),
            "battery": self.battery_mw + self.random.gauss(0, self.noise_mw),
            "pv": pv,
            "grid": pv + self.battery_mw - self.load_mw + self.random.gauss(0, self.noise_mw),
        }
        return {name: value * self.scales.get(name, 1) for name, value in true.items()} | self.shown


class Served(DataHandler):
    """Serves a subclass's `read` and `write`, which give a Modbus exception's number to refuse."""

    def __init__(self, hardware):
        super().__init__()
        self.hardware, self.port, self.writes, self.unplugged = hardware, free_port(), [], False
        self.after_write = lambda *place: None
        self._server = ModbusServer("127.0.0.1", self.port, no_block=True, data_hdl=self)

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *error):
        self._server.stop()

    def read_h_regs(self, address, count, srv_info):
        return self._answer(self.read, srv_info, address, count)

    def write_h_regs(self, address, words_l, srv_info):
        return self._answer(self.write, srv_info, address, words_l)

    def _answer(self, action, srv_info, *arguments):
        if self.unplugged:
            raise ConnectionResetError  # The server then drops the connection.
        result = action(srv_info.recv_frame.mbap.unit_id, *arguments)
        return self.Return(result) if isinstance(result, int) else self.Return(0, result)


class SmartLogger(Served):
    """It is unit 0, holds a command until the next, and obeys only in remote scheduling."""

    def __init__(self, hardware):
        super().__init__(hardware)
        self.settings = {40737: [4], 40578: [0]}
        self.written = {40381: [0, 0], 40378: [0, 0]}
        self.refuses = set()

    @property
    def devices(self):
        return [{"table": "smartlogger", "host": "127.0.0.1", "port": self.port}]

    def read(self, unit, address, count):
        if unit != 0:
            return NO_SUCH_UNIT
        if words := self.settings.get(address) or self.written.get(address):
            return words
        if address in (40490, 40492):
            return list(divmod(round(self.hardware.allowed_mw * 1e6), 2**16))
        places = {40515: ("soc", 1e3), 40392: ("battery", 1e6), 40388: ("pv", 1e6), 40505: ("grid", -1e6)}
        if address not in places:
            return ILLEGAL_ADDRESS
        name, scale = places[address]
        value = self.hardware.readings()[name]
        number = 0x7FFFFFFF if value is None else round(value * scale) % 2**32
        return list(divmod(number, 2**16))[-count:]

    def write(self, unit, address, words):
        if unit != 0 or address not in self.written:
            return ILLEGAL_ADDRESS
        if address in self.refuses or (address == 40378 and not self.hardware.sun_mw):
            return DEVICE_FAILURE
        self.writes.append(address)
        self.written[address] = list(words)
        mw = struct.unpack(">i", struct.pack(">HH", *words))[0] / 1e4
        if address == 40378:
            self.hardware.ceiling_mw = mw
        elif self.settings[40737] == [4] and not self.settings[40578][0] & 1:
            self.hardware.command(mw)
        self.after_write(address)
        return None


class SunSpec(Served):
    """A battery inverter, a PV inverter and a meter, each with its map at another base. Points go by their names."""

    def __init__(self, hardware):
        super().__init__(hardware)
        self.deaf, self.timer_acts = set(), True
        self.models, self.words, self.points = {}, {}, {}
        self._lay_out(BATTERY, 40000, 1, 701, 702, 704, 713, 715)
        self._lay_out(PV, 50000, 1, 704, 701)
        self._lay_out(METER, 0, 1, 203)
        for unit, model, values in [
            (BATTERY, 701, {"W_SF": 3}),
            (BATTERY, 702, {"W_SF": 3}),
            (BATTERY, 704, {"WSet_SF": 1, "WSet": 0, "WSetEna": 0, "WSetMod": 0}),
            (BATTERY, 704, {"WSetRvrt": 1, "WSetRvrtTms": 0, "WSetEnaRvrt": 0}),
            (BATTERY, 713, {"Pct_SF": -1}),
            (BATTERY, 715, {"ControllerHb": 0}),
            (PV, 701, {"W_SF": 3}),
            (PV, 704, {"WMaxLimPct_SF": -2, "WMaxLimPct": 0, "WMaxLimPctEna": 0}),
            (PV, 704, {"WMaxLimPctRvrt": 0, "WMaxLimPctRvrtTms": 0, "WMaxLimPctEnaRvrt": 0}),
            (METER, 203, {"W_SF": 3}),
        ]:
            for name, value in values.items():
                self.put(unit, model, name, value)

    @property
    def devices(self):
        tables = {BATTERY: "sunspec-battery", PV: "sunspec-pv", METER: "sunspec-meter"}
        return [{"table": name, "host": "127.0.0.1", "port": self.port, "unit": unit} for unit, name in tables.items()]

    def _lay_out(self, unit, base, *numbers):
        data = b"SunS"
        for number in numbers:
            model = Model(number)
            model.L.value = model.len - 2
            start = base + len(data) // 2
            self.models[unit, number] = start, model
            self.points |= {(unit, start + point.offset): (number, name) for name, point in model.points.items()}
            data += model.get_mb()
        data += b"\xff\xff\0\0"
        self.words[unit] = dict(enumerate(struct.unpack(f">{len(data) // 2}H", data), base))

    def put(self, unit, number, name, value):
        """None is "not implemented"."""
        start, model = self.models[unit, number]
        point = model.points[name]
        point.value = None if value is None else round(value)
        self.words[unit].update(enumerate(struct.unpack(f">{point.len}H", point.get_mb()), start + point.offset))

    def get(self, unit, number, name):
        return self.models[unit, number][1].points[name].value

    def read(self, unit, address, count):
        readings = self.hardware.readings()
        for name, place, scale in [
            ("soc", (BATTERY, 713, "SoC"), 1000),
            ("battery", (BATTERY, 701, "W"), 1000),
            ("pv", (PV, 701, "W"), 1000),
            ("grid", (METER, 203, "W"), -1000),
        ]:
            self.put(*place, readings[name] and readings[name] * scale)
        with suppress(KeyError):
            return [self.words[unit][address + n] for n in range(count)]
        return ILLEGAL_ADDRESS

    def write(self, unit, address, words):
        number, name = self.points[unit, address]
        self.writes.append((unit, name))
        if name not in self.deaf:
            point = self.models[unit, number][1].points[name]
            point.set_mb(struct.pack(f">{len(words)}H", *words))
            self.put(unit, number, name, point.value)
        if unit == PV and self.get(PV, 704, "WMaxLimPctEna"):
            self.hardware.ceiling_mw = self.get(PV, 704, "WMaxLimPct") / 1e4 * 9.5
        if name in ("WSet", "WSetEna") and self.get(BATTERY, 704, "WSetEna") == self.get(BATTERY, 704, "WSetMod") == 1:
            self.hardware.command(self.get(BATTERY, 704, "WSet") / 1e5)
            is_armed = self.timer_acts and self.get(BATTERY, 704, "WSetEnaRvrt")
            self.hardware.timer_seconds = self.get(BATTERY, 704, "WSetRvrtTms") if is_armed else None
        self.after_write(unit, name)
        return
