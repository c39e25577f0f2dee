"""A site whose own controller runs the fast loop, reached through an MQTT 5 broker."""

import json
import math
import os
import ssl
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from sunbid.battery.steering import PowerCommand, ResponseCurve, Sample
from sunbid.common.errors import SettingsError
from sunbid.devices.plant import DeviceError, Instant
from sunbid.site import Site
from sunbid.site.link import Broker

_WAIT_SECONDS = 2.0
_NO_ANSWER = "the broker does not answer"


class _Readings(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)

    time: AwareDatetime
    soc: float
    battery_mw: float
    pv_mw: float | None = None
    grid_mw: float | None = None
    max_charge_mw: float = Field(math.inf, ge=0)
    max_discharge_mw: float = Field(math.inf, ge=0)


class _Received(NamedTuple):
    sample: Sample
    """Dated by the controller's clock."""
    at: Instant


class MqttPlant:
    """Listens on TOPIC/readings, and publishes TOPIC/setpoint and TOPIC/status. It reconnects by itself.

    The controller's clock must agree with this computer's at first. From then on it is followed on the monotonic clock,
    so that setting this computer's time neither spoils the readings nor makes set-points expire.
    """

    steers_itself = True
    has_timer = True

    def __init__(self, site: Site, broker: Broker, clock: Callable[[], Instant] = Instant.now) -> None:
        self._site = site
        self._clock = clock
        self._topic = broker.topic.rstrip("/")
        self._name = f"{broker.host}:{broker.port}"
        self._latest: _Received | str = f"nothing has come on {self._topic}/readings"
        self._last_dated = math.nan
        self._clock_offset: float | None = None
        """The time of day less the monotonic time, when the controller's clock last agreed with this computer's."""
        self._uses_tls = broker.tls
        self._refusal = _NO_ANSWER
        client = self._client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        if broker.user:
            client.username_pw_set(broker.user, os.environ.get(broker.password_env))
        if broker.tls:
            client.tls_set_context(_tls_context(broker, site.folder))
        client.will_set(f"{self._topic}/status", "offline", qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        client.reconnect_delay_set(1, 8)
        client.connect_async(broker.host, broker.port, keepalive=math.ceil(site.link.stale_seconds))
        client.loop_start()

    def read(self, now: Instant) -> Sample:
        latest = self._latest
        stale = self._site.link.stale_seconds
        if not self._client.is_connected():
            raise DeviceError(f"{self._name}: {self._refusal}.")
        if isinstance(latest, str):
            raise DeviceError(f"{self._name}: {latest}.")
        if abs(latest.sample.at - latest.at.unix) <= stale:
            self._clock_offset = latest.at.unix - latest.at.monotonic
        ahead = latest.sample.at - self._controller_time(latest.at)
        if abs(ahead) > stale:
            way = "ahead" if ahead > 0 else "back"
            raise DeviceError(f"{self._name}: the readings are dated {abs(ahead):.0f} s {way}. Check both clocks.")
        age = max(now.monotonic - latest.at.monotonic, 0.0)
        if age >= stale:
            raise DeviceError(f"{self._name}: no new readings have come for {age:.0f} s.")
        return latest.sample._replace(at=now.unix - age)

    def send(self, command: PowerCommand, now: Instant, curve: ResponseCurve | None = None) -> None:
        """Publish at QoS 0, so that nothing is queued in an outage and delivered late. The next step sends again.

        Nothing is waited for. Only the readings can show that a set-point has arrived.
        """
        lasts = self._site.link.revert_seconds
        properties = Properties(PacketTypes.PUBLISH)
        properties.MessageExpiryInterval = lasts
        sent_at = self._controller_time(now)
        content = {"time": _iso(sent_at), "expires": _iso(sent_at + lasts), **self._set_point(command, curve)}
        sent = self._client.publish(f"{self._topic}/setpoint", json.dumps(content), properties=properties)
        if sent.rc or not self._client.is_connected():
            raise DeviceError(f"{self._name}: {self._refusal}.")

    def wrong_mode(self) -> str | None:
        return None

    def fall_silent(self) -> None:
        """Sending nothing is enough. The readings go on coming."""

    def close(self) -> None:
        with suppress(RuntimeError, ValueError):
            self._client.publish(f"{self._topic}/status", "offline", 1, retain=True).wait_for_publish(_WAIT_SECONDS)
        self._client.disconnect()
        self._client.loop_stop()

    def _controller_time(self, moment: Instant) -> float:
        return moment.unix if self._clock_offset is None else moment.monotonic + self._clock_offset

    def _set_point(self, command: PowerCommand, curve: ResponseCurve | None) -> dict[str, object]:
        content: dict[str, object] = {
            "mode": "grid-target" if curve and curve.reacts else "set-point",
            "setpoint_mw": round(command.battery_mw, 6),
            "pv_ceiling_mw": round(command.pv_ceiling_mw, 6) if self._site.pv else None,
        }
        if curve and curve.reacts:
            limits = curve.limits
            content |= {
                "grid_target_mw": round(curve.grid_for(curve.expected_net_mw), 6),
                "response": [
                    [round(net, 6), round(mw, 6)] for net, mw in zip(curve.net_mw, curve.battery_mw, strict=True)
                ],
                "max_charge_mw": round(limits.charge_mw, 6),
                "max_discharge_mw": round(limits.discharge_mw, 6),
                "soc_min": round(limits.lowest_mwh / limits.capacity_mwh, 6),
                "soc_max": round(limits.highest_mwh / limits.capacity_mwh, 6),
            }
        return content

    def _on_connect(self, client: Client, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._refusal = f"the broker refused the connection: {reason}"
            return
        self._refusal = _NO_ANSWER
        client.subscribe(f"{self._topic}/readings")
        client.publish(f"{self._topic}/status", "online" if self._site.link.write else "shadow", qos=1, retain=True)

    def _on_connect_fail(self, client: Client, userdata: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error, and does not pass it.
        if isinstance(error, ssl.SSLCertVerificationError):
            self._refusal = f"the broker's certificate is not trusted: {error.verify_message}. See link.mqtt.ca_file"
        elif isinstance(error, ssl.SSLError):
            self._refusal = f"TLS failed: {error.reason}. See link.mqtt.cert_file"
        else:
            self._refusal = _NO_ANSWER

    def _on_disconnect(self, client: Client, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        # Under TLS 1.3, a broker refuses a client's certificate only after the connection seems to stand.
        if self._uses_tls and self._refusal == _NO_ANSWER:
            self._refusal = "the broker closed the connection. If it always does, see link.mqtt.cert_file"

    def _on_message(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        sample = self._sample_in(bytes(message.payload))
        if isinstance(sample, str):
            self._latest = sample
        elif sample.at != self._last_dated:  # A gateway may repeat the last readings of a controller that has died.
            self._last_dated = sample.at
            self._latest = _Received(sample, self._clock())

    def _sample_in(self, payload: bytes) -> Sample | str:
        """The readings, or what is wrong with them."""
        try:
            given = _Readings.model_validate_json(payload)
        except ValidationError as error:
            fault = error.errors()[0]
            return ": ".join([f"{self._topic}/readings", *map(str, fault["loc"]), fault["msg"]])
        pv = given.pv_mw if self._site.pv else 0.0
        grid = given.battery_mw if given.grid_mw is None and self._site.market.role == "storage" else given.grid_mw
        if pv is None or grid is None:
            return f"{self._topic}/readings has no {'pv_mw' if pv is None else 'grid_mw'}"
        most = given.max_charge_mw, given.max_discharge_mw
        return Sample(given.time.timestamp(), given.soc, given.battery_mw, pv, grid, *most)


def _tls_context(broker: Broker, folder: Path) -> ssl.SSLContext:
    """It checks the broker's certificate and name. The files' paths count from the site's folder."""
    try:
        context = ssl.create_default_context(cafile=folder / broker.ca_file if broker.ca_file else None)
    except OSError as error:
        raise SettingsError(f"link.mqtt.ca_file: {broker.ca_file} cannot be used: {error.strerror}.") from None
    if broker.cert_file:
        key = folder / broker.key_file if broker.key_file else None
        try:
            context.load_cert_chain(folder / broker.cert_file, key, password="")  # Or OpenSSL would prompt for one.
        except OSError as error:
            raise SettingsError(
                f"link.mqtt.cert_file: {broker.cert_file} and its key cannot be used: {error.strerror}."
            ) from None
    return context


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
