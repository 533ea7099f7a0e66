"""Takes messages from the broker into the store. Any number may run at once, and any may be killed."""

import logging
import threading
import time
from contextlib import closing

from firmware_bridge.tally import Tally
from monitor.fleet.store import FleetStore, FleetStoreError
from monitor.telemetry.link import (
    MESSAGES,
    ONLINE,
    POLL_S,
    PRESENCE,
    RECEIPTS,
    Link,
    LinkError,
    RefusedError,
    account_of,
    vehicle_of,
)
from monitor.telemetry.messages import pack_receipts
from monitor.telemetry.settings import BrokerSettings

MOST_A_COMMIT = 500
_GROUP = "$share/collectors/"
_GATHER_S = 0.05
_PAUSE_S = 1.0

logger = logging.getLogger("ridewatch")


def collect(broker: BrokerSettings, account: str, location: str, stop: threading.Event, tally: Tally) -> None:
    """Until `stop`. A store or account that is wrong at the start is an error; other faults pass."""
    FleetStore(location, create=True).close()
    trouble, has_worked = "", False
    while not stop.is_set():
        try:
            # Without a store it leaves the broker too, so that its share goes to the other collectors.
            with (
                closing(FleetStore(location, create=True)) as store,
                closing(Link(broker, account, most_unacknowledged=2 * MOST_A_COMMIT)) as link,
            ):
                _prove_access(link, account)
                link.subscribe(f"{_GROUP}{MESSAGES}+", qos=1)
                # Not shared, since a shared subscription gets no retained messages: the wills that we missed.
                link.subscribe(f"{PRESENCE}+", qos=1)
                trouble, has_worked = "", True
                logger.info(
                    "Collecting from %s into %s.", broker.broker, store.name, extra={"event": "ready"}
                )
                while not stop.is_set():
                    _gather(link)
                    _commit(link, store, tally)
        except (LinkError, FleetStoreError) as error:
            if isinstance(error, RefusedError) and not has_worked:
                raise
            if str(error) != trouble:
                trouble = str(error)
                logger.warning("%s Trying again.", error)
            stop.wait(_PAUSE_S)


def _prove_access(link: Link, account: str) -> None:
    """Mosquitto grants any subscription, and gives even an account that may not read its turn."""
    try:
        link.publish_confirmed(RECEIPTS + account_of(account), pack_receipts([]))
    except RefusedError as refusal:
        raise RefusedError(f"{refusal} Add this collector to the broker's access rules.") from None


def _gather(link: Link) -> None:
    """A commit costs as much as many messages, so the first waits a moment for company."""
    link.poll(0 if link.inbox else POLL_S)
    until_s = time.monotonic() + _GATHER_S
    while 0 < len(link.inbox) < MOST_A_COMMIT and (left_s := until_s - time.monotonic()) > 0:
        link.poll(left_s)


def _commit(link: Link, store: FleetStore, tally: Tally) -> None:
    batch, arrivals, presence = list(link.inbox), [], {}
    if not batch:
        return
    link.inbox.clear()
    for message in batch:
        account = message.topic.rpartition("/")[2]
        if message.topic.startswith(MESSAGES):
            arrivals.append((vehicle_of(account) or "", bytes(message.payload)))
        elif vehicle := vehicle_of(account):
            presence[vehicle] = message.payload == ONLINE
    taken = store.take(arrivals, presence)
    for vehicle, receipts in taken.receipts.items():
        link.client.publish(RECEIPTS + account_of(vehicle), pack_receipts(receipts))
    for message in batch:
        link.client.ack(message.mid, message.qos)
    tally.add("stored", taken.new)
    tally.add("repeated", len(arrivals) - taken.new - taken.set_aside)
    tally.add("set_aside", taken.set_aside, "messages were set aside; `fleet report` gives the reasons")
