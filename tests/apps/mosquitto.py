"""A real Mosquitto on loopback, with TLS and logins, and a hospital's client for it."""

import getpass
import json
import socket
import ssl
import subprocess
from contextlib import contextmanager

from paho.mqtt import client as mqtt

from dtnd.testing import wait_for
from tests.apps.certificates import make_certificates
from tests.support import program

PASSWORD = "open sesame"
RULES = """
user base
topic readwrite dtnd/#
user general
topic read dtnd/#
topic write dtnd/bookings/general
"""


class Mosquitto:
    def __init__(self, folder):
        self.folder, self.certificates, self._process = folder, make_certificates(folder), None
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"mqtts://127.0.0.1:{self.port}"
        (folder / "password").write_text(f"{PASSWORD}\n")
        (folder / "logins").write_text(f"base:{PASSWORD}\ngeneral:{PASSWORD}\n")
        subprocess.run([program("mosquitto_passwd"), "-U", folder / "logins"], check=True, capture_output=True)
        self.login = ["--ca-file", self.certificates.ca, "--user", "base", "--password-file", folder / "password"]

    def start(self, *settings, rules=RULES):
        (self.folder / "rules").write_text(rules)
        lines = [
            f"user {getpass.getuser()}",
            f"password_file {self.folder}/logins",
            f"acl_file {self.folder}/rules",
            "persistence true",
            f"persistence_location {self.folder}/",
            "max_queued_messages 1000000",
            f"listener {self.port} 127.0.0.1",
            f"cafile {self.certificates.ca}",
            f"certfile {self.certificates.server}",
            f"keyfile {self.certificates.server}",
            *settings,
        ]
        (self.folder / "conf").write_text("\n".join(lines) + "\n")
        with (self.folder / "log").open("wb") as log:
            self._process = subprocess.Popen([program("mosquitto"), "-c", self.folder / "conf"], stderr=log)
        wait_for(lambda: " running" in (self.folder / "log").read_text(), "Mosquitto to start")
        return self

    def stop(self, forget=False):
        if self._process:
            self._process.terminate()
            self._process.wait()
        if forget:
            (self.folder / "mosquitto.db").unlink(missing_ok=True)

    @contextmanager
    def client(self, user="general"):
        outsider = Outsider(self, user)
        try:
            yield outsider
        finally:
            outsider.close()


class Outsider:
    def __init__(self, broker, user):
        self.messages, subscribed = [], []
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        self._client.tls_set_context(ssl.create_default_context(cafile=broker.certificates.ca))
        self._client.username_pw_set(user, PASSWORD)
        self._client.on_connect = lambda client, *_: client.subscribe("dtnd/#", 1)
        self._client.on_subscribe = lambda *_: subscribed.append(True)
        self._client.on_message = lambda _, __, message: self.messages.append((message.topic, bytes(message.payload)))
        self._client.connect("127.0.0.1", broker.port)
        self._client.loop_start()
        wait_for(lambda: subscribed)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, payload):
        data = payload if isinstance(payload, bytes) else json.dumps(payload)
        self._client.publish(f"dtnd/{topic}", data, 1).wait_for_publish(30)

    def on(self, topic):
        return [json.loads(payload) for name, payload in self.messages if name == f"dtnd/{topic}"]
