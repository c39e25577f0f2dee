"""One Modbus device, read and written through its table."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from functools import partial

from pymodbus.client import ModbusTcpClient
from pymodbus.pdu import ModbusPDU

from sunbid.devices.plant import DeviceError
from sunbid.devices.table import Output, Quantity, Register, RegisterTable, WrittenRegister
from sunbid.site.link import ModbusDevice

_SUNSPEC_BASES = (40000, 0, 50000)
_SUNSPEC_MARK = [0x5375, 0x6E53]
_END_OF_MODELS = 0xFFFF
_MOST_MODELS = 200
_MOST_REGISTERS = 125
_ILLEGAL_ADDRESS = 2
_SCALE_FACTOR = Register(address=0, type="int16")

# pymodbus logs each failure that it also raises, and the link reports those itself.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class RefusedError(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class ModbusUnit:
    """One device's registers. After any fault it rediscovers the device, which may have restarted."""

    def __init__(self, client: ModbusTcpClient, settings: ModbusDevice, table: RegisterTable) -> None:
        self._unit = table.unit if settings.unit is None else settings.unit
        self.name = f"{settings.host}:{settings.port}, unit {self._unit}"
        self.table = table
        self._client = client
        self._settings = settings
        self._models: dict[int, tuple[int, int]] | None = None
        """The address and the length of each SunSpec model, with its two header registers."""
        self._armed: dict[Output, list[WrittenRegister]] = {}
        """The registers that the device has, for each output whose `once` registers are written."""
        self._may_write_at = 0.0
        self._may_ask_at = 0.0
        self.has_timer = False

    def read(self, quantity: Quantity) -> float | None:
        """In MW, or as a share. None only for an optional register that the device lacks."""
        register = self.table.read[quantity]
        count, scale = self._count_and_scale(register)
        if count is None or scale is None:
            if register.optional:
                return None
            raise self._fault(f"it has no data for {quantity}, at {self._place(register)}")
        return count * scale * (-1 if quantity in self._settings.reverse else 1)

    def write(self, output: Output, values: Mapping[str, float], capacity_mw: float) -> None:
        """Write the output's registers in the table's order, and read each back.

        A `once` register is confirmed before the next is written, so no command goes out on an unarmed timer.
        `values` gives the meaning of each of the table's names, such as `command`.
        """
        armed = output in self._armed
        if not armed:
            self._armed[output] = [each for each in self.table.write[output] if self._has(each)]
        registers = self._armed[output]
        if output == "battery":
            self.has_timer = any(register.value == "revert_seconds" for register in registers)
        sign = -1 if output == "battery" and "command" in self._settings.reverse else 1
        written = []
        for register in registers:
            count = self._count_for(register, values, sign, capacity_mw)
            if not register.once:
                self._put(register, count)
                if register.value != "clock":
                    written.append((register, count))
            elif not armed or self._count(register) != count:
                self._put(register, count)
                self._confirm(register, count)
        for register, count in written:
            self._confirm(register, count)

    def wrong_mode(self) -> str | None:
        """Describe the first of the table's requirements that the device does not meet."""
        for required in self.table.require:
            count, _ = self._count_and_scale(required)
            if count is not None and count & required.mask != required.equals:
                return f"{self.name}: {self._place(required)} reads {count}. {required.otherwise}"
        return None

    def _has(self, register: WrittenRegister) -> bool:
        return not register.optional or None not in self._count_and_scale(register)

    def _count_for(self, register: WrittenRegister, values: Mapping[str, float], sign: int, capacity_mw: float) -> int:
        if isinstance(register.value, int):
            count = register.value
        elif register.value in ("command", "rest"):
            scale = register.scale if register.scale_factor is None else self._count_and_scale(register)[1]
            if scale is None:
                raise self._fault(f"it gives no scale factor for {self._place(register)}")
            counts = sign * values[register.value] / scale / (capacity_mw if register.of_capacity else 1.0)
            # Rounding towards zero never passes a limit.
            count = math.trunc(round(counts, 6))
        else:
            count = int(values[register.value] / register.scale)
        if not register.holds(count):
            raise self._fault(f"{count} does not fit {self._place(register)}, which is {register.type}")
        return count

    def _put(self, register: WrittenRegister, count: int) -> None:
        address = self._address(register)
        if address is None:
            raise self._fault(f"it lacks {self._place(register)}")
        _wait_until(self._may_write_at)
        request = partial(self._client.write_registers, address, register.encode(count), device_id=self._unit)
        try:
            self._ask(request, f"write register {address}")
        finally:
            self._may_write_at = time.monotonic() + self.table.pause_seconds

    def _confirm(self, register: WrittenRegister, count: int) -> None:
        found = self._count(register)
        is_counting_down = register.value == "revert_seconds" and found is not None and 0 < found < count
        if found != count and not is_counting_down:
            shown = "no data" if found is None else found
            raise self._fault(f"{count} was written to {self._place(register)}, but it reads back {shown}")

    def _count(self, register: Register) -> int | None:
        address = self._address(register)
        return None if address is None else register.decode(self._words(address, register.size))

    def _count_and_scale(self, register: Register) -> tuple[int | None, float | None]:
        address = self._address(register)
        if address is None:
            return None, None
        try:
            if register.scale_factor is None:
                return self._count(register), register.scale
            factor_at = address - register.address + register.scale_factor
            first = min(address, factor_at)
            end = max(address + register.size, factor_at + 1)
            if register.model is not None and end - first <= _MOST_REGISTERS:
                # In one request, since a device may change its scale factor with the value.
                block = self._words(first, end - first)
                words = block[address - first :][: register.size]
                factor = block[factor_at - first :][:1]
            else:
                words = self._words(address, register.size)
                factor = self._words(factor_at, 1)
        except RefusedError as error:
            if register.optional and error.code == _ILLEGAL_ADDRESS:
                return None, None
            raise
        power = _SCALE_FACTOR.decode(factor)
        return register.decode(words), None if power is None or abs(power) > 10 else register.scale * 10.0**power

    def _address(self, register: Register) -> int | None:
        """The register's address on the wire. None if the device lacks its SunSpec model, or has too short a one."""
        if register.model is None:
            return register.address
        if self._models is None:
            self._models = self._discover()
        start, length = self._models.get(register.model, (0, 0))
        fits = max(register.address + register.size - 1, register.scale_factor or 0) < length
        return start + register.address if fits else None

    def _discover(self) -> dict[int, tuple[int, int]]:
        """Walk the chain of SunSpec models. Of two with one ID, the first counts."""
        address = next((base + 2 for base in _SUNSPEC_BASES if self._header(base) == _SUNSPEC_MARK), None)
        if address is None:
            raise self._fault("it has no SunSpec map at register 40000, 0 or 50000. Check the unit id")
        models: dict[int, tuple[int, int]] = {}
        for _ in range(_MOST_MODELS):
            model, length = self._header(address) or (_END_OF_MODELS, 0)
            if model == _END_OF_MODELS:
                break
            models.setdefault(model, (address, length + 2))
            address += length + 2
        return models

    def _header(self, address: int) -> list[int] | None:
        try:
            return self._words(address, 2) if address < 0xFFFF else None
        except RefusedError as error:
            # A device that is only busy must not pass for one that lacks the rest of its models.
            if error.code > 3:
                raise
            return None

    def _words(self, address: int, count: int) -> list[int]:
        request = partial(self._client.read_holding_registers, address, count=count, device_id=self._unit)
        words = list(self._ask(request, f"read register {address}").registers)
        if len(words) != count:
            raise self._fault(f"it gave {len(words)} registers from {address}, and not {count}")
        return words

    def _ask(self, request: Callable[[], ModbusPDU], task: str) -> ModbusPDU:
        _wait_until(self._may_ask_at)
        try:
            reply = request()
        except Exception:  # pymodbus lets errors of many kinds through when a reply is garbled.
            self._client.close()
            raise self._fault("it does not answer") from None
        finally:
            self._may_ask_at = time.monotonic() + self.table.query_pause_seconds
        if reply.isError():
            message = f"it refused to {task}, with Modbus exception {reply.exception_code}"
            if reply.exception_code == _ILLEGAL_ADDRESS and task.startswith("read"):
                raise RefusedError(f"{self.name}: {message}.", _ILLEGAL_ADDRESS)
            raise RefusedError(str(self._fault(message)), reply.exception_code)
        return reply

    def _fault(self, cause: str) -> DeviceError:
        self._models = None
        self._armed = {}
        return DeviceError(f"{self.name}: {cause}.")

    @staticmethod
    def _place(register: Register) -> str:
        if register.model is None:
            return f"register {register.address}"
        return f"offset {register.address} of SunSpec model {register.model}"


def _wait_until(monotonic: float) -> None:
    if (seconds := monotonic - time.monotonic()) > 0:
        time.sleep(seconds)
