"""One MQTT 5 connection over TLS, and the topics on it.

Nothing is entrusted to the broker or the client library: a link begins with no session, and what it
had in flight ends with it.
"""

import ssl
import time
from collections import deque
from contextlib import closing
from importlib.util import find_spec
from typing import Any
from urllib.parse import quote, unquote

from firmware_bridge.errors import ConfigError, RidewatchError
from firmware_bridge.text import TextFile
from monitor.telemetry.settings import BrokerSettings

MESSAGES, RECEIPTS, PRESENCE = (f"ridewatch/1/{name}/" for name in ("messages", "receipts", "presence"))
"""Each is followed by a vehicle's account."""
ONLINE, OFFLINE = b"online", b"offline"
LONGEST_NAME = 64
POLL_S = 0.2
_KEEPALIVE_S = 30
_CONNECT_S = 20.0


class LinkError(RidewatchError):
    """The broker is out of reach, or has ended the connection."""


class RefusedError(LinkError):
    """The broker or its certificate is wrong for this account, and trying again will hardly help."""


def account_of(vehicle: str) -> str:
    """Whatever the name holds, this is one level of a topic and no wildcard."""
    return quote(vehicle, safe="")


def vehicle_of(account: str) -> str | None:
    """None unless it is the one account that a vehicle of that name has."""
    name = unquote(account)
    return name if is_vehicle_name(name) and account_of(name) == account else None


def is_vehicle_name(name: str) -> bool:
    return 0 < len(name) <= LONGEST_NAME and name.isprintable()


def credentials(settings: BrokerSettings) -> tuple[ssl.SSLContext, str]:
    """Read for each connection, so that they can be renewed without a restart."""
    if not find_spec("paho"):
        raise ConfigError("A broker needs paho-mqtt; install it with: pip install 'ridewatch[mqtt]'")
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        cause = "it holds no certificate in PEM" if isinstance(error, ssl.SSLError) else error.strerror
        raise ConfigError(f"{settings.ca_file} cannot be used: {cause}.") from None
    assert settings.password_file
    with closing(TextFile(settings.password_file)) as file:
        password = file.head().partition("\n")[0].rstrip("\r")
    if not password:
        raise ConfigError(f"{settings.password_file} holds no password.")
    return context, password


class Link:
    """For one thread, which must call `poll` often. Every fault of the connection is a LinkError."""

    def __init__(
        self,
        settings: BrokerSettings,
        account: str,
        will_topic: str | None = None,
        most_unacknowledged: int = 32,
    ) -> None:
        context, password = credentials(settings)
        from paho.mqtt import client as mqtt
        from paho.mqtt.enums import CallbackAPIVersion
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        self.inbox: deque[mqtt.MQTTMessage] = deque()
        self._who = f"The broker at {settings.broker}, port {settings.port},"
        self._account, self._fault = account, list[LinkError]()
        self._answers = 0
        client = self.client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            account,
            protocol=mqtt.MQTTv5,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.tls_set_context(context)
        client.username_pw_set(account, password)
        client.connect_timeout = _CONNECT_S
        if will_topic:
            client.will_set(will_topic, OFFLINE, qos=1, retain=True)
        client.on_connect = lambda _c, _u, _flags, reason, _p: self._answered("the account", reason)
        client.on_subscribe = lambda _c, _u, _mid, reasons, _p: self._answered("a subscription of", *reasons)
        client.on_publish = lambda _c, _u, _mid, reason, _p: self._answered("a topic to", reason)
        client.on_message = lambda _c, _u, message: self.inbox.append(message)
        asked = Properties(PacketTypes.CONNECT)
        asked.ReceiveMaximum = most_unacknowledged
        try:
            client.connect(
                settings.broker or "", settings.port, _KEEPALIVE_S, clean_start=True, properties=asked
            )
        except ssl.SSLCertVerificationError as error:
            raise RefusedError(f"{self._who} is not trusted: {error.verify_message.rstrip('.')}.") from None
        except (OSError, ValueError) as error:
            raise LinkError(
                f"{self._who} is out of reach: {getattr(error, 'strerror', 0) or error}."
            ) from None
        self._await_answer()

    def subscribe(self, topic: str, qos: int) -> None:
        self.client.subscribe(topic, qos)
        self._await_answer()

    def publish_confirmed(self, topic: str, payload: bytes) -> None:
        """Waits until the broker has taken it, or refused it."""
        self.client.publish(topic, payload, qos=1)
        self._await_answer()

    def poll(self, wait_s: float) -> None:
        """Sends what is due, and reads at most a few packets."""
        failed = self.client.loop(wait_s)
        if self._fault:
            raise self._fault[0]
        if failed:
            raise LinkError(f"{self._who} is no longer connected.")

    def close(self) -> None:
        """Without a DISCONNECT, so the broker publishes the will."""
        if socket := self.client.socket():
            socket.close()
        # The callbacks close a circle, which would keep the client's other sockets open for a while.
        self.client.on_connect = self.client.on_subscribe = self.client.on_publish = None
        self.client.on_message = None

    def _answered(self, what: str, reason: Any) -> None:
        self._answers += 1
        if reason.is_failure:
            kind = RefusedError if reason in ("Not authorized", "Bad user name or password") else LinkError
            self._fault.append(kind(f"{self._who} refuses {what} {self._account}: {str(reason).lower()}."))

    def _await_answer(self) -> None:
        before, give_up_s = self._answers, time.monotonic() + _CONNECT_S
        try:
            while self._answers == before:
                self.poll(POLL_S)
                if time.monotonic() > give_up_s:
                    raise LinkError(f"{self._who} does not answer.")
        except LinkError:
            self.close()
            raise
