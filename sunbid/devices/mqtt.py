"""A site whose own controller runs the fast loop, reached through an MQTT 5 broker."""

import json
import math
import os
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from sunbid.battery.steering import PowerCommand, ResponseCurve, Sample
from sunbid.devices.plant import DeviceError
from sunbid.site import Site
from sunbid.site.link import Broker

_WAIT_SECONDS = 2.0


class _Readings(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)

    time: AwareDatetime
    soc: float
    battery_mw: float
    pv_mw: float | None = None
    grid_mw: float | None = None
    max_charge_mw: float = Field(math.inf, ge=0)
    max_discharge_mw: float = Field(math.inf, ge=0)


class MqttPlant:
    """Listens on TOPIC/readings, and publishes TOPIC/setpoint and TOPIC/status. It reconnects by itself."""

    steers_itself = True
    reverts = True

    def __init__(self, site: Site, broker: Broker) -> None:
        self._site = site
        self._topic = broker.topic.rstrip("/")
        self._name = f"{broker.host}:{broker.port}"
        self._latest: Sample | str = f"nothing has come on {self._topic}/readings"
        self._refusal = "the broker does not answer"
        client = self._client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
        if broker.user:
            client.username_pw_set(broker.user, os.environ.get(broker.password_env))
        if broker.tls:
            client.tls_set()
        client.will_set(f"{self._topic}/status", "offline", qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_message = self._on_message
        client.reconnect_delay_set(1, 8)
        client.connect_async(broker.host, broker.port, keepalive=math.ceil(site.link.stale_seconds))
        client.loop_start()

    def read(self, now: float) -> Sample:
        latest = self._latest
        if not self._client.is_connected():
            raise DeviceError(f"{self._name}: {self._refusal}.")
        if isinstance(latest, str):
            raise DeviceError(f"{self._name}: {latest}.")
        if latest.at > now + self._site.link.stale_seconds:
            raise DeviceError(f"{self._name}: the readings are dated {latest.at - now:.0f} s ahead. Check both clocks.")
        return latest._replace(at=min(latest.at, now))

    def send(self, command: PowerCommand, now: float, curve: ResponseCurve | None = None) -> None:
        """At QoS 0, so that nothing is queued during an outage and delivered late. The next step sends it again."""
        lasts = self._site.link.revert_seconds
        properties = Properties(PacketTypes.PUBLISH)
        properties.MessageExpiryInterval = lasts
        content = {"time": _iso(now), "expires": _iso(now + lasts), **self._set_point(command, curve)}
        with suppress(RuntimeError, ValueError):
            sent = self._client.publish(f"{self._topic}/setpoint", json.dumps(content), properties=properties)
            sent.wait_for_publish(_WAIT_SECONDS)
            if sent.is_published():
                return
        raise DeviceError(f"{self._name}: {self._refusal}.")

    def close(self) -> None:
        with suppress(RuntimeError, ValueError):
            self._client.publish(f"{self._topic}/status", "offline", 1, retain=True).wait_for_publish(_WAIT_SECONDS)
        self._client.disconnect()
        self._client.loop_stop()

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
        self._refusal = "the broker does not answer"
        client.subscribe(f"{self._topic}/readings")
        client.publish(f"{self._topic}/status", "online" if self._site.link.write else "shadow", qos=1, retain=True)

    def _on_message(self, client: Client, userdata: Any, message: MQTTMessage) -> None:
        self._latest = self._sample_in(bytes(message.payload))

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


def _iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
