"""What the link needs of a site's devices, whatever they speak."""

from typing import Protocol

from sunbid.battery.steering import PowerCommand, ResponseCurve, Sample
from sunbid.common.errors import SunbidError


class DeviceError(SunbidError):
    """A device cannot be reached, has no data, or did not take a command."""


class Plant(Protocol):
    steers_itself: bool
    """True where the site's own controller runs the fast loop, and is only told the period's curve."""

    @property
    def reverts(self) -> bool:
        """Whether the battery comes to rest by itself when commands stop. Known once one has been sent."""

    def read(self, now: float) -> Sample:
        """The latest readings. Raises `DeviceError` if any is missing."""

    def send(self, command: PowerCommand, now: float, curve: ResponseCurve | None = None) -> None:
        """Raises `DeviceError` unless the command is known to have been taken."""

    def close(self) -> None: ...
