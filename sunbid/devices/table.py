"""A device's table of registers: what is read, and the only registers that are ever written."""

import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationError, model_validator

from sunbid.common.errors import SettingsError
from sunbid.site.section import Section

Quantity = Literal["soc", "battery", "pv", "grid", "max_charge", "max_discharge"]
Output = Literal["battery", "pv_ceiling"]

_RANGES = {
    "int16": (-0x7FFF, 0x7FFE),
    "uint16": (0, 0xFFFE),
    "int32": (-0x7FFF_FFFF, 0x7FFF_FFFE),
    "uint32": (0, 0xFFFF_FFFE),
}
"""The numbers just outside each range are what devices give for "no data"."""
_NO_DATA = 0x7FFF_FFFF


class Register(Section):
    address: int = Field(ge=0, le=0xFFFF)
    """The address as it is sent on the wire. With `model`, it is the offset from that SunSpec model's ID register."""
    type: Literal["int16", "uint16", "int32", "uint32"] = "uint16"
    scale: float = 1.0
    """MW, or share of the charge, for one count. A negative scale turns the sign."""
    model: int | None = None
    scale_factor: int | None = Field(None, ge=0, le=0xFFFF)
    """The address of a power of ten that multiplies the scale."""
    low_word_first: bool = False
    optional: bool = False
    """True if a device may lack it."""

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if not self.scale:
            raise ValueError("the scale cannot be 0")
        return self

    @property
    def size(self) -> int:
        return 2 if self.type.endswith("32") else 1

    def decode(self, words: list[int]) -> int | None:
        """The count in the registers, or None for "no data"."""
        data = b"".join(word.to_bytes(2) for word in (reversed(words) if self.low_word_first else words))
        count = int.from_bytes(data, signed=self.type.startswith("int"))
        return count if self.holds(count) else None

    def encode(self, count: int) -> list[int]:
        data = count.to_bytes(2 * self.size, signed=self.type.startswith("int"))
        words = [int.from_bytes(data[at : at + 2]) for at in range(0, len(data), 2)]
        return words[::-1] if self.low_word_first else words

    def holds(self, count: int) -> bool:
        least, most = _RANGES[self.type]
        return least <= count <= most and count != _NO_DATA


class WrittenRegister(Register):
    value: int | Literal["command", "rest", "revert_seconds", "clock"] = "command"
    """A fixed count; the command; what the command is at rest; the site's `revert_seconds`; or a heartbeat.

    The heartbeat, `clock`, grows by one each second. It is never read back, since some devices always give 0."""
    of_capacity: bool = False
    """True if the scale is a share of the PV's capacity, and not MW."""
    once: bool = False
    """True if it is written only on connecting, and again when it is found changed."""


class Requirement(Register):
    """A setting of the device without which it does not obey. A device that lacks the register is not asked."""

    equals: int
    mask: int = 0xFFFF_FFFF
    """The bits that are compared."""
    otherwise: str
    """What to tell the operator if it has another value."""
    optional: bool = True


class RegisterTable(Section):
    unit: int = Field(1, ge=0, le=255)
    """The unit id, unless the site gives another."""
    timeout_seconds: float = Field(2.0, gt=0, le=30)
    query_pause_seconds: float = Field(0.0, ge=0, le=5)
    """The wait between any two requests."""
    pause_seconds: float = Field(0.0, ge=0, le=5)
    """The wait between two writes."""
    read: dict[Quantity, Register] = Field(default_factory=dict)
    write: dict[Output, tuple[WrittenRegister, ...]] = Field(default_factory=dict)
    """Each output's registers, in the order in which they are written."""
    require: tuple[Requirement, ...] = ()

    @model_validator(mode="after")
    def _commands_once(self) -> Self:
        for output, registers in self.write.items():
            commands = [register for register in registers if register.value == "command"]
            if len(commands) != 1 or commands[0].once or commands[0].optional:
                raise ValueError(f"write.{output} needs one register for the command, neither `once` nor `optional`")
        return self


def load_table(name: str, folder: Path) -> RegisterTable:
    """A table that comes with sunbid, or a TOML file in the site's `folder`."""
    shipped = {file.name.removesuffix(".toml"): file for file in files(__package__).joinpath("tables").iterdir()}
    if name not in shipped and not name.endswith(".toml"):
        choices = ", ".join(sorted(shipped))
        raise SettingsError(f"link.modbus.table: {name!r} is not a table. Choose from {choices}, or name a .toml file.")
    file = shipped.get(name, folder / name)
    try:
        return RegisterTable.model_validate(tomllib.loads(file.read_text("utf-8-sig")))
    except OSError as error:
        raise SettingsError(f"{file}: cannot be read: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{file}: not valid TOML: {error}.") from None
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        cause = fault["msg"].removeprefix("Value error, ")
        raise SettingsError(": ".join(filter(None, (str(file), place, cause))) + ".") from None
