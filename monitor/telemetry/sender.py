"""Carries the outbox to the broker, on a thread of its own.

The broker's acknowledgement deletes nothing, since a broker that is killed loses what it held. Only a
collector's receipt does.
"""

import logging
import math
import random
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

from firmware_bridge.tally import Tally
from monitor.telemetry.link import MESSAGES, ONLINE, POLL_S, PRESENCE, RECEIPTS, Link, account_of
from monitor.telemetry.messages import MOST_IN_FLIGHT, MessageError, unpack_receipts
from monitor.telemetry.outbox import Outbox
from monitor.telemetry.settings import UplinkSettings

_FIRST_PAUSE_S = 0.5
_DRAIN_S = 2.0
_LONGEST_BACKOFF = 4
"""The wait before a copy doubles up to this factor, or copies would swell a collector's backlog."""

logger = logging.getLogger("ridewatch")


@dataclass
class _Flight:
    delivery: Any
    """paho's handle, which tells when the broker has it."""
    since_s: float
    patience_s: float


class Sender:
    def __init__(self, outbox: Outbox, settings: UplinkSettings, vehicle: str, tally: Tally) -> None:
        self._outbox, self._settings, self._tally = outbox, settings, tally
        self._account = account_of(vehicle)
        self._closing, self._end_s = threading.Event(), math.inf
        self._pause_s, self._trouble = _FIRST_PAUSE_S, ""
        self._thread = threading.Thread(target=self._run, name="sender", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Gives what waits a moment to leave."""
        self._end_s = time.monotonic() + _DRAIN_S
        self._closing.set()
        self._thread.join(_DRAIN_S + 2 * POLL_S)

    def _run(self) -> None:
        while not self._closing.is_set():
            try:
                with closing(Link(self._settings, self._account, PRESENCE + self._account)) as link:
                    self._carry(link)
            except Exception as error:  # Whatever went wrong, the messages still wait in the outbox.
                self._tally.add("uplink_breaks")
                if str(error) != self._trouble:
                    self._trouble = str(error)
                    logger.warning("%s Messages wait in the outbox.", error, extra={"event": "uplink_down"})
            # At random, so that a fleet does not return to a restarted broker all at once.
            self._closing.wait(self._pause_s * random.uniform(0.5, 1))
            self._pause_s = min(2 * self._pause_s, self._settings.resend_s)

    def _carry(self, link: Link) -> None:
        link.subscribe(RECEIPTS + self._account, qos=0)
        link.client.publish(PRESENCE + self._account, ONLINE, qos=1, retain=True)
        flights: dict[bytes, _Flight] = {}
        answered_s = -math.inf
        while time.monotonic() < self._end_s:
            due, now_s = self._outbox.first(MOST_IN_FLIGHT), time.monotonic()
            if self._closing.is_set() and not due:
                return
            flights = {receipt: flights[receipt] for receipt in due if receipt in flights}
            for receipt in due:
                patience_s = self._settings.resend_s
                if flight := flights.get(receipt):
                    if not flight.delivery.is_published():  # On a slow link a copy would only queue up.
                        flight.since_s = now_s
                    # While no collector answers at all, one message is enough to ask with.
                    worthwhile = receipt == due[0] or answered_s > flight.since_s
                    if not worthwhile or now_s - flight.since_s < flight.patience_s:
                        continue
                    patience_s = min(2 * flight.patience_s, _LONGEST_BACKOFF * patience_s)
                    self._tally.add("uplink_resent")
                if payload := self._outbox.payload(receipt):
                    delivery = link.client.publish(MESSAGES + self._account, payload, qos=1)
                    flights[receipt] = _Flight(delivery, now_s, patience_s)
            link.poll(POLL_S)
            while link.inbox:
                with suppress(MessageError):
                    self._delivered(unpack_receipts(bytes(link.inbox.popleft().payload)))
                    answered_s = time.monotonic()

    def _delivered(self, receipts: list[bytes]) -> None:
        self._outbox.remove(receipts)
        self._tally.add("uplink_delivered", len(receipts))
        self._pause_s = _FIRST_PAUSE_S
        if self._trouble:
            self._trouble = ""
            logger.info("The uplink delivers again.", extra={"event": "uplink_up"})
