"""The simulated plant behind a SmartLogger's registers, and a Modbus TCP server on loopback that serves them.

The registers are written out here, so that a wrong table shows.
"""

import asyncio
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from sunbid.battery.steering import PowerCommand
from sunbid.devices.simulator import SimulatedPlant

Registers = dict[int, int]
"""A device's 16-bit words by address. No other address can be read or written."""
OnWrite = Callable[[int, int, list[int]], int | None]
"""Takes the unit, the address and the words. It stores them, or gives the Modbus exception that refuses them."""

_BATTERY_COMMAND, _PV_CEILING = 40381, 40378
_CONTROL_MODE, _OVERRIDDEN = 40737, 40578
_REMOTE_SCHEDULING = 4
_ILLEGAL_ADDRESS, _DEVICE_FAILURE = 2, 4


class SimulatedLogger:
    def __init__(self, plant: SimulatedPlant) -> None:
        self._plant = plant
        self.registers: Registers = {_CONTROL_MODE: _REMOTE_SCHEDULING, _OVERRIDDEN: 0}
        self.commands = 0
        self._put(_BATTERY_COMMAND, 0)
        self._put(_PV_CEILING, 0)
        self.refresh()

    def refresh(self) -> None:
        """Show the plant as it is now."""
        sample = self._plant.sample(0.0)
        battery = self._plant.site.battery
        self.registers[40515] = round(sample.soc * 1000)
        self._put(40388, sample.pv_mw * 1e6)
        self._put(40392, sample.battery_mw * 1e6)
        self._put(40505, -sample.grid_mw * 1e6)
        self._put(40490, battery.max_charge_mw * 1e6)
        self._put(40492, battery.max_discharge_mw * 1e6)

    def on_write(self, unit: int, address: int, words: list[int]) -> int | None:
        if address not in (_BATTERY_COMMAND, _PV_CEILING) or len(words) != 2:
            return _ILLEGAL_ADDRESS
        if address == _PV_CEILING and not self._plant.sun_mw:
            return _DEVICE_FAILURE
        count = int.from_bytes(words[0].to_bytes(2) + words[1].to_bytes(2), signed=True)
        self._put(address, count)
        battery_mw, ceiling_mw = self._plant.command
        if address == _BATTERY_COMMAND:
            self._plant.command = PowerCommand(count / 1e4, ceiling_mw)
            self.commands += 1
        else:
            self._plant.command = PowerCommand(battery_mw, count / 1e4)
        return None

    def _put(self, address: int, value: float) -> None:
        self.registers[address], self.registers[address + 1] = divmod(round(value) % 2**32, 2**16)


@contextmanager
def serving(units: Mapping[int, Registers], on_write: OnWrite, port: int = 0) -> Iterator[int]:
    """Serve the units' registers as they stand at each request, from a thread. Gives the port."""

    async def access(
        unit: int, function: int, first: int, address: int, count: int, memory: list[int], words: Sequence[int] | None
    ) -> ExcCodes | None:
        if words is None:
            memory[address - first : address - first + count] = [units[unit][address + n] for n in range(count)]
            return None
        refusal = on_write(unit, address, list(words))
        return ExcCodes(refusal) if refusal else None

    async def start() -> ModbusTcpServer:
        devices = [
            SimDevice(unit, [SimData(at, datatype=DataType.REGISTERS) for at in words], action=partial(access, unit))
            for unit, words in units.items()
        ]
        server = ModbusTcpServer(devices, address=("127.0.0.1", port))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.run_until_complete(asyncio.sleep(0))  # Closing a connection takes one more turn of the loop.
        loop.close()
