"""A site's Modbus devices, taken together."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TypeVar

from pymodbus.client import ModbusTcpClient

from sunbid.battery.steering import OperatingLimits, PowerCommand, ResponseCurve, Sample, at_rest
from sunbid.common.errors import SettingsError
from sunbid.devices.modbus_unit import ModbusUnit
from sunbid.devices.plant import CeilingError, DeviceError, Instant
from sunbid.devices.table import Output, Quantity, RegisterTable, load_table
from sunbid.site import Site

_ASLEEP_SECONDS = 60.0
"""How long a PV inverter that does not answer at night is left alone, so that its time-outs hold up nothing."""
_Key = TypeVar("_Key")


class ModbusPlant:
    """Each quantity comes from one device. Devices at one host and port share a connection."""

    steers_itself = False

    def __init__(
        self, site: Site, is_dark: Callable[[float], bool], table_of: Callable[[str], RegisterTable] | None = None
    ) -> None:
        self._site = site
        self._is_dark = is_dark
        self._limits = OperatingLimits.of(site)
        tables = [table_of(one.table) if table_of else load_table(one.table, site.folder) for one in site.link.modbus]
        # A step that meets a time-out in reading and another in writing must still end before the readings are stale.
        timeout = min(max(table.timeout_seconds for table in tables), site.link.stale_seconds / 3)
        self._clients = {
            (device.host, device.port): ModbusTcpClient(device.host, port=device.port, timeout=timeout, retries=0)
            for device in site.link.modbus
        }
        units = self._units = [
            ModbusUnit(self._clients[device.host, device.port], device, table)
            for device, table in zip(site.link.modbus, tables, strict=True)
        ]
        self._readers = self._device_for_each((quantity, unit) for unit in units for quantity in unit.table.read)
        self._writers = self._device_for_each((output, unit) for unit in units for output in unit.table.write)
        self._check_complete()
        if site.pv is None:
            self._readers.pop("pv", None)
            self._writers.pop("pv_ceiling", None)
        self._pv_mw = 0.0
        self._asleep_until = -math.inf
        self._first_write: Instant | None = None

    @property
    def has_timer(self) -> bool:
        return "battery" in self._writers and self._writers["battery"].has_timer

    def read(self, now: Instant) -> Sample:
        soc = self._value("soc", math.nan)
        self._pv_mw = self._read_pv(now)
        battery = self._value("battery", math.nan)
        grid = self._value("grid", battery)
        max_charge = abs(self._value("max_charge", math.inf))
        max_discharge = abs(self._value("max_discharge", math.inf))
        return Sample(now.unix, soc, battery, self._pv_mw, grid, max_charge, max_discharge)

    def send(self, command: PowerCommand, now: Instant, curve: ResponseCurve | None = None) -> None:
        """The PV gets its ceiling even if the battery fails."""
        try:
            self._write("battery", command.battery_mw, 0.0, now)
        except DeviceError:
            with suppress(CeilingError):
                self._send_ceiling(command.pv_ceiling_mw, now)
            raise
        self._send_ceiling(command.pv_ceiling_mw, now)

    def wrong_mode(self) -> str | None:
        return next(filter(None, (unit.wrong_mode() for unit in self._units)), None)

    def fall_silent(self) -> None:
        self.close()  # The next request connects again.

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def _value(self, quantity: Quantity, otherwise: float) -> float:
        value = self._readers[quantity].read(quantity) if quantity in self._readers else None
        return otherwise if value is None else value

    def _read_pv(self, now: Instant) -> float:
        """The PV's power. At night an inverter that does not answer counts as zero, since many switch off."""
        if now.monotonic < self._asleep_until:
            return 0.0
        try:
            return self._value("pv", math.nan if self._site.pv else 0.0)
        except DeviceError:
            if not self._is_dark(now.unix):
                raise
            self._asleep_until = now.monotonic + _ASLEEP_SECONDS
            return 0.0

    def _send_ceiling(self, ceiling_mw: float, now: Instant) -> None:
        if "pv_ceiling" not in self._writers or now.monotonic < self._asleep_until:
            return
        try:
            self._write("pv_ceiling", ceiling_mw, at_rest(self._limits).pv_ceiling_mw, now)
        except DeviceError as error:
            # Inverters that have no sun refuse a ceiling, and need none.
            if self._pv_mw > 0.001 * self._limits.pv_capacity_mw:
                raise CeilingError(str(error)) from None

    def _write(self, output: Output, command: float, rest: float, now: Instant) -> None:
        first = self._first_write = self._first_write or now
        clock = first.unix + now.monotonic - first.monotonic
        values = {"command": command, "rest": rest, "revert_seconds": self._site.link.revert_seconds, "clock": clock}
        self._writers[output].write(output, values, self._limits.pv_capacity_mw)

    def _device_for_each(self, offers: Iterable[tuple[_Key, ModbusUnit]]) -> dict[_Key, ModbusUnit]:
        units: dict[_Key, ModbusUnit] = {}
        for key, unit in offers:
            if units.setdefault(key, unit) is not unit:
                raise SettingsError(
                    f"{self._site.path}: link.modbus: both {units[key].name} and {unit.name} have `{key}`. "
                    "Name one device for it, such as the plant's controller."
                )
        return units

    def _check_complete(self) -> None:
        """Raise if no device gives a reading that the site needs. A battery alone needs no grid meter."""
        site = self._site
        needed = ["soc", "battery"]
        if site.pv:
            needed.append("pv")
        if site.market.role != "storage":
            needed.append("grid")
        lacking = [f"reads `{quantity}`" for quantity in needed if quantity not in self._readers]
        if site.link.write and "battery" not in self._writers:
            lacking.append("writes `battery`")
        if lacking:
            raise SettingsError(f"{site.path}: link.modbus: no device's table {lacking[0]}. Add a device that does.")
