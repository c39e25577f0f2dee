"""The `[link]` settings."""

from typing import Literal, Self

from pydantic import model_validator

from sunbid.common.notes import Note
from sunbid.site.section import ENVIRONMENT_VARIABLE, Section, setting


class ModbusDevice(Section):
    table: str = setting(
        ...,
        "",
        "Its registers: `smartlogger`, `sunspec-battery`, `sunspec-pv`, `sunspec-meter`, or a `.toml` file of your own "
        "in the site's folder.",
    )
    host: str = setting(..., "", "Its name or address.", min_length=1)
    port: int = setting(502, "", "Its Modbus TCP port.", ge=1, le=65535)
    unit: int | None = setting(None, "", "Its unit id. Unset: 0 for `smartlogger`, and otherwise 1.", ge=0, le=255)
    reverse: tuple[Literal["command", "battery", "pv", "grid"], ...] = setting(
        (), "", "What has the other sign than the table says: any of `command`, `battery`, `pv` and `grid`."
    )


class Broker(Section):
    host: str = setting(..., "", "The MQTT broker's name or address.", min_length=1)
    port: int = setting(1883, "", "Its port.", ge=1, le=65535)
    topic: str = setting(
        "sunbid", "", "What the topics begin with. Give each site its own.", pattern=r"^[^#+$\x00][^#+\x00]*$"
    )
    tls: bool = setting(False, "", "True encrypts the connection, and checks the broker's certificate.")
    ca_file: str | None = setting(
        None, "", "A PEM file of the private authority that signed it, in place of the system's. It needs `tls`."
    )
    cert_file: str | None = setting(None, "", "A PEM file of the link's own certificate, if the broker asks for one.")
    key_file: str | None = setting(None, "", "A PEM file of its key, with no password. Unset: it is in `cert_file`.")
    user: str | None = setting(None, "", "The name to log in with.")
    password_env: str = setting(
        "SUNBID_MQTT_PASSWORD",
        "",
        "The environment variable that holds the password.",
        pattern=ENVIRONMENT_VARIABLE,
    )

    @model_validator(mode="after")
    def _certificates_agree(self) -> Self:
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError(Note("ca_file and cert_file need tls = true"))
        if self.key_file and not self.cert_file:
            raise ValueError(Note("key_file needs cert_file"))
        return self


class LinkSettings(Section):
    write: bool = setting(False, "", "True lets `link` command the battery. False only reads and shows.")
    billing_meter: bool = setting(
        False, "", "True if the grid meter that `link` reads is the revenue meter, so that days are settled on it."
    )
    step_seconds: float = setting(2.0, "s", "How often it reads and commands.", gt=0, le=60)
    stale_seconds: float = setting(
        15.0,
        "s",
        "The age of the readings at which the battery is put to rest. The link's other waits are multiples of it.",
        gt=0,
    )
    revert_seconds: int = setting(
        30, "s", "How long a command lasts with no other after it, where the device has a timer.", ge=1, le=900
    )
    modbus: tuple[ModbusDevice, ...] = ()
    mqtt: Broker | None = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.modbus and self.mqtt:
            raise ValueError(Note("give [[link.modbus]] or [link.mqtt], not both"))
        if not 1.5 * self.step_seconds <= self.stale_seconds <= self.revert_seconds:
            raise ValueError(
                Note("stale_seconds must be at least 1.5 times step_seconds, and no more than revert_seconds")
            )
        return self
