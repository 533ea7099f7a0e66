import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import msgpack
import pytest

from firmware_bridge.tally import Tally
from monitor.fleet.collector import collect
from monitor.fleet.store import MOST_SET_ASIDE, FleetStore, FleetStoreError
from monitor.telemetry.link import MESSAGES, PRESENCE, RECEIPTS, Link, RefusedError, account_of
from monitor.telemetry.messages import receipt_of, unpack
from monitor.telemetry.outbox import Outbox
from monitor.telemetry.sender import Sender
from tests.support.back_office import COLLECTORS, UNLISTED_COLLECTOR, free_port
from tests.support.daemons import PATIENCE_S, eventually
from tests.support.messages import NOW_S, ODD_NAME, alarm, health, message, rough_track, sections


@contextmanager
def collecting(broker, place, account=COLLECTORS[0]):
    stop, tally = threading.Event(), Tally("collector", quiet=True)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(collect, broker.settings(account), account, place, stop, tally)
        try:
            yield tally
        finally:
            stop.set()
            running.result()


@contextmanager
def sending(broker, folder, name, messages):
    outbox, tally = Outbox(folder, name), Tally("daemon")
    outbox.add_alarms([message(alarm(), number + 1) for number in range(messages)])
    with closing(Sender(outbox, broker.settings(account_of(name)), name, tally)):
        yield outbox, tally


def test_each_message_is_stored_once_and_the_newest_counts_whatever_the_order(place):
    raised, cleared = message(alarm()).pack(), message(alarm(standing=False), 2).pack()
    with closing(FleetStore(place, create=True)) as store:
        assert store.take([(ODD_NAME, cleared), (ODD_NAME, cleared), ("b", raised)]).new == 2
        taken = store.take([(ODD_NAME, raised), (ODD_NAME, cleared)])
        assert (taken.new, taken.receipts) == (1, {ODD_NAME: [receipt_of(raised), receipt_of(cleared)]})
        assert {name: m.body.standing for name, m in store.latest("alarm")} == {ODD_NAME: False, "b": True}


def history(*entries, first=1):
    """As a vehicle numbers them, each under a series of its own. An entry is (subject, standing, seconds)."""
    return [
        message(alarm(subject=subject, standing=standing), number, NOW_S + at_s, series=10**6 + at_s).pack()
        for number, (subject, standing, at_s) in enumerate(entries, first)
    ]


HISTORIES = {
    "cleared after the clock stepped back": (history(("s", True, 0), ("s", False, -20)), False),
    "raised after the clock stepped back": (
        history(
            ("s", True, 0), ("s", False, 5), *(("other", True, n) for n in range(6, 40)), ("s", True, -3600)
        ),
        True,
    ),
    "raised after a reinstall": (
        history(("other", True, 0), ("s", True, 1), ("s", False, 2)) + history(("s", True, 900)),
        True,
    ),
    "raised after a reinstall, with the old history's start lost": (
        history(("s", True, 1), ("s", False, 2), first=500) + history(("s", True, 900)),
        True,
    ),
    "cleared after a reinstall and a step": (
        history(("s", True, 0), ("s", False, 1), ("s", True, 2))
        + history(("s", True, 900), ("s", False, 880)),
        False,
    ),
}


def test_an_alarm_s_state_follows_its_history_and_not_the_vehicle_s_clock(place):
    with closing(FleetStore(place, create=True)) as store:
        for name, (payloads, _) in HISTORIES.items():
            for payload in [*payloads, *payloads]:  # A copy may come at any time.
                store.take([(name, payload)])
            store.take([(name.upper(), payload) for payload in reversed(payloads)])
        found = {name: m.body.standing for name, m in store.latest("alarm") if m.body.subject == "s"}
    assert found == {
        key: standing for name, (_, standing) in HISTORIES.items() for key in (name, name.upper())
    }


def test_a_summary_from_after_a_step_of_the_clock_is_the_latest(place):
    with closing(FleetStore(place, create=True)) as store:
        for sequence, unix_s in ((1, NOW_S), (2, NOW_S - 3600)):
            store.take([("car", message(health(), sequence, unix_s).pack())])
        assert [m.sequence for _, m in store.latest("health")] == [2]


def test_a_pass_is_put_together_from_its_sections(place):
    sent = [message(body, n) for n, body in enumerate(sections(rough_track(1), 1, line=ODD_NAME))]
    with closing(FleetStore(place, create=True)) as store:
        store.take([("car", one.pack()) for one in reversed(sent)])
        ((line, vehicle, item, *_),) = store.passages(NOW_S)
        assert (line, vehicle, store.sections(item)) == (ODD_NAME, "car", sent)


def test_malformed_messages_are_set_aside_within_a_bound_and_newer_ones_get_no_receipt(place):
    junk = [("car", b"\0%d" % number) for number in range(MOST_SET_ASIDE + 5)]
    with closing(FleetStore(place, create=True)) as store:
        taken = store.take([*junk, ("car", message(health()).pack())])
        assert (taken.new, len(taken.receipts["car"])) == (1, len(junk) + 1)
        assert not store.take([("car", msgpack.packb({"format_version": 2}))]).receipts
        reasons = [reason for _, _, reason in store.set_aside()]
    assert len(reasons) == MOST_SET_ASIDE
    assert "format version 2" in reasons[0] and "msgpack" in reasons[1]


def test_postgres_wants_tls_lets_the_reader_only_read_and_no_error_shows_a_password(postgres, monkeypatch):
    FleetStore(postgres.url(), create=True).close()
    with closing(FleetStore(postgres.url("reader"))) as store:
        assert isinstance(store.vehicles(), list)
        with pytest.raises(FleetStoreError, match="permission denied"):
            store.take([("car", message(health()).pack())])
    with pytest.raises(FleetStoreError, match="rejects connection"):
        FleetStore(postgres.url(sslmode="disable"))
    for password in ("secret", "secret%zz"):
        with pytest.raises(FleetStoreError) as refusal:
            FleetStore(postgres.url().replace("@", f"{password}@"))
        assert "secret" not in str(refusal.value)
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(FleetStoreError, match=r"ridewatch\[postgresql\]"):
        FleetStore(postgres.url())


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://127.0.0.1:{port}/db?user=collector@fleet&password=S3cret", "127.0.0.1:{port}/db"),
        ("postgresql://me:S3cret@127.0.0.1:{port}/db?application_name=a@b", "127.0.0.1:{port}/db"),
        ("postgresql://me:S3cret?x@127.0.0.1:{port}/db", "..."),
    ],
)
def test_no_form_of_url_puts_its_password_into_an_error(url, shown):
    port = free_port()
    with pytest.raises(FleetStoreError) as refusal:
        FleetStore(url.format(port=port))
    assert str(refusal.value).startswith(f"postgresql://{shown.format(port=port)} cannot be used")
    assert "S3cret" not in str(refusal.value)


def test_only_a_collector_s_receipt_empties_the_outbox(broker, tmp_path):
    place = str(tmp_path / "fleet.sqlite")
    with closing(FleetStore(place, create=True)) as store:

        def online():
            return {name: online for name, online, _ in store.vehicles()}.get(ODD_NAME)

        with sending(broker, tmp_path, ODD_NAME, 40) as (outbox, tally):
            eventually(lambda: tally.count("uplink_resent"))  # So the broker has acknowledged it.
            broker.kill()
            broker.start()
            assert outbox.state().messages == 40
            with collecting(broker, place):
                eventually(lambda: not outbox.state().messages and online())
        assert store.query("SELECT count(*) FROM messages") == [(40,)]
        with collecting(broker, place):  # It was away when the will was published.
            eventually(lambda: online() == 0)


def test_two_collectors_share_the_work_and_acknowledge_nothing_while_the_database_is_down(
    broker, postgres, tmp_path
):
    postgres.empty()
    place = postgres.url()
    with (
        collecting(broker, place) as first,
        collecting(broker, place, COLLECTORS[1]) as second,
        sending(broker, tmp_path, "car", 0) as (outbox, tally),
    ):
        added = 0
        while not (first.count("stored") and second.count("stored")):
            outbox.add(health(), NOW_S)
            added += 1
            eventually(lambda: not outbox.state().messages)
            assert added < 200
        postgres.kill()
        resent = tally.count("uplink_resent")
        outbox.add(health(), NOW_S)
        eventually(lambda: tally.count("uplink_resent") > resent)
        assert outbox.state().messages == 1
        postgres.start()
        eventually(lambda: not outbox.state().messages)
    with closing(FleetStore(place)) as store:
        assert store.query("SELECT count(*) FROM messages") == [(added + 1,)]


def test_a_wrong_password_or_certificate_is_refused(broker, tmp_path):
    with pytest.raises(RefusedError, match="refuses the account car"):
        Link(broker.settings("other"), "car")
    with pytest.raises(RefusedError, match="not trusted"):
        Link(broker.settings("car", ca_file=None), "car")
    with pytest.raises(RefusedError):
        collect(broker.settings("car"), COLLECTORS[0], str(tmp_path / "s"), threading.Event(), Tally(""))


def test_a_collector_that_the_access_rules_do_not_list_stops_and_says_so(broker, tmp_path):
    settings, stop = broker.settings(UNLISTED_COLLECTOR), threading.Event()
    give_up = threading.Timer(PATIENCE_S, stop.set)
    give_up.start()
    with pytest.raises(RefusedError, match=r"collector@5.*access rules"):
        collect(settings, UNLISTED_COLLECTOR, str(tmp_path / "s"), stop, Tally(""))
    give_up.cancel()


@pytest.mark.parametrize(
    "topic", [MESSAGES + "other", PRESENCE + "other", RECEIPTS + "other", RECEIPTS + "car"]
)
def test_a_vehicle_writes_only_under_its_own_name(broker, topic):
    with closing(Link(broker.settings("car"), "car")) as link, pytest.raises(RefusedError, match="a topic"):
        link.client.publish(topic, b"", qos=1)
        eventually(lambda: link.poll(0.1))


def test_the_daemon_sends_what_it_raised_while_the_broker_was_away(broker, vehicle, tmp_path):
    place = str(tmp_path / "fleet.sqlite")
    vehicle.configure(daemon=broker.table("car"))
    broker.kill()
    try:
        vehicle.start()
        vehicle.drive(35)
        vehicle.hear("alarm")
        vehicle.stop(kill=True)
    finally:
        broker.start()
    with closing(FleetStore(place, create=True)) as store, collecting(broker, place):

        def changes():
            bodies = [unpack(row[0]).body for row in store.query("SELECT payload FROM messages")]
            return sorted(body.what for body in bodies if body.kind == "alarm" and body.monitor == "learner")

        vehicle.start()
        eventually(lambda: len(changes()) >= 2 and list(store.latest("health")))
        assert vehicle.stop() == 0
        assert changes() == ["raised", "unconfirmed"]
