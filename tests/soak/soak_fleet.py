"""The uplink on real Mosquitto and PostgreSQL over TLS: kills, 1,000 vehicles, ten passes, refusals.

In the kills, two toy monitors raise the alarms on a car's speed, since real ones would take minutes for each.
"""

import csv
import io
import json
import sqlite3
import subprocess
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt

from monitor.fleet.exports import EXPORTS, MONTH_DAYS
from monitor.fleet.page import render
from monitor.fleet.store import DAY_S, FleetStore
from monitor.fleet.survey import survey
from monitor.outputs.store.database import FILE_NAME
from monitor.telemetry.link import MESSAGES, PRESENCE, RECEIPTS, Link, RefusedError
from monitor.telemetry.messages import CELL_M, unpack
from monitor.telemetry.outbox import Outbox
from monitor.testbed.demo_fleet import Flaw, import_outboxes, monitor_pass, simulate_pass
from tests.soak import crowd
from tests.support import back_office
from tests.support.daemons import RATE_HZ, Vehicle, eventually, install_plug_ins
from tests.support.fragile_monitors import MARKS_AT
from tests.support.messages import ODD_NAME
from tests.validation.row import Row

CHAOS_S, LEAST_LIVES = 60.0, 10
"""On a slow machine the faults go on until the daemon has had that many lives."""
PASSES, PASS_M, DAYS_APART = 10, 2000.0, 7.0
ODOMETERS = {"a": 1.005, "b": 0.995, "c": 1.0, "d": 0.995, "e": 1.005}
FLAWS = (
    Flaw("level", 450, -16, -0.12),
    Flaw("alignment", 1100, 12, 0.06, length_m=12),
    Flaw("level", 1750, -20, 0.0),
)


def rows():
    if not (back_office.MOSQUITTO and back_office.POSTGRES_BIN.exists()):
        raise SystemExit("The fleet's soak needs Debian's packages mosquitto and postgresql.")
    with (
        tempfile.TemporaryDirectory() as name,
        closing(back_office.Broker([ODD_NAME, *crowd.NAMES])) as broker,
        closing(back_office.Postgres()) as postgres,
    ):
        yield from _kills(Path(name), broker, postgres)
        yield from _refusals(broker)
        yield from _names(postgres)
        yield from _passes(Path(name))
        postgres.empty()
        with closing(FleetStore(str(Path(name, "passes.sqlite")))) as store:
            query = "SELECT payload FROM messages WHERE kind = 'track' ORDER BY length(payload) DESC LIMIT 30"
            yield from crowd.rows(broker, postgres, [payload for (payload,) in store.query(query)])


def _kills(folder, broker, postgres):
    toys = {toy: f"tests.support.fragile_monitors:{toy.title()}" for toy in ("learner", "fragile")}
    site, quiet = str(install_plug_ins(folder / "site", **toys)), {"stdout": subprocess.DEVNULL}
    announced, collectors, dark_s = [], {}, [0.0]
    with ExitStack() as stack:
        tunnel = stack.enter_context(closing(back_office.Tunnel(broker.port)))
        vehicle = stack.enter_context(closing(Vehicle(folder)))
        stack.callback(lambda: [(process.kill(), process.wait()) for process in collectors.values()])
        uplink = broker.table(ODD_NAME, port=tunnel.port, summary_s=1, resend_s=1)
        vehicle.configure("learner = {}\nfragile = {}", f"clips_mb = 0\n{uplink}", json.dumps(ODD_NAME)[1:-1])

        def daemon(random):
            vehicle.start(PYTHONPATH=site)
            until_s = time.monotonic() + random.uniform(0.2, 4)
            while time.monotonic() < until_s:
                vehicle.drive(MARKS_AT, 1 / RATE_HZ)
                vehicle.drive(40 if vehicle.sent // RATE_HZ % 2 else 20, 0.2)
                time.sleep(0.05)
            vehicle.stop(kill=True)
            events = (line["alarm"] for line in vehicle.log if "alarm" in line)
            announced.append({event["alarm_id"] for event in events if event["event"] == "raised"})

        def collector(random):
            account = random.choice(back_office.COLLECTORS)
            time.sleep(random.uniform(1, 5))
            collectors[account].kill()
            collectors[account].wait()
            collectors[account] = broker.collector(account, postgres.url(), **quiet)

        def server(running, random, longest_s):
            time.sleep(random.uniform(2, longest_s))
            running.kill()
            time.sleep(random.uniform(0, 1))
            running.start()

        def link(random):
            time.sleep(random.uniform(8, 14))
            tunnel.dark, spell_s = True, random.uniform(4, 10)
            time.sleep(spell_s)
            tunnel.dark, dark_s[0] = False, dark_s[0] + spell_s

        def repeat(seed, strike):
            random, times = np.random.default_rng(seed), 0
            while time.monotonic() < start_s + (CHAOS_S if len(announced) >= LEAST_LIVES else 5 * CHAOS_S):
                strike(random)
                times += 1
            return times

        strikes = {
            "kills of the daemon": daemon,
            "kills of a collector": collector,
            "kills of the broker": lambda random: server(broker, random, 9),
            "crashes of PostgreSQL": lambda random: server(postgres, random, 20),
            "cuts of the link": link,
        }
        collectors |= {
            account: broker.collector(account, postgres.url(), **quiet) for account in back_office.COLLECTORS
        }
        start_s = time.monotonic()
        with ThreadPoolExecutor(len(strikes)) as pool:
            counts = list(pool.map(repeat, range(len(strikes)), strikes.values()))
        case = f"{time.monotonic() - start_s:.0f} s of faults"
        store = stack.enter_context(closing(FleetStore(postgres.url(), create=True)))
        amid_faults = store.query("SELECT count(*) FROM messages WHERE kind = 'alarm'")[0][0]
        # One that started while PostgreSQL was down has ended, and systemd would start it again.
        for account in [account for account, process in collectors.items() if process.poll() is not None]:
            collectors[account] = broker.collector(account, postgres.url(), **quiet)
        vehicle.start(PYTHONPATH=site)
        outbox = stack.enter_context(closing(Outbox(vehicle.out)))
        aboard = stack.enter_context(closing(sqlite3.connect(vehicle.out / FILE_NAME)))
        history = Counter(aboard.execute("SELECT id, alarm, what FROM history"))
        eventually(lambda: outbox.state().alarm_sequence >= max(history)[0] and not outbox.state().messages)
        sent = [unpack(row[0]) for row in store.query("SELECT payload FROM messages WHERE kind = 'alarm'")]
    stored = Counter((m.sequence, m.body.number, m.body.what) for m in sent if m.sequence <= max(history)[0])
    unsent = set().union(*announced) - {number for _, number, _ in stored}
    for what, count in zip(strikes, counts, strict=True):
        yield Row(case, what, count, at_least=2)
    yield Row(case, "link cut, s", dark_s[0])
    yield Row(case, "alarm changes stored aboard", history.total(), at_least=200)
    yield Row(case, "of these, delivered amid the faults", amid_faults, at_least=1)
    yield Row(case, "of these, missing from the store in the end", (history - stored).total(), at_most=0)
    yield Row(case, "stored twice, or never on board", (stored - history).total(), at_most=0)
    yield Row(case, "announced alarms missing from the store", len(unsent), at_most=0)


def _refusals(broker):
    own, other = crowd.NAMES[:2]

    def accepted(account, password_of, topic):
        try:
            with closing(Link(broker.settings(password_of), account)) as link:
                delivery = link.client.publish(topic, b"offline", qos=1)
                eventually(lambda: link.poll(0.1) or delivery.is_published())
        except RefusedError:
            return False
        return True

    foreign = [MESSAGES + other, PRESENCE + other, RECEIPTS + other, RECEIPTS + own]
    yield Row("access", "own password and topic accepted", accepted(own, own, PRESENCE + own), at_least=1)
    yield Row("access", "another's password accepted", accepted(own, other, PRESENCE + own), at_most=0)
    yield Row(
        "access", "foreign topics accepted, of 4", sum(accepted(own, own, t) for t in foreign), at_most=0
    )


class _Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = Counter(), Counter()
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1

    def handle_data(self, data):
        self.texts[data] += 1


def _names(postgres):
    """The daemon above had the name, and its alarms have markup too."""
    with closing(FleetStore(postgres.url("reader"))) as store:
        found = survey(store, time.time(), 1)
    page, case = _Page(render(found)), "a name with markup, quotes and a formula"
    tables = (
        csv.DictReader(io.StringIO("".join(EXPORTS[name](found)))) for name in ("vehicles.csv", "alarms.csv")
    )
    cells = Counter(row["vehicle"] for table in tables for row in table)
    yield Row(case, "stored as it is", [vehicle.name for vehicle in found.vehicles] == [ODD_NAME], at_least=1)
    yield Row(case, "times on the page as text", page.texts[ODD_NAME], at_least=1)
    yield Row(case, "elements made of it", page.tags["b"], at_most=0)
    yield Row(case, "CSV cells not marked as text", cells.total() - cells["'" + ODD_NAME], at_most=0)


def _passes(folder):
    names, now_s = list(ODOMETERS), time.time()
    for number in range(PASSES):
        name, day = names[number % len(names)], number * DAYS_APART
        channels = simulate_pass(100 + number, day, FLAWS, ODOMETERS[name], length_m=PASS_M)
        monitor_pass(folder / name, name, channels, now_s + (day - PASSES * DAYS_APART) * DAY_S, ["track"])
    import_outboxes([folder / name for name in names], folder / "passes.sqlite")
    with closing(FleetStore(str(folder / "passes.sqlite"))) as store:
        found = survey(store, now_s, 90)
        sections = [row[0] for row in store.query("SELECT payload FROM messages WHERE kind = 'track'")]
    case, track = "ten passes, odometers out by 0.5 %", found.tracks[0]
    length_km = sum(unpack(payload).body.length_m for payload in sections) / 1000
    yield Row(case, "kB a km, with all geometry", sum(map(len, sections)) / 1000 / length_km, at_most=20)
    yield Row(case, "passes aligned", len(track.passes), at_least=PASSES)
    yield Row(case, "findings", len(found.defects()), len(FLAWS), "the plant", len(FLAWS), len(FLAWS))
    yield Row(case, "sound vehicles under suspicion", len(track.suspicions), at_most=0)
    for flaw in FLAWS:
        true_m, name = flaw.at_m, f"{flaw.kind} at {flaw.at_m} m"
        defect = min(
            (d for d in track.defects if d.subject == flaw.kind), key=lambda d: abs(d.place_m - true_m)
        )
        true_mm = MONTH_DAYS * abs(flaw.growth_mm_day) * _share_in_d1(flaw.length_m)
        within_mm = max(0.15 * true_mm, 0.2)
        growth_mm = MONTH_DAYS * defect.trend.slope
        yield Row(case, f"{name}: passes in its finding", len(defect.trend.readings), at_least=PASSES)
        yield Row(case, f"{name}: error of place, m", abs(defect.place_m - true_m), at_most=2)
        yield Row(
            case,
            f"{name}: mm a month",
            growth_mm,
            true_mm,
            "the plant",
            true_mm + within_mm,
            true_mm - within_mm,
        )
        yield Row(case, f"{name}: its stated 95 % bound", 2 * MONTH_DAYS * defect.trend.slope_sigma)


def _share_in_d1(length_m):
    """Of a raised cosine's height, by SciPy's filter and not by ours."""
    shape = np.cos(np.pi * np.clip(np.arange(-300, 300, CELL_M) / length_m, -0.5, 0.5)) ** 2
    return sosfiltfilt(butter(4, [1 / 25, 1 / 3], "bandpass", fs=1 / CELL_M, output="sos"), shape).max()
