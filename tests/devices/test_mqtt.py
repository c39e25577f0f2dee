"""The MQTT client, against a real mosquitto on loopback."""

import getpass
import json
import math
import os
import queue
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime

import pytest
import trustme

pytest.importorskip("paho.mqtt", reason="the link extra is not installed")

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from sunbid.battery.steering import OperatingLimits, PowerCommand, ResponseCurve
from sunbid.common.errors import SettingsError
from sunbid.devices.mqtt import MqttPlant
from sunbid.devices.plant import DeviceError, Instant
from tests.devices.rig import eventually, free_port
from tests.helpers import ROOT, make_site

MOSQUITTO = shutil.which("mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="the MQTT broker mosquitto is not installed")
READINGS = {"soc": 0.5, "battery_mw": -0.25, "pv_mw": 3, "grid_mw": 2.75}


class Mosquitto:
    def __init__(self, folder, held):
        self.port, self._held, self._config = free_port(), held, folder / "mosquitto.conf"
        self.site = make_site(link={"write": True, "mqtt": {"host": "127.0.0.1", "port": self.port, "topic": "a/b"}})
        self.start()

    def start(self, anonymous="true", more=""):
        self._config.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous {anonymous}\nuser {getpass.getuser()}\n{more}"
        )
        self.process = self._held.enter_context(subprocess.Popen([MOSQUITTO, "-c", self._config]))
        self._held.callback(self.process.kill)
        eventually(self._listens)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def _listens(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True

    def plant(self, clock=Instant.now, **settings):
        broker = self.site.link.mqtt.model_copy(update=settings)
        return self._held.enter_context(closing(MqttPlant(self.site, broker, clock)))

    def controller(self, topic):
        """A client that has subscribed to the topic, and a function that gives its next message."""
        client, messages = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5), queue.Queue()
        client.on_message = lambda client, data, message: messages.put(message)
        client.on_subscribe = lambda *_: messages.put(None)
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic)
        client.loop_start()
        self._held.callback(client.loop_stop)
        self._held.callback(client.disconnect)
        assert messages.get(timeout=30) is None
        return client, lambda: messages.get(timeout=30)


@pytest.fixture
def broker(tmp_path):
    with ExitStack() as held:
        yield Mosquitto(tmp_path, held)


def said(plant):
    try:
        return plant.read(Instant.now())
    except DeviceError as error:
        return str(error)


def test_readings_come_in_and_bad_ones_are_named(broker):
    client, status = broker.controller("a/b/status")
    plant = broker.plant()
    assert status().payload == b"online"
    now = datetime.now(UTC).isoformat()
    for changes, expected in [
        ({}, "soc=0.5, battery_mw=-0.25, pv_mw=3.0, grid_mw=2.75"),
        ({"soc": None}, "a/b/readings: soc: Input should be a valid number"),
        ({"battery_mw": math.nan}, "battery_mw"),
        ({"grid_mw": None}, "has no grid_mw"),
        ({"time": "2025-01-01T00:00:00"}, "time: Input should have timezone info"),
        ({"time": "2100-01-01T00:00:00Z"}, "Check both clocks"),
        ({"time": "2025-01-01T00:00:00Z"}, "s back. Check both clocks"),
    ]:
        client.publish("a/b/readings", json.dumps({"time": now, **READINGS, **changes}))
        eventually(lambda expected=expected: expected in str(said(plant)))


def test_a_set_point_expires_and_is_not_retained(broker):
    _, heard = broker.controller("a/b/#")
    plant = broker.plant()
    heard()
    curve = ResponseCurve(0.25, 4.0, 0.0, (3.25, 5.25), (1.0, -1.0), math.inf, True, OperatingLimits.of(broker.site))
    plant.send(PowerCommand(0.25, 9.5), Instant(0, 1_750_000_000), curve)
    message = heard()
    content = json.loads(message.payload)
    assert message.properties.MessageExpiryInterval <= 30
    assert (content["time"], content["expires"]) == ("2025-06-15T15:06:40+00:00", "2025-06-15T15:07:10+00:00")
    assert (content["mode"], content["setpoint_mw"], content["grid_target_mw"]) == ("grid-target", 0.25, 4.25)
    _, late = broker.controller("a/b/setpoint")
    plant.send(PowerCommand(0.0, 9.5), Instant(2, 1_750_000_002))
    assert json.loads(late().payload)["setpoint_mw"] == 0


def test_a_lost_broker_is_a_fault_and_so_is_a_refusal(broker):
    plant = broker.plant()
    eventually(lambda: "nothing has come" in said(plant))
    broker.stop()
    eventually(lambda: "does not answer" in said(plant))
    with pytest.raises(DeviceError, match="does not answer"):
        plant.send(PowerCommand(0.5, 9.5), Instant.now())
    broker.start(anonymous="false")
    eventually(lambda: "refused the connection: Not authorized" in said(plant))


def test_setting_this_computers_clock_spoils_neither_readings_nor_set_points(broker):
    client, heard = broker.controller("a/b/setpoint")
    _, status = broker.controller("a/b/status")
    true = datetime.now(UTC).timestamp()
    now = Instant(0, true)
    plant = broker.plant(lambda: now)
    status()

    def publish(seconds, soc):
        dated = datetime.fromtimestamp(true + seconds, UTC).isoformat()
        client.publish("a/b/readings", json.dumps({**READINGS, "time": dated, "soc": soc}), 1).wait_for_publish()

    def soc():
        with suppress(DeviceError):
            return plant.read(now).soc

    publish(0, 0.5)
    eventually(lambda: soc() == 0.5)
    now = Instant(10, true + 10 - 300)
    publish(10, 0.6)
    eventually(lambda: soc() == 0.6)
    plant.send(PowerCommand(1.0, 9.5), now)
    assert datetime.fromisoformat(json.loads(heard().payload)["expires"]).timestamp() == pytest.approx(true + 40, abs=1)
    now = Instant(30, true + 30 - 300)
    with pytest.raises(DeviceError, match="no new readings have come for 20 s"):
        plant.read(now)


def test_a_private_authority_and_a_client_certificate(broker, tmp_path):
    ours, other = trustme.CA(), trustme.CA()
    files = {name: str(tmp_path / f"{name}.pem") for name in ("ca", "other", "broker", "link", "key", "stranger")}
    ours.cert_pem.write_to_path(files["ca"])
    other.cert_pem.write_to_path(files["other"])
    ours.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(files["broker"])
    other.issue_cert("link").private_key_and_cert_chain_pem.write_to_path(files["stranger"])
    link = ours.issue_cert("link")
    link.cert_chain_pems[0].write_to_path(files["link"])
    link.private_key_pem.write_to_path(files["key"])
    broker.stop()
    broker.start(more="cafile {ca}\ncertfile {broker}\nkeyfile {broker}\nrequire_certificate true\n".format(**files))
    right = {"tls": True, "ca_file": files["ca"], "cert_file": files["link"], "key_file": files["key"]}
    for changes, expected in [
        ({}, "nothing has come"),
        ({"ca_file": files["other"]}, "certificate is not trusted"),
        ({"cert_file": None, "key_file": None}, "link.mqtt.cert_file"),
        ({"cert_file": files["stranger"], "key_file": None}, "link.mqtt.cert_file"),
    ]:
        plant = broker.plant(**right | changes)
        eventually(lambda plant=plant, expected=expected: expected in said(plant), 20)
    with pytest.raises(SettingsError, match=r"link\.mqtt\.cert_file: .* cannot be used"):
        broker.plant(**right | {"key_file": files["stranger"]})


def test_the_last_will_tells_of_a_killed_link(broker, tmp_path):
    _, status = broker.controller("a/b/status")
    site = 'name = "x"\n[battery]\nenergy_mwh = 2\npower_mw = 1\n[market]\nrole = "storage"\n'
    (tmp_path / "site.toml").write_text(f'{site}[link.mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\ntopic = "a/b"\n')
    with subprocess.Popen([sys.executable, "-m", "sunbid", "link", tmp_path], cwd=ROOT) as process:
        try:
            assert status().payload == b"shadow"
        finally:
            process.kill()
    assert status().payload == b"offline"
