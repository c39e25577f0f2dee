"""What the link needs of a site's devices, whatever they speak."""

import time
from typing import NamedTuple, Protocol, Self

from sunbid.battery.steering import PowerCommand, ResponseCurve, Sample
from sunbid.common.errors import SunbidError


class DeviceError(SunbidError):
    """A device cannot be reached, has no data, or did not take a command."""


class CeilingError(DeviceError):
    """The battery took its command, but the PV did not take its ceiling."""


class Instant(NamedTuple):
    """One moment on both of the computer's clocks, in seconds."""

    monotonic: float
    """Every duration is measured on this clock, which nobody can set."""
    unix: float
    """The time of day. It only says which market period it is, and it may be set forward or back."""

    @classmethod
    def now(cls) -> Self:
        return cls(time.monotonic(), time.time())


class Plant(Protocol):
    steers_itself: bool
    """True where the site's own controller runs the fast loop, and is only told the period's response curve."""

    @property
    def has_timer(self) -> bool:
        """Whether the battery is meant to come to rest by itself when commands stop. Known once one has been sent."""

    def read(self, now: Instant) -> Sample:
        """The latest readings. Raises `DeviceError` if any is missing."""

    def send(self, command: PowerCommand, now: Instant, curve: ResponseCurve | None = None) -> None:
        """Raises `DeviceError` unless the command is known to have been taken."""

    def wrong_mode(self) -> str | None:
        """Why a device will not obey, if its own settings say so. Raises `DeviceError` if they cannot be read."""

    def fall_silent(self) -> None:
        """Behave as a link that was killed, until the next call."""

    def close(self) -> None: ...
